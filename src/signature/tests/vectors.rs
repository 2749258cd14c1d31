//! Requests recorded from the vendors' SDKs.

use serde::Deserialize;

use super::*;

#[test]
fn every_recorded_request_verifies_under_its_own_access_key() {
    for (vector, sample) in recorded() {
        let query = Query::parse(&sample.query).unwrap();
        let claim = Claim::find(&sample.headers, &query).unwrap().unwrap();
        assert_eq!(claim.access_key, vector.access_key, "{}", vector.name);
        assert_eq!(sample.verify().err(), None, "{}", vector.name);
    }
}

#[test]
fn another_method_path_bucket_time_or_secret_fails() {
    let changes: [fn(&mut Sample); 6] = [
        |sample| sample.method = Method::DELETE,
        |sample| sample.path.push('x'),
        |sample| sample.secret.push('x'),
        |sample| sample.now += 8 * 24 * 3600,
        |sample| {
            if sample.virtual_host {
                alter_header(sample, &HOST)
            } else {
                sample.path.insert(1, 'x')
            }
        },
        |sample| {
            sample.query = shift_times(&sample.query);
            for value in sample.headers.values_mut() {
                *value = shift_times(value.to_str().unwrap()).parse().unwrap();
            }
        },
    ];
    for (vector, sample) in recorded() {
        for (index, change) in changes.iter().enumerate() {
            let outcome = sample.changed(change).verify();
            assert!(outcome.is_err(), "{}: change {index}", vector.name);
        }
    }
}

#[test]
fn a_header_is_reported_covered_exactly_if_altering_it_fails() {
    for (vector, sample) in recorded() {
        let verified = sample.verify().unwrap();
        // The Host names the bucket, which is signed even where the header is not.
        let is_plain = |name: &&HeaderName| *name != AUTHORIZATION && *name != HOST;
        for name in sample.headers.keys().filter(is_plain) {
            let altered = sample.changed(|sample| alter_header(sample, name));
            let fails = altered.verify().is_err();
            assert_eq!(
                verified.covers_header(name),
                fails,
                "{}: {name}",
                vector.name
            );
            let is_hoisted = sample.query.contains(&format!("&{name}="));
            if fails && !is_hoisted {
                let removed = sample.changed(|sample| drop(sample.headers.remove(name)));
                assert!(removed.verify().is_err(), "{}: no {name}", vector.name);
            }
        }
    }
}

#[test]
fn a_parameter_is_reported_covered_exactly_if_altering_or_removing_it_fails() {
    for (vector, sample) in recorded() {
        let verified = sample.verify().unwrap();
        let (_, own) = sample.stripped();
        for (name, value) in own.iter() {
            let mut query = Query::parse(&sample.query).unwrap();
            query.remove(name);
            let removed = sample.changed(|sample| sample.query = query.to_string());
            query.push(name, format!("{value}x"));
            let altered = sample.changed(|sample| sample.query = query.to_string());
            for changed in [removed, altered] {
                let fails = changed.verify().is_err();
                assert_eq!(
                    verified.covers_parameter(name),
                    fails,
                    "{}: {name}",
                    vector.name
                );
            }
        }
    }
}

#[test]
fn what_is_added_after_signing_fails_or_is_reported_uncovered() {
    for (vector, sample) in recorded() {
        for prefix in ["x-amz-", "x-cos-", "x-obs-", "x-kss-", "x-oss-"] {
            let name = format!("{prefix}grant-write-acp");
            let as_header = sample.clone().with_header(&name, "id=1");
            let as_parameter = sample.changed(|sample| sample.query += &format!("&{name}=id%3D1"));
            if let Ok(verified) = as_header.verify() {
                assert!(
                    !verified.covers_header(&name.parse().unwrap()),
                    "{}: {name}",
                    vector.name
                );
            }
            if let Ok(verified) = as_parameter.verify() {
                assert!(!verified.covers_parameter(&name), "{}: {name}", vector.name);
                assert!(!as_parameter.stripped().0.contains_key(&name));
            }
        }
        for name in ["tagging", "append", "rename", "symlink"] {
            let added = sample.changed(|sample| sample.query += &format!("&{name}"));
            let covered = added
                .verify()
                .is_ok_and(|verified| verified.covers_parameter(name));
            assert!(!covered, "{}: {name}", vector.name);
        }
    }
}

