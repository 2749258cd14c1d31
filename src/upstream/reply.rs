//! What a store's reply means when it is not a success.

use bytes::Bytes;
use http::header::{RETRY_AFTER, TRANSFER_ENCODING};
use http::{Response, StatusCode};
use http_body::Body as _;
use hyper::body::Incoming;
use memchr::memmem;

use crate::error::{Error, Fault};
use crate::wire::xml::Element;

/// The error that a store's failed reply stands for.
pub(crate) fn read_error(reply: &Response<Bytes>) -> Error {
    let mut error = read_cause(reply);
    error.retry_after = reply
        .headers()
        .get(RETRY_AFTER)
        .and_then(|it| it.to_str().ok()?.parse().ok());
    error
}

fn read_cause(reply: &Response<Bytes>) -> Error {
    let status = match reply.status() {
        status if status.is_success() => StatusCode::INTERNAL_SERVER_ERROR,
        status => status,
    };
    let is_busy = status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS;
    let fault = if is_busy {
        Fault::Upstream
    } else {
        Fault::Caller
    };

    let document = Element::parse(reply.body()).ok();
    let document = document.filter(|root| root.name == "Error");
    if let Some(root) = &document
        && let Some(code) = root.value("Code").filter(|code| !code.is_empty())
    {
        let fault = if KEY_ERRORS.contains(&code) {
            Fault::Gateway
        } else {
            fault
        };
        let message = root.value("Message").unwrap_or_default();
        return Error::new(fault, status, code.to_owned(), message);
    }

    // A page from something in between says nothing of the object: its 404 must not mean "absent".
    // Ceph explains some of its 400s in JSON.
    let needs_no_document = is_busy || status == StatusCode::BAD_REQUEST;
    if reply.status().is_success() || !(reply.body().is_empty() || needs_no_document) {
        return Error::bad_gateway(format!(
            "the store answered {} with a body that is not a whole error document",
            reply.status()
        ));
    }
    let code = match status {
        StatusCode::FORBIDDEN => "AccessDenied".to_owned(),
        StatusCode::INTERNAL_SERVER_ERROR => "InternalError".to_owned(),
        _ => (status.canonical_reason().unwrap_or("UnknownError")).replace(' ', ""),
    };
    Error::new(fault, status, code, format!("the store answered {status}"))
}

/// Whether a store has refused the keys or the time that a call was signed with.
pub(crate) fn is_about_keys(error: &Error) -> bool {
    error.fault == Fault::Gateway && KEY_ERRORS.contains(&&*error.code)
}

/// Whether a document's root is `<Error>`, without parsing it all. Stores send whitespace ahead of
/// it to keep a slow copy's connection alive.
pub(super) fn is_error(document: &[u8]) -> bool {
    let mut tags = document.split(|byte| *byte == b'<').skip(1);
    let root = tags.find(|tag| !matches!(tag.first(), Some(b'?' | b'!')));
    let rest = root.and_then(|tag| tag.strip_prefix(b"Error"));
    rest.is_some_and(|rest| !rest.first().is_some_and(u8::is_ascii_alphanumeric))
}

/// Empties a `Location` that was cut short. It ends in a NUL or in half a character, and the upload
/// would seem to have failed.
pub(super) fn empty_location(document: Bytes) -> Bytes {
    const START: &str = "<Location>";
    match (
        memmem::find(&document, START.as_bytes()),
        memmem::find(&document, b"</Location>"),
    ) {
        (Some(start), Some(end)) if start < end => {
            [&document[..start + START.len()], &document[end..]]
                .concat()
                .into()
        }
        _ => document,
    }
}

/// Refuses a reply that must not reach a caller.
pub(super) fn check(reply: &Response<Incoming>, is_download: bool) -> Result<(), Error> {
    let status = reply.status();
    if status.is_informational() || status.is_redirection() && status != StatusCode::NOT_MODIFIED {
        return Err(Error::bad_gateway(format!(
            "the store answered {status}, which the gateway does not follow; \
             check the cloud's `endpoint`, `region` and `addressing`"
        )));
    }
    let is_chunked = || {
        let coding = reply
            .headers()
            .get_all(TRANSFER_ENCODING)
            .iter()
            .next_back();
        coding.is_some_and(|coding| coding.as_bytes().to_ascii_lowercase().ends_with(b"chunked"))
    };
    let is_framed = reply.body().size_hint().exact().is_some() || is_chunked();
    if is_download && status.is_success() && !is_framed {
        return Err(Error::bad_gateway(
            "the store's reply states no length, so a part could not be told from the whole",
        ));
    }
    Ok(())
}

/// The caller's own signature was checked here, so these are about the gateway's keys or clock.
const KEY_ERRORS: &[&str] = &[
    "AuthorizationHeaderMalformed",
    "ExpiredToken",
    "InvalidAccessKeyId",
    "InvalidToken",
    "RequestTimeTooSkewed",
    "SignatureDoesNotMatch",
];
