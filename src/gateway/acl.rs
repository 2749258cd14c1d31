//! Hands ACLs to the bridge: those of `?acl` calls, and those that ride on other calls.

use http::{HeaderValue, Response};

use super::exchange::{Exchange, Order};
use super::failure::Failure;
use super::fallback::LIVE_METADATA;
use super::operation::Kind;
use super::{Answer, reply};
use crate::access::{Carrier, MAX_ACL_BODY, Rider};
use crate::body::Body;
use crate::error::Error;
use crate::telemetry::Outcome;
use crate::upstream::Call;

pub(super) async fn serve(exchange: &Exchange<'_>, mut order: Order<'_>) -> Answer {
    let version = order.version().unwrap_or_default();
    if exchange.version(version)?.is_none() {
        order.query.remove("versionId");
    }
    let bridge = exchange.bridge();
    let reply = match order.operation.kind {
        Kind::PutAcl => {
            let body = order.buffer(MAX_ACL_BODY).await?;
            bridge
                .put_acl(order.resource(exchange.key), order.headers, &body)
                .await?
        }
        _ => bridge.get_acl(order.resource(exchange.key)).await?,
    };
    let mut response = reply.response.map(Body::from);
    reply.report.annotate(response.headers_mut());
    order.outcome.translation = reply.report.translation;
    Ok(response)
}

impl Exchange<'_> {
    /// Adds to a call the store's form of the caller's ACL, or of its having none. The rider must
    /// then go to [`Self::settle`].
    pub(super) async fn prepare(
        &self,
        carrier: Carrier,
        order: &Order<'_>,
        call: &mut Call<'_>,
    ) -> Result<Rider, Error> {
        if self.route.fallback.is_some() && order.operation.describes_object() {
            let name = self.dialect().header(LIVE_METADATA)?;
            call.headers.insert(name, HeaderValue::from_static("true"));
        }
        let bridge = self.bridge();
        bridge
            .prepare(carrier, self.key, order.headers, &mut call.headers)
            .await
    }

    /// Completes the ACL if the call truly succeeded, and gives it up otherwise. `root` is the
    /// document that proves success, where a 200 alone does not.
    pub(super) async fn settle(
        &self,
        rider: Rider,
        sent: Result<Response<Body>, Error>,
        root: Option<&'static str>,
        outcome: &mut Outcome,
    ) -> Answer {
        let bridge = self.bridge();
        let reply = match self.confirm(sent, root).await {
            Ok(reply) => reply,
            Err(Failure { error, headers }) => {
                let error = Box::pin(bridge.abandon(rider, error)).await;
                return Err(Failure { error, headers });
            }
        };
        let report = bridge.finish(rider, self.key, reply.headers()).await?;
        outcome.translation = report.translation;
        let mut response = self.accept(reply).await?;
        report.annotate(response.headers_mut());
        Ok(response)
    }

    /// The store's reply, still in its own dialect, if it reports success.
    async fn confirm(
        &self,
        sent: Result<Response<Body>, Error>,
        root: Option<&'static str>,
    ) -> Answer {
        let reply = sent?;
        if !reply.status().is_success() {
            return Err(Box::pin(self.failure(reply)).await);
        }
        let Some(root) = root else {
            return Ok(reply);
        };
        let reply = reply::buffer(reply).await?;
        reply::parse(&reply, root)?;
        Ok(reply.map(Body::from))
    }
}
