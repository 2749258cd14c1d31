//! Tags, CORS rules and versioning: documents that are stored and read back.

use http::Response;

use super::Answer;
use super::exchange::{Exchange, Order};
use super::failure::Failure;
use super::operation::Kind;
use super::reply::Document;
use super::request::{Schema, tags};
use crate::access::hide_marks;
use crate::body::Body;

pub(super) async fn get(exchange: &Exchange<'_>, order: Order<'_>) -> Answer {
    Ok(exchange.respond(fetch(exchange, &order).await?, false))
}

pub(super) async fn fetch(exchange: &Exchange<'_>, order: &Order<'_>) -> Result<Document, Failure> {
    let mut document = exchange
        .fetch(exchange.call(order)?, schema(order).root)
        .await?;
    if order.operation.selector == "tagging" {
        if exchange.bridge().marks_objects() {
            hide_marks(&mut document.root);
        }
        if document.root.child("TagSet").is_none() {
            document.root.set("TagSet", "");
        }
    }
    Ok(document)
}

/// Stores a setting, or removes it.
pub(super) async fn set(exchange: &Exchange<'_>, mut order: Order<'_>) -> Answer {
    let (mut call, schema) = (exchange.call(&order)?, schema(&order));
    let is_tagging = order.operation.selector == "tagging";
    let mut wanted = Vec::new();
    if order.operation.kind == Kind::PutSetting {
        let document = exchange.document(&mut order, schema).await?;
        if is_tagging {
            wanted = tags(exchange, &document)?;
        }
        call = exchange.attach(call, &document);
    }

    let bridge = exchange.bridge();
    let response = if is_tagging && !exchange.key.is_empty() && bridge.marks_objects() {
        let mut reply = Response::<Body>::default();
        *reply.headers_mut() = bridge
            .put_tags(order.resource(exchange.key), wanted)
            .await?;
        *reply.status_mut() = super::reply::usual_status(order.method);
        reply.headers_mut().remove(http::header::CONTENT_LENGTH);
        exchange.accept(reply).await?
    } else {
        exchange.relay(call).await?
    };
    Ok(exchange.without_content(order.method, response))
}

fn schema(order: &Order<'_>) -> &'static Schema {
    match order.operation.selector {
        "cors" => &Schema::CORS,
        "versioning" => &Schema::VERSIONING,
        _ => &Schema::TAGGING,
    }
}