#[test]
fn stripping_leaves_an_anonymous_request_with_no_token() {
    for (vector, sample) in recorded() {
        let (headers, query) = sample.stripped();
        assert!(Claim::find(&headers, &query).unwrap().is_none());
        let left = format!("{:?} {query}", headers.keys().collect::<Vec<_>>()).to_lowercase();
        for word in ["security-token", "date", "expires", "signed", "q-"] {
            assert!(!left.contains(word), "{}: {left}", vector.name);
        }
    }
}

#[test]
fn headers_that_a_presigner_moved_into_the_query_are_covered_and_moved_back() {
    let hoisting = recorded().filter(|(vector, _)| vector.name.ends_with("hoisted"));
    let samples: Vec<_> = hoisting.map(|(_, sample)| sample).collect();
    assert_eq!(samples.len(), 2);
    for sample in samples {
        assert!(
            sample
                .verify()
                .unwrap()
                .covers_header(&HeaderName::from_static("x-amz-acl"))
        );
        let (headers, query) = sample.stripped();
        assert_eq!(headers["x-amz-acl"], "public-read");
        assert_eq!(headers["x-amz-meta-note"], "a b");
        assert!(!headers.contains_key("x-amz-checksum-crc32"));
        assert!(!query.to_string().to_lowercase().contains("x-amz-"));

        assert!(
            sample
                .clone()
                .with_header("x-amz-acl", "public-read")
                .verify()
                .is_ok()
        );
        for changed in [
            sample.clone().with_header("x-amz-acl", "public-read-write"),
            sample.replacing("=public-read", "=public-read-write"),
            sample.replacing("&x-amz-acl=public-read", ""),
        ] {
            assert_eq!(changed.refusal(), "SignatureDoesNotMatch");
        }
    }
}

#[test]
fn oss_version_2_is_refused_by_name() {
    let (_, sample) = all().find(|(vector, _)| vector.is_oss2()).unwrap();
    let message = sample.verify().unwrap_err().into_message();
    assert!(message.starts_with("OSS signature version 2 is not supported"));
}

#[derive(Deserialize)]
struct Vector {
    name: String,
    access_key: String,
    secret_key: String,
    method: String,
    target: String,
    headers: Vec<(String, String)>,
    /// When it was recorded, in Unix seconds.
    #[serde(default = "first_recording")]
    time: u64,
}

impl Vector {
    fn is_oss2(&self) -> bool {
        self.name.starts_with("oss2sig")
    }

    fn sample(&self) -> Sample {
        let target = match self.target.strip_prefix("http://") {
            Some(absolute) => &absolute[absolute.find('/').unwrap()..],
            None => &self.target,
        };
        let mut text = format!("{} {target}\n", self.method);
        for (name, value) in &self.headers {
            text += &format!("{name}: {value}\n");
        }
        let mut sample = Sample::parse(&text, &self.secret_key, self.time);
        sample.virtual_host &= !self.name.contains("sldEnable");
        sample
    }
}

fn first_recording() -> u64 {
    1_797_623_000
}

fn recorded() -> impl Iterator<Item = (Vector, Sample)> {
    all().filter(|(vector, _)| !vector.is_oss2())
}

fn all() -> impl Iterator<Item = (Vector, Sample)> {
    [
        include_str!("../../../tests/vectors/cos.json"),
        include_str!("../../../tests/vectors/ks3.json"),
        include_str!("../../../tests/vectors/obs.json"),
        include_str!("../../../tests/vectors/oss.json"),
        include_str!("../../../tests/vectors/s3.json"),
    ]
    .into_iter()
    .flat_map(|file| serde_json::from_str::<Vec<Vector>>(file).unwrap())
    .map(|vector| {
        let sample = vector.sample();
        (vector, sample)
    })
}

fn alter_header(sample: &mut Sample, name: &HeaderName) {
    let altered = [b"x", sample.headers[name].as_bytes()].concat();
    sample.headers.insert(name, altered.try_into().unwrap());
}

/// Moves every time in `text` by one second, so that it is still fresh.
fn shift_times(text: &str) -> String {
    let mut bytes = text.as_bytes().to_vec();
    for index in 9..bytes.len() {
        let (before, after) = text.as_bytes().split_at(index + 1);
        let ends_time = after.starts_with(b" GMT")
            || (after.starts_with(b"Z") && before[index - 6] == b'T')
            || before[index - 9..].starts_with(b"1797");
        if ends_time && bytes[index].is_ascii_digit() {
            bytes[index] ^= 1;
        }
    }
    String::from_utf8(bytes).unwrap()
}
