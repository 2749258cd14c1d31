//! Finds the cloud, bucket and key that a request names, in virtual-host or path style.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;

use http::header::HOST;
use http::{HeaderMap, HeaderValue, Method, Uri};

use super::operation::Level;
use crate::config::{Cloud, Config, Session, UnknownHosts, host_name};
use crate::dialect;
use crate::dialect::Dialect;
use crate::error::Error;
use crate::signature::Target;
use crate::wire::{Query, all_bytes, percent};

#[derive(Debug)]
pub(super) struct Address<'a> {
    /// `None` on a host that no cloud claims.
    pub(super) cloud: Option<&'a Cloud>,
    pub(super) host: &'a str,
    pub(super) path: &'a str,
    pub(super) raw_query: &'a str,
    pub(super) bucket: Option<&'a str>,
    pub(super) encoded_key: &'a str,
    /// Decoded once, and otherwise byte for byte. The caller's dialect settles what a `+` means.
    pub(super) key: Cow<'a, str>,
    pub(super) virtual_host: bool,
    /// Whether the Host is the bucket's own name, from `custom_domains`.
    pub(super) custom_domain: bool,
    /// The temporary key that the request names, once its signature has held. It is kept here
    /// because a `Caller` only borrows.
    pub(super) session: Option<Arc<Session>>,
}

impl<'a> Address<'a> {
    pub(super) fn parse(
        config: &'a Config,
        host: &'a HeaderValue,
        uri: &'a Uri,
    ) -> Result<Self, Error> {
        let host = host
            .to_str()
            .map_err(|_| Error::invalid_argument("the Host header is not ASCII"))?;
        let (cloud, named) = match config.cloud_for_host(host) {
            Some((cloud, bucket)) => (Some(cloud), bucket),
            None => (None, None),
        };
        if config.unknown_hosts == UnknownHosts::Refuse && cloud.is_none() && may_name_bucket(host)
        {
            return Err(Error::bad_request(
                UNKNOWN_HOST,
                "the request is refused, as unknown_hosts = \"refuse\"",
            ));
        }
        let path = uri.path();
        let rest = path
            .strip_prefix('/')
            .ok_or_else(|| Error::bad_request("InvalidURI", "the path must start with a slash"))?;
        let (bucket, key) = match named {
            Some(bucket) => (Some(bucket), rest),
            None if rest.is_empty() => (None, ""),
            None => {
                let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
                (Some(bucket), key)
            }
        };
        bucket.map(check_bucket_name).transpose()?;

        Ok(Self {
            cloud,
            host,
            path,
            raw_query: uri.query().unwrap_or_default(),
            bucket,
            encoded_key: key,
            key: percent::decode(key)?,
            virtual_host: named.is_some(),
            custom_domain: config.is_custom_domain(host),
            session: None,
        })
    }

    pub(super) fn query(&self) -> Result<Query, Error> {
        let query = Query::parse(self.raw_query).or_else(|_| {
            // Applications add text in other encodings to links. No vendor reads it.
            let is_needed = |pair: &&str| {
                let name = pair.split('=').next().unwrap_or_default();
                let is_known = |dialect: &&Dialect| dialect.traffic.api.parameter(name).is_some();
                Query::parse(pair).is_ok()
                    || name.starts_with(['x', 'X'])
                    || dialect::ALL.iter().any(is_known)
            };
            Query::parse(&Vec::from_iter(self.raw_query.split('&').filter(is_needed)).join("&"))
        })?;
        if query.iter().count() > MAX_PARAMETERS {
            let message = format!("a query may have at most {MAX_PARAMETERS} parameters");
            return Err(Error::invalid_argument(message));
        }
        Ok(query)
    }

