//! The client that addresses, signs and sends requests to a store.

use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{FutureExt, TryFutureExt};
use http::{Method, Response};

mod client;
mod connection;
mod dial;
mod digest;
mod layers;
mod pool;
mod reply;
mod request;
mod sign;
#[cfg(test)]
mod tests;
mod thumbor;
mod upload;
mod wakeup;

pub(crate) use client::{Client, OfflineStore};
pub(crate) use reply::{is_about_keys, read_error};
pub(crate) use request::StoreRequest;
pub(crate) use thumbor::Thumbor;

use self::sign::StoreCall;
use self::upload::Upload;
use crate::body::Body;
use crate::boxed::boxed;
use crate::config::Cloud;
use crate::error::Error;
use crate::signature::Credentials;

/// One cloud, as one account or anonymously.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Store<'a> {
    pub(crate) client: &'a Client,
    pub(crate) cloud: &'a Cloud,
    /// `None` sends requests unsigned.
    pub(crate) credentials: Option<&'a Credentials>,
}

impl Store<'_> {
    /// Sends a request and streams the reply, whatever its status, except that a redirect is an error.
    /// If the request's own body fails, that error is the one returned.
    pub(crate) fn send(
        &self,
        mut request: StoreRequest<'_>,
    ) -> impl Future<Output = Result<Response<Body>, Error>> + Send {
        // Boxed, or each future that waits for this one would hold and move copies of it.
        boxed(|| async move {
            // A store commits an empty object as soon as it has the headers, so the body's checks go first.
            request.body.judge_if_empty().await?;
            if self.cloud.profile().may_require_digest && self.credentials.is_some() {
                Box::pin(digest::add_digest(&mut request)).await?;
            }
            let role_keys = self.role_keys().await?;
            let credentials = role_keys.as_deref().or(self.credentials);
            let upload = Upload::new(mem::take(&mut request.body));
            let call = StoreCall {
                cloud: self.cloud,
                credentials,
                request: &request,
                upload: &upload,
            };
            let reply = layers::send(self.client, &call).await?;
            self.cloud.recognize(&reply);
            let may_be_cut = self.cloud.profile().cuts_location
                && request.method == Method::POST
                && request.query.contains("uploadId")
                && request.key.len() > MAX_UNCUT_KEY;
            if !may_be_cut {
                return Ok(reply);
            }
            let reply = Box::pin(buffer(reply, MAX_FETCHED_REPLY)).await?;
            Ok(reply.map(|body| reply::empty_location(body).into()))
        })
    }

    /// The URL at which another program can make `request` for a short time.
    pub(crate) async fn presign(&self, request: StoreRequest<'_>) -> Result<String, Error> {
        let role_keys = self.role_keys().await?;
        sign::presign(
            self.cloud,
            role_keys.as_deref().or(self.credentials),
            request,
        )
    }

    async fn role_keys(&self) -> Result<Option<Arc<Credentials>>, Error> {
        match self.credentials {
            Some(credentials) => credentials.current().await,
            None => Ok(None),
        }
    }

    /// Sends a request and reads the reply. Any status but 2xx is an error with the store's status,
    /// code and message, and so is an `<Error>` document inside a 200.
    pub(crate) fn fetch(
        &self,
        request: StoreRequest<'_>,
    ) -> impl Future<Output = Result<Response<Bytes>, Error>> + Send {
        // An object may hold anything, an `<Error>` document included.
        let is_object = request.method == Method::GET
            && !request.key.is_empty()
            && (request.query.iter()).all(|(name, _)| matches!(name, "versionId" | "partNumber"));
        let read = self
            .send(request)
            .and_then(|it| buffer(it, MAX_FETCHED_REPLY));
        read.map(move |reply| {
            let reply = reply?;
            if reply.status().is_success() && (is_object || !reply::is_error(reply.body())) {
                Ok(reply)
            } else {
                Err(read_error(&reply))
            }
        })
    }
}

/// Reads all of a store's reply, whatever its status.
pub(crate) async fn buffer(reply: Response<Body>, limit: usize) -> Result<Response<Bytes>, Error> {
    let (head, body) = reply.into_parts();
    let too_large = || Error::bad_gateway("the store's reply is too large to read");
    Ok(Response::from_parts(
        head,
        body.buffer(limit, too_large).await?,
    ))
}

/// The longest key that fits in a `Location` of 1 KiB, beside the longest host and bucket.
const MAX_UNCUT_KEY: usize = 500;
/// Room for a listing of 1,000 keys of 1 KiB with every byte escaped.
const MAX_FETCHED_REPLY: usize = 16 << 20;
