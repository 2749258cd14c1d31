//! Browser forms as the vendors' SDKs sign them. Each allows `up/a.txt` in `demo-bucket`.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::digest::{FixedOutput, Update};
use serde::Deserialize;

use super::*;

#[test]
fn every_recorded_form_verifies_and_strips_to_its_own_fields() {
    for form in recorded() {
        let mut fields = form.fields();
        assert_eq!(
            FormClaim::find(&fields).unwrap().unwrap().access_key,
            form.access_key
        );
        let verified = form.verify().unwrap();
        verified.strip(&mut fields);
        for (name, _) in fields.iter() {
            assert!(
                name == "key" || name.ends_with("acl"),
                "{}: {name}",
                form.name
            );
            assert!(verified.covers_field(name));
        }
    }
}

#[test]
fn another_secret_time_or_value_of_any_field_fails() {
    for form in recorded() {
        assert_eq!(
            form.refusal(|form| form.secret_key.push('x')),
            "SignatureDoesNotMatch"
        );
        assert_eq!(form.refusal(|form| form.time += 400), "AccessDenied");
        // The access key is for the gateway to look up.
        let is_checked = |(_, value): &(&String, &String)| **value != form.access_key;
        for (name, _) in form.fields.iter().filter(is_checked) {
            let mut changed = form.clone();
            let value = changed.fields.get_mut(name).unwrap();
            value.insert(if name == "key" { 0 } else { value.len() }, 'A');
            assert!(changed.verify().is_err(), "{}: {name}", form.name);
        }
    }
}

#[test]
fn a_form_is_good_for_its_own_bucket_whatever_its_fields_say() {
    for mut form in recorded() {
        form.fields.insert("bucket".into(), "demo-bucket".into());
        assert!(form.verify().is_ok());
        assert_eq!(form.verify_in("other", 5).unwrap_err().code, "AccessDenied");
    }
}

#[test]
fn the_file_s_length_is_held_to_the_policy() {
    let form = recorded().find(|form| form.name == "aws-v4").unwrap();
    assert_eq!(
        form.verify_in("demo-bucket", 11).unwrap_err().code,
        "EntityTooLarge"
    );
}

#[test]
fn an_added_field_is_refused_or_reported_uncovered_as_its_vendor_would() {
    for mut form in recorded() {
        form.fields.insert("x-ignore-this".into(), "1".into());
        assert!(form.verify().is_ok());
        form.fields.insert("grant-read".into(), "id=1".into());
        if form.name.starts_with("cos") || form.name.starts_with("oss") {
            assert!(!form.verify().unwrap().covers_field("grant-read"))
        } else {
            assert!(
                form.verify()
                    .unwrap_err()
                    .message
                    .contains("Extra input fields")
            )
        }
    }
}

#[test]
fn an_s3_policy_must_name_its_bucket() {
    let mut form = recorded().find(|form| form.name == "aws-v2").unwrap();
    let policy = BASE64_STANDARD.encode(
        r#"{"expiration": "2099-01-01T00:00:00Z", "conditions": [{"key": "up/a.txt", "acl": "public-read"}]}"#,
    );
    let signature =
        BASE64_STANDARD.encode(form.credentials().sha1().chain(&policy).finalize_fixed());
    form.fields.insert("signature".into(), signature);
    form.fields.insert("policy".into(), policy);
    assert!(form.verify().unwrap_err().message.ends_with("\"bucket\""));
}

#[test]
fn only_a_form_with_no_part_of_a_signature_is_anonymous() {
    let find = |fields: &str| {
        FormClaim::find(&Query::parse(fields).unwrap()).map(|claim| claim.map(|claim| claim.scheme))
    };
    assert_eq!(find("key=k&token=mine"), Ok(None));
    assert_eq!(find("accesskeyid=k&token=a:b:c"), Ok(Some(Scheme::Obs)));
    assert_eq!(
        find("awsaccesskeyid=k&policy=p&signature=s&token=a:b:c"),
        Ok(Some(Scheme::AwsV2))
    );
    for fields in [
        "policy=p",
        "x-amz-signature=s",
        "ossaccesskeyid=k&policy=p",
        "ossaccesskeyid=k&awsaccesskeyid=k&policy=p&signature=s",
        "x-oss-signature-version=OSS2",
    ] {
        assert_eq!(
            find(fields).unwrap_err().code,
            "InvalidArgument",
            "{fields}"
        );
    }
}

