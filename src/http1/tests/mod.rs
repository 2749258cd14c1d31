//! What each kind of message is read and written as. Timeouts are tested in `tests/operations`.

use std::future::poll_fn;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream;
use http::{Method, Response, StatusCode};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};

use super::testing::{HEAD_SIZE, reply, requests, server, talk};
use super::{Framing, Link, Next, Sending};
use crate::body::Body;
use crate::body::testing;
use crate::error::Error;

mod against_hyper;

#[tokio::test]
async fn a_head_that_cannot_be_trusted_is_refused_with_its_status() {
    let put = |fields: &str| format!("PUT / HTTP/1.1\r\n{fields}\r\n");
    for (head, status) in [
        (put("content-length: 1\r\ncontent-length: 2\r\n"), 400),
        (put("content-length: 1, 1\r\n"), 400),
        (put("content-length: +1\r\n"), 400),
        (put("content-length:\r\n"), 400),
        (put("content-length: 9223372036854775808\r\n"), 400),
        (put("content-length : 1\r\n"), 400),
        (put("transfer-encoding: chunked, gzip\r\n"), 400),
        (
            put("transfer-encoding: chunked\r\ntransfer-encoding: identity\r\n"),
            400,
        ),
        (put("a: b\r\n folded\r\n"), 400),
        (put("a: b\rc\r\n"), 400),
        (
            put("transfer-encoding: chunked\r\n").replace("1.1", "1.0"),
            400,
        ),
        ("PRI * HTTP/2.0\r\n\r\n".to_owned(), 400),
        (format!("GET /{} HTTP/1.1\r\n\r\n", "x".repeat(65_534)), 414),
        (put(&"a: b\r\n".repeat(101)), 431),
        (put(&format!("a: {}\r\n", "x".repeat(HEAD_SIZE))), 431),
    ] {
        let refuse = async |stream| {
            let mut server = server(stream);
            let cause = server.request(|_| false).await.unwrap_err();
            server.refuse(cause).await.unwrap()
        };
        let (next, heard) = talk(head.as_bytes(), 4096, refuse).await;
        let heard = String::from_utf8(heard).unwrap();
        assert!(
            heard.starts_with(&format!("HTTP/1.1 {status} ")),
            "{head:.80}: {heard}"
        );
        assert_eq!(next, Next::Linger);
    }
}

#[tokio::test]
async fn chunks_that_parsers_read_in_different_ways_are_refused() {
    let long = "x".repeat(9 << 10);
    let read = async |chunks: &str| {
        let wire = format!("PUT / HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n{chunks}");
        requests(wire.as_bytes(), 1000).await
    };
    let plain = read(&format!(
        "01;{long}\r\na\r\nA \r\n0123456789\r\n0\r\nt: v\r\n\r\n"
    ))
    .await;
    assert_eq!(plain[0].body, b"a0123456789");
    for chunks in [
        "1\na\r\n0\r\n\r\n",
        "1\r\na\n0\r\n\r\n",
        "1;x\ny\r\na\r\n0\r\n\r\n",
        "1;x\ry\r\na\r\n0\r\n\r\n",
        "1\r\nab\r\n0\r\n\r\n",
        "\r\n\r\n",
        ";x\r\n\r\n",
        " 1\r\na\r\n0\r\n\r\n",
        "0x1\r\na\r\n0\r\n\r\n",
        "10000000000000001\r\na\r\n0\r\n\r\n",
        "0\r\n\n",
        "0\r\nt: v\n\r\n",
        "0\r\nnot a field\r\n\r\n",
        "1\r\na\r\n0\r\n",
        &format!("0\r\n{}\r\n", "a: b\r\n".repeat(101)),
        &format!("1;{long}\r\na\r\n1;{long}\r\na\r\n0\r\n\r\n"),
        &format!("0\r\na: {long}\r\nb: {long}\r\n\r\n"),
    ] {
        assert_eq!(read(chunks).await, [], "{chunks:.40?}");
    }
}

#[tokio::test]
async fn nothing_follows_a_request_that_has_both_a_length_and_chunks() {
    let wire = "PUT /a HTTP/1.1\r\ncontent-length: 1\r\ntransfer-encoding: chunked\r\n\r\n\
                2\r\nab\r\n0\r\n\r\nGET /b HTTP/1.1\r\n\r\n";
    let seen = requests(wire.as_bytes(), 1000).await;
    assert_eq!((seen.len(), &seen[0].body[..]), (1, &b"ab"[..]));
    assert!(!seen[0].headers.contains_key("content-length"));
}

