//! One connection to a store, and one call on it.

use std::future::poll_fn;
use std::task::{Context, Poll, ready};

use super::call::Message;
use super::dial::{dial, timed_out};
use crate::config::Endpoint;
use crate::error::Error;
use crate::http1::{Broken, Link, ReplyHead, Sending, Unsent};

/// Dropping it closes it.
pub(super) struct Connection {
    pub(super) link: Link,
    /// That of its endpoint.
    pub(super) fingerprint: u64,
}

impl Connection {
    pub(super) async fn open(endpoint: &Endpoint) -> Result<Box<Self>, Error> {
        Ok(Box::new(Self {
            link: Link::new(dial(endpoint).await?, endpoint.timeout),
            fingerprint: endpoint.fingerprint,
        }))
    }

    /// Sends a message, and reads the head of the reply meanwhile: a store that refuses an upload
    /// may answer, and close, without reading it.
    pub(super) async fn call(&mut self, message: &mut Message) -> Result<ReplyHead, Failure> {
        let (link, upload) = (&mut self.link, &mut message.upload);
        let mut sending = Sending::new(&message.head, message.framing);
        let (mut stage, mut early) = (Stage::Unsent, None);
        poll_fn(|cx: &mut Context<'_>| {
            if stage == Stage::Unsent {
                if !link.is_silent(cx) {
                    return Poll::Ready(Err(Failure::at(Reach::Unsent, Broken::Closed)));
                }
                stage = Stage::Sending;
            } else if early.is_none()
                && let Poll::Ready(head) = ReplyHead::poll(link, cx, &message.method)
            {
                let mut head = head.map_err(|cause| Failure::of(link, cause))?;
                if stage == Stage::Sent || !head.status.is_success() {
                    head.keep_alive &= stage == Stage::Sent;
                    return Poll::Ready(Ok(head));
                }
                // Success is not passed on until the body, and so its digest, has been seen to the end.
                early = Some(head);
            }

            if stage == Stage::Sending {
                stage = match ready!(sending.poll(link, cx, upload)) {
                    Ok(()) => Stage::Sent,
                    Err(Unsent::Link(Broken::Io(_))) => Stage::Refused,
                    Err(Unsent::Link(cause)) => return Poll::Ready(Err(Failure::of(link, cause))),
                    Err(Unsent::Body(error)) => return Poll::Ready(Err(Failure::last(error))),
                };
            }
            match early.take() {
                Some(head) if stage == Stage::Sent => Poll::Ready(Ok(head)),
                Some(_) => Poll::Ready(Err(Failure::last(Error::bad_gateway(
                    "the store answered before it had the whole body",
                )))),
                None => (link.poll_stall(cx)).map(|cause| Err(Failure::last(explain(cause)))),
            }
        })
        .await
    }
}

/// How far the sending of a message has got.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Unsent,
    Sending,
    Sent,
    /// A write failed. Reading will give the store's answer, or report the close.
    Refused,
}

pub(super) struct Failure {
    pub(super) error: Error,
    pub(super) reach: Reach,
}

impl Failure {
    fn of(link: &Link, cause: Broken) -> Self {
        match cause {
            Broken::Closed | Broken::Io(_) if link.is_drained() => {
                Self::at(Reach::Unanswered, cause)
            }
            _ => Self::at(Reach::Final, cause),
        }
    }

    fn at(reach: Reach, cause: Broken) -> Self {
        let error = explain(cause);
        Self { error, reach }
    }

    fn last(error: Error) -> Self {
        let reach = Reach::Final;
        Self { error, reach }
    }
}

/// How far a failed call got.
pub(super) enum Reach {
    Unsent,
    /// The connection ended without a reply, as when a store closes it for being idle.
    Unanswered,
    Final,
}

pub(super) fn explain(cause: Broken) -> Error {
    match cause {
        Broken::Stalled(limit) => timed_out(format!(
            "the store moved no data for {limit:?} (limits.upstream_timeout)"
        )),
        Broken::Malformed(cause) => {
            Error::bad_gateway(format!("the store's reply is not valid HTTP: {cause}"))
        }
        Broken::Closed | Broken::Io(_) => {
            Error::bad_gateway("the store closed the connection before its reply was complete")
        }
    }
}