#[test]
fn a_cos_form_without_a_policy_is_covered_as_far_as_its_request_was_signed() {
    let verify = |signed: &str, sent: &str, fields: &str| {
        let request = |lines| {
            Sample::parse(
                &format!("POST /\nhost: bucket.test\n{lines}"),
                "secret",
                AWS_TIME,
            )
        };
        let mut fields = Query::parse(fields).unwrap();
        let signed = request(signed).signed(Scheme::Cos);
        fields.push("signature", signed.headers[AUTHORIZATION].to_str().unwrap());
        let sent = request(sent);
        let verified = sent.with_target(|target| {
            let claim = FormClaim::find(&fields)?.unwrap();
            claim.verify_request(
                target,
                &sent.headers,
                5,
                &sent.credentials(),
                None,
                sent.time(),
            )
        })?;
        verified.strip(&mut fields);
        let (covered, free): (Vec<_>, Vec<_>) = (fields.iter())
            .map(|(name, value)| (name, format!("{name}={value}")))
            .partition(|(name, _)| verified.covers_field(name));
        let text = |fields: Vec<(_, String)>| {
            Vec::from_iter(fields.into_iter().map(|field| field.1)).join("&")
        };
        Ok::<_, Error>([text(covered), text(free)])
    };
    let private = "x-cos-acl: private";
    assert_eq!(
        verify("", "", "key=k&acl=public-read").unwrap(),
        ["", "key=k&acl=public-read"]
    );
    assert_eq!(
        verify(private, "", "key=k&acl=private").unwrap(),
        ["x-cos-acl=private", "key=k"]
    );
    assert_eq!(
        verify(private, private, "key=k").unwrap(),
        ["x-cos-acl=private", "key=k"]
    );
    assert_eq!(
        verify(private, "", "x-cos-acl=public-read&acl=private").unwrap(),
        ["x-cos-acl=private", ""]
    );
    for fields in ["key=k", "key=k&acl=public-read"] {
        assert_eq!(
            verify(private, "", fields).unwrap_err().code,
            "SignatureDoesNotMatch"
        );
    }
    assert!(verify(private, private, "acl=public-read").is_err());
}

#[test]
fn a_cos_signature_for_a_batch_delete_uploads_no_form() {
    let sample = Sample::parse("POST /?delete\nhost: bucket.test", "secret", AWS_TIME);
    let sample = sample.signed(Scheme::Cos);
    let mut fields = Query::default();
    fields.push("signature", sample.headers[AUTHORIZATION].to_str().unwrap());
    let verified = sample.with_target(|target| {
        let (claim, keys) = (FormClaim::find(&fields)?.unwrap(), sample.credentials());
        claim.verify_request(target, &sample.headers, 5, &keys, None, sample.time())
    });
    assert_eq!(verified.unwrap_err().code, "SignatureDoesNotMatch");
}

#[derive(Clone, Deserialize)]
struct Recorded {
    name: String,
    time: u64,
    access_key: String,
    secret_key: String,
    fields: BTreeMap<String, String>,
}

impl Recorded {
    fn verify(&self) -> Result<VerifiedForm, Error> {
        self.verify_in("demo-bucket", 5)
    }

    fn verify_in(&self, bucket: &str, length: u64) -> Result<VerifiedForm, Error> {
        let now = UNIX_EPOCH + Duration::from_secs(self.time);
        let fields = self.fields();
        FormClaim::find(&fields)?
            .unwrap()
            .verify(bucket, length, &self.credentials(), None, now)
    }

    fn refusal(&self, change: impl FnOnce(&mut Self)) -> String {
        let mut form = self.clone();
        change(&mut form);
        form.verify().unwrap_err().code.to_string()
    }

    fn credentials(&self) -> Credentials {
        Credentials::new(
            self.access_key.clone(),
            self.secret_key.as_str().into(),
            None,
        )
    }

    fn fields(&self) -> Query {
        let mut fields = Query::default();
        for (name, value) in &self.fields {
            fields.push(name.to_lowercase(), value);
        }
        fields
    }
}

fn recorded() -> impl Iterator<Item = Recorded> {
    let file = include_str!("../../../tests/vectors/forms.json");
    serde_json::from_str::<Vec<Recorded>>(file)
        .unwrap()
        .into_iter()
}
