//! What needs no process of its own. Faults on the wire are tested in `tests/operations`.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use http::StatusCode;
use http_body::{Frame, SizeHint};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::sign::is_repeatable;
use super::*;
use crate::config::Config;
use crate::error::Fault;

#[test]
fn a_key_reaches_the_path_byte_for_byte() {
    let config = config(1);
    for (cloud, key, host, path) in [
        ("path", "", "127.0.0.1:1", "/b"),
        (
            "path",
            "../a//./b c+%?#",
            "127.0.0.1:1",
            "/b/../a//./b%20c%2B%25%3F%23",
        ),
        ("host", "", "b.store.test", "/"),
        ("host", "/中", "b.store.test", "//%E4%B8%AD"),
        ("ks3", "/lead///x", "b.ks3.test:8080", "/%2Flead/%2F/x"),
    ] {
        let call = StoreRequest::new(Method::GET, "b", key).parameter("acl", "");
        let request = call.into_request(config.cloud(cloud).unwrap()).unwrap();
        assert_eq!(request.headers()["host"], host);
        assert_eq!(request.uri().to_string(), format!("{path}?acl"));
    }
}

#[test]
fn a_bucket_name_cannot_leave_its_place() {
    let config = config(1);
    let request = |cloud, bucket| {
        StoreRequest::new(Method::GET, bucket, "k").into_request(config.cloud(cloud).unwrap())
    };
    for bucket in [
        "", ".", "..", "a/b", "a?", "a#", "a@b", "a:1", "a%2Fb", "a.", "a\r\n", "é",
    ] {
        for cloud in ["path", "host"] {
            assert_eq!(
                request(cloud, bucket).unwrap_err().code,
                "InvalidBucketName"
            );
        }
    }
    assert!(request("host", "Upper").is_err() && request("path", "Upper").is_ok());
    assert!(request("host", "a.b-c").is_ok());
}

#[test]
fn a_call_is_framed_by_its_body_and_not_by_its_headers() {
    let mut call =
        StoreRequest::new(Method::PUT, "b", "k").document("text/plain", "abc".to_owned());
    for name in [
        "content-length",
        "transfer-encoding",
        "expect",
        "connection",
    ] {
        call.headers.insert(name, 9.into());
    }
    let request = call.into_request(config(1).cloud("path").unwrap()).unwrap();
    assert_eq!(request.headers().len(), 4);
    assert_eq!(request.headers()["content-length"], "3");
    assert_eq!(request.headers()["content-md5"], "kAFQmDzST7DWlj99KOF/cg==");
}

#[test]
fn conditional_writes_and_appends_are_never_repeated() {
    let put = || StoreRequest::new(Method::PUT, "b", "k");
    assert!(is_repeatable(&put().parameter("acl", "")));
    assert!(!is_repeatable(&put().parameter("append", "")));
    assert!(!is_repeatable(&put().parameter("position", "0")));
    for name in [
        "if-match",
        "x-cos-forbid-overwrite",
        "x-amz-write-offset-bytes",
    ] {
        let mut request = put();
        request.headers.insert(name, 1.into());
        assert!(!is_repeatable(&request), "{name}");
    }
}

#[test]
fn a_failed_reply_is_read_for_its_code_and_whose_fault_it_is() {
    let document = |code| format!("<Error><Code>{code}</Code></Error>");
    for (status, body, expected) in [
        (
            404,
            document("NoSuchKey"),
            (404, "NoSuchKey", Fault::Caller),
        ),
        (
            200,
            document("SlowDown"),
            (500, "SlowDown", Fault::Upstream),
        ),
        (
            403,
            document("ExpiredToken"),
            (403, "ExpiredToken", Fault::Gateway),
        ),
        (400, "{}".into(), (400, "BadRequest", Fault::Caller)),
        (404, String::new(), (404, "NotFound", Fault::Caller)),
        (
            404,
            "<html></html>".into(),
            (502, "BadGateway", Fault::Upstream),
        ),
        (
            503,
            "<html>".into(),
            (503, "ServiceUnavailable", Fault::Upstream),
        ),
        (
            200,
            "<Error><Co".into(),
            (502, "BadGateway", Fault::Upstream),
        ),
    ] {
        let reply = Response::builder().status(status).body(body.into());
        let error = read_error(&reply.unwrap());
        assert_eq!((error.status.as_u16(), &*error.code, error.fault), expected);
    }
}

