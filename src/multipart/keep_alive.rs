//! Keeps a caller's connection busy during a completion or a copy, which can take minutes.
//!
//! S3 and COS send their 200 early and pad its body with white space. That does not suit an SDK
//! which never reads that body, so such a caller gets `100 Continue` until the real reply is ready.

use std::cell::Cell;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream;
use http::{HeaderMap, Response};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout};
use tracing::Instrument;

use crate::body::Body;
use crate::error::Error;
use crate::wire::socket::Interim;

/// How to keep a caller waiting.
#[derive(Debug)]
pub(crate) enum KeepAlive {
    Continue,
    EarlyReply {
        headers: HeaderMap,
        /// Whether the caller's SDK looks for an error in the body. If not, a failure also breaks
        /// the connection, which every SDK notices.
        reads_errors: bool,
    },
}

impl KeepAlive {
    /// Takes effect if the current request is inside [`serve`].
    pub(crate) fn start(self) {
        if let Ok(Some(sender)) = STARTED.try_with(Cell::take) {
            // The receiver outlives the handler's first use of this.
            let _ = sender.send(self);
        }
    }
}

/// Runs a request's handler. `interim` is there if the caller speaks HTTP/1.1.
pub(crate) async fn serve(
    handler: impl Future<Output = Response<Body>> + Send + 'static,
    interim: Option<Interim>,
) -> Response<Body> {
    let (sender, started) = oneshot::channel();
    let mut handler = Box::pin(STARTED.scope(Cell::new(Some(sender)), handler));
    let keep_alive = tokio::select! {
        biased;
        response = &mut handler => return response,
        Ok(keep_alive) = started => keep_alive,
    };
    let start = Instant::now();

    match (keep_alive, interim) {
        (KeepAlive::Continue, Some(interim)) => {
            for _ in 0..MAX_CONTINUES {
                interim.send_continue();
                if let Ok(response) = timeout(pause(start), &mut handler).await {
                    return response;
                }
            }
            handler.await
        }
        // HTTP/1.0 has no interim replies, and cannot tell a broken body from a whole one.
        (
            KeepAlive::Continue
            | KeepAlive::EarlyReply {
                reads_errors: false,
                ..
            },
            None,
        ) => handler.await,
        (
            KeepAlive::EarlyReply {
                headers,
                reads_errors,
            },
            _,
        ) => {
            let (sender, mut frames) = mpsc::channel(2);
            tokio::spawn(pad(handler, sender, start, reads_errors).in_current_span());
            let frames = stream::poll_fn(move |cx| frames.poll_recv(cx));
            let mut response = Response::new(Body::stream(StreamBody::new(frames)));
            *response.headers_mut() = headers;
            response
        }
    }
}

/// Writes the body of an early reply. The handler runs to its end even if the caller leaves.
async fn pad(
    mut handler: impl Future<Output = Response<Body>> + Unpin,
    body: mpsc::Sender<Result<Frame<Bytes>, Error>>,
    start: Instant,
    reads_errors: bool,
) {
    // XML allows white space after the declaration, and not before it.
    let mut padding = DECLARATION;
    let response = loop {
        let _ = body.try_send(Ok(Frame::data(padding.into())));
        padding = " ";
        if let Ok(response) = timeout(pause(start), &mut handler).await {
            break response;
        }
    };
    let succeeded = response.status().is_success();
    let document = response.into_body().collect().await;
    let document = document.map(|document| Frame::data(without_declaration(document.to_bytes())));
    let _ = body.send(document).await;
    if !succeeded && !reads_errors {
        let _ = body
            .send(Err(Error::internal("the completion failed")))
            .await;
    }
}

/// Short at first, for a caller with a short timeout, and always under the usual 30 seconds.
fn pause(start: Instant) -> Duration {
    (start.elapsed() / 10).clamp(Duration::from_secs(1), Duration::from_secs(20))
}

fn without_declaration(document: Bytes) -> Bytes {
    let end = document.windows(2).position(|pair| pair == b"?>");
    match end.filter(|_| document.starts_with(b"<?xml")) {
        Some(end) => document.slice(end + 2..),
        None => document,
    }
}

tokio::task_local! {
    static STARTED: Cell<Option<oneshot::Sender<KeepAlive>>>;
}

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

/// Recent Pythons take no more than 100 interim replies. These last for 20 minutes.
const MAX_CONTINUES: usize = 99;
