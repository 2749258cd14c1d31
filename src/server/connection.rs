//! The life of a caller's connection: TLS, HTTP, perhaps both again inside a CONNECT, and a close
//! that does not destroy the last reply.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1::Builder;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::listener::ConnectionPermit;
use super::session::{Session, Stage};
use super::worker::Worker;
use super::{Phase, service};
use crate::wire::socket::{self, Socket};
use crate::wire::{StallTimer, Stream};

/// A connection on its way from the listener's thread to a worker's.
pub(super) struct AcceptedConnection {
    pub(super) stream: std::net::TcpStream,
    pub(super) peer: SocketAddr,
    pub(super) secure: bool,
    pub(super) permit: ConnectionPermit,
}

pub(super) async fn serve(worker: Arc<Worker>, accepted: AcceptedConnection) {
    let session = Arc::new(Session::new(worker, accepted.peer, accepted.permit));
    if let Err(error) = run(&session, accepted.stream, accepted.secure).await {
        tracing::debug!(peer = %session.peer, %error, "a caller's connection ended early");
    }
}

async fn run(session: &Arc<Session>, stream: std::net::TcpStream, secure: bool) -> io::Result<()> {
    let header_timeout = session.limits.header_timeout;
    let mut stream = Stream::tcp(TcpStream::from_std(stream)?);
    if secure {
        stream = timeout(header_timeout, handshake(session, stream)).await??;
    }
    let mut idle_for = Duration::ZERO;
    while has_request(session, &mut stream, idle_for).await? {
        let end;
        (stream, end) = serve_http(session, stream).await?;
        match end {
            End::Idle => idle_for = session.pause(),
            End::Tunnel => {
                stream = timeout(header_timeout, enter_tunnel(session, stream)).await??
            }
            End::Linger => return timeout(MAX_LINGER, linger(stream)).await?,
            End::Closed => return Ok(()),
        }
    }
    timeout(LINGER_PAUSE, stream.shutdown()).await?
}

/// Waits for the first byte of a request. hyper's buffers are not held meanwhile.
async fn has_request(session: &Session, stream: &mut Stream, waited: Duration) -> io::Result<bool> {
    let drained = async {
        session.worker.reached(Phase::Draining).await;
        sleep(session.pause()).await;
    };
    tokio::select! {
        biased;
        byte = stream.peek() => Ok(byte?.is_some()),
        () = sleep(session.idle_timeout().saturating_sub(waited)) => Ok(false),
        () = drained => Ok(false),
    }
}

/// Why hyper has given a connection back.
enum End {
    Idle,
    /// A CONNECT was accepted.
    Tunnel,
    /// It must close, but the caller may still be sending.
    Linger,
    Closed,
}

async fn serve_http(session: &Arc<Session>, stream: Stream) -> io::Result<(Stream, End)> {
    let was_tunnelled = session.is_tunnelled.get();
    let socket = TokioIo::new(Socket::new(stream, session.traffic.clone()));
    let service = TowerToHyperService::new(service::stack(session.clone()));
    let mut connection = Builder::new()
        .half_close(true)
        .max_header_size(session.limits.header_size)
        .max_buf_size(socket::MAX_BUFFER)
        .serve_connection(socket, service);

    let mut timer = StallTimer::default();
    let ended = poll_fn(|cx| {
        session.traffic.begin_poll();
        let ended = Pin::new(&mut connection).poll(cx);
        session.count_bytes();
        let stage = session.stage();
        match session.timeout_of(stage) {
            Some(limit) if ended.is_pending() => timer.poll(cx, stage, limit).map(|()| Err(stage)),
            _ => ended.map(Ok),
        }
    })
    .await;

    let parts = connection.into_parts();
    let mut stream = parts.io.into_inner().into_stream();
    // Some clients end a body with a line break that its length does not count.
    let has_more = !parts.read_buf.trim_ascii().is_empty();
    if has_more {
        stream.unread(&parts.read_buf);
    }
    let end = match ended {
        Ok(Ok(())) if session.is_tunnelled.get() && !was_tunnelled => End::Tunnel,
        Ok(Ok(())) if session.has_unread_body.get() || has_more => End::Linger,
        Ok(Ok(())) => End::Closed,
        // hyper has answered 400, 414 or 431.
        Ok(Err(error)) if error.is_parse() => End::Linger,
        Ok(Err(error)) => return Err(io::Error::other(error)),
        Err(Stage::Idle { .. }) => End::Idle,
        Err(Stage::ReadingHead { .. }) if !has_more => End::Idle,
        Err(Stage::ReadingHead { .. }) => {
            timeout(LINGER_PAUSE, stream.write_all(HEAD_TIMED_OUT)).await??;
            End::Linger
        }
        Err(_) => return Err(io::Error::other("it stopped reading a reply")),
    };
    Ok((stream, end))
}

async fn handshake(session: &Session, stream: Stream) -> io::Result<Stream> {
    let Some(tls) = session.worker.snapshot().config.tls.clone() else {
        let peer = session.peer;
        tracing::warn!(%peer, "a caller began TLS, but the config has no [[certificates]]");
        return Err(io::ErrorKind::Unsupported.into());
    };
    // Boxed, or every connection's task would have room for the large state of a handshake.
    let stream = Box::pin(TlsAcceptor::from(tls).accept(stream.beneath_tls())).await?;
    session.is_secure.set(true);
    Ok(Stream::new(stream))
}

/// The port says little, as OBS's SDK tunnels plain HTTP too. The first byte tells TLS from HTTP.
async fn enter_tunnel(session: &Session, mut stream: Stream) -> io::Result<Stream> {
    if stream.peek().await? == Some(TLS_HANDSHAKE) {
        return handshake(session, stream).await;
    }
    Ok(stream)
}

/// Discards what the caller is still sending. Closing on unread bytes would send a reset, and many
/// SDKs read no reply until they have sent the whole body.
async fn linger(mut stream: Stream) -> io::Result<()> {
    stream.shutdown().await?;
    let mut discarded = vec![0; LINGER_BUFFER];
    while timeout(LINGER_PAUSE, stream.read(&mut discarded)).await?? > 0 {}
    Ok(())
}

const TLS_HANDSHAKE: u8 = 0x16;
const MAX_LINGER: Duration = Duration::from_secs(30);
const LINGER_PAUSE: Duration = Duration::from_secs(2);
const LINGER_BUFFER: usize = 16 << 10;
const HEAD_TIMED_OUT: &[u8] =
    b"HTTP/1.1 408 Request Timeout\r\nConnection: close\r\nContent-Length: 0\r\n\r\n";
