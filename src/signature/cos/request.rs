//! The canonical form that a COS signature signs.

use std::borrow::Cow;

use hmac::Hmac;
use http::HeaderMap;
use sha1::Sha1;
use smallvec::SmallVec;

use crate::signature::Target;
use crate::signature::canonical::{Canonical, by_bytes, joined};
use crate::wire::{Hex, all_bytes, percent};

/// The signed parts of a request.
pub(super) struct Request<'a> {
    target: &'a Target<'a>,
    pub(super) headers: Entries<'a>,
    pub(super) parameters: Entries<'a>,
}

type Entries<'a> = SmallVec<[Entry<'a>; 4]>;
/// A canonical name and a value.
pub(super) type Entry<'a> = (Cow<'a, str>, &'a [u8]);

impl<'a> Request<'a> {
    /// What is signed is chosen by its canonical name.
    pub(super) fn new(
        target: &'a Target<'a>,
        headers: &'a HeaderMap,
        signs_header: impl Fn(&str) -> bool,
        signs_parameter: impl Fn(&str) -> bool,
    ) -> Self {
        let headers = headers
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_bytes().trim_ascii()));
        let parameters = target
            .query
            .iter()
            .map(|(name, value)| (name, value.as_bytes()));
        Self {
            target,
            headers: sorted(headers, signs_header),
            parameters: sorted(parameters, signs_parameter),
        }
    }

    /// `host` stands in for the Host header, and is written as it is.
    pub(super) fn sign(&self, key: &Hmac<Sha1>, sign_time: &str, host: Option<&str>) -> Hex<20> {
        let mut out = Canonical::new();
        out.lower_case(self.target.method.as_str());
        out.text(["\n"]);
        out.bytes(&percent::decode_bytes(self.target.path));
        out.text(["\n"]);
        for (separator, (name, value)) in joined("&", &self.parameters) {
            out.text([separator, name, "="]);
            out.encoded(value);
        }
        out.text(["\n"]);
        for (separator, values) in joined("&", by_name(&self.headers)) {
            out.text([separator, &values[0].0, "="]);
            for (comma, (name, value)) in joined("%2C", values) {
                out.text([comma]);
                match host.filter(|_| name == "host") {
                    Some(host) => out.text([host]),
                    None => out.encoded(value),
                }
            }
        }
        out.text(["\n"]);
        let hash = out.finish(Sha1::default());

        out.text(["sha1\n", sign_time, "\n"]);
        out.bytes(Hex::<20>::of(hash).as_bytes());
        out.text(["\n"]);
        Hex::of(out.finish(key.clone()))
    }
}

/// The values of one name stay in their order.
fn sorted<'a>(
    entries: impl Iterator<Item = (&'a str, &'a [u8])>,
    keep: impl Fn(&str) -> bool,
) -> Entries<'a> {
    let mut kept = Entries::new();
    for (name, value) in entries {
        let name = canonical_name(name);
        if keep(&name) {
            kept.push((name, value));
        }
    }
    kept.sort_by(|one, other| by_bytes(&one.0, &other.0));
    kept
}

/// The entries of each name, of which there is at least one.
pub(super) fn by_name<'e, 'a>(entries: &'e [Entry<'a>]) -> impl Iterator<Item = &'e [Entry<'a>]> {
    entries.chunk_by(|one, next| one.0 == next.0)
}

pub(super) fn canonical_name(name: &str) -> Cow<'_, str> {
    if all_bytes(name.as_bytes(), |byte| {
        byte.is_ascii_lowercase() | byte.is_ascii_digit() | (byte == b'-')
    }) {
        return name.into();
    }
    let mut name = Cow::from(percent::encode(name));
    if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
        name.to_mut().make_ascii_lowercase();
    }
    name
}
