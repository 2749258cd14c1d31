//! Writes a token service's keys and errors in its vendor's layout.

use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use http::{HeaderValue, Response, StatusCode};
use serde_json::Value;

use super::Service;
use super::issue::Issued;
use crate::body::Body;
use crate::dialect::sts::{Format, Item, Layout, Refusal, Refused};
use crate::error::{Error, Fault};
use crate::telemetry::RequestRecord;
use crate::wire::xml::Element;

impl Service<'_> {
    pub(super) fn reply(&self, format: Format, issued: &Issued) -> Response<Body> {
        let (vendor, key) = (self.vendor, &issued.key);
        self.render(format, vendor.status, &vendor.reply, |item| match item {
            Item::AccessKey => key.access_key.as_str().into(),
            Item::SecretKey => key.secret_key.as_str().into(),
            Item::Token => key.token.as_str().into(),
            Item::Expiry => issued
                .expires
                .strftime(vendor.time_layout)
                .to_string()
                .into(),
            Item::ExpirySeconds => issued.expires.as_second().into(),
            Item::SessionArn => issued.session_arn.as_str().into(),
            Item::SessionId => issued.session_id.as_str().into(),
            _ => Value::Null,
        })
    }

    pub(super) fn refuse(
        &self,
        format: Format,
        Refused { refusal, message }: Refused,
        record: &mut RequestRecord,
    ) -> Response<Body> {
        let (status, code) = (self.vendor.code)(refusal);
        let (fault, side) = match refusal {
            Refusal::Internal => (Fault::Gateway, "Receiver"),
            _ => (Fault::Caller, "Sender"),
        };
        let mut response = self.render(format, status, &self.vendor.error, |item| match item {
            Item::Code => code.into(),
            Item::Message => message.as_str().into(),
            Item::Status => status.into(),
            Item::Fault => side.into(),
            _ => Value::Null,
        });
        (record.fault, record.refused) = (Some(fault), true);
        let error = Error::new(fault, response.status(), code, message);
        response.extensions_mut().insert(error);
        response
    }

    fn render(
        &self,
        format: Format,
        status: u16,
        layout: &Layout,
        value_of: impl Fn(Item) -> Value,
    ) -> Response<Body> {
        let mut root = Value::Null;
        for &(path, item) in layout.items {
            *path
                .split('.')
                .fold(&mut root, |parent, name| &mut parent[name]) = match item {
                Item::RequestId => self.request_id.to_string().into(),
                item => value_of(item),
            };
        }
        let (kind, document) = match format {
            Format::Xml(namespace) => {
                let namespace = Some(namespace).filter(|it| !it.is_empty());
                (
                    "text/xml",
                    element(layout.xml_root, &root).to_document(namespace),
                )
            }
            Format::Json | Format::JsonUnless(_) => ("application/json", root.to_string()),
        };
        let mut response = Response::new(Body::from(document));
        *response.status_mut() = StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_REQUEST);
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(kind));
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        response
    }
}

fn element(name: &str, value: &Value) -> Element {
    match value {
        Value::Object(members) => Element {
            children: Vec::from_iter(members.iter().map(|(name, it)| element(name, it))),
            ..Element::new(name.to_owned())
        },
        Value::String(text) => Element::leaf(name.to_owned(), text),
        other => Element::leaf(name.to_owned(), other.to_string()),
    }
}
