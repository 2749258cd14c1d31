//! Lets a mirror decide when a write may begin, and learn which keys it may have changed.

use std::fmt::Debug;
use std::mem;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{Response, StatusCode};

use super::{Bucket, buffer, document};
use crate::body::Body;
use crate::coordination::{Guard, Lock};
use crate::error::Error;

/// Stands before the locks of one request.
pub(crate) trait WriteGate: Debug + Sync {
    /// The bucket's name in locks and notes.
    fn shared_name(&self) -> &str;

    /// Takes `locks` on `bucket`, which has no gate, once the write may begin.
    fn acquire<'a>(
        &'a self,
        bucket: Bucket<'a>,
        locks: Vec<Lock>,
    ) -> BoxFuture<'a, Result<Guard, Error>>;

    /// Comes before the store can carry out a change to `keys`.
    fn sending(&self, keys: &[&str]);

    fn refused(&self, keys: &[&str]);

    /// The store may yet carry out what was sent.
    fn unanswered(&self);

    /// Whether the request deletes a batch, of which the store may deny each key by itself.
    fn is_batch(&self) -> bool;
}

/// The body of a reply to a write.
pub(crate) trait ReplyBody {
    /// `None` if it has been read.
    fn unread(&mut self) -> Option<&mut Body>;
}

impl ReplyBody for Body {
    fn unread(&mut self) -> Option<&mut Body> {
        Some(self)
    }
}

impl ReplyBody for Bytes {
    fn unread(&mut self) -> Option<&mut Body> {
        None
    }
}

pub(super) fn tell_outcome(
    gate: &dyn WriteGate,
    keys: &[&str],
    outcome: Result<StatusCode, &Error>,
) {
    if outcome
        .unwrap_or_else(|error| error.status)
        .is_client_error()
    {
        gate.refused(keys);
    } else if outcome.is_err() {
        gate.unanswered();
    }
}

/// Reads the reply to a batch of deletes, and leaves it to be read again.
pub(super) async fn tell_denied_keys(gate: &dyn WriteGate, body: &mut Body) -> Result<(), Error> {
    let reply = buffer(Response::new(mem::take(body))).await;
    let reply = reply.inspect_err(|_| gate.unanswered())?;
    let result = document(&reply).unwrap_or_default();
    let denied = (result.all("Error")).filter(|entry| entry.value("Code") == Some("AccessDenied"));
    gate.refused(&Vec::from_iter(
        denied.filter_map(|entry| entry.text("Key")),
    ));
    *body = reply.into_body().into();
    Ok(())
}
