//! `[temporary_keys]`: issues keys whose token holds all that a replica needs to verify them.

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::document::{Table, Value};
use super::policy::{Policy, Subject};
use super::{Config, ConfigError, KeyHolder, Role};
use crate::signature::Credentials;
use crate::signature::token::{Claims, IssuedKey, TokenSecret};

#[derive(Debug)]
pub(crate) struct TemporaryKeys {
    /// The first seals. Any opens.
    secrets: Vec<TokenSecret>,
    /// Opened tokens by their key's id. A reload begins with none.
    sessions: Cache<String, Arc<Session>, Size>,
}

impl TemporaryKeys {
    pub(super) fn read(root: &Table<'_>) -> Result<Option<Self>, ConfigError> {
        root.optional("temporary_keys", |value| {
            let table = value.table(&["secret"])?;
            let secrets = table.list("secret").into_iter().map(read_secret);
            let secrets: Vec<_> = secrets.collect::<Result<_, _>>()?;
            if secrets.is_empty() {
                return Err(table.error("temporary_keys needs a `secret`"));
            }
            Ok(Self {
                secrets,
                sessions: Cache::with_weighter(USUAL_SESSIONS, MAX_CACHED_BYTES, Size),
            })
        })
    }

    /// `None` if the system has no random numbers to give.
    pub(crate) fn issue(&self, key_prefix: &str, claims: &Claims) -> Option<IssuedKey> {
        self.secrets.first()?.issue(key_prefix, claims)
    }

    /// Spares a session's next requests the opening of its token. Call it only for a request that is
    /// verified and allowed.
    pub(crate) fn remember(&self, session: &Arc<Session>) {
        let access_key = &session.credentials.access_key;
        if self.sessions.peek(access_key).is_none() {
            self.sessions.insert(access_key.clone(), session.clone());
        }
    }
}

impl Config {
    /// The session that a key's id and its token stand for, and the key that issued it. `None` if
    /// the token was not sealed here for that id, or its issuer or its role has left the config.
    pub(crate) fn session(
        &self,
        access_key: &str,
        token: &str,
    ) -> Option<(Arc<Session>, KeyHolder<'_>)> {
        let keys = self.temporary_keys.as_ref()?;
        let has_token = |session: &Arc<Session>| {
            verify_slices_are_equal(session.token.as_bytes(), token.as_bytes()).is_ok()
        };
        let session = match keys.sessions.get(access_key).filter(has_token) {
            Some(session) => session,
            None => Arc::new(self.open_token(keys, access_key, token)?),
        };
        let issuer = self.key_holder(&session.issuer, Some(self.clouds.get(session.cloud)?))?;
        Some((session, issuer))
    }

    fn open_token(&self, keys: &TemporaryKeys, access_key: &str, token: &str) -> Option<Session> {
        let mut secrets = keys.secrets.iter();
        let (claims, credentials) = secrets.find_map(|secret| secret.open(access_key, token))?;
        let cloud = self.cloud(&claims.cloud)?;
        let issuer = self.key_holder(&claims.issuer, Some(cloud))?;
        if issuer.fingerprint() != claims.fingerprint {
            return None;
        }
        let role = match &claims.role {
            Some(name) => Some(self.role(issuer.account, cloud, name)?.clone()),
            None => None,
        };
        let subject = Subject::within(issuer.account, cloud);
        let parse = |text| Policy::parse(cloud.dialect.policy, subject, text);
        Some(Session {
            credentials,
            policy: claims.policy.as_deref().map(parse).transpose().ok()?,
            size: SESSION_SIZE
                + token.len()
                + POLICY_GROWTH * claims.policy.map_or(0, |it| it.len()),
            name: claims.name,
            role,
            expires: claims.expires,
            cloud: cloud.index,
            issuer: claims.issuer,
            token: token.to_owned(),
        })
    }
}

impl KeyHolder<'_> {
    /// Changes with the key's secret, with its account, and if a user's key becomes an account's.
    pub(crate) fn fingerprint(&self) -> String {
        let kind = self.user.map_or("account", |_| "user");
        let purpose = format!("aclbridge issuer 1 {kind} {}", self.account.name);
        hex::encode(&self.credentials.derive_key(&purpose)[..8])
    }
}

/// A temporary key whose token has been opened.
pub(crate) struct Session {
    pub(crate) credentials: Credentials,
    /// As the issuer gave it. It may be empty.
    pub(crate) name: String,
    pub(crate) role: Option<Arc<Role>>,
    pub(crate) policy: Option<Policy>,
    /// In Unix seconds.
    pub(crate) expires: u64,
    cloud: usize,
    issuer: String,
    token: String,
    /// About how many bytes of memory it takes.
    size: usize,
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

#[derive(Clone)]
struct Size;

impl Weighter<String, Arc<Session>> for Size {
    fn weight(&self, _: &String, session: &Arc<Session>) -> u64 {
        session.size as u64
    }
}

fn read_secret(value: Value<'_>) -> Result<TokenSecret, ConfigError> {
    let secret = value.secret()?;
    if secret.len() < MIN_SECRET && !value.is_offline() {
        return Err(value.must(format!(
            "have at least {MIN_SECRET} bytes; `openssl rand -hex 32` makes one"
        )));
    }
    Ok(TokenSecret::new(&secret))
}

const MIN_SECRET: usize = 32;
const MAX_CACHED_BYTES: u64 = 32 << 20;
const USUAL_SESSIONS: usize = 2048;
/// With the signing keys that are derived from its secret.
const SESSION_SIZE: usize = 4096;
/// How many times its text a parsed policy is counted as.
const POLICY_GROWTH: usize = 16;