    /// What a signature is made over.
    pub(super) fn target<'t>(&'t self, method: &'t Method, query: &'t Query) -> Target<'t> {
        Target {
            method,
            path: self.path,
            raw_query: self.raw_query,
            query,
            bucket: self.bucket,
            key: &self.key,
            virtual_host: self.virtual_host,
        }
    }

    pub(super) fn level(&self) -> Level {
        match self.bucket {
            None => Level::Service,
            Some(_) => Level::of_key(&self.key),
        }
    }

    /// The host that the caller used, without the bucket.
    pub(super) fn endpoint(&self, cloud: &'a Cloud) -> &'a str {
        match self.bucket.filter(|_| self.virtual_host) {
            Some(_) if self.custom_domain => {
                cloud.domains.first().map_or(self.host, String::as_str)
            }
            Some(bucket) => self.host.get(bucket.len() + 1..).unwrap_or(self.host),
            None => self.host,
        }
    }

    /// The URL of an object in this bucket, in the style that the caller used.
    pub(super) fn url(&self, secure: bool, key: &str) -> String {
        let scheme = if secure { "https" } else { "http" };
        let (host, key) = (self.host, percent::encode_path(key));
        match self.bucket.filter(|_| !self.virtual_host) {
            Some(bucket) => format!("{scheme}://{host}/{bucket}/{key}"),
            None => format!("{scheme}://{host}/{key}"),
        }
    }
}

/// The one host that both routing and the signature see. An absolute target outranks the header,
/// which is kept where it differs only by the port, since callers sign it as they send it.
pub(super) fn single_host(uri: &Uri, headers: &mut HeaderMap) -> Result<HeaderValue, Error> {
    let mut hosts = headers.get_all(HOST).iter();
    let header = hosts.next().cloned();
    if hosts.next().is_some() {
        return Err(Error::invalid_argument(
            "the Host header is given more than once",
        ));
    }
    let Some(authority) = uri.authority() else {
        return Ok(header.unwrap_or(HeaderValue::from_static("")));
    };
    let agrees = |header: &HeaderValue| {
        http::uri::Authority::try_from(header.as_bytes())
            .is_ok_and(|named| named.host().eq_ignore_ascii_case(authority.host()))
    };
    let host = match header.filter(agrees) {
        Some(header) => header,
        None => HeaderValue::from_str(authority.as_str())
            .map_err(|_| Error::invalid_argument("the request's target has an invalid host"))?,
    };
    headers.insert(HOST, host.clone());
    Ok(host)
}

/// Adds the likely cause to the error of a request whose Host is no cloud's. An SDK that put the
/// bucket in that Host has had the start of its key taken for the bucket.
pub(super) fn explain_unknown_host(config: &Config, host: &str, error: &mut Error) {
    if may_name_bucket(host) && config.cloud_for_host(host).is_none() {
        let host = &host[..host.floor_char_boundary(MAX_BUCKET_NAME)];
        let message = error.message.trim_end_matches('.');
        error.message = format!(
            "The Host {host:?} is not under the `domains` of any cloud in the gateway's config, so \
             the gateway cannot read a bucket from it. {message}"
        );
    }
}

fn may_name_bucket(host: &str) -> bool {
    let name = host_name(host);
    name.contains('.') && name.trim_matches(['[', ']']).parse::<IpAddr>().is_err()
}

/// A bucket's name ends up in a host name or a path, where it must not be able to mean more.
pub(super) fn check_bucket_name(name: &str) -> Result<(), Error> {
    let is_allowed =
        |byte: u8| byte.is_ascii_alphanumeric() | (byte == b'-') | (byte == b'.') | (byte == b'_');
    let starts_well = name.starts_with(|first: char| first.is_ascii_alphanumeric());
    if starts_well && name.len() <= MAX_BUCKET_NAME && all_bytes(name.as_bytes(), is_allowed) {
        return Ok(());
    }
    Err(Error::bad_request(
        "InvalidBucketName",
        "a bucket's name starts with a letter or digit, and has only those, `-`, `.` and `_`",
    ))
}

/// Parameters are found by scanning, so their number bounds the work of checking them.
pub(super) const MAX_PARAMETERS: usize = 256;
/// The code of the refusal of a Host.
pub(super) const UNKNOWN_HOST: &str = "InvalidHost";
const MAX_BUCKET_NAME: usize = 255;
