//! Keeps connections for reuse, and repeats a call that met one which the store had closed.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use http::request::Parts;
use http::{Method, Request, Response};
use hyper::body::Incoming;

use super::connection::Connection;
use super::upload::Upload;
use super::{StandIn, reply};
use crate::body::Body;
use crate::config::Endpoint;
use crate::error::Error;

/// Connection pools. Clones share them; each worker thread has its own.
#[derive(Clone, Debug, Default)]
pub(crate) struct Client {
    pools: Arc<Mutex<Vec<Pool>>>,
    pub(super) stand_in: Option<Arc<dyn StandIn>>,
}

impl Client {
    /// A client that sends nothing, and gives every call to `stand_in`.
    pub(crate) fn offline(stand_in: Arc<dyn StandIn>) -> Self {
        Self {
            stand_in: Some(stand_in),
            ..Self::default()
        }
    }

    pub(super) async fn exchange(
        &self,
        endpoint: &Endpoint,
        request: Request<Body>,
    ) -> Result<Response<Body>, Error> {
        let (head, body) = request.into_parts();
        let upload = Upload::new(body);
        let mut answered = None;

        if let Some(mut connection) = self.take(endpoint) {
            match attempt(&mut connection, head.clone(), &upload).await {
                Ok(response) => answered = Some((response, connection)),
                Err(failure) if failure.allows_retry(&head, &upload) => {}
                Err(failure) => return Err(failure.error),
            }
        }
        let is_download = head.method == Method::GET;
        let (response, connection) = match answered {
            Some(answered) => answered,
            // Boxed, as a TLS handshake would make every request's future much larger.
            None => Box::pin(attempt_anew(endpoint, head, &upload)).await?,
        };

        reply::check(&response, is_download)?;
        if response.status().is_success() && !upload.is_complete() {
            // Success is not passed on until the body, and so its digest, has been seen to the end.
            upload.released().await;
            if !upload.is_complete() {
                let early =
                    || Error::bad_gateway("the store answered before it had the whole body");
                return Err(upload.error().unwrap_or_else(early));
            }
        }
        let home = upload.is_complete().then(|| self.clone());
        Ok(response.map(|body| reply::stream(body, connection, home)))
    }

    pub(super) fn keep(&self, connection: Connection) {
        if connection.state.progress.blocked.get() || connection.sender.is_closed() {
            return;
        }
        connection.state.pooled.set(true);
        let mut pools = self.pools();
        let fingerprint = connection.fingerprint;
        match pools.iter_mut().find(|it| it.fingerprint == fingerprint) {
            Some(pool) if pool.idle.len() < MAX_IDLE_CONNECTIONS => pool.idle.push(connection),
            Some(pool) => pool.idle.retain(|other| !other.sender.is_closed()),
            None => {
                pools.retain(|pool| pool.idle.iter().any(|other| !other.sender.is_closed()));
                let idle = vec![connection];
                pools.push(Pool { fingerprint, idle });
            }
        }
    }

    /// Takes the one used last, which lets those that are not needed time out.
    fn take(&self, endpoint: &Endpoint) -> Option<Connection> {
        let mut pools = self.pools();
        let pool = (pools.iter_mut()).find(|pool| pool.fingerprint == endpoint.fingerprint)?;
        std::iter::from_fn(|| pool.idle.pop()).find(|connection| !connection.sender.is_closed())
    }

    fn pools(&self) -> MutexGuard<'_, Vec<Pool>> {
        self.pools.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Debug)]
struct Pool {
    fingerprint: u64,
    idle: Vec<Connection>,
}

struct Failure {
    error: Error,
    reach: Reach,
}

impl Failure {
    fn allows_retry(&self, head: &Parts, upload: &Upload) -> bool {
        match self.reach {
            Reach::Unsent => true,
            Reach::Unanswered => is_repeatable(head) && upload.can_restart(),
            Reach::Final => false,
        }
    }
}

/// How far a failed call got.
enum Reach {
    Unsent,
    /// The connection ended without a byte of reply, as when a store closes it for being idle.
    Unanswered,
    Final,
}

async fn attempt_anew(
    endpoint: &Endpoint,
    head: Parts,
    upload: &Upload,
) -> Result<(Response<Incoming>, Connection), Error> {
    let mut connection = Connection::open(endpoint).await?;
    match attempt(&mut connection, head, upload).await {
        Ok(response) => Ok((response, connection)),
        Err(failure) => Err(failure.error),
    }
}

async fn attempt(
    connection: &mut Connection,
    head: Parts,
    upload: &Upload,
) -> Result<Response<Incoming>, Failure> {
    let Connection { sender, state, .. } = connection;
    state.pooled.set(false);
    state.awaiting_store.set(true);
    let received = state.progress.received();
    if let Err(error) = sender.ready().await {
        let (error, reach) = (state.explain(&error), Reach::Unsent);
        return Err(Failure { error, reach });
    }

    let request = Request::from_parts(head, upload.attempt(state));
    sender.try_send_request(request).await.map_err(|failed| {
        if let Some(error) = upload.error() {
            let reach = Reach::Final;
            return Failure { error, reach };
        }
        let is_silent = state.progress.received() == received && !state.timed_out.get();
        Failure {
            error: state.explain(failed.error()),
            reach: match (failed.message(), is_silent) {
                (Some(_), _) => Reach::Unsent,
                (None, true) => Reach::Unanswered,
                (None, false) => Reach::Final,
            },
        }
    })
}

/// Whether doing it twice comes to the same as once. A conditional write would fail on meeting its
/// own first result.
fn is_repeatable(head: &Parts) -> bool {
    let is_condition = |name: &str| name.starts_with("if-") || name.ends_with("-forbid-overwrite");
    match head.method {
        Method::GET | Method::HEAD | Method::OPTIONS => true,
        Method::PUT | Method::DELETE => !head.headers.keys().any(|it| is_condition(it.as_str())),
        _ => false,
    }
}

/// For each endpoint.
const MAX_IDLE_CONNECTIONS: usize = 1024;
