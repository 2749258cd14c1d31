//! Spells the standard headers of a reply as the vendors do. COS's Python SDK hands headers to
//! applications in a plain dictionary, so they look for `ETag` and for `x-cos-meta-colour`.
//!
//! hyper writes names in lower case, or all in title case, unless a reply carries the map of
//! spellings that it records while parsing. That type is private, so hyper is given a sample to parse.

use std::convert::Infallible;
use std::future;
use std::sync::OnceLock;

use futures_util::FutureExt;
use http::{Extensions, HeaderMap, HeaderName, Request, Response};
use hyper::body::Incoming;
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;

/// For each of [`GROUPS`], a map that spells it and the groups before it.
pub(super) struct HeaderCase([Extensions; 3]);

impl HeaderCase {
    pub(super) fn new() -> Self {
        Self(std::array::from_fn(|last| {
            record(&GROUPS[..=last].concat())
        }))
    }

    /// The extensions to give a reply. Each needs a copy, so it gets the smallest map that will do.
    pub(super) fn extensions(&self, reply: &HeaderMap) -> Extensions {
        self.0[reply.keys().map(group_of).max().unwrap_or(0)].clone()
    }
}

fn group_of(name: &HeaderName) -> usize {
    use http::header::*;
    match *name {
        ACCEPT_RANGES | CONTENT_TYPE | ETAG | LAST_MODIFIED => 1,
        CACHE_CONTROL | CONTENT_DISPOSITION | CONTENT_ENCODING | CONTENT_LANGUAGE
        | CONTENT_RANGE | EXPIRES | LOCATION => 2,
        _ => 0,
    }
}

fn record(names: &[&str]) -> Extensions {
    let lines = names.iter().map(|name| match *name {
        "Transfer-Encoding" => format!("{name}: chunked\r\n"),
        _ => format!("{name}: 0\r\n"),
    });
    let sample = format!("GET / HTTP/1.1\r\n{}\r\n", String::from_iter(lines));
    let recorded = OnceLock::new();
    let service = service_fn(|request: Request<Incoming>| {
        recorded.get_or_init(|| request.extensions().clone());
        future::pending::<Result<Response<String>, Infallible>>()
    });
    let io = TokioIo::new(tokio::io::join(sample.as_bytes(), Vec::new()));
    // All of the sample is in memory, so one poll parses it.
    let _ = Builder::new()
        .preserve_header_case(true)
        .serve_connection(io, service)
        .now_or_never();
    recorded.into_inner().unwrap_or_default()
}

/// Those that hyper may add, those of any object, and the rest.
#[rustfmt::skip]
const GROUPS: [&[&str]; 3] = [
    &["Connection", "Content-Length", "Date", "Transfer-Encoding"],
    &["Accept-Ranges", "Content-Type", "ETag", "Last-Modified"],
    &[
        "Cache-Control", "Content-Disposition", "Content-Encoding", "Content-Language",
        "Content-Range", "Expires", "Location",
    ],
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_chooses_a_map_that_spells_it() {
        for (group, names) in GROUPS.iter().enumerate() {
            for name in *names {
                assert_eq!(group_of(&name.parse().unwrap()), group, "{name}");
            }
        }
    }
}
