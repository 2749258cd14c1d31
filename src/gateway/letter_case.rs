//! Spells the standard headers of a reply in their usual letter case, and leaves the rest lower.
//!
//! hyper writes names in lower case, or all in title case, unless a reply carries the map of
//! spellings that it records while parsing. That type is private, so one is got by having hyper
//! parse a message that uses those spellings.

use std::convert::Infallible;
use std::future;
use std::sync::OnceLock;

use futures_util::FutureExt;
use http::{Extensions, Request, Response};
use hyper::body::Incoming;
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;

use crate::body::Body;

pub(super) fn apply(response: &mut Response<Body>) {
    // One per thread, so that workers do not contend for its reference counts.
    thread_local!(static SPELLINGS: Extensions = record());
    response
        .extensions_mut()
        .extend(SPELLINGS.with(Extensions::clone));
}

fn record() -> Extensions {
    let recorded = OnceLock::new();
    let service = service_fn(|request: Request<Incoming>| {
        recorded.get_or_init(|| request.extensions().clone());
        future::pending::<Result<Response<Body>, Infallible>>()
    });
    let io = TokioIo::new(tokio::io::join(SAMPLE.as_bytes(), Vec::new()));
    // All of the message is in memory, so one poll parses it.
    let _ = Builder::new()
        .preserve_header_case(true)
        .serve_connection(io, service)
        .now_or_never();
    recorded.into_inner().unwrap_or_default()
}

const SAMPLE: &str = "GET / HTTP/1.1\r\n\
    Accept-Ranges: 0\r\n\
    Cache-Control: 0\r\n\
    Content-Disposition: 0\r\n\
    Content-Encoding: 0\r\n\
    Content-Language: 0\r\n\
    Content-Length: 0\r\n\
    Content-Range: 0\r\n\
    Content-Type: 0\r\n\
    Date: 0\r\n\
    ETag: 0\r\n\
    Expires: 0\r\n\
    Last-Modified: 0\r\n\
    Location: 0\r\n\
    Transfer-Encoding: chunked\r\n\
    \r\n";

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn standard_names_are_capitalised_and_vendor_names_are_not() {
        let service = service_fn(|_| async {
            let mut response = Response::builder()
                .header("etag", "1")
                .header("x-cos-meta-colour", "red")
                .body(Body::from("text".to_owned()))?;
            apply(&mut response);
            Ok::<_, http::Error>(response)
        });
        let mut written = Vec::new();
        let io = tokio::io::join(&b"GET / HTTP/1.1\r\n\r\n"[..], &mut written);
        let mut builder = Builder::new();
        let connection = builder
            .half_close(true)
            .serve_connection(TokioIo::new(io), service);
        connection.await.unwrap();

        let written = String::from_utf8(written).unwrap();
        for line in ["ETag: 1", "x-cos-meta-colour: red", "Content-Length: 4"] {
            assert!(written.contains(line), "{written}");
        }
    }
}
