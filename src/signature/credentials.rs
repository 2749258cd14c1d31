//! A key pair, and the keys derived from it that are too costly to derive for each request.

use std::fmt;
use std::sync::Arc;

use arc_swap::{ArcSwap, ArcSwapOption};
use futures_util::future::BoxFuture;
use hmac::Hmac;
use hmac::digest::{FixedOutput, Update};
use secrecy::{ExposeSecret, SecretString};
use sha1::Sha1;
use sha2::Sha256;

use super::Scheme;
use super::canonical::keyed;
use crate::error::Error;

/// A key pair. Its secret never prints.
pub(crate) struct Credentials {
    pub(crate) access_key: String,
    secret_key: SecretString,
    session_token: Option<SecretString>,
    sha1: Hmac<Sha1>,
    /// Newest first. Reading takes no lock, and a write happens about once a day.
    derived: ArcSwap<Vec<Derived>>,
    /// The `q-key-time` of the last COS signature that passed, and its key.
    pub(super) cos_key: ArcSwapOption<(String, Hmac<Sha1>)>,
    role: Option<Arc<dyn KeySource>>,
}

impl Credentials {
    pub(crate) fn new(
        access_key: String,
        secret_key: SecretString,
        session_token: Option<SecretString>,
    ) -> Self {
        Self {
            access_key,
            sha1: keyed(secret_key.expose_secret().as_bytes()),
            secret_key,
            session_token,
            derived: ArcSwap::default(),
            cos_key: ArcSwapOption::empty(),
            role: None,
        }
    }

    /// Stands for a role's temporary keys, which [`Self::current`] gives. It has no
    /// keys of its own, so it must neither verify a caller nor protect data.
    pub(crate) fn of_role(role: Arc<dyn KeySource>) -> Self {
        Self {
            role: Some(role),
            ..Self::new(String::new(), "".into(), None)
        }
    }

    pub(crate) fn role(&self) -> Option<&Arc<dyn KeySource>> {
        self.role.as_ref()
    }

    /// The keys that sign in place of these, if these stand for a role.
    pub(crate) async fn current(&self) -> Result<Option<Arc<Self>>, Error> {
        match &self.role {
            Some(role) => Arc::clone(role).keys().await.map(Some),
            None => Ok(None),
        }
    }

    /// A key for something other than signing. It protects data in stores, so it can never change.
    pub(crate) fn derive_key(&self, purpose: &str) -> [u8; 32] {
        let mac = keyed::<Sha256>(self.secret_key().as_bytes());
        mac.chain(purpose).finalize_fixed().into()
    }

    pub(super) fn secret_key(&self) -> &str {
        self.secret_key.expose_secret()
    }

    pub(super) fn session_token(&self) -> Option<&str> {
        self.session_token.as_ref().map(ExposeSecret::expose_secret)
    }

    /// An HMAC-SHA1 keyed with the secret.
    pub(super) fn sha1(&self) -> Hmac<Sha1> {
        self.sha1.clone()
    }

    pub(super) fn recall(&self, scheme: Scheme, date: &str, region: &str) -> Option<Hmac<Sha256>> {
        let derived = self.derived.load();
        derived
            .iter()
            .find(|entry| entry.scheme == scheme && entry.date == date && entry.region == region)
            .map(|entry| entry.key.clone())
    }

    /// Keeps a V4 key. Of two racing calls one may be lost, which costs one more derivation.
    pub(super) fn remember(&self, scheme: Scheme, date: &str, region: &str, key: &Hmac<Sha256>) {
        if region.len() > MAX_REGION {
            return;
        }
        let mut derived = vec![Derived {
            scheme,
            date: date.to_owned(),
            region: region.to_owned(),
            key: key.clone(),
        }];
        let older = self.derived.load();
        derived.extend(older.iter().take(MAX_DERIVED_KEYS - 1).cloned());
        self.derived.store(derived.into());
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials")
            .field("access_key", &self.access_key)
            .finish_non_exhaustive()
    }
}

/// Gives a role's temporary keys, and renews them.
pub(crate) trait KeySource: Send + Sync {
    /// Begins to fetch keys. Otherwise their first use does.
    fn start(self: Arc<Self>);

    fn keys(self: Arc<Self>) -> BoxFuture<'static, Result<Arc<Credentials>, Error>>;
}

#[derive(Clone)]
struct Derived {
    scheme: Scheme,
    date: String,
    region: String,
    key: Hmac<Sha256>,
}

pub(super) const MAX_REGION: usize = 64;
/// A week of presigned URLs, and today's key.
const MAX_DERIVED_KEYS: usize = 8;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_newest_derived_keys_are_kept() {
        let credentials = Credentials::new("id".into(), "secret".into(), None);
        for day in 0..=MAX_DERIVED_KEYS {
            credentials.remember(Scheme::AwsV4, &day.to_string(), "north", &keyed(b"key"));
        }
        assert!(credentials.recall(Scheme::AwsV4, "0", "north").is_none());
        assert!(credentials.recall(Scheme::AwsV4, "1", "north").is_some());
        assert!(credentials.recall(Scheme::AwsV4, "1", "south").is_none());
        assert!(credentials.recall(Scheme::KssV4, "1", "north").is_none());
    }

    #[test]
    fn a_key_for_a_purpose_is_its_hmac_sha256() {
        let credentials = Credentials::new("id".into(), "secret".into(), None);
        assert_eq!(
            hex::encode(credentials.derive_key("purpose")),
            "5f9dd3efb8bb9befe2f39b739c0cba64fde2f917823121adc0b43234ec7ab860"
        );
    }

    #[test]
    fn secrets_do_not_print() {
        let credentials = Credentials::new("id".into(), "secret".into(), Some("token".into()));
        assert_eq!(
            format!("{credentials:?}"),
            r#"Credentials { access_key: "id", .. }"#
        );
    }
}
