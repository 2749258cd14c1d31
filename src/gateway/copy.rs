//! Copies. The source is routed and renamed like any bucket, and must be on the same store.

use http::HeaderValue;

use super::exchange::{Exchange, Order};
use super::operation::Kind;
use super::{Answer, address, fallback, guard, not_carried, objects};
use crate::access::Carrier;
use crate::dialect::traffic::CopySource;
use crate::error::Error;
use crate::multipart::Step;

pub(super) async fn copy(exchange: &Exchange<'_>, mut order: Order<'_>) -> Answer {
    let mut call = exchange.call(&order)?;
    let named = named_source(exchange, &order)?;
    let route = exchange
        .caller
        .route(exchange.context.config, &named.bucket)?;
    if route.to.index != exchange.route.to.index {
        return Err(not_carried(format!(
            "the copy source's bucket {:?} is routed to another store than the destination",
            named.bucket
        ))
        .into());
    }
    let bucket = route.rename(&named.bucket);
    let source = Exchange {
        route,
        bucket: &bucket,
        key: &named.key,
        ..*exchange
    };
    if let Some(answer) = fallback::copy(exchange, &source, &named, &mut order).await? {
        return Ok(answer);
    }

    let version = exchange.version(named.version.as_deref().unwrap_or_default())?;
    let stored = CopySource {
        bucket: bucket.to_string(),
        key: named.key.clone(),
        version: version.map(str::to_owned),
    };
    let (store, endpoint) = (exchange.dialect(), exchange.store.cloud.endpoint.as_ref());
    let host = endpoint.map_or("", |endpoint| endpoint.authority.as_str());
    let value = HeaderValue::try_from(stored.to_header(store.traffic, host))
        .map_err(|_| Error::invalid_argument("the copy source cannot be written in a header"))?;
    call.headers.insert(store.header("copy-source")?, value);

    let (reply, root) = if order.operation.kind == Kind::Copy {
        let root = "CopyObjectResult";
        let rider = exchange.prepare(Carrier::Copy, &order, &mut call).await?;
        let sent = exchange.store.send(call).await;
        let settled = exchange.settle(rider, sent, Some(root), order.outcome);
        (settled.await?, root)
    } else {
        let sent = objects::uploads(exchange, &order)
            .send(Step::CopyPart, call)
            .await?;
        (exchange.accept(sent).await?, "CopyPartResult")
    };
    Ok(exchange.respond(exchange.read(reply, root).await?, false))
}

/// The source as the caller names it.
fn named_source(exchange: &Exchange<'_>, order: &Order<'_>) -> Result<CopySource, Error> {
    let caller = exchange.caller.dialect;
    let value = order.headers.get(caller.header("copy-source")?);
    let value = str::from_utf8(value.map(HeaderValue::as_bytes).unwrap_or_default())
        .map_err(|_| Error::invalid_argument("the copy source is not UTF-8"))?;
    let source = CopySource::parse(value, caller.traffic)?;
    address::check_bucket_name(&source.bucket)?;
    guard::check_key(&source.key)?;

    // A source named by its host may be in another of the config's clouds.
    let host = value.split('/').next().unwrap_or_default();
    match exchange.context.config.cloud_for_host(host) {
        Some((cloud, Some(bucket)))
            if bucket == source.bucket && cloud.index != exchange.caller.cloud.index =>
        {
            Err(not_carried(
                "the copy source is in another cloud than the destination",
            ))
        }
        _ => Ok(source),
    }
}
