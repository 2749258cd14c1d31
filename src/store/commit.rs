//! Locks an upload only for its last step. A store commits nothing before it has the whole body,
//! so the end of the body waits for the lock, and a slow or stalled sender holds up nobody.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use tokio::sync::oneshot;

use crate::body::Body;
use crate::coordination::Guard;
use crate::error::Error;
use crate::upstream::StoreRequest;

/// Sends `call` with `send`, and runs `lock` just before the store could commit it. If `lock`
/// fails, the body is never finished. The guard is empty if the store refused the call early.
pub(super) async fn lock_at_commit<'c, T, F: Future<Output = Result<T, Error>>>(
    mut call: StoreRequest<'c>,
    lock: impl Future<Output = Result<Guard, Error>>,
    send: impl FnOnce(StoreRequest<'c>) -> F,
) -> Result<(T, Guard), Error> {
    let remaining = call.body.size_hint().exact();
    // An empty object is committed as soon as the store has the headers.
    if remaining == Some(0) {
        let too_long = || Error::internal("a body is longer than it declared");
        call.body = call.body.buffer(0, too_long).await?.into();
    }
    if matches!(call.body, Body::Whole(_)) {
        let guard = lock.await?;
        return Ok((guard.run(send(call)).await?, guard));
    }

    let (at_end, has_reached_end) = oneshot::channel();
    let (open, opened) = oneshot::channel();
    call.body = Body::stream(HeldBack {
        body: call.body,
        remaining,
        at_end: Some(at_end),
        last: None,
        opened: Some(opened),
    });
    let mut sent = pin!(send(call));
    let locked = async {
        match has_reached_end.await {
            Ok(()) => lock.await,
            // The body was dropped, and `sent` is about to say why.
            Err(_) => std::future::pending().await,
        }
    };
    let guard = tokio::select! {
        biased;
        early = &mut sent => return Ok((early?, Guard::default())),
        guard = locked => guard?,
    };
    let finished = guard.run(async {
        // If the body is gone by now, `sent` has the reason.
        let _ = open.send(());
        sent.await
    });
    Ok((finished.await?, guard))
}

/// A body that keeps back its last frame, or its end if the length is unknown, until `opened`.
struct HeldBack {
    body: Body,
    remaining: Option<u64>,
    at_end: Option<oneshot::Sender<()>>,
    last: Option<Frame<Bytes>>,
    opened: Option<oneshot::Receiver<()>>,
}

impl http_body::Body for HeldBack {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        if self.at_end.is_some() {
            let frame = ready!(Pin::new(&mut self.body).poll_frame(cx)).transpose()?;
            let length = frame.as_ref().and_then(Frame::data_ref).map(Bytes::len);
            if let Some(length) = length.map(|length| length as u64)
                && self.remaining.is_none_or(|remaining| length < remaining)
            {
                self.remaining = self.remaining.map(|remaining| remaining - length);
                return Poll::Ready(frame.map(Ok));
            }
            self.last = frame;
            self.at_end.take().map(|at_end| at_end.send(()));
        }
        if let Some(opened) = &mut self.opened {
            let opened = ready!(Pin::new(opened).poll(cx));
            self.opened = None;
            if opened.is_err() {
                self.last = None;
                return Poll::Ready(Some(Err(Error::internal("the upload got no lock"))));
            }
            self.remaining = self.remaining.map(|_| 0);
        }
        match self.last.take() {
            None if self.remaining.is_some() => Pin::new(&mut self.body).poll_frame(cx),
            last => Poll::Ready(last.map(Ok)),
        }
    }

    fn is_end_stream(&self) -> bool {
        self.opened.is_none() && self.last.is_none() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.remaining
            .map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::stream;
    use http::Method;
    use http_body_util::StreamBody;

    use super::*;
    use crate::coordination::{Coordinator, Lock, Mode};

    async fn lock(bucket: &str, key: &str, mode: Mode) -> Result<Guard, Error> {
        Coordinator::InProcess
            .acquire(Guard::NONE, vec![Lock::new(bucket, key, mode)])
            .await
    }

    #[tokio::test(start_paused = true)]
    async fn a_body_does_not_end_without_its_lock() {
        for is_free in [true, false] {
            let key = if is_free { "other" } else { "key" };
            let _held = lock("commit", key, Mode::Exclusive).await.unwrap();
            let frames = ["one", "two"].map(|text| Ok(Frame::data(text.into())));
            let mut call = StoreRequest::new(Method::PUT, "commit", "key");
            call.body = Body::stream(StreamBody::new(stream::iter(frames)));

            let sent = lock_at_commit(call, lock("commit", "key", Mode::Write), |call| {
                call.body.buffer(6, || Error::internal("too long"))
            });
            let stored = sent.await.ok().map(|(body, _)| body);
            assert_eq!(stored, is_free.then_some("onetwo".into()));
        }
    }
}
