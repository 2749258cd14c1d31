//! Entry points for the targets in `fuzz/`. Each feeds bytes to a parser and panics if the result
//! breaks a promise that the gateway relies on.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use http::{HeaderMap, Method};
use sha1::Sha1;

use crate::acl::{Acl, ResourceKind};
use crate::body::Form;
use crate::body::testing::{drain, headers, now, pieces, unsized_pieces};
use crate::config;
use crate::dialect::{self, Dialect};
use crate::error::Error;
use crate::image::{Header, Instruction, Operation};
use crate::signature::{self, Claim, Credentials, FormClaim, Scheme, Target, Verified};
use crate::wire::{Query, percent};

/// A request head, as `METHOD /bucket/key?query` and header lines.
///
/// Stripping a signature leaves none, and what the gateway signs it also verifies.
pub fn authorization(input: &[u8]) {
    let Some(mut head) = str::from_utf8(input).ok().and_then(Head::parse) else {
        return;
    };
    if let Ok(Some(verified)) = head.verify() {
        verified.strip(&mut head.headers, &mut head.query);
        assert!(matches!(head.verify(), Ok(None)));
    }
    let schemes = dialect::ALL.iter().flat_map(|dialect| dialect.schemes);
    if let Some(scheme) = schemes.cycle().nth(input.len() % 16) {
        head.sign(*scheme);
        if let Err(error) = head.verify() {
            assert_eq!(error.status, 400, "{scheme:?}: {error}");
        }
    }
}

/// A byte each for the form, the decoded length and the size of the pieces, then the body.
///
/// A body that fails never yields its last byte, and how it is cut up makes no difference.
pub fn aws_chunked(input: &[u8]) {
    let [form, length, size, wire @ ..] = input else {
        return;
    };
    let mut head = Head::parse("PUT /bucket/key\nhost: test").unwrap_or_default();
    let (form, trailer) = match form % 3 {
        0 => ("STREAMING-UNSIGNED-PAYLOAD-TRAILER", true),
        1 => ("STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER", true),
        _ => ("STREAMING-AWS4-HMAC-SHA256-PAYLOAD", false),
    };
    head.headers
        .insert("x-amz-decoded-content-length", u16::from(*length).into());
    head.headers
        .extend(headers(&[("x-amz-content-sha256", form)]));
    if trailer {
        head.headers
            .extend(headers(&[("x-amz-trailer", "x-amz-checksum-crc32")]));
    }
    head.sign(Scheme::AwsV4);
    let verified = head.verify().ok().flatten();
    assert!(verified.is_some());

    let decode = |size| {
        let mut headers = head.headers.clone();
        let body = now(unsized_pieces(wire, size).unchunked(&mut headers, verified.as_ref()));
        all_or_less(drain(body.ok()?), u64::from(*length))
    };
    assert_eq!(decode(usize::from(*size) + 1), decode(usize::MAX));
}

/// A byte for the size of the pieces, then a form whose boundary is `edge`. The first `0xFF`
/// stands for a megabyte, which makes a file large enough to be streamed.
///
/// The promises of [`aws_chunked`] hold, and the file never takes in what follows it.
pub fn post_form(input: &[u8]) {
    let [size, wire @ ..] = input else {
        return;
    };
    let (mut wire, mut size) = (wire.to_vec(), usize::from(*size) + 1);
    if let Some(index) = memchr::memchr(0xFF, &wire) {
        wire = [&wire[..index], &vec![0; 1 << 20], &wire[index + 1..]].concat();
        size += 1 << 20;
    }
    let headers = headers(&[("content-type", "multipart/form-data; boundary=edge")]);
    let read = |size| {
        let form = now(Form::read(pieces(&wire, size), &headers)).ok()?;
        if let Ok(Some(claim)) = FormClaim::find(&form.fields) {
            drop(claim.verify("demo-bucket", form.length, &credentials(), None, time()));
        }
        let file = all_or_less(drain(form.file), form.length)?;
        assert_eq!(memchr::memmem::find(&file, b"\r\n--edge"), None);
        Some((form.fields, file))
    };
    assert!(read(size) == read(usize::MAX));
}

