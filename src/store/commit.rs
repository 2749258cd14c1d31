//! Locks an upload only for its last step. A store commits nothing before it has the whole body,
//! so the end of the body waits for the lock, and a slow or stalled sender holds up nobody.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::stream;
use http_body::Body as _;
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
    // An empty object is committed as soon as the store has the headers.
    call.body.judge_if_empty().await?;
    if matches!(call.body, Body::Whole(_)) {
        let guard = lock.await?;
        return Ok((guard.run(send(call)).await?, guard));
    }

    let (at_end, has_reached_end) = oneshot::channel();
    let (open, opened) = oneshot::channel();
    let length = call.body.size_hint().exact();
    let mut held = HeldBack {
        body: call.body,
        at_end: Some(at_end),
        last: None,
        opened: Some(opened),
    };
    call.body = Body::from_pieces(length, stream::poll_fn(move |cx| held.poll_piece(cx)));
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
    at_end: Option<oneshot::Sender<()>>,
    last: Option<Bytes>,
    opened: Option<oneshot::Receiver<()>>,
}

impl HeldBack {
    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Error>>> {
        if self.at_end.is_some() {
            let remaining = self.body.size_hint().exact();
            match ready!(self.body.poll_piece(cx)?) {
                Some(piece) if remaining.is_none_or(|left| (piece.len() as u64) < left) => {
                    return Poll::Ready(Some(Ok(piece)));
                }
                last => self.last = last,
            }
            self.at_end.take().map(|at_end| at_end.send(()));
        }
        if let Some(opened) = &mut self.opened {
            ready!(Pin::new(opened).poll(cx))
                .map_err(|_| Error::internal("the upload got no lock"))?;
            self.opened = None;
        }
        match self.last.take() {
            None if self.body.size_hint().exact().is_some() => self.body.poll_piece(cx),
            last => Poll::Ready(last.map(Ok)),
        }
    }
}

#[cfg(test)]
mod tests {
    use http::Method;
    use http_body::Frame;
    use http_body_util::StreamBody;

    use super::*;
    use crate::coordination::{Coordinator, Lock, Mode};

    async fn lock(bucket: &str, key: &str, mode: Mode) -> Result<Guard, Error> {
        Coordinator::InProcess
            .acquire(Guard::NONE, vec![Lock::new(bucket, key, mode)], async {
                false
            })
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
