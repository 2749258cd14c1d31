//! The life of a caller's connection: TLS, HTTP, perhaps both again inside a CONNECT, and a close
//! that does not destroy the last reply.

use std::future::poll_fn;
use std::io::{self, Cursor};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::exchange;
use super::listener::Seat;
use super::session::{Expiry, Session};
use super::worker::Worker;
use crate::upstream::socket::{self, Socket, Stream};

/// A connection on its way from the listener's thread to a worker's.
pub(super) struct Arrival {
    pub(super) stream: std::net::TcpStream,
    pub(super) peer: SocketAddr,
    pub(super) secure: bool,
    pub(super) seat: Seat,
}

pub(super) async fn serve(worker: Arc<Worker>, arrival: Arrival) {
    let Arrival {
        stream,
        peer,
        secure,
        seat,
    } = arrival;
    let session = Arc::new(Session::new(worker, peer, seat.is_over_limit()));
    if let Err(error) = converse(&session, stream, secure).await {
        tracing::debug!(%peer, %error, "a caller's connection ended early");
    }
}

async fn converse(
    session: &Arc<Session>,
    stream: std::net::TcpStream,
    secure: bool,
) -> io::Result<()> {
    let stream = TcpStream::from_std(stream)?;
    socket::tune(&stream);
    let mut stream: Stream = Box::new(stream);
    if secure {
        stream = promptly(session, handshake(session, stream)).await?;
    }
    loop {
        match speak_http(session, stream).await? {
            End::Tunnel(outer, ahead) => {
                stream = promptly(session, enter_tunnel(session, outer, ahead)).await?;
            }
            End::Linger(stream) => return timeout(MAX_LINGER, linger(stream)).await?,
            End::Close(mut stream) => return timeout(LINGER_PAUSE, stream.shutdown()).await?,
        }
    }
}

enum End {
    /// A CONNECT was accepted, and these bytes have already followed it.
    Tunnel(Stream, Bytes),
    /// The caller may still be sending.
    Linger(Stream),
    Close(Stream),
}

async fn speak_http(session: &Arc<Session>, stream: Stream) -> io::Result<End> {
    let was_tunnelled = session.tunnelled.get();
    let socket = TokioIo::new(Socket::new(stream, session.progress.clone()));
    let service = service_fn(|request| exchange::answer(session.clone(), request).boxed());
    let header_size = session.worker.generation().config.limits.header_size;
    let mut connection = Builder::new()
        // A change that takes several calls to the store is finished even if the caller has left.
        .half_close(true)
        .max_header_size(header_size)
        .max_buf_size(socket::MAX_BUFFER)
        .serve_connection(socket, service);

    let result = tokio::select! {
        biased;
        result = poll_fn(|cx| connection.poll_without_shutdown(cx)) => Ok(result),
        expiry = session.watch() => Err(expiry),
    };
    let parts = connection.into_parts();
    let mut stream = parts.io.into_inner().into_stream();
    match result {
        Ok(Ok(())) if session.tunnelled.get() && !was_tunnelled => {
            Ok(End::Tunnel(stream, parts.read_buf))
        }
        Ok(Ok(())) if session.unread_body.get() || !parts.read_buf.is_empty() => {
            Ok(End::Linger(stream))
        }
        Ok(Ok(())) | Err(Expiry::Idle) => Ok(End::Close(stream)),
        // hyper has answered 400, 414 or 431.
        Ok(Err(error)) if error.is_parse() => Ok(End::Linger(stream)),
        Ok(Err(error)) => Err(io::Error::other(error)),
        Err(Expiry::Head) => {
            timeout(LINGER_PAUSE, stream.write_all(HEAD_TIMED_OUT)).await??;
            Ok(End::Linger(stream))
        }
        Err(Expiry::Reply) => Err(io::Error::other("it stopped reading a reply")),
    }
}

/// Bounds a step that comes before any request. It is boxed, as TLS state is large and seldom needed.
fn promptly<F>(session: &Session, step: F) -> impl Future<Output = io::Result<Stream>> + use<F>
where
    F: Future<Output = io::Result<Stream>>,
{
    let limit = session.worker.generation().config.limits.header_timeout;
    timeout(limit, Box::pin(step)).map(|result| result?)
}

async fn handshake(session: &Session, stream: Stream) -> io::Result<Stream> {
    let Some(tls) = session.worker.generation().config.tls.clone() else {
        let peer = session.peer;
        tracing::warn!(%peer, "a caller began TLS, but the config has no [[certificates]]");
        return Err(io::ErrorKind::Unsupported.into());
    };
    let stream = TlsAcceptor::from(tls)
        .accept(socket::beneath_tls(stream))
        .await?;
    session.secure.set(true);
    Ok(Box::new(stream))
}

/// The port says little, as OBS's SDK tunnels plain HTTP too; the first byte tells TLS from HTTP.
async fn enter_tunnel(
    session: &Session,
    mut outer: Stream,
    mut ahead: Bytes,
) -> io::Result<Stream> {
    outer.flush().await?;
    if ahead.is_empty() {
        ahead = vec![outer.read_u8().await?].into();
    }
    let is_tls = ahead.first() == Some(&TLS_HANDSHAKE);
    let (reader, writer) = tokio::io::split(outer);
    let inner = Box::new(tokio::io::join(Cursor::new(ahead).chain(reader), writer));
    match is_tls {
        true => handshake(session, inner).await,
        false => Ok(inner),
    }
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
    b"HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";
