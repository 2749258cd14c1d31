//! The network, files and processes, as reqsign's providers reach them during one exchange.

use std::process::Stdio;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use http::header::HOST;
use http::uri::Scheme;
use http::{HeaderValue, Request, Response, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper_util::rt::TokioIo;
use reqsign_core::{CommandExecute, CommandOutput, Error, FileRead, HttpSend, Result};
use rustls::pki_types::ServerName;
use secrecy::{ExposeSecret, SecretString};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::process::Command;
use tokio_rustls::TlsConnector;

use super::Source;
use crate::wire::Trust;

#[derive(Clone, Debug)]
pub(super) struct Host {
    endpoint: Option<Uri>,
    trust: Arc<Trust>,
    /// The token that was read, which a server's error may repeat.
    token: Arc<OnceLock<SecretString>>,
}

impl Host {
    pub(super) fn new(source: &Source) -> Self {
        Self {
            endpoint: source.endpoint.clone(),
            trust: source.trust.clone(),
            token: Arc::default(),
        }
    }

    pub(super) fn redact(&self, message: String) -> String {
        match self.token.get() {
            Some(token) => message.replace(token.expose_secret(), "(the token)"),
            None => message,
        }
    }
}

/// One connection for each request. Redirects are not followed.
impl HttpSend for Host {
    async fn http_send(&self, mut request: Request<Bytes>) -> Result<Response<Bytes>> {
        // With an `endpoint` nothing else is dialled, whatever address a provider has built in.
        let url = self.endpoint.as_ref().unwrap_or(request.uri()).clone();
        let authority = url
            .authority()
            .ok_or_else(|| Error::unexpected("its address has no host"))?;
        let is_secure = url.scheme() == Some(&Scheme::HTTPS);
        let host = authority.host().trim_matches(['[', ']']);
        let port = authority
            .port_u16()
            .unwrap_or(if is_secure { 443 } else { 80 });

        let target = request.uri().path_and_query().map(|it| it.as_str());
        *request.uri_mut() = target
            .filter(|it| it.starts_with('/'))
            .unwrap_or("/")
            .parse()?;
        request
            .headers_mut()
            .insert(HOST, HeaderValue::from_str(authority.as_str())?);

        let reply = async {
            // Names under `localhost` are loopback by RFC 6761, though many resolvers would ask the network.
            let dialled = if host.ends_with(".localhost") {
                "localhost"
            } else {
                host
            };
            let stream = TcpStream::connect((dialled, port)).await?;
            if !is_secure {
                return exchange(stream, request).await;
            }
            let name = ServerName::try_from(host.to_owned())?;
            let connector = TlsConnector::from(self.trust.client()?);
            exchange(connector.connect(name, stream).await?, request).await
        };
        let failed =
            |error| Error::unexpected(format!("the call to {host}:{port} failed: {error}"));
        reply.await.map_err(failed)
    }
}

impl FileRead for Host {
    async fn file_read(&self, path: &str) -> Result<Vec<u8>> {
        let text = tokio::fs::read_to_string(path).await;
        let text =
            text.map_err(|error| Error::unexpected(format!("cannot read `token_file`: {error}")))?;
        let token = text.trim();
        if token.is_empty() {
            return Err(Error::unexpected("`token_file` is empty"));
        }
        self.token.get_or_init(|| token.into());
        Ok(token.into())
    }
}

impl CommandExecute for Host {
    /// What the program writes to standard error goes to the gateway's, and never to a caller.
    async fn command_execute(&self, program: &str, args: &[&str]) -> Result<CommandOutput> {
        let failed = |error| Error::unexpected(format!("cannot run `command`: {error}"));
        let mut command = Command::new(program);
        command
            .args(args)
            .stdin(Stdio::null())
            .stdout(Stdio::piped());
        let child = command.kill_on_drop(true).spawn().map_err(failed)?;
        let output = child.wait_with_output().await.map_err(failed)?;
        if !output.status.success() {
            return Err(Error::unexpected(format!(
                "`command` ended with {}",
                output.status
            )));
        }
        // The provider's own error would quote the output, and it takes a bad time for no expiry.
        let keys: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
        let is_time = |value: &serde_json::Value| {
            value
                .as_str()
                .is_some_and(|it| it.parse::<reqsign_core::time::Timestamp>().is_ok())
        };
        if !keys.is_object() || !(keys["Expiration"].is_null() || is_time(&keys["Expiration"])) {
            return Err(Error::unexpected(
                "`command` must print a JSON object, whose `Expiration` is an RFC 3339 time",
            ));
        }
        Ok(CommandOutput {
            status: 0,
            stdout: output.stdout,
            stderr: Vec::new(),
        })
    }
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    request: Request<Bytes>,
) -> std::result::Result<Response<Bytes>, tower::BoxError> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    // It ends when the sender and the reply are dropped.
    tokio::spawn(connection);
    let (head, body) = sender
        .send_request(request.map(Full::new))
        .await?
        .into_parts();
    let body = Limited::new(body, MAX_REPLY).collect().await?;
    Ok(Response::from_parts(head, body.to_bytes()))
}

const MAX_REPLY: usize = 64 * 1024;