/// A POST policy, which is signed here so that it gets read. S3 must find the key in it.
pub fn post_policy(input: &[u8]) {
    let policy = BASE64_STANDARD.encode(input);
    let Ok(mac) = Hmac::<Sha1>::new_from_slice(SECRET.as_bytes()) else {
        return;
    };
    let signature = mac.chain_update(&policy).finalize().into_bytes();
    let mut fields = Query::default();
    fields.push("key", "up/a.txt");
    fields.push("awsaccesskeyid", "key");
    fields.push("policy", policy);
    fields.push("signature", BASE64_STANDARD.encode(signature));
    let claim = FormClaim::find(&fields).ok().flatten();
    match claim.map(|claim| claim.verify("demo-bucket", 5, &credentials(), None, time())) {
        Some(Ok(verified)) => assert!(verified.covers_field("key")),
        other => assert!(other.is_some_and(|outcome| {
            outcome.is_err_and(|error| error.code != "SignatureDoesNotMatch")
        })),
    }
}

/// Header lines, with `x-amz-` standing for each dialect's own prefix.
///
/// An ACL that is accepted keeps its grants, and gains nothing, when written as headers again.
pub fn grant_headers(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    for (dialect, kind) in readers() {
        let headers = header_lines(text.replace("x-amz-", dialect.prefix).lines());
        let rules = dialect.acl;
        let pending = rules.read_create_headers(kind, &headers).ok().flatten();
        for acl in rules
            .read_request(kind, &headers, b"")
            .into_iter()
            .chain(pending)
        {
            assert_eq!(Acl::parse(kind, &acl.to_string()).as_ref(), Ok(&acl));
            // Synthetic grantee ids can be read where no account can be written.
            let can_name = acl
                .shared()
                .all(|(grantee, _)| rules.vocabulary.names(grantee));
            if let Some(written) = rules.write_headers(&acl).filter(|_| can_name) {
                let again = rules.read_create_headers(kind, &written).ok().flatten();
                // OBS's `private` ends inheritance when a caller says it, but not when a store gets it.
                assert!(
                    again
                        .is_some_and(|again| again.grants().eq(acl.grants())
                            && again.inherits <= acl.inherits),
                    "{}: {acl}",
                    dialect.name
                );
            }
        }
    }
}

/// An ACL document, from a caller or from a store.
///
/// Showing a caller's ACL and putting that back changes nothing.
pub fn acl_xml(input: &[u8]) {
    for (dialect, kind) in readers() {
        let (rules, none) = (dialect.acl, HeaderMap::new());
        drop(rules.read_reply(kind, &none, input));
        let Ok(acl) = rules.read_request(kind, &none, input) else {
            continue;
        };
        assert_eq!(Acl::parse(kind, &acl.to_string()).as_ref(), Ok(&acl));
        if acl.owner().is_some() {
            let (headers, shown) = rules.write_reply(&acl);
            assert_eq!(
                rules.read_request(kind, &headers, shown.as_bytes()),
                Ok(acl),
                "{}",
                dialect.name
            );
        }
    }
}

/// A policy of a user or a bucket, in any vendor's language.
///
/// Only an `Allow` allows, never an unknown operation, and never what the same text denies.
pub fn policy(input: &[u8]) {
    config::fuzzing::policy(input);
}

/// A token, or the claims in one.
///
/// A token opens only unchanged, with its own secret, and for its own key.
pub fn token(input: &[u8]) {
    config::fuzzing::token(input);
}

/// A path-style request.
#[derive(Default)]
struct Head {
    method: Method,
    path: String,
    raw_query: String,
    query: Query,
    bucket: String,
    key: String,
    headers: HeaderMap,
}

impl Head {
    fn parse(text: &str) -> Option<Self> {
        let mut lines = text.lines();
        let (method, target) = lines.next()?.split_once(' ')?;
        let (path, raw_query) = target.split_once('?').unwrap_or((target, ""));
        let rest = path.strip_prefix('/')?;
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        Some(Self {
            method: method.parse().ok()?,
            path: path.into(),
            raw_query: raw_query.into(),
            query: Query::parse(raw_query).ok()?,
            bucket: percent::decode(bucket).ok()?.into(),
            key: percent::decode(key).ok()?.into(),
            headers: header_lines(lines),
        })
    }

