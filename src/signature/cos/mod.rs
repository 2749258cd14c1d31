//! Tencent's `q-sign` scheme. The signer lists the headers and parameters that it signed, and
//! chooses when the signature starts and ends.

use hmac::Hmac;
use hmac::digest::{FixedOutput, Update};
use http::HeaderMap;
use http::header::HOST;
use sha1::Sha1;

use super::canonical::{
    host_without_port, keyed, listed, mismatch, mismatch_because, signatures_match, split,
};
use super::claim::{self, Claim, more_than_one, pick};
use super::verified::{Coverage, Hoisted, Verified};
use super::{Credentials, Scheme, Target, clock};
use crate::dialect::api::Api;
use crate::error::Error;
use crate::wire::{Hex, Query, percent};

mod request;

use request::{Entry, Request, by_name, canonical_name};

/// Reads an `Authorization` value, or the same text in a `sign` parameter.
pub(super) fn from_text(text: &str) -> Result<Claim<'_>, Error> {
    claim(pick(split(text, b'&'), FIELDS)?, false)
}

pub(super) fn from_query(query: &Query) -> Result<Claim<'_>, Error> {
    let fields = FIELDS.map(|name| query.get(name));
    match query
        .get(WRAPPER)
        .filter(|text| is_identified_by(WRAPPER, text))
    {
        None => claim(fields, true),
        Some(_) if fields.iter().any(Option::is_some) => Err(more_than_one()),
        Some(text) => claim(pick(split(text, b'&'), FIELDS)?, true),
    }
}

/// Whether a parameter marks a URL as presigned.
pub(super) fn is_identified_by(name: &str, value: &str) -> bool {
    FIELDS.contains(&name) || (name == WRAPPER && value.starts_with("q-"))
}

pub(super) fn is_signature_parameter(name: &str) -> bool {
    FIELDS.contains(&name) || name == WRAPPER
}

/// Whether a `q-header-list` or `q-url-param-list` names `name`.
pub(super) fn lists(list: &str, name: &str) -> bool {
    let name = canonical_name(name);
    listed(list).any(|listed| is_same_name(listed, &name))
}

/// SDKs list names in lower case, which is faster to compare.
fn is_same_name(listed: &str, canonical: &str) -> bool {
    listed == canonical || listed.eq_ignore_ascii_case(canonical)
}

/// The `Authorization` for a request.
pub(super) fn sign(
    target: &Target<'_>,
    headers: &HeaderMap,
    credentials: &Credentials,
    now: u64,
) -> String {
    let (start, end) = (
        now.saturating_sub(BACKDATE),
        now.saturating_add(clock::MAX_SKEW),
    );
    sign_for(&format!("{start};{end}"), target, headers, credentials)
}

/// The same, valid during `window`.
pub(super) fn sign_for(
    window: &str,
    target: &Target<'_>,
    headers: &HeaderMap,
    credentials: &Credentials,
) -> String {
    let names = Scheme::Cos.vendor();
    let request = Request::new(
        target,
        headers,
        |name| names.is_signed_by_gateway(name),
        // A parameter with no name cannot be listed.
        |name| !name.is_empty(),
    );
    let signature = request.sign(&signing_key(credentials, window), window, None);

    let list = |entries| Vec::from_iter(by_name(entries).map(|values| &*values[0].0)).join(";");
    format!(
        "q-sign-algorithm=sha1&q-ak={}&q-sign-time={window}&q-key-time={window}\
         &q-header-list={}&q-url-param-list={}&q-signature={signature}",
        credentials.access_key,
        list(&request.headers),
        list(&request.parameters),
    )
}

/// The key for one `q-key-time`. An application may hand it out in place of its secret.
pub(super) fn signing_key(credentials: &Credentials, key_time: &str) -> Hmac<Sha1> {
    let secret = credentials.sha1().chain(key_time).finalize_fixed();
    keyed(Hex::<20>::of(secret).as_bytes())
}

/// Checks a `start;end` pair.
pub(super) fn check_window(window: &str, now: u64) -> Result<(), Error> {
    let (start, end) = window
        .split_once(';')
        .and_then(|(start, end)| clock::parse_seconds(start).zip(clock::parse_seconds(end)))
        .ok_or_else(|| {
            Error::invalid_argument(
                "q-sign-time and q-key-time must read `start;end`, in Unix seconds",
            )
        })?;
    clock::check_started(start, now)?;
    clock::check_expiry(Scheme::Cos, end, now)
}

pub(super) struct Signature<'a> {
    sign_time: &'a str,
    key_time: &'a str,
    headers: &'a str,
    parameters: &'a str,
    signature: &'a str,
    presigned: bool,
}

