//! The tower stack that every call to a store passes through.

use std::future::{Ready, ready};

use futures_util::TryFutureExt;
use http::Response;
use tower::retry::{Policy, Retry};
use tower::{ServiceExt, service_fn};

use super::Client;
use super::client::Outbound;
use super::connection::{Delivery, Failure};
use super::upload::Upload;
use crate::body::Body;
use crate::error::Error;

/// What the client is asked to send.
pub(super) trait Call: Sync {
    /// The head of one attempt.
    fn outbound(&self) -> Result<Outbound<'_>, Error>;

    fn upload(&self) -> &Upload;

    /// Whether it does no harm if the server gets it twice.
    fn is_repeatable(&self) -> bool;
}

/// Sends a call, and once more if [`RetryUnanswered`] says so.
pub(super) fn send<'a>(
    client: &'a Client,
    call: &'a dyn Call,
) -> impl Future<Output = Result<Response<Body>, Error>> + Send {
    let attempt = service_fn(move |is_retry| client.send(call, is_retry));
    let reply = Retry::new(RetryUnanswered(call), attempt).oneshot(false);
    reply.map_err(|failure| failure.error)
}

/// Sends a call once more if its pooled connection closed without a byte of reply.
#[derive(Clone)]
struct RetryUnanswered<'a>(&'a dyn Call);

impl<T> Policy<bool, T, Failure> for RetryUnanswered<'_> {
    type Future = Ready<()>;

    fn retry(&mut self, is_retry: &mut bool, result: &mut Result<T, Failure>) -> Option<Ready<()>> {
        let is_safe = match result.as_ref().err()?.delivery {
            Delivery::Unsent => true,
            Delivery::Unanswered => self.0.is_repeatable(),
            Delivery::Other => false,
        };
        *is_retry = is_safe && self.0.upload().restart();
        is_retry.then(|| ready(()))
    }

    fn clone_request(&mut self, is_retry: &bool) -> Option<bool> {
        (!is_retry).then_some(false)
    }
}
