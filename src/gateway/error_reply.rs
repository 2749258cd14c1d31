//! The one place where an error becomes a reply, in the caller's dialect.

use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderValue, Method, Response};
use jiff::Timestamp;

use crate::body::Body;
use crate::dialect::Dialect;
use crate::error::Code;
use crate::store::ErrorReply;
use crate::telemetry::RequestId;
use crate::wire::xml::Element;

pub(super) fn render(
    failure: ErrorReply,
    dialect: &Dialect,
    method: &Method,
    resource: &str,
    id: RequestId,
) -> Response<Body> {
    let ErrorReply { error, headers } = failure;
    let names = dialect.traffic.errors;
    let mut codes = names.codes.iter().chain(names.merged_codes);
    let respelled = codes.find(|(neutral, _)| *neutral == error.code);
    let code = respelled.map_or(&*error.code, |(_, own)| own);
    // COS's Python SDK reads the code only if none of the first four is empty.
    let message = match error.message.as_str() {
        "" => code,
        message => message,
    };
    let mut root = Element::new("Error")
        .with(Element::leaf("Code", code))
        .with(Element::leaf("Message", printable(message)))
        .with(Element::leaf("Resource", printable(resource)))
        .with(Element::leaf("RequestId", id.to_string()))
        .with(Element::leaf(names.trace_element, id.to_string()));
    if let Some(Ok(region)) = headers
        .get(dialect.traffic.region.header)
        .map(HeaderValue::to_str)
    {
        root.set("Region", region);
    }
    // SDKs in browsers cannot read `Date`, and correct their clock by this.
    if error.is(Code::RequestTimeTooSkewed) || (error.is_denial() && message.contains("expired")) {
        root.set(
            "ServerTime",
            Timestamp::now()
                .strftime("%Y-%m-%dT%H:%M:%S.000Z")
                .to_string(),
        );
    }
    let document = root.to_document(None);

    let mut response = Response::<Body>::default();
    *response.status_mut() = error.status;
    let reply = response.headers_mut();
    *reply = *headers;
    reply.insert(CONTENT_TYPE, XML);
    if method != Method::HEAD {
        *response.body_mut() = document.into();
    } else if let Some(name) = names.head_header
        && let Ok(value) = HeaderValue::try_from(BASE64_STANDARD.encode(document))
    {
        reply.insert(name, value);
        reply.insert(CONTENT_LENGTH, HeaderValue::from_static("0"));
    }
    // The server logs the cause of a failure that is not the caller's.
    response.extensions_mut().insert(error);
    response
}

/// A message may quote the caller. XML parsers refuse control characters even as references, and
/// OSS's Python SDK reads only the first 4096 bytes of an error.
fn printable(message: &str) -> String {
    let visible = |c: char| {
        if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') {
            '\u{fffd}'
        } else {
            c
        }
    };
    let kept = &message[..message.floor_char_boundary(MAX_MESSAGE)];
    kept.chars().map(visible).collect()
}

pub(super) const XML: HeaderValue = HeaderValue::from_static("application/xml");
const MAX_MESSAGE: usize = 2048;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_message_is_cut_between_characters() {
        let message = printable(&format!("\u{1}{}", "中".repeat(MAX_MESSAGE)));
        assert!(message.starts_with("\u{fffd}中"));
        assert!(message.len() < MAX_MESSAGE + 3);
    }
}
