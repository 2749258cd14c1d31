//! The innermost service of the stack: it sends one request on a pooled or a new connection.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use http::{HeaderMap, Method, Request, Response, Uri};
use http_body::Body as _;
use hyper::body::Incoming;

use super::connection::{Connection, Failure};
use super::layers::Call;
use super::pool::{Pool, PoolKey};
use super::reply;
use super::request::http_request;
use super::upload::Upload;
use crate::body::{Body, piece_of};
use crate::config::Endpoint;
use crate::error::Error;

/// Clones share one pool of connections. Each worker thread has its own.
#[derive(Clone, Default)]
pub(crate) struct Client {
    pool: Arc<Pool>,
    offline_store: Option<Arc<dyn OfflineStore>>,
}

impl Client {
    /// A client that sends nothing, and gives every request to `offline_store`.
    pub(crate) fn offline(offline_store: Arc<dyn OfflineStore>) -> Self {
        Self {
            offline_store: Some(offline_store),
            ..Self::default()
        }
    }

    pub(crate) fn is_offline(&self) -> bool {
        self.offline_store.is_some()
    }

    /// A retry takes a new connection.
    pub(super) async fn send(
        &self,
        call: &dyn Call,
        is_retry: bool,
    ) -> Result<Response<Body>, Failure> {
        let Outbound {
            method,
            uri,
            headers,
            endpoint,
            tls_name,
        } = call.outbound()?;
        if let Some(offline_store) = &self.offline_store {
            let Upload::Whole(body) = call.upload() else {
                return Err(Error::internal("a dry run has a streamed body").into());
            };
            return Ok(offline_store.answer(http_request(method, uri, headers, body.clone())));
        }
        let endpoint = endpoint.ok_or_else(|| Error::internal("a store has no endpoint"))?;
        let key = PoolKey {
            fingerprint: endpoint.fingerprint,
            tls_name,
        };

        let pooled = (!is_retry).then(|| self.pool.take(&key)).flatten();
        let is_reused = pooled.is_some();
        let mut connection = match pooled {
            Some(connection) => connection,
            None => {
                self.pool.start_sweeper();
                // Boxed, or every request would have room for the large state of a TLS handshake.
                Box::pin(Connection::open(endpoint, key.tls_name.as_deref())).await?
            }
        };

        let is_download = method == Method::GET;
        let request = http_request(method, uri, headers, ());
        let reply = match connection.send(request, call.upload()).await {
            Ok(reply) => reply,
            Err(failure) if is_reused => return Err(failure),
            Err(failure) => return Err(failure.error.into()),
        };
        reply::check(&reply, is_download)?;
        let is_reusable = !connection.is_ambiguous(reply.headers());
        Ok(reply.map(|body| {
            Download {
                body,
                connection: Some(connection),
                pool: is_reusable.then(|| (self.pool.clone(), key)),
            }
            .into_body()
        }))
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}

/// The head of a signed request, and where it goes.
pub(super) struct Outbound<'a> {
    pub(super) method: Method,
    pub(super) uri: Uri,
    pub(super) headers: HeaderMap,
    /// A dry run may have none.
    pub(super) endpoint: Option<&'a Endpoint>,
    /// The name that TLS asks for, if it is not the endpoint's own.
    pub(super) tls_name: Option<String>,
}

/// Answers in place of a store, so that a command can show requests without sending any.
pub(crate) trait OfflineStore: Send + Sync {
    fn answer(&self, request: Request<Bytes>) -> Response<Body>;
}

/// A reply's body. When it ends or is dropped, its connection goes back to the pool if it can.
struct Download {
    body: Incoming,
    connection: Option<Box<Connection>>,
    pool: Option<(Arc<Pool>, PoolKey)>,
}

impl Download {
    fn into_body(mut self) -> Body {
        let length = self.body.size_hint().exact();
        // A small body came with its head, and needs no stream.
        let first = match length {
            Some(1..=MAX_WHOLE) => poll_fn(|cx| self.poll_piece(cx)).now_or_never().flatten(),
            _ => None,
        };
        match first {
            None if self.body.is_end_stream() => Body::default(),
            Some(Ok(whole)) if self.body.is_end_stream() => whole.into(),
            _ => {
                let rest = stream::poll_fn(move |cx| self.poll_piece(cx));
                Body::from_pieces(length, stream::iter(first).chain(rest))
            }
        }
    }

    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Error>>> {
        let Some(connection) = &mut self.connection else {
            return Poll::Ready(None);
        };
        let frame = ready!(connection.poll_frame(cx, &mut self.body)?);
        if frame.is_none() || self.body.is_end_stream() {
            self.release();
        }
        Poll::Ready(frame.map(piece_of).map(Ok))
    }

    fn release(&mut self) {
        if let Some((connection, (pool, key))) = self.connection.take().zip(self.pool.take()) {
            pool.keep(key, connection);
        }
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        self.release();
    }
}

/// The largest body of a reply that is taken in one piece.
const MAX_WHOLE: u64 = 8 << 10;