#[tokio::test]
async fn a_reply_is_framed_by_its_body_and_its_request() {
    let (whole, pieces) = (
        || Body::from("abc".to_owned()),
        || unsized_body([Ok("a"), Ok(""), Ok("bc")]),
    );
    let (get, old) = ("GET / HTTP/1.1\r\n", "GET / HTTP/1.0\r\n");
    let kept = "GET / HTTP/1.0\r\nconnection: Keep-Alive\r\n";
    let (head, closing) = (
        "HEAD / HTTP/1.1\r\n",
        "GET / HTTP/1.1\r\nconnection: te, close\r\n",
    );
    #[rustfmt::skip]
    let cases = [
        (get, 200, Some(9), whole(), "Content-Length: 3||abc", Next::Request),
        (get, 200, None, pieces(), "Transfer-Encoding: chunked||1|a|2|bc|0||", Next::Request),
        (get, 200, Some(3), pieces(), "Content-Length: 3||abc", Next::Request),
        (get, 200, None, Body::default(), "Content-Length: 0||", Next::Request),
        (get, 204, Some(3), whole(), "|", Next::Request),
        (get, 304, None, Body::default(), "|", Next::Request),
        (get, 304, Some(0), Body::default(), "Content-Length: 0||", Next::Request),
        (head, 200, Some(9), Body::default(), "Content-Length: 9||", Next::Request),
        (head, 200, None, whole(), "Content-Length: 3||", Next::Request),
        (head, 404, None, Body::default(), "|", Next::Request),
        (closing, 200, None, whole(), "Content-Length: 3|Connection: close||abc", Next::Close),
        (old, 200, None, whole(), "Content-Length: 3|Connection: close||abc", Next::Close),
        (kept, 200, None, whole(), "Content-Length: 3|Connection: keep-alive||abc", Next::Request),
        (kept, 200, None, pieces(), "Connection: close||abc", Next::Close),
        ("CONNECT a:1 HTTP/1.0\r\n", 200, None, Body::default(), "|", Next::Tunnel),
    ];
    for (request, status, length, body, expected, next) in cases {
        let mut response = Response::builder()
            .status(status)
            .header("transfer-encoding", "gzip")
            .header("connection", "upgrade");
        if let Some(length) = length {
            response = response.header("content-length", length);
        }
        let answered = answer(&format!("{request}\r\n"), response.body(body).unwrap()).await;
        assert_eq!(
            answered,
            (Some(next), expected.to_owned()),
            "{request} {status}"
        );
    }
}

#[tokio::test]
async fn a_body_that_fails_or_has_the_wrong_length_never_looks_whole() {
    let long = "x".repeat(20_000).leak();
    let failure = || Err(Error::internal(""));
    for (length, body) in [
        (None, unsized_body([Ok(long), failure()])),
        (Some(20_001), unsized_body([Ok(long), failure()])),
        (Some(20_001), unsized_body([Ok(long)])),
        (Some(20_001), unsized_body([Ok(long), Ok("ab")])),
    ] {
        let mut response = Response::new(body);
        response
            .headers_mut()
            .extend(length.map(|it: u64| (http::header::CONTENT_LENGTH, it.into())));
        let serve = async |stream| {
            let mut server = server(stream);
            server.request(|_| false).await.unwrap();
            server.reply(response, false).await.unwrap_err();
        };
        let ((), heard) = talk(b"GET / HTTP/1.1\r\n\r\n", 1000, serve).await;
        assert!(heard.len() > 20_000);
        assert_eq!(reply(&heard, 1000, &Method::GET).await, None);
    }
}

#[tokio::test]
async fn a_transfer_that_never_blocks_still_lets_other_tasks_run() {
    let mut link = Link::new(Box::new(tokio::io::empty()), Duration::from_secs(60));
    let mut body = testing::pieces(&vec![0; 4 << 20], 1 << 20);
    let (mut sending, mut turns) = (Sending::new(b"", Framing::Length(4 << 20)), 0);
    let send = poll_fn(|cx| {
        turns += 1;
        sending.poll(&mut link, cx, &mut body)
    });
    send.await.unwrap();
    assert_eq!(turns, 4);
}

#[tokio::test]
async fn standard_names_are_capitalised_and_vendor_names_are_not() {
    let response = Response::builder()
        .status(StatusCode::NO_CONTENT)
        .header("etag", "1")
        .header("x-cos-meta-colour", "red");
    let (_, heard) = answer(
        "GET / HTTP/1.1\r\n\r\n",
        response.body(Body::default()).unwrap(),
    )
    .await;
    assert_eq!(heard, "ETag: 1|x-cos-meta-colour: red||");
}

#[tokio::test]
async fn a_body_that_is_not_read_is_not_invited_and_ends_the_connection() {
    let head = "PUT / HTTP/1.1\r\nexpect: 100-Continue\r\ncontent-length: 100\r\n\r\n";
    let (next, heard) = answer(head, Response::default()).await;
    assert_eq!(
        (next, &*heard),
        (Some(Next::Linger), "Content-Length: 0|Connection: close||")
    );

    let serve = async |stream| {
        let mut server = server(stream);
        let request = server.request(|_| false).await.unwrap().unwrap();
        request.into_body().collect().await.unwrap();
        server.reply(Response::default(), false).await.unwrap()
    };
    let (next, heard) = talk((head.to_owned() + &"x".repeat(100)).as_bytes(), 7, serve).await;
    assert!(heard.starts_with(b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n"));
    assert_eq!(next, Next::Request);
}

#[tokio::test]
async fn a_reply_may_have_more_headers_than_a_request_can_set() {
    let wire = |count| format!("HTTP/1.1 204 X\r\n{}\r\n", "a: b\r\n".repeat(count));
    let read = async |count| reply(wire(count).as_bytes(), 1000, &Method::GET).await;
    assert_eq!(read(128).await.unwrap().headers.len(), 128);
    assert_eq!(read(129).await, None);
}

/// What follows the status line of the reply to `request`, without the date and with `|` for CRLF.
async fn answer(request: &str, response: Response<Body>) -> (Option<Next>, String) {
    let serve = async |stream| {
        let mut server = server(stream);
        server.request(|_| false).await.unwrap();
        server.reply(response, false).await.ok()
    };
    let (next, heard) = talk(request.as_bytes(), 3, serve).await;
    let heard = String::from_utf8(heard).unwrap();
    let (dates, lines): (Vec<_>, Vec<_>) =
        (heard.split("\r\n").skip(1)).partition(|line| line.starts_with("Date: "));
    assert!(matches!(dates[..], [date] if httpdate::parse_http_date(&date[6..]).is_ok()));
    (next, lines.join("|"))
}

fn unsized_body<const N: usize>(pieces: [Result<&'static str, Error>; N]) -> Body {
    let frames = pieces.map(|piece| piece.map(|text| Frame::data(Bytes::from(text))));
    Body::stream(StreamBody::new(stream::iter(frames)))
}
