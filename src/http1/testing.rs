//! Feeds bytes to this module and to hyper, for tests and fuzzing.

use std::convert::Infallible;
use std::future::poll_fn;
use std::sync::Mutex;
use std::time::Duration;

use http::{HeaderMap, Method, Request, Response};
use http_body_util::BodyExt;
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

use super::{Decoder, HeadLimits, Link, Next, ReplyHead, Server};
use crate::body::Body;

/// A message that was read to its end.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Message {
    /// The method and target, or the status.
    pub(crate) start: String,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Vec<u8>,
}

impl Message {
    async fn of(request: Request<impl http_body::Body>) -> Option<Self> {
        let (head, body) = request.into_parts();
        let body = body.collect().await.ok()?.to_bytes().into();
        (head.method != Method::CONNECT).then(|| Self {
            start: format!("{} {}", head.method, head.uri),
            headers: head.headers,
            body,
        })
    }
}

/// Runs `ours` on a connection whose peer sends `wire` and closes, and returns what the peer got.
/// At most `piece` bytes move at once, in either direction.
pub(crate) async fn talk<T>(
    wire: &[u8],
    piece: usize,
    ours: impl AsyncFnOnce(DuplexStream) -> T,
) -> (T, Vec<u8>) {
    let (near, far) = tokio::io::duplex(piece);
    let (mut reader, mut writer) = tokio::io::split(far);
    let mut heard = Vec::new();
    let speak = async {
        writer.write_all(wire).await?;
        writer.shutdown().await
    };
    // Either fails if our end closes first.
    let (result, _, _) = tokio::join!(ours(near), speak, reader.read_to_end(&mut heard));
    (result, heard)
}

pub(crate) fn link(stream: DuplexStream) -> Link {
    Link::new(Box::new(stream), PATIENCE)
}

pub(crate) fn server(stream: DuplexStream) -> Server {
    let (size, timeout) = (HEAD_SIZE, PATIENCE);
    Server::new(link(stream), HeadLimits { size, timeout })
}

/// The requests in `wire`, up to the first that is broken or is the connection's last.
pub(crate) async fn requests(wire: &[u8], piece: usize) -> Vec<Message> {
    let serve = async |stream| {
        let (mut server, mut seen) = (server(stream), Vec::new());
        while let Ok(Some(request)) = server.request(|_| false).await
            && let Some(message) = Message::of(request).await
        {
            seen.push(message);
            let next = server.reply(Response::default(), false).await;
            if !matches!(next, Ok(Next::Request)) {
                break;
            }
        }
        seen
    };
    talk(wire, piece, serve).await.0
}

/// The same, as hyper reads them.
pub(crate) async fn requests_by_hyper(wire: &[u8]) -> Vec<Message> {
    let seen = Mutex::new(Vec::new());
    let service = service_fn(async |request| {
        let message = Message::of(request).await;
        if let Ok(mut seen) = seen.lock() {
            seen.push(message);
        }
        Ok::<Response<Body>, Infallible>(Response::default())
    });
    let serve = async |stream| {
        let mut builder = Builder::new();
        let builder = builder.half_close(true).max_header_size(HEAD_SIZE);
        drop(
            builder
                .serve_connection(TokioIo::new(stream), service)
                .await,
        );
    };
    talk(wire, wire.len() + 1, serve).await;
    let seen = seen.into_inner().unwrap_or_default();
    seen.into_iter().map_while(|message| message).collect()
}

/// The reply at the start of `wire`, unless it is broken.
pub(crate) async fn reply(wire: &[u8], piece: usize, method: &Method) -> Option<Message> {
    let read = async |stream| {
        let mut link = link(stream);
        let head = poll_fn(|cx| ReplyHead::poll(&mut link, cx, method))
            .await
            .ok()?;
        let (mut decoder, mut body) = (Decoder::new(head.framing), Vec::new());
        while let Some(data) = poll_fn(|cx| decoder.poll_data(&mut link, cx)).await.ok()? {
            body.extend(data);
        }
        Some(Message {
            start: head.status.as_str().to_owned(),
            headers: head.headers,
            body,
        })
    };
    talk(wire, piece, read).await.0
}

pub(crate) const HEAD_SIZE: usize = 128 << 10;
const PATIENCE: Duration = Duration::from_secs(60);
