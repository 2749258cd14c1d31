//! The credential scope, and the signing key derived for it.

use hmac::Hmac;
use hmac::digest::{FixedOutput, Update};
use sha2::Sha256;

use super::Flavor;
use crate::error::Error;
use crate::signature::Credentials;
use crate::signature::canonical::{Canonical, keyed};
use crate::signature::credentials::MAX_REGION;
use crate::wire::text::Hex;

/// `date/region/service/terminator`
#[derive(Clone, Copy)]
pub(in crate::signature) struct Scope<'a> {
    pub(super) flavor: &'static Flavor,
    pub(super) date: &'a str,
    region: &'a str,
}

impl<'a> Scope<'a> {
    /// The scope of a signature made at `time`, a compact date.
    pub(in crate::signature) fn new(
        flavor: &'static Flavor,
        time: &'a str,
        region: &'a str,
    ) -> Self {
        let date = time.get(..8).unwrap_or_default();
        Self {
            flavor,
            date,
            region,
        }
    }

    /// Splits `access-key/scope`.
    pub(in crate::signature) fn parse(
        flavor: &'static Flavor,
        credential: &'a str,
    ) -> Result<(&'a str, Self), String> {
        let Flavor {
            service,
            terminator,
            ..
        } = *flavor;
        let mut parts = credential.rsplitn(5, '/');
        match std::array::from_fn(|_| parts.next()) {
            [
                Some(last),
                Some(named),
                Some(region),
                Some(date),
                Some(access_key),
            ] if (named, last) == (service, terminator) && region.len() <= MAX_REGION => Ok((
                access_key,
                Self {
                    flavor,
                    date,
                    region,
                },
            )),
            _ => Err(format!(
                "the credential must read `key/date/region/{service}/{terminator}`"
            )),
        }
    }

    pub(in crate::signature) fn check_region(&self, required: Option<&str>) -> Result<(), Error> {
        match required {
            // SDKs look for this wording, and then sign again for the region it names.
            Some(required) if !required.eq_ignore_ascii_case(self.region) => {
                Err(Error::bad_request(
                    "AuthorizationHeaderMalformed",
                    format!(
                        "the region '{}' is wrong; expecting '{required}'",
                        self.region
                    ),
                ))
            }
            _ => Ok(()),
        }
    }

    pub(in crate::signature) fn pieces(&self) -> [&'a str; 7] {
        let Flavor {
            service,
            terminator,
            ..
        } = *self.flavor;
        [self.date, "/", self.region, "/", service, "/", terminator]
    }

    pub(in crate::signature) fn key(self, credentials: &Credentials) -> Key<'a> {
        let recalled = credentials.recall(self.flavor.scheme, self.date, self.region);
        Key {
            scope: self,
            is_new: recalled.is_none(),
            mac: recalled.unwrap_or_else(|| self.derive(credentials)),
        }
    }

    fn derive(&self, credentials: &Credentials) -> Hmac<Sha256> {
        let flavor = self.flavor;
        let secret = [flavor.secret_prefix, credentials.secret_key()].concat();
        [self.date, self.region, flavor.service, flavor.terminator]
            .into_iter()
            .fold(keyed(secret.as_bytes()), |mac: Hmac<Sha256>, step| {
                keyed(&mac.chain(step).finalize_fixed())
            })
    }
}

pub(in crate::signature) struct Key<'a> {
    pub(super) scope: Scope<'a>,
    pub(super) mac: Hmac<Sha256>,
    is_new: bool,
}

impl Key<'_> {
    /// Signs the hash of a canonical request.
    pub(in crate::signature) fn sign_request(&self, time: &str, hash: &[u8]) -> Hex {
        let mut out = Canonical::new();
        out.text([self.scope.flavor.algorithm, "\n", time, "\n"]);
        out.text(self.scope.pieces());
        out.text(["\n"]);
        out.hex(hash);
        Hex::new(&out.finish(self.mac.clone()))
    }

    /// Signs a form's policy, as base64.
    pub(in crate::signature) fn sign_policy(&self, policy: &str) -> Hex {
        Hex::new(&self.mac.clone().chain(policy).finalize_fixed())
    }

    /// Caches the key. Only a signature that passed may do so, or anyone could evict the others.
    pub(in crate::signature) fn remember(&self, credentials: &Credentials) {
        let Scope {
            flavor,
            date,
            region,
        } = self.scope;
        if self.is_new {
            credentials.remember(flavor.scheme, date, region, &self.mac);
        }
    }
}
