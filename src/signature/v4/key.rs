//! The credential scope, and the signing key derived for it.

use hmac::Hmac;
use hmac::digest::{FixedOutput, Update};
use sha2::Sha256;

use crate::dialect::signing::V4Variant;
use crate::error::Error;
use crate::signature::Credentials;
use crate::signature::canonical::{Canonical, keyed};
use crate::signature::credentials::MAX_REGION;
use crate::wire::Hex;

/// `date/region/service/terminator`
#[derive(Clone, Copy)]
pub(in crate::signature) struct Scope<'a> {
    pub(super) variant: &'static V4Variant,
    pub(super) date: &'a str,
    region: &'a str,
}

impl<'a> Scope<'a> {
    /// The scope of a signature made at `time`, a compact date.
    pub(in crate::signature) fn new(
        variant: &'static V4Variant,
        time: &'a str,
        region: &'a str,
    ) -> Self {
        let date = time.get(..8).unwrap_or_default();
        Self {
            variant,
            date,
            region,
        }
    }

    /// Splits `access-key/scope`.
    pub(in crate::signature) fn parse(
        variant: &'static V4Variant,
        credential: &'a str,
    ) -> Result<(&'a str, Self), String> {
        let (service, terminator) = (variant.service, variant.terminator);
        let mut parts = credential.rsplitn(5, '/');
        let ends_well = (parts.next(), parts.next()) == (Some(terminator), Some(service));
        match [parts.next(), parts.next(), parts.next()] {
            [Some(region), Some(date), Some(key)] if ends_well && region.len() <= MAX_REGION => {
                let scope = Self {
                    variant,
                    date,
                    region,
                };
                Ok((key, scope))
            }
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

    pub(in crate::signature) fn key(self, credentials: &Credentials) -> Key<'a> {
        let recalled = credentials.recall(self.variant.scheme, self.date, self.region);
        Key {
            scope: self,
            is_new: recalled.is_none(),
            mac: recalled.unwrap_or_else(|| self.derive(credentials)),
        }
    }

    pub(in crate::signature) fn text(&self) -> String {
        let mut out = Canonical::new();
        self.write(&mut out);
        String::from_utf8_lossy(out.as_bytes()).into_owned()
    }

    pub(super) fn write(&self, out: &mut Canonical) {
        let [date, region, service, terminator] = self.parts();
        out.text([date, "/", region, "/", service, "/", terminator]);
    }

    fn parts(&self) -> [&str; 4] {
        [
            self.date,
            self.region,
            self.variant.service,
            self.variant.terminator,
        ]
    }

    fn derive(&self, credentials: &Credentials) -> Hmac<Sha256> {
        let secret = [self.variant.secret_prefix, credentials.secret_key()].concat();
        self.parts()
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
    pub(in crate::signature) fn sign_request(&self, time: &str, hash: [u8; 32]) -> Hex<32> {
        let mut out = Canonical::new();
        out.text([self.scope.variant.algorithm, "\n", time, "\n"]);
        self.scope.write(&mut out);
        out.text(["\n"]);
        out.bytes(Hex::of(hash).as_bytes());
        Hex::of(out.finish(self.mac.clone()))
    }

    /// Signs a form's policy, as base64.
    pub(in crate::signature) fn sign(&self, text: &str) -> String {
        hex::encode(self.mac.clone().chain(text).finalize_fixed())
    }

    /// Caches the key. Only a signature that passed may do so, or anyone could evict the others.
    pub(in crate::signature) fn remember(&self, credentials: &Credentials) {
        if self.is_new {
            let scope = self.scope;
            credentials.remember(scope.variant.scheme, scope.date, scope.region, &self.mac);
        }
    }
}
