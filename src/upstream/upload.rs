//! A request's body as hyper gets it. Clones share a stream, so that the sender can see how far it
//! has got, and send it again if it is small or has not been touched.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::stream;
use http_body::Body as _;

use crate::body::Body;
use crate::error::Error;
use crate::wire::socket::Traffic;

#[derive(Clone)]
pub(super) enum Upload {
    Whole(Bytes),
    Stream(Arc<Mutex<Source>>),
}

impl Upload {
    pub(super) fn new(body: Body) -> Self {
        if let Body::Whole(bytes) = body {
            return Self::Whole(bytes);
        }
        Self::Stream(Arc::new(Mutex::new(Source {
            length: body.size_hint().exact(),
            body,
            taken: 0,
            kept: Vec::new(),
            state: State::Sending,
        })))
    }

    pub(super) fn length(&self) -> Option<u64> {
        match self {
            Self::Whole(bytes) => Some(bytes.len() as u64),
            Self::Stream(_) => self.source()?.length,
        }
    }

    /// A stream gives no length, since the request's own headers say how it is framed.
    pub(super) fn to_body(&self, traffic: &Arc<Traffic>) -> Body {
        if let Self::Whole(bytes) = self {
            return bytes.clone().into();
        }
        let (upload, traffic) = (self.clone(), traffic.clone());
        let next = move |cx: &mut Context<'_>| {
            traffic.throttle(|| {
                upload
                    .source()
                    .map_or(Poll::Ready(None), |mut it| it.poll_data(cx))
            })
        };
        Body::from_pieces(None, stream::poll_fn(next))
    }

    /// Goes back to the start, and tells whether it could.
    pub(super) fn restart(&self) -> bool {
        self.source().is_none_or(|mut source| {
            source.state = State::Restarted;
            source.kept.len() as u64 == source.taken
        })
    }

    /// Sends no more, and lets go of the caller's body.
    pub(super) fn stop(&self) {
        if let Some(mut source) = self.source() {
            (source.body, source.state) = (Body::default(), State::Stopped);
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        (self.source()).is_none_or(|source| matches!(source.state, State::Complete))
    }

    /// Whether it has nothing to send until its own source yields more. If that has failed, its
    /// error is the cause of whatever then happened to the connection.
    pub(super) fn is_waiting(&self) -> Result<bool, Error> {
        match self.source().as_ref().map(|source| &source.state) {
            Some(State::Failed(error)) => Err(error.clone()),
            state => Ok(matches!(state, Some(State::Waiting))),
        }
    }

    fn source(&self) -> Option<MutexGuard<'_, Source>> {
        match self {
            Self::Whole(_) => None,
            Self::Stream(source) => Some(source.lock().unwrap_or_else(PoisonError::into_inner)),
        }
    }
}

pub(super) struct Source {
    body: Body,
    length: Option<u64>,
    taken: u64,
    /// A copy of all that was taken, if the body is small.
    kept: Vec<u8>,
    state: State,
}

impl Source {
    fn poll_data(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Error>>> {
        let next = match self.state {
            State::Stopped => return Poll::Pending,
            State::Restarted => Poll::Ready(Some(Ok(Bytes::copy_from_slice(&self.kept)))),
            _ => self.poll_more(cx),
        };
        self.state = match &next {
            Poll::Pending => State::Waiting,
            Poll::Ready(Some(Err(error))) => State::Failed(error.clone()),
            Poll::Ready(Some(_)) if self.length != Some(self.taken) => State::Sending,
            Poll::Ready(_) => State::Complete,
        };
        next
    }

    fn poll_more(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Error>>> {
        let data = ready!(self.body.poll_piece(cx)?);
        self.taken += data.as_ref().map_or(0, Bytes::len) as u64;
        match (self.length, &data) {
            (Some(length), _) if self.taken > length || (data.is_none() && self.taken < length) => {
                let message = "the body is not as long as it was declared to be";
                return Poll::Ready(Some(Err(Error::bad_request("IncompleteBody", message))));
            }
            (Some(..=MAX_KEPT), Some(data)) => self.kept.extend_from_slice(data),
            _ => {}
        }
        Poll::Ready(data.map(Ok))
    }
}

enum State {
    Sending,
    Waiting,
    /// What was kept goes next.
    Restarted,
    Complete,
    Stopped,
    Failed(Error),
}

/// The largest streamed body that can be sent again.
const MAX_KEPT: u64 = 64 << 10;
