//! The pooled client that addresses, signs and sends calls to a store.

use bytes::Bytes;
use http::{HeaderMap, Method, Request, Response};

use crate::body::Body;
use crate::config::Cloud;
use crate::error::Error;
use crate::signature::Credentials;
use crate::wire::Query;

/// Connection pools. Clones share them; each worker thread has its own.
#[derive(Clone, Debug, Default)]
pub(crate) struct Client(());

/// One cloud, as one account or anonymously.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Store<'a> {
    pub(crate) client: &'a Client,
    pub(crate) cloud: &'a Cloud,
    /// `None` sends calls unsigned.
    pub(crate) credentials: Option<&'a Credentials>,
}

impl Store<'_> {
    /// Sends a call and streams the reply, whatever its status, except that a redirect is an error.
    /// If the call's own body fails, that error is the one returned.
    pub(crate) async fn send(&self, call: Call<'_>) -> Result<Response<Body>, Error> {
        todo!()
    }

    /// Sends a call and reads the reply. Any status but 2xx is an error with the store's status,
    /// code and message, and so is an `<Error>` document inside a 200.
    pub(crate) async fn fetch(&self, call: Call<'_>) -> Result<Response<Bytes>, Error> {
        todo!()
    }
}

/// The error that a store's failed reply stands for.
pub(crate) fn read_error(reply: &Response<Bytes>) -> Error {
    todo!()
}

/// A call in the store's own dialect and names. Host, date and signature are added on sending,
/// and Content-Length from the body's exact size hint.
#[derive(Debug)]
pub(crate) struct Call<'a> {
    pub(crate) method: Method,
    pub(crate) bucket: Option<&'a str>,
    /// Decoded. Empty for a call on a bucket or the service.
    pub(crate) key: &'a str,
    pub(crate) query: Query,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Body,
}

impl<'a> Call<'a> {
    pub(crate) fn new(method: Method, bucket: &'a str, key: &'a str) -> Self {
        Self {
            method,
            bucket: Some(bucket),
            key,
            query: Query::default(),
            headers: HeaderMap::new(),
            body: Body::default(),
        }
    }

    pub(crate) fn parameter(mut self, name: &str, value: &str) -> Self {
        self.query.push(name, value);
        self
    }

    /// Sets an in-memory body with its Content-Type and Content-MD5.
    pub(crate) fn document(self, content_type: &'static str, document: String) -> Self {
        todo!()
    }

    /// The request as `cloud` would get it, before signing.
    pub(crate) fn into_request(self, cloud: &Cloud) -> Result<Request<Body>, Error> {
        todo!()
    }
}