impl Signature<'_> {
    pub(super) fn verify(
        &self,
        target: &Target<'_>,
        headers: &HeaderMap,
        credentials: &Credentials,
        now: u64,
    ) -> Result<Verified, Error> {
        check_window(self.sign_time, now)?;
        if self.key_time != self.sign_time {
            check_window(self.key_time, now)?;
        }
        let (mut header_list, mut parameter_list) = (Names::new(), Names::new());
        listed(self.headers).for_each(|name| header_list.push(name));
        listed(self.parameters).for_each(|name| parameter_list.push(name));
        let has = |list: &Names<'_>, name: &str| list.iter().any(|it| is_same_name(it, name));
        let request = Request::new(
            target,
            headers,
            |name| has(&header_list, name),
            |name| has(&parameter_list, name),
        );
        // The lists are not signed themselves, so they count only for what is really there.
        check_present("header", &header_list, &request.headers)?;
        check_present("parameter", &parameter_list, &request.parameters)?;

        // SDKs choose one window for all that they sign in a second.
        let last = credentials.cos_key.load();
        let known = last.as_deref().filter(|(time, _)| time == self.key_time);
        let key = known.map_or_else(
            || signing_key(credentials, self.key_time),
            |it| it.1.clone(),
        );
        let matches = |host| {
            let expected = request.sign(&key, self.sign_time, host);
            signatures_match(expected.as_bytes(), self.signature)
        };
        if !matches(None) && !other_hosts(headers).iter().any(|host| matches(Some(host))) {
            return Err(mismatch());
        }
        if known.is_none() {
            let newest = (self.key_time.to_owned(), key);
            credentials.cos_key.store(Some(newest.into()));
        }
        check_letter_case(target.query, self.parameters)?;
        Ok(Verified {
            scheme: Scheme::Cos,
            presigned: self.presigned,
            coverage: Coverage::Cos {
                headers: self.headers.into(),
                parameters: self.parameters.into(),
            },
            key: None,
            hoisted: Hoisted::default(),
        })
    }
}

fn claim(fields: [Option<&str>; 7], presigned: bool) -> Result<Claim<'_>, Error> {
    let [
        Some("sha1"),
        Some(access_key),
        Some(sign_time),
        Some(key_time),
        headers,
        parameters,
        Some(signature),
    ] = fields
    else {
        return Err(Error::invalid_argument(
            "a COS signature needs q-sign-algorithm=sha1, q-ak, q-sign-time, q-key-time and q-signature",
        ));
    };
    Ok(Claim {
        scheme: Scheme::Cos,
        access_key,
        custom_domain: false,
        signature: claim::Signature::Cos(Signature {
            sign_time,
            key_time,
            headers: headers.unwrap_or_default(),
            parameters: parameters.unwrap_or_default(),
            signature,
            presigned,
        }),
    })
}

/// How clients sign a Host that has a port: Python's SDK without it, PicGo with its `:` unescaped.
fn other_hosts(headers: &HeaderMap) -> Vec<String> {
    let whole = headers.get(HOST).and_then(|host| host.to_str().ok());
    let (Some(name), Some(whole)) = (host_without_port(headers), whole) else {
        return Vec::new();
    };
    let encoded = |host| percent::encode(host).to_string();
    vec![encoded(name), encoded(whole).replace("%3A", ":")]
}

/// Each of `found` is in `list`.
fn check_present(kind: &str, list: &[&str], found: &[Entry<'_>]) -> Result<(), Error> {
    if by_name(found).count() == list.len() {
        return Ok(());
    }
    let is_found = |name: &str| found.iter().any(|(found, _)| is_same_name(name, found));
    match list.iter().find(|name| !is_found(name)) {
        Some(name) => Err(mismatch_because(format_args!(
            "the signed {kind} {name:?} is missing"
        ))),
        None => Ok(()),
    }
}

/// Names are signed in lower case, but stores read them exactly. Respelled as `uploadid`, a signed
/// `uploadId` would be ignored, and the upload of one part would replace the whole object.
fn check_letter_case(query: &Query, list: &str) -> Result<(), Error> {
    for (name, _) in query.iter() {
        if let Some(known) =
            Api::shared_parameter(name).filter(|known| *known != name && lists(list, name))
        {
            return Err(Error::invalid_argument(format!(
                "the parameter {name:?} must be spelled {known:?}"
            )));
        }
    }
    Ok(())
}

type Names<'a> = smallvec::SmallVec<[&'a str; 8]>;

pub(super) const FIELDS: [&str; 7] = [
    "q-sign-algorithm",
    "q-ak",
    "q-sign-time",
    "q-key-time",
    "q-header-list",
    "q-url-param-list",
    "q-signature",
];

/// The Go and Java SDKs can wrap all the fields in this one parameter.
const WRAPPER: &str = "sign";

/// How far a store's clock may be behind ours, as in Tencent's own SDKs.
const BACKDATE: u64 = 60;
