//! One hyper connection to a store. It has no task of its own: the request that uses it drives it,
//! which saves a switch between tasks at every step.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use http::header::TRANSFER_ENCODING;
use http::{HeaderMap, Request, Response};
use http_body::Body as _;
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, Builder, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::task::coop::unconstrained;

use super::dial::{dial, timed_out};
use super::upload::Upload;
use super::wakeup::Wakeup;
use crate::body::{Body, NextFrame};
use crate::config::Endpoint;
use crate::error::Error;
use crate::wire::StallTimer;
use crate::wire::socket::{self, Socket, Traffic};

/// Dropping it closes it.
pub(super) struct Connection {
    sender: SendRequest<Body>,
    /// `None` once it has closed.
    driver: Option<http1::Connection<TokioIo<Socket>, Body>>,
    traffic: Arc<Traffic>,
    wakeup: Wakeup,
    timer: StallTimer<u64>,
    timeout: Duration,
}

impl Connection {
    pub(super) async fn open(
        endpoint: &Endpoint,
        tls_name: Option<&str>,
    ) -> Result<Box<Self>, Error> {
        let traffic = Arc::<Traffic>::default();
        let socket = Socket::new(dial(endpoint, tls_name).await?, traffic.clone()).for_store();
        let (sender, driver) = Builder::new()
            .max_buf_size(socket::MAX_BUFFER)
            .max_headers(MAX_REPLY_HEADERS)
            .handshake(TokioIo::new(socket))
            .await
            .map_err(explain)?;
        Ok(Box::new(Self {
            sender,
            driver: Some(driver),
            traffic,
            wakeup: Wakeup::new(),
            timer: StallTimer::default(),
            timeout: endpoint.timeout,
        }))
    }

    /// Sends a request, and reads the head of the reply meanwhile: a store that refuses an upload
    /// may answer, and close, without reading it.
    pub(super) fn send<'a>(
        &'a mut self,
        request: Request<()>,
        upload: &'a Upload,
    ) -> impl Future<Output = Result<Response<Incoming>, Failure>> {
        let received = self.traffic.received();
        self.traffic.begin_search();
        let request = request.map(|()| upload.to_body(&self.traffic));
        let reply = self.sender.try_send_request(request);
        async move {
            // Only `drive` can bring the reply, so there is no need to be woken for it.
            let mut reply = pin!(unconstrained(reply));
            let reply = self.wait(upload, |_| {
                reply.as_mut().poll(&mut Context::from_waker(Waker::noop()))
            });
            let reply = reply.await?.map_err(|failed| Failure {
                delivery: match failed.message() {
                    Some(_) => Delivery::Unsent,
                    None if self.traffic.received() == received => Delivery::Unanswered,
                    None => Delivery::Other,
                },
                error: explain(failed.into_error()),
            })?;
            if !reply.status().is_success() {
                upload.stop();
            } else if !self.has_sent(upload) {
                // Success is not passed on until the body, and so its digest, has been seen to the end.
                let sent = |connection: &Self| match connection.driver {
                    _ if connection.has_sent(upload) => Poll::Ready(Ok(())),
                    None => Poll::Ready(Err(Error::bad_gateway(
                        "the store answered before it had the whole body",
                    ))),
                    Some(_) => Poll::Pending,
                };
                self.wait(upload, sent).await??;
            }
            Ok(reply)
        }
    }

    /// The next part of a reply's body.
    pub(super) fn poll_frame(
        &mut self,
        cx: &mut Context<'_>,
        body: &mut Incoming,
    ) -> Poll<NextFrame> {
        if let frame @ Poll::Ready(_) = poll_arrived(body) {
            return frame;
        }
        self.drive();
        match poll_arrived(body) {
            Poll::Pending => self.poll_stall(cx).map(|error| Some(Err(error))),
            frame => frame,
        }
    }

    /// Whether it can take a request: the last one is over, and the store has neither closed nor
    /// sent more. It makes no system call if so.
    pub(super) fn is_idle(&mut self) -> bool {
        self.drive();
        self.was_idle()
    }

    /// The same, as of the last time that it was driven.
    pub(super) fn was_idle(&self) -> bool {
        self.driver.is_some() && self.sender.is_ready() && !self.traffic.is_blocked()
    }

    /// Whether a reply states its length in two ways. Something between the gateway and the store
    /// may have gone by the other, so nothing may follow on this connection.
    pub(super) fn is_ambiguous(&self, reply: &HeaderMap) -> bool {
        self.traffic.end_search() && reply.contains_key(TRANSFER_ENCODING)
    }

    /// Drives the connection until `event` is ready, the upload fails, or the store stalls.
    async fn wait<T>(
        &mut self,
        upload: &Upload,
        mut event: impl FnMut(&Self) -> Poll<T>,
    ) -> Result<T, Error> {
        poll_fn(|cx| {
            self.drive();
            let is_waiting_for_caller = upload.is_waiting()?;
            match event(self) {
                Poll::Ready(event) => Poll::Ready(Ok(event)),
                Poll::Pending if is_waiting_for_caller => {
                    self.wakeup.pass_to(cx.waker());
                    Poll::Pending
                }
                Poll::Pending => self.poll_stall(cx).map(Err),
            }
        })
        .await
    }

    fn has_sent(&self, upload: &Upload) -> bool {
        upload.is_complete() && !self.traffic.is_blocked()
    }

    /// Lets hyper read and write. Its errors reach whoever waits for the reply.
    fn drive(&mut self) {
        let Some(driver) = self.driver.as_mut().filter(|_| self.wakeup.take()) else {
            return;
        };
        self.traffic.begin_poll();
        if (driver.poll_without_shutdown(&mut self.wakeup.context())).is_ready() {
            self.driver = None;
        }
    }

    /// Waits until there is more to drive, or for too long.
    fn poll_stall(&mut self, cx: &Context<'_>) -> Poll<Error> {
        let (moved, limit) = (self.traffic.sent() + self.traffic.received(), self.timeout);
        if (self.timer.poll(&mut self.wakeup.context(), moved, limit)).is_pending() {
            self.wakeup.pass_to(cx.waker());
            return Poll::Pending;
        }
        Poll::Ready(timed_out(format!(
            "the store moved no data for {limit:?} (limits.upstream_timeout)"
        )))
    }
}

/// The part of a reply's body that hyper has read already. Only [`Connection::drive`] brings more.
fn poll_arrived(body: &mut Incoming) -> Poll<NextFrame> {
    let frame = Pin::new(body).poll_frame(&mut Context::from_waker(Waker::noop()));
    frame.map_err(explain)
}

/// Why a request got no reply.
pub(super) struct Failure {
    pub(super) error: Error,
    pub(super) delivery: Delivery,
}

/// How far a failed request got. A store may close a connection at any time for being idle.
#[derive(Clone, Copy)]
pub(super) enum Delivery {
    /// The connection had closed before any of it was written.
    Unsent,
    /// The connection closed without a byte of reply.
    Unanswered,
    Other,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self {
            error,
            delivery: Delivery::Other,
        }
    }
}

fn explain(error: hyper::Error) -> Error {
    if error.is_parse() {
        return Error::bad_gateway(format!("the store's reply is not valid HTTP: {error}"));
    }
    Error::bad_gateway("the store closed the connection before its reply was complete")
}

/// Room for all the metadata that a request can set, and for the store's own headers.
const MAX_REPLY_HEADERS: usize = 128;
