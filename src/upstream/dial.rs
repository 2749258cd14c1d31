//! Opens a connection to an endpoint. No part of a request has a say in where it goes.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use http::StatusCode;
use rustls::CertificateError::{NotValidForName, NotValidForNameContext};
use rustls::pki_types::ServerName;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use crate::config::Endpoint;
use crate::error::{Error, Fault};
use crate::wire::Stream;

/// `tls_name` is the name for TLS to ask for, if it is not the endpoint's own.
pub(super) async fn dial(endpoint: &Endpoint, tls_name: Option<&str>) -> Result<Stream, Error> {
    let limit = endpoint.connect_timeout;
    let attempt = timeout(limit, open(endpoint, tls_name)).await;
    let attempt = attempt.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
    attempt.map_err(|error| match error.kind() {
        io::ErrorKind::TimedOut => timed_out(format!(
            "the store did not accept a connection within {limit:?} (limits.connect_timeout)"
        )),
        _ if error
            .raw_os_error()
            .is_some_and(|code| OUT_OF_FILES.contains(&code)) =>
        {
            Error::overloaded("the gateway has run out of file descriptors")
        }
        _ => Error::bad_gateway(format!("cannot connect to the store: {error}")),
    })
}

pub(super) fn timed_out(message: String) -> Error {
    let status = StatusCode::GATEWAY_TIMEOUT;
    Error::new(Fault::Upstream, status, "GatewayTimeout", message)
}

async fn open(endpoint: &Endpoint, tls_name: Option<&str>) -> io::Result<Stream> {
    let Some(trust) = &endpoint.trust else {
        return connect(endpoint).await;
    };
    let handshake = |name: ServerName<'static>| async {
        let stream = connect(endpoint).await?.beneath_tls();
        let stream = TlsConnector::from(trust.client()?).connect(name, stream);
        stream.await.map(Stream::new)
    };
    if let Some(Ok(name)) = tls_name.map(ServerName::try_from) {
        match handshake(name.to_owned()).await {
            // A private store may have a certificate for its endpoint, and none for its buckets.
            Err(error) if is_wrong_name(&error) => {}
            result => return result,
        }
    }
    handshake(ServerName::try_from(endpoint.host().to_owned()).map_err(io::Error::other)?).await
}

fn is_wrong_name(error: &io::Error) -> bool {
    use rustls::Error::{AlertReceived, InvalidCertificate};
    matches!(
        error.get_ref().and_then(|cause| cause.downcast_ref()),
        Some(
            InvalidCertificate(NotValidForName | NotValidForNameContext { .. })
                | AlertReceived(rustls::AlertDescription::UnrecognisedName)
        )
    )
}

/// Tries each address in turn, so that a dead one does not use up all of the time.
async fn connect(endpoint: &Endpoint) -> io::Result<Stream> {
    let addresses = resolve(endpoint.host(), endpoint.port).await?;
    let limit = endpoint.connect_timeout / addresses.len().clamp(1, 3) as u32;
    let mut first_error = None;
    for address in addresses {
        match timeout(limit, TcpStream::connect(address)).await {
            Ok(Ok(stream)) => return Ok(Stream::tcp(stream)),
            Ok(Err(error)) => first_error.get_or_insert(error),
            Err(elapsed) => first_error.get_or_insert(elapsed.into()),
        };
    }
    Err(first_error.unwrap_or_else(|| io::Error::other("its name has no address")))
}

/// Names under `localhost` are loopback by RFC 6761, though many resolvers would ask the network.
async fn resolve(host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
    Ok(match host.rsplit('.').next() {
        Some("localhost") => vec![
            (Ipv4Addr::LOCALHOST, port).into(),
            (Ipv6Addr::LOCALHOST, port).into(),
        ],
        _ => lookup_host((host, port)).await?.collect(),
    })
}

/// ENFILE and EMFILE, which have no `ErrorKind`.
const OUT_OF_FILES: [i32; 2] = [23, 24];