#[tokio::test]
async fn an_error_inside_a_200_is_an_error_unless_it_is_the_object() {
    let body = " \n<?xml version=\"1.0\"?>\n<Error><Code>InternalError</Code></Error>";
    let copy = fetch(StoreRequest::new(Method::PUT, "b", "k"), body).await;
    assert_eq!(copy.unwrap_err().code, "InternalError");
    let object = fetch(StoreRequest::new(Method::GET, "b", "k"), body).await;
    assert_eq!(object.unwrap().body(), body);
    let deletion = "<DeleteResult><Error></Error></DeleteResult>";
    assert!(
        fetch(StoreRequest::new(Method::POST, "b", ""), deletion)
            .await
            .is_ok()
    );
}

#[tokio::test]
async fn a_reply_too_large_to_hold_is_refused() {
    let body = "x".repeat(MAX_FETCHED_REPLY + 1);
    let error = fetch(StoreRequest::new(Method::GET, "b", ""), &body).await;
    assert_eq!(error.unwrap_err().status, StatusCode::BAD_GATEWAY);
}

#[tokio::test]
async fn a_body_that_fails_is_the_error_even_if_the_store_has_said_yes() {
    let digest = Error::bad_request("BadDigest", "");
    for (length, frames, code) in [
        (0, vec![Err(digest.clone())], "BadDigest"),
        (2, vec![Ok("a"), Err(digest)], "BadDigest"),
        (2, vec![Ok("a")], "IncompleteBody"),
        (2, vec![Ok("a"), Ok("bc")], "IncompleteBody"),
    ] {
        let mut call = StoreRequest::new(Method::PUT, "b", "k");
        call.body = Body::stream(Scripted(length, frames.into()));
        assert_eq!(fetch(call, "").await.unwrap_err().code, code);
    }
}

#[tokio::test]
async fn a_connection_that_is_not_used_is_closed_after_fifteen_seconds() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let config = config(listener.local_addr().unwrap().port());
    let store = Store {
        client: &Client::default(),
        cloud: config.cloud("path").unwrap(),
        credentials: None,
    };
    let answer = async {
        let (mut stream, _) = listener.accept().await.unwrap();
        assert!(stream.read(&mut [0; 1000]).await.unwrap() > 0);
        stream.write_all(b"HTTP/1.1 204 X\r\n\r\n").await.unwrap();
        stream.into_std().unwrap()
    };
    let (reply, stream) = tokio::join!(
        store.fetch(StoreRequest::new(Method::GET, "b", "k")),
        answer
    );
    assert_eq!(reply.unwrap().status(), 204);

    tokio::time::pause();
    tokio::time::sleep(Duration::from_secs(13)).await;
    assert_eq!(
        stream.peek(&mut [0]).unwrap_err().kind(),
        ErrorKind::WouldBlock
    );
    tokio::time::sleep(Duration::from_secs(3)).await;
    stream.set_nonblocking(false).unwrap();
    stream
        .set_read_timeout(Some(Duration::from_secs(10)))
        .unwrap();
    assert_eq!(stream.peek(&mut [0]).unwrap(), 0);
}

/// Sends a call to a store that answers 200 with `body` as soon as anything arrives.
async fn fetch(call: StoreRequest<'_>, body: &str) -> Result<Response<Bytes>, Error> {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let config = config(listener.local_addr().unwrap().port());
    let reply = format!(
        "HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    );
    tokio::spawn(async move {
        let (mut stream, _) = listener.accept().await?;
        stream.read_u8().await?;
        stream.write_all(reply.as_bytes()).await?;
        stream.read_to_end(&mut Vec::new()).await
    });
    let store = Store {
        client: &Client::default(),
        cloud: config.cloud("path").unwrap(),
        credentials: None,
    };
    store.fetch(call).await
}

/// A body that declares a length and then yields whatever it was given.
struct Scripted(u64, VecDeque<Result<&'static str, Error>>);

impl http_body::Body for Scripted {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        Poll::Ready(self.1.pop_front().map(|next| Ok(Frame::data(next?.into()))))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.0)
    }
}

fn config(port: u16) -> Config {
    let text = format!(
        "[clouds]
         path = {{ dialect = 's3', endpoint = 'http://127.0.0.1:{port}', region = 'r' }}
         host = {{ dialect = 'cos', endpoint = 'https://Store.test:443/' }}
         ks3 = {{ dialect = 'ks3', endpoint = 'http://ks3.test:8080' }}"
    );
    Config::parse(&text, Path::new("a.toml")).unwrap()
}
