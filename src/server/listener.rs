//! Accepts connections, counts them against the limit, and hands them to the workers in turn.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Handle;

use super::connection::{self, AcceptedConnection};
use super::{Phase, ServerState, reached};
use crate::telemetry::metrics::SERVER;

pub(super) struct Listener {
    pub(super) address: SocketAddr,
    socket: TcpListener,
}

impl Listener {
    pub(super) fn bind(address: SocketAddr, runtime: &Handle) -> io::Result<Self> {
        let _context = runtime.enter();
        let bind = || {
            let socket = match address {
                SocketAddr::V4(_) => TcpSocket::new_v4()?,
                SocketAddr::V6(_) => TcpSocket::new_v6()?,
            };
            #[cfg(unix)]
            socket.set_reuseaddr(true)?;
            socket.bind(address)?;
            let socket = socket.listen(BACKLOG)?;
            let address = socket.local_addr()?;
            Ok(Self { address, socket })
        };
        bind().map_err(|error: io::Error| {
            io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
        })
    }

    /// The next connection. Failures pass, as when descriptors have run out, so it waits them out.
    pub(super) async fn accept(&self) -> (TcpStream, SocketAddr) {
        loop {
            match self.socket.accept().await {
                Ok(accepted) => return accepted,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    tracing::warn!(address = %self.address, %error, "cannot accept a connection");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    /// Accepts callers' connections until the server drains.
    pub(super) fn serve(self, state: Arc<ServerState>, secure: bool) -> impl Future<Output = ()> {
        let open = state.sockets.listeners.clone();
        async move {
            let _open = open;
            let mut phase = state.phase.subscribe();
            let mut workers = state.workers.iter().cycle();
            let mut hand_over = |stream, peer| {
                let Some(worker) = workers.next() else { return };
                let permit = state
                    .sockets
                    .admit(worker.snapshot().config.limits.connections);
                if permit.as_ref().is_none_or(ConnectionPermit::is_over_limit) {
                    SERVER.shed_connections.inc();
                }
                if let Some(permit) = permit {
                    let accepted = AcceptedConnection {
                        stream,
                        peer,
                        secure,
                        permit,
                    };
                    worker
                        .runtime
                        .spawn(connection::serve(worker.clone(), accepted));
                }
            };
            loop {
                let (stream, peer) = tokio::select! {
                    accepted = self.accept() => accepted,
                    () = reached(&mut phase, Phase::Draining) => break,
                };
                if let Ok(stream) = stream.into_std() {
                    hand_over(stream, peer);
                }
            }
            // Closing would reset the connections that the kernel has already accepted.
            let Ok(socket) = self.socket.into_std() else {
                return;
            };
            for (stream, peer) in (0..BACKLOG).map_while(|_| socket.accept().ok()) {
                if stream.set_nonblocking(true).is_ok() {
                    hand_over(stream, peer);
                }
            }
        }
    }
}

/// Each open socket holds a clone of one of these, and so is counted until it is dropped.
#[derive(Debug, Default)]
pub(super) struct OpenSockets {
    listeners: Arc<()>,
    served: Arc<()>,
    over_limit: Arc<()>,
}

impl OpenSockets {
    /// How many connections are being served.
    pub(super) fn served(&self) -> usize {
        holders(&self.served)
    }

    /// Whether nothing is open, and so nothing more can arrive.
    pub(super) fn is_empty(&self) -> bool {
        holders(&self.listeners) == 0 && self.served() == 0 && holders(&self.over_limit) == 0
    }

    /// `None` if there is no room even to say that there is no room.
    fn admit(&self, limit: usize) -> Option<ConnectionPermit> {
        if self.served() < limit {
            return Some(ConnectionPermit::Served(self.served.clone()));
        }
        let has_room = holders(&self.over_limit) < MAX_OVER_LIMIT;
        has_room.then(|| ConnectionPermit::OverLimit(self.over_limit.clone()))
    }
}

#[derive(Debug)]
#[expect(dead_code, reason = "the count is only held")]
pub(super) enum ConnectionPermit {
    Served(Arc<()>),
    /// Such a connection is kept only to be told `SlowDown`.
    OverLimit(Arc<()>),
}

impl ConnectionPermit {
    pub(super) fn is_over_limit(&self) -> bool {
        matches!(self, Self::OverLimit(_))
    }
}

fn holders(count: &Arc<()>) -> usize {
    let holders = Arc::strong_count(count) - 1;
    // Whoever sees a listener closed then sees the connections that it admitted.
    fence(Ordering::Acquire);
    holders
}

const BACKLOG: u32 = 4096;
const MAX_OVER_LIMIT: usize = 512;
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);
