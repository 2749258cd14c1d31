//! Reads a store's reply: its document, or the error in its place.

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode};

use crate::body::Body;
use crate::error::Error;
use crate::upstream::{self, read_error};
use crate::wire::xml::Element;

/// An error, with the headers of the store's reply that still apply, such as CORS headers.
#[derive(Debug)]
pub(crate) struct ErrorReply {
    pub(crate) error: Error,
    pub(crate) headers: Box<HeaderMap>,
}

impl ErrorReply {
    pub(crate) fn is(&self, status: StatusCode) -> bool {
        self.error.status == status
    }
}

impl From<Error> for ErrorReply {
    fn from(error: Error) -> Self {
        Self {
            error,
            headers: Box::default(),
        }
    }
}

impl From<ErrorReply> for Error {
    fn from(failure: ErrorReply) -> Self {
        failure.error
    }
}

/// Turns a streamed reply whose status is not 2xx into its error.
pub(crate) async fn check_status(reply: &mut Response<Body>) -> Result<(), ErrorReply> {
    if reply.status().is_success() {
        return Ok(());
    }
    Err(Box::pin(refusal(std::mem::take(reply))).await)
}

/// The same, for a reply that is passed on.
pub(crate) async fn accepted(mut reply: Response<Body>) -> Result<Response<Body>, ErrorReply> {
    check_status(&mut reply).await.map(|()| reply)
}

async fn refusal(reply: Response<Body>) -> ErrorReply {
    let reply = match upstream::buffer(reply, MAX_ERROR).await {
        Ok(reply) => reply,
        Err(error) => return error.into(),
    };
    let error = read_error(&reply);
    let mut headers = Box::new(reply.into_parts().0.headers);
    headers.retain(|name, _| {
        let name = name.as_str();
        name.starts_with("access-control-")
            || name.ends_with("-delete-marker")
            || name.ends_with("-version-id")
            || name.ends_with("-next-append-position")
            || matches!(name, "allow" | "content-range" | "retry-after" | "vary")
    });
    ErrorReply { error, headers }
}

/// Reads all of a reply that holds a document.
pub(crate) async fn buffer(reply: Response<Body>) -> Result<Response<Bytes>, Error> {
    upstream::buffer(reply, MAX_DOCUMENT).await
}

/// A reply's XML. Some stores answer with no body for a setting that is not set.
pub(crate) fn document(reply: &Response<Bytes>) -> Result<Element, Error> {
    // A slow completion keeps the connection alive with white space, even before the declaration.
    match reply.body().trim_ascii_start() {
        [] => Ok(Element::default()),
        text => Element::parse(text).map_err(|cause| {
            Error::bad_gateway(format!("the store's reply cannot be read: {cause}"))
        }),
    }
}

/// The document that S3 calls `name`, or the error that stands in its place.
pub(crate) fn parse(reply: &Response<Bytes>, name: &'static str) -> Result<Element, Error> {
    let mut root = document(reply)?;
    match (&*root.name, name) {
        // A copy or a completion can fail after the store has sent its 200.
        ("Error", _) => return Err(read_error(reply)),
        // OSS answers a quiet batch delete with no body. Some stores call the result of a part's
        // copy that of an object's.
        ("", "DeleteResult" | "VersioningConfiguration" | "Tagging")
        | ("CopyObjectResult", "CopyPartResult") => root.name = name.into(),
        (found, _) if found == name => {}
        _ => {
            return Err(Error::bad_gateway(format!(
                "the store's reply is not a {name} document"
            )));
        }
    }
    Ok(root)
}

/// Room for a thousand keys of a thousand bytes, each written as a character reference.
const MAX_DOCUMENT: usize = 8 << 20;
const MAX_ERROR: usize = 64 << 10;

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_error_past_the_cap_is_not_read() {
        let mut reply = Response::new(" ".repeat(MAX_ERROR + 1).into());
        *reply.status_mut() = StatusCode::FORBIDDEN;
        let error = accepted(reply).await.unwrap_err().error;
        assert!(error.message.contains("too large"), "{error}");
    }
}
