//! A cloud's `endpoint`, and what a host name may be.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;
use std::time::Duration;

use http::Uri;
use http::uri::Authority;

use super::ConfigError;
use super::document::{Table, Value};
use super::settings::Limits;
use super::tls::read_trust;
use crate::wire::Trust;

/// Where a store is, and how to connect to it.
#[derive(Debug)]
pub(crate) struct Endpoint {
    /// As the Host header spells it: in lower case, and without the scheme's default port.
    pub(crate) authority: Authority,
    pub(crate) port: u16,
    /// `None` for plain HTTP.
    pub(crate) trust: Option<Trust>,
    pub(crate) connect_timeout: Duration,
    pub(crate) timeout: Duration,
    /// The same for endpoints whose connections can stand in for each other, also across reloads.
    pub(crate) fingerprint: u64,
}

impl Endpoint {
    /// The name or IP address to dial.
    pub(crate) fn host(&self) -> &str {
        self.authority.host().trim_matches(['[', ']'])
    }

    pub(crate) fn scheme(&self) -> &'static str {
        self.trust.as_ref().map_or("http", |_| "https")
    }

    pub(super) fn read(
        value: Value<'_>,
        cloud: &Table<'_>,
        limits: &Limits,
    ) -> Result<Self, ConfigError> {
        let malformed = || value.must(r#"look like "https://host" or "http://host:port""#);
        let text = value.text()?.to_ascii_lowercase();
        let uri = text.parse::<Uri>().map_err(|_| malformed())?;
        let (is_secure, default_port) = match uri.scheme_str() {
            Some("https") => (true, 443),
            Some("http") => (false, 80),
            _ => return Err(malformed()),
        };
        if uri.path() != "/" || text.contains(['@', '?', '#']) {
            return Err(value.must("have no user name, bucket or path; keys go under [accounts]"));
        }
        let written = uri.authority().ok_or_else(malformed)?;
        let host = written.host();
        let port = match written.port_u16() {
            None if written.as_str() == host => default_port,
            None | Some(0) => return Err(value.must("have a port from 1 to 65535")),
            Some(port) => port,
        };
        if !is_host(host) {
            return Err(malformed());
        }
        let authority = if port == default_port {
            host.parse().map_err(|_| malformed())?
        } else {
            written.clone()
        };

        let mut hasher = DefaultHasher::new();
        (is_secure, host, port, limits.upstream_timeout).hash(&mut hasher);
        let trust = is_secure.then(|| read_trust(cloud.get("ca_file"), &mut hasher));
        Ok(Self {
            authority,
            port,
            trust: trust.transpose()?,
            connect_timeout: limits.connect_timeout,
            timeout: limits.upstream_timeout,
            fingerprint: hasher.finish(),
        })
    }
}

pub(super) fn is_host(host: &str) -> bool {
    match host.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
        Some(address) => address.parse::<IpAddr>().is_ok(),
        None => host.len() <= MAX_HOST_LENGTH && host.split('.').all(is_label),
    }
}

pub(super) fn is_label(label: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    !label.is_empty() && label.bytes().all(is_allowed)
}

const MAX_HOST_LENGTH: usize = 253;