    fn verify(&self) -> Result<Option<Verified>, Error> {
        Claim::find(&self.headers, &self.query)?
            .map(|claim| claim.verify(&self.target(), &self.headers, &credentials(), None, time()))
            .transpose()
    }

    /// Signs the request, without its query if that holds part of a signature already.
    fn sign(&mut self, scheme: Scheme) {
        if !matches!(Claim::find(&HeaderMap::new(), &self.query), Ok(None)) {
            self.query = Query::default();
        }
        // The gateway turns such parameters into headers before it signs.
        self.query.retain(|name, _| {
            let name = name.to_ascii_lowercase();
            let is_added = matches!(&*name, "x-amz-date" | "x-amz-content-sha256");
            !(is_added || (name.starts_with("x-amz-") && self.headers.contains_key(&name)))
        });
        let mut headers = self.headers.clone();
        let signed = signature::sign(
            scheme,
            &self.target(),
            &mut headers,
            &credentials(),
            "north",
            time(),
        );
        assert_eq!(signed, Ok(()));
        self.headers = headers;
    }

    fn target(&self) -> Target<'_> {
        Target {
            method: &self.method,
            path: &self.path,
            raw_query: &self.raw_query,
            query: &self.query,
            bucket: Some(self.bucket.as_str()).filter(|bucket| !bucket.is_empty()),
            key: &self.key,
            virtual_host: false,
        }
    }
}

/// A line with a parameter such as `x-oss-process=image/resize,w_9`, and then an image file.
///
/// No text of the caller's reaches thumbor's URL, and no result passes the vendor's limits.
pub fn image(input: &[u8]) {
    let mut parts = input.splitn(2, |byte| *byte == b'\n');
    let line = String::from_utf8_lossy(parts.next().unwrap_or_default());
    let (name, value) = line.split_once('=').unwrap_or((&line, ""));
    let header = Header::read(parts.next().unwrap_or_default(), true);
    for rules in dialect::ALL.iter().filter_map(|it| it.traffic.api.images) {
        if let (Ok(Instruction::Plan(plan)), Some(header)) =
            (rules.instruction(name, value), header)
            && let Ok(operation) = Operation::new(&plan, &header, rules)
        {
            let is_plain = |c: char| c.is_ascii_alphanumeric() || "/:()-".contains(c);
            assert!(operation.path.chars().all(is_plain));
            let sides = [operation.size.width, operation.size.height];
            assert!(
                sides
                    .iter()
                    .all(|side| (1..=rules.max_output.side).contains(side))
            );
        }
    }
}

fn header_lines<'a>(lines: impl Iterator<Item = &'a str>) -> HeaderMap {
    let fields = lines.filter_map(|line| line.split_once(':'));
    let fields: Vec<_> = fields.map(|(name, value)| (name, value.trim())).collect();
    headers(&fields)
}

/// Every spelling of every dialect, for buckets and for objects.
fn readers() -> impl Iterator<Item = (&'static Dialect, ResourceKind)> {
    let spellings = dialect::ALL
        .iter()
        .flat_map(|dialect| [Some(*dialect), dialect.compatible]);
    spellings.flatten().flat_map(|dialect| {
        [
            (dialect, ResourceKind::Bucket),
            (dialect, ResourceKind::Object),
        ]
    })
}

/// The bytes of a body that passed. One that failed must have stopped short.
fn all_or_less((bytes, error): (Vec<u8>, Option<Error>), length: u64) -> Option<Vec<u8>> {
    assert!(bytes.len() as u64 <= length);
    assert_eq!(bytes.len() as u64 == length, error.is_none());
    error.is_none().then_some(bytes)
}

fn credentials() -> Credentials {
    Credentials::new("key".into(), SECRET.into(), None)
}

/// The seeds were signed at about this time, with [`SECRET`].
fn time() -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(1_797_623_000)
}

const SECRET: &str = "dummySecretKey/ForVectors+Only0000000000";
