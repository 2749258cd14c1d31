//! What conditions can learn about a request.

use std::borrow::Cow;
use std::time::{SystemTime, UNIX_EPOCH};

use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderValue};

use super::Request;
use crate::config::Peer;
use crate::dialect::is_acl_header;
use crate::dialect::policy::Fact;
use crate::wire::Query;

/// A verified request, without what its vendor would ignore.
#[derive(Debug)]
pub(crate) struct Facts<'a> {
    pub(crate) peer: Peer,
    pub(crate) headers: &'a HeaderMap,
    pub(crate) query: &'a Query,
    /// What the vendor's headers start with, in the caller's spelling.
    pub(crate) prefix: &'a str,
    pub(crate) now: SystemTime,
}

pub(super) enum Found<'a> {
    Text(Cow<'a, str>),
    Absent,
    Unknown,
}

impl<'a> Request<'a> {
    pub(super) fn find(&self, fact: Fact) -> Found<'a> {
        let facts = self.facts;
        let text = |text: Option<&'a str>| text.map_or(Found::Absent, |it| Found::Text(it.into()));
        let known = |text: Option<String>| text.map_or(Found::Unknown, |it| Found::Text(it.into()));
        match fact {
            Fact::Address => known(facts.peer.address.map(|it| it.to_string())),
            Fact::IsSecure => known(Some(facts.peer.is_secure.to_string())),
            Fact::Time => {
                let elapsed = facts.now.duration_since(UNIX_EPOCH).ok();
                known(elapsed.map(|it| it.as_secs().to_string()))
            }
            Fact::Version => text(self.version),
            Fact::Parameter(name) => text(facts.query.get(name)),
            Fact::Header(name) => only(facts.headers.get_all(name).iter()),
            Fact::VendorHeader(suffix) => {
                facts.header(|name| name.strip_prefix(facts.prefix) == Some(suffix))
            }
            Fact::CannedAcl => facts.header(|name| name.ends_with("-acl") && is_acl_header(name)),
            Fact::ContentLength if facts.is_chunked() => Found::Unknown,
            Fact::ContentLength => only(facts.headers.get_all(CONTENT_LENGTH).iter()),
        }
    }
}

impl<'a> Facts<'a> {
    fn header(&self, is_wanted: impl Fn(&str) -> bool) -> Found<'a> {
        let headers = self.headers.iter();
        let wanted = headers.filter(|(name, _)| is_wanted(name.as_str()));
        only(wanted.map(|(_, value)| value))
    }

    /// Whether `Content-Length`, if there is one, says something else than the object's length.
    fn is_chunked(&self) -> bool {
        let mut names = self.headers.keys();
        names.any(|name| {
            name == TRANSFER_ENCODING || name.as_str().ends_with("-decoded-content-length")
        })
    }
}

/// A store might read either of two values.
fn only<'a>(mut values: impl Iterator<Item = &'a HeaderValue>) -> Found<'a> {
    match (values.next(), values.next()) {
        (_, Some(_)) => Found::Unknown,
        (Some(value), None) => match str::from_utf8(value.as_bytes().trim_ascii()) {
            Ok("") => Found::Absent,
            Ok(text) => Found::Text(text.into()),
            Err(_) => Found::Unknown,
        },
        (None, None) => Found::Absent,
    }
}
