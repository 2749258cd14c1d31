//! Accepts connections, counts them against the limit, and deals them to the workers in turn.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Handle;

use super::connection::{self, Arrival};
use super::{Phase, Shared, reached};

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

    /// Deals callers' connections until the server drains.
    pub(super) fn deal(self, shared: Arc<Shared>, secure: bool) -> impl Future<Output = ()> {
        let open = Seat::take(&shared.seats, Class::Listener);
        async move {
            let _open = open;
            let mut phase = shared.phase.subscribe();
            let mut workers = shared.workers.iter().cycle();
            let mut hand_over = |stream, peer| {
                let Some(worker) = workers.next() else { return };
                let seat = shared
                    .seats
                    .admit(worker.generation().config.limits.connections);
                if seat.as_ref().is_none_or(Seat::is_over_limit) {
                    worker.tally.count_shed_connection();
                }
                if let Some(seat) = seat {
                    let arrival = Arrival {
                        stream,
                        peer,
                        secure,
                        seat,
                    };
                    worker
                        .runtime
                        .spawn(connection::serve(worker.clone(), arrival));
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

/// How many sockets of each [`Class`] are open.
#[derive(Debug, Default)]
pub(super) struct Seats([AtomicUsize; 3]);

impl Seats {
    /// How many connections are being served.
    pub(super) fn taken(&self) -> usize {
        self.of(Class::Served).load(SeqCst)
    }

    /// Whether nothing is open, and so nothing more can arrive.
    pub(super) fn is_deserted(&self) -> bool {
        [Class::Listener, Class::Served, Class::OverLimit]
            .into_iter()
            .all(|class| self.of(class).load(SeqCst) == 0)
    }

    /// `None` if there is no room even to say that there is no room.
    fn admit(self: &Arc<Self>, limit: usize) -> Option<Seat> {
        if self.taken() < limit {
            return Some(Seat::take(self, Class::Served));
        }
        let has_room = self.of(Class::OverLimit).load(SeqCst) < MAX_OVER_LIMIT;
        has_room.then(|| Seat::take(self, Class::OverLimit))
    }

    fn of(&self, class: Class) -> &AtomicUsize {
        &self.0[class as usize]
    }
}

/// Counts one socket for as long as it is held.
#[derive(Debug)]
pub(super) struct Seat {
    seats: Arc<Seats>,
    class: Class,
}

impl Seat {
    /// Such a connection is kept only to be told `SlowDown`.
    pub(super) fn is_over_limit(&self) -> bool {
        self.class == Class::OverLimit
    }

    fn take(seats: &Arc<Seats>, class: Class) -> Self {
        seats.of(class).fetch_add(1, SeqCst);
        let seats = seats.clone();
        Self { seats, class }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.seats.of(self.class).fetch_sub(1, SeqCst);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Class {
    Listener,
    Served,
    OverLimit,
}

const BACKLOG: u32 = 4096;
const MAX_OVER_LIMIT: usize = 512;
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);
