//! The tower stack that a request passes through on its way from hyper to the gateway.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;

use futures_util::future::BoxFuture;
use http::request::Parts;
use http::{Method, Request, Response};
use hyper::body::Incoming;
use tower::{Service, ServiceBuilder, service_fn};

use super::layers::{RunToEnd, report, respond};
use super::reply::ReplyBody;
use super::session::Session;
use super::worker::Snapshot;
use super::{request_body, sts};
use crate::body::{Body, budget};
use crate::boxed::boxed;
use crate::config::Peer;
use crate::error::Error;
use crate::gateway::{self, Shared};
use crate::telemetry::{RequestId, RequestRecord};

pub(super) fn stack(
    session: Arc<Session>,
) -> impl Service<Request<Incoming>, Response = Response<ReplyBody>, Error = Infallible, Future: Send>
+ Clone {
    ServiceBuilder::new()
        .map_future(|future| RunToEnd(Some(Box::pin(future))))
        .map_request(move |request| Exchange::begin(session.clone(), request))
        .layer_fn(|inner| service_fn(move |exchange| respond(Clone::clone(&inner), exchange)))
        .map_response(report)
        .service_fn(|exchange: Box<Exchange>| {
            let limit = exchange.snapshot.config.limits.buffer_memory;
            budget::scope(limit, boxed(|| serve(exchange)) as BoxFuture<_>)
        })
}

async fn serve(mut exchange: Box<Exchange>) -> Result<Box<Exchange>, Infallible> {
    if exchange.session.permit.is_over_limit() {
        let message = "the gateway is at its limit of connections";
        exchange.reject(Error::overloaded(message));
        return Ok(exchange);
    }
    if exchange.head.method == Method::CONNECT {
        exchange.connect();
        return Ok(exchange);
    }
    if let Some(service) =
        sts::Service::find(&exchange.snapshot.config, &exchange.head, exchange.id)
    {
        let body = std::mem::take(&mut exchange.body);
        (exchange.response, exchange.record) =
            Box::pin(service.handle(&mut exchange.head, body)).await;
        return Ok(exchange);
    }
    let shared = shared(
        &exchange.session,
        &exchange.snapshot,
        exchange.id,
        exchange.peer,
    );
    (exchange.response, exchange.record) =
        gateway::handle(&shared, &mut exchange.head, &mut exchange.body).await;
    if let Body::Whole(bytes) = exchange.response.body_mut() {
        *bytes = budget::count_reply(std::mem::take(bytes));
    }
    Ok(exchange)
}

/// A request and, once it is served, its reply. It is boxed, so that the layers move only a pointer.
pub(super) struct Exchange {
    pub(super) id: RequestId,
    pub(super) peer: Peer,
    pub(super) head: Parts,
    body: Body,
    pub(super) session: Arc<Session>,
    /// The config that it began with, which a reload does not change.
    pub(super) snapshot: Arc<Snapshot>,
    pub(super) started: Instant,
    pub(super) response: Response<Body>,
    pub(super) record: RequestRecord,
}

impl Exchange {
    fn begin(session: Arc<Session>, request: Request<Incoming>) -> Box<Self> {
        session.begin_request();
        let (head, body) = request.into_parts();
        let snapshot = session.worker.snapshot();
        let connection = Peer {
            address: Some(session.peer.ip()),
            is_secure: session.is_secure.get(),
        };
        Box::new(Self {
            id: RequestId::new(),
            peer: snapshot
                .config
                .trusted_proxies
                .caller(connection, &head.headers),
            head,
            body: request_body::wrap(body, &session),
            snapshot,
            session,
            started: Instant::now(),
            response: Response::default(),
            record: RequestRecord::default(),
        })
    }

    /// Answers with an error of the server's own, in the caller's dialect.
    fn reject(&mut self, error: Error) {
        let shared = shared(&self.session, &self.snapshot, self.id, self.peer);
        self.response = gateway::reject(shared, &self.head, &error);
        self.record.fault = Some(error.fault);
    }

    /// Agrees to a CONNECT without connecting anywhere: what follows is served like any connection.
    fn connect(&mut self) {
        let host = self.head.uri.host().unwrap_or_default();
        let config = &self.snapshot.config;
        let is_known =
            config.cloud_for_host(host).is_some() || config.cloud_for_token_host(host).is_some();
        if self.session.is_tunnelled.get() || !is_known {
            let message =
                "CONNECT is served once on a connection, and only for a configured domain";
            self.record.refused = true;
            return self.reject(Error::access_denied(message));
        }
        self.session.is_tunnelled.set(true);
        self.record.operation = Some("Connect");
    }
}

fn shared<'a>(
    session: &'a Session,
    snapshot: &'a Snapshot,
    request_id: RequestId,
    peer: Peer,
) -> Shared<'a> {
    Shared {
        config: &snapshot.config,
        client: &session.worker.client,
        request_id,
        peer,
    }
}
