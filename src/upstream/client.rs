//! The innermost service of the stack: it sends one request on a pooled or a new connection.

use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::stream;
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
        Ok(self.stream(reply, key, connection))
    }

    fn stream(
        &self,
        reply: Response<Incoming>,
        key: PoolKey,
        connection: Connection,
    ) -> Response<Body> {
        let (head, body) = reply.into_parts();
        let is_ambiguous = connection.is_ambiguous(&head.headers);
        let mut download = Download {
            body,
            connection: Some(connection),
            pool: (!is_ambiguous).then(|| (self.pool.clone(), key)),
        };
        let body = match download.body.size_hint().exact() {
            Some(0) => Body::default(),
            length => Body::from_pieces(length, stream::poll_fn(move |cx| download.poll_piece(cx))),
        };
        Response::from_parts(head, body)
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
    connection: Option<Connection>,
    pool: Option<(Arc<Pool>, PoolKey)>,
}

impl Download {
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
