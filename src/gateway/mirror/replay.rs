//! Keeps what has been read of a body, so that a request can start again on another store. Nothing
//! is read earlier than it would be otherwise.

use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::stream;
use http_body::Body as _;

use crate::body::{Body, Buffer};
use crate::error::Error;

#[derive(Clone, Debug)]
pub(super) struct Replay {
    state: Arc<Mutex<State>>,
    length: Option<u64>,
    limit: usize,
}

#[derive(Debug, Default)]
struct State {
    /// `None` once a piece has passed that was not kept.
    read: Option<Buffer>,
    rest: Body,
}

impl Replay {
    /// Also returns the body for the first attempt.
    pub(super) fn of(body: Body, limit: usize) -> (Self, Body) {
        let length = body.size_hint().exact();
        let whole = match &body {
            Body::Whole(bytes) => Some(Body::from(bytes.clone())),
            Body::Stream(_) => None,
        };
        let expected = length.map_or(limit, |it| it.min(limit as u64) as usize);
        let state = State {
            read: Some(Buffer::up_to(expected)),
            rest: body,
        };
        let replay = Self {
            state: Arc::new(Mutex::new(state)),
            length,
            limit,
        };
        let first = whole.unwrap_or_else(|| {
            let reader = replay.clone();
            Body::from_pieces(length, stream::poll_fn(move |cx| reader.poll_piece(cx)))
        });
        (replay, first)
    }

    pub(super) fn will_fit(&self) -> bool {
        self.length.is_some_and(|it| it <= self.limit as u64)
    }

    pub(super) fn is_possible(&self) -> bool {
        self.state().read.is_some()
    }

    /// The whole body once more.
    pub(super) fn again(self) -> Option<Body> {
        let State { read, mut rest } = mem::take(&mut *self.state());
        let mut first = Some(read?.freeze()).filter(|read| !read.is_empty());
        if first.is_none() {
            return Some(rest);
        }
        let pieces = stream::poll_fn(move |cx| match first.take() {
            Some(first) => Poll::Ready(Some(Ok(first))),
            None => rest.poll_piece(cx),
        });
        Some(Body::from_pieces(self.length, pieces))
    }

    fn poll_piece(&self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Error>>> {
        let mut state = self.state();
        let piece = ready!(state.rest.poll_piece(cx)?);
        match &piece {
            Some(piece) => {
                let may_fit = self.length.is_none() || self.will_fit();
                state.read.take_if(|read| {
                    !may_fit || read.len() + piece.len() > self.limit || read.extend(piece).is_err()
                });
            }
            None => state.rest = Body::default(),
        }
        Poll::Ready(piece.map(Ok))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn body(length: Option<u64>) -> Body {
        let pieces = ["one", "two", "three"].map(|it| Ok(Bytes::from(it)));
        Body::from_pieces(length, stream::iter(pieces))
    }

    #[tokio::test]
    async fn a_body_comes_again_whole_however_much_was_read() {
        for length in [Some(11), None] {
            for count in 0..=4 {
                let (replay, mut first) = Replay::of(body(length), 11);
                for _ in 0..count {
                    first.piece().await.unwrap();
                }
                let again = replay.again().unwrap().buffer(11, || unreachable!());
                assert_eq!(again.await.unwrap(), "onetwothree");
            }
        }
    }

    #[tokio::test]
    async fn a_body_over_the_limit_is_not_kept() {
        for length in [Some(11), None] {
            let (replay, first) = Replay::of(body(length), 10);
            assert!(replay.is_possible());
            assert_eq!(
                first.buffer(11, || unreachable!()).await.unwrap(),
                "onetwothree"
            );
            assert!(replay.again().is_none());
        }
    }
}
