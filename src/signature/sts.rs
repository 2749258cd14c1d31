//! The signatures on calls to a token service. They cover the whole request, its body too.

use std::time::SystemTime;

use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::Hmac;
use hmac::digest::{FixedOutput, Update};
use http::header::{AUTHORIZATION, HOST};
use http::request::Parts;
use sha2::{Digest, Sha256};

use super::canonical::{by_encoding, host_without_port, keyed, listed, signatures_match};
use super::claim::pick;
use super::{Credentials, clock};
use crate::dialect::sts::{ParameterScheme, Refusal, Refused, TokenService};
use crate::wire::{Query, percent};

/// A call to a token service, as it arrived.
pub(crate) struct TokenRequest<'a> {
    pub(crate) service: &'static TokenService,
    pub(crate) head: &'a Parts,
    pub(crate) query: &'a Query,
    pub(crate) body: &'a [u8],
    /// Those of the query and of the body. No name is there twice.
    pub(crate) parameters: &'a Query,
}

impl<'a> TokenRequest<'a> {
    /// Who the call says it is from, not yet checked.
    pub(crate) fn claim(&self) -> Result<TokenClaim<'a>, Refused> {
        let scheme = &self.service.header_scheme;
        let claim = match self.header(AUTHORIZATION.as_str()) {
            Some(value) => self.header_claim(value),
            None => self.parameter_claim(),
        };
        claim.ok_or_else(|| {
            Refusal::Unsigned.because(format!(
                "the call must be signed with an access key and dated, as {} does it",
                scheme.algorithm
            ))
        })
    }

    /// Checks the signature and the clock skew, and returns the action that was asked for.
    pub(crate) fn verify(
        &self,
        claim: &TokenClaim<'a>,
        credentials: &Credentials,
        now: SystemTime,
    ) -> Result<&'a str, Refused> {
        let matches = |host| {
            let expected = match claim.kind {
                Kind::Header { scope, headers } => {
                    self.sign_headers(claim.date, scope, headers, host, credentials)
                }
                Kind::Parameters(scheme) => self.sign_parameters(scheme, host, credentials),
            };
            expected.is_some_and(|expected| signatures_match(&expected, claim.signature))
        };
        let hosts = [
            self.header(HOST.as_str()),
            host_without_port(&self.head.headers),
            self.service.signed_host,
        ];
        if !hosts.into_iter().flatten().any(matches) {
            return Err(Refusal::Signature.because(
                "the signature does not match the request: check the secret key, and that nothing \
                 changed the request after signing",
            ));
        }
        let (limit, now) = (self.service.max_skew, clock::seconds(now));
        if parse_date(claim.date).is_none_or(|signed| signed.abs_diff(now) > limit) {
            let message = format!("the request's time must be within {limit} seconds of now");
            return Err(Refusal::Skew.because(message));
        }
        let action = match (claim.kind, self.service.header_scheme.action_header) {
            (Kind::Header { .. }, Some((name, _))) => self.header(name),
            _ => self.parameters.get(self.service.action),
        };
        Ok(action.unwrap_or_default())
    }

    fn header_claim(&self, value: &'a str) -> Option<TokenClaim<'a>> {
        let scheme = &self.service.header_scheme;
        let items = value.strip_prefix(scheme.algorithm)?.split(',');
        let [key, headers, signature] =
            pick(items, [scheme.key_item, "SignedHeaders", "Signature"]).ok()?;
        let (access_key, scope) = match &scheme.scope {
            Some(scope) => key?
                .split_once('/')
                .filter(|it| it.1.ends_with(scope.ending))?,
            None => (key?, ""),
        };
        let headers = headers?;
        let date = Some(scheme.date_header).filter(|_| !scheme.signs_date);
        let action = scheme.action_header.filter(|it| it.1).map(|it| it.0);
        let mut needed = date.into_iter().chain(action);
        needed
            .all(|name| listed(headers).any(|it| it == name))
            .then_some(TokenClaim {
                access_key,
                date: self.header(scheme.date_header)?,
                signature: signature?,
                kind: Kind::Header { scope, headers },
            })
    }

    fn parameter_claim(&self) -> Option<TokenClaim<'a>> {
        let scheme = self.service.parameter_scheme?;
        Some(TokenClaim {
            access_key: self.parameters.get(scheme.key_parameter())?,
            date: self.parameters.get("Timestamp")?,
            signature: self.parameters.get(SIGNATURE)?,
            kind: Kind::Parameters(scheme),
        })
    }

    /// `None` if a signed header is missing.
    fn sign_headers(
        &self,
        date: &str,
        scope: &str,
        names: &str,
        host: &str,
        credentials: &Credentials,
    ) -> Option<String> {
        let scheme = &self.service.header_scheme;
        let mut headers = String::new();
        for name in listed(names) {
            let value = if name == HOST {
                host
            } else {
                self.header(name)?
            };
            headers.extend([name, ":", value, "\n"]);
        }
        if scheme.lower_case_values {
            headers.make_ascii_lowercase();
        }
        let mut path = self.head.uri.path().to_owned();
        if scheme.path_ends_in_slash && !path.ends_with('/') {
            path.push('/');
        }
        let (method, query) = (self.head.method.as_str(), encoded(self.query.iter()));
        let body = hex::encode(Sha256::digest(self.body));
        let request = [method, &path, &query, &headers, names, &body].join("\n");
        let hash = hex::encode(Sha256::digest(request));

        let mut lines = vec![scheme.algorithm];
        lines.extend(scheme.signs_date.then_some(date));
        lines.extend(scheme.scope.as_ref().map(|_| scope));
        lines.push(&hash);
        let prefix = scheme.scope.as_ref().map_or("", |it| it.secret_prefix);
        let mut key: Hmac<Sha256> = keyed([prefix, credentials.secret_key()].concat().as_bytes());
        for step in scope.split_terminator('/').take(MAX_SCOPE_PARTS) {
            key = keyed(&key.chain(step).finalize_fixed());
        }
        Some(hex::encode(key.chain(lines.join("\n")).finalize_fixed()))
    }

    /// `None` if the signed text could also stand for other parameters.
    fn sign_parameters(
        &self,
        scheme: ParameterScheme,
        host: &str,
        credentials: &Credentials,
    ) -> Option<String> {
        let (method, secret) = (self.head.method.as_str(), credentials.secret_key());
        let parameters = self
            .parameters
            .iter()
            .filter(|(name, _)| *name != SIGNATURE);
        if scheme == ParameterScheme::Encoded {
            let text = format!("{method}&%2F&{}", percent::encode(&encoded(parameters)));
            let key = keyed::<sha1::Sha1>(format!("{secret}&").as_bytes());
            return Some(BASE64_STANDARD.encode(key.chain(text).finalize_fixed()));
        }

        // Folded into the value before it, a policy would be signed the same and have no effect.
        let is_policy = |name| self.service.calls.iter().any(|call| call.policy == name);
        let mut pairs = Vec::new();
        for (name, value) in parameters {
            if name.contains(['&', '=']) || (value.contains('&') && !is_policy(name)) {
                return None;
            }
            pairs.push((name, value));
        }
        pairs.sort_unstable();
        let pairs = Vec::from_iter(pairs.iter().map(|(name, value)| format!("{name}={value}")));
        let text = format!("{method}{host}{}?{}", self.head.uri.path(), pairs.join("&"));
        Some(match self.parameters.get("SignatureMethod") {
            Some("HmacSHA256") => {
                let key = keyed::<Sha256>(secret.as_bytes());
                BASE64_STANDARD.encode(key.chain(text).finalize_fixed())
            }
            _ => BASE64_STANDARD.encode(credentials.sha1().chain(text).finalize_fixed()),
        })
    }

    fn header(&self, name: &str) -> Option<&'a str> {
        Some(self.head.headers.get(name)?.to_str().ok()?.trim())
    }
}

pub(crate) struct TokenClaim<'a> {
    pub(crate) access_key: &'a str,
    date: &'a str,
    signature: &'a str,
    kind: Kind<'a>,
}

#[derive(Clone, Copy)]
enum Kind<'a> {
    Header { scope: &'a str, headers: &'a str },
    Parameters(ParameterScheme),
}

fn encoded<'q>(parameters: impl Iterator<Item = (&'q str, &'q str)>) -> String {
    let mut pairs = Vec::from_iter(parameters);
    pairs.sort_unstable_by(|left, right| by_encoding(left.0, right.0));
    let write = |(name, value)| format!("{}={}", percent::encode(name), percent::encode(value));
    Vec::from_iter(pairs.into_iter().map(write)).join("&")
}

/// Unix seconds, or ISO 8601 with or without its separators.
fn parse_date(text: &str) -> Option<u64> {
    clock::parse_seconds(text).or_else(|| clock::since_epoch(text.parse().ok()?))
}

const SIGNATURE: &str = "Signature";
/// A date, a region, a service and a terminator.
const MAX_SCOPE_PARTS: usize = 4;
