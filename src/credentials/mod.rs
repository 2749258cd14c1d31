//! Temporary store keys from a role, so that a gateway needs no long-lived ones.
//!
//! A task for each role fetches new keys well before the old ones expire. A request only reads the
//! result, and waits only if the first fetch has not ended.

use std::sync::{Arc, LazyLock, Mutex, MutexGuard, Once, PoisonError, Weak};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use futures_util::future::BoxFuture;
use http::StatusCode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::watch;

use crate::error::{Error, Fault};
use crate::metrics;
use crate::signature::{Credentials, KeySource};

mod host;
mod instance;
mod source;

use source::TemporaryKeys;
pub(crate) use source::{Exchange, Source, WebIdentity};

/// One account's role on one cloud.
#[derive(Debug)]
pub(crate) struct Role {
    name: Name,
    source: Source,
    started: Once,
    state: watch::Sender<State>,
}

impl Role {
    /// Nothing is fetched yet. A role that a reload leaves unchanged keeps its keys and its task.
    pub(crate) fn shared(account: &str, cloud: &str, source: Source) -> Arc<Self> {
        let name = Name {
            account: account.to_owned(),
            cloud: cloud.to_owned(),
        };
        let mut roles = roles();
        let mut live = roles.iter().filter_map(Weak::upgrade);
        if let Some(role) = live.find(|role| role.name == name && role.source == source) {
            return role;
        }
        let role = Arc::new(Self {
            name,
            source,
            started: Once::new(),
            state: watch::Sender::default(),
        });
        roles.push(Arc::downgrade(&role));
        role
    }

    async fn fetched(self: Arc<Self>) -> Result<Arc<Credentials>, Error> {
        Arc::clone(&self).start();
        let mut states = self.state.subscribe();
        let has_tried = |state: &State| state.keys.is_some() || state.failure.is_some();
        // This fails only without a sender, and `self` holds one.
        let _ = states.wait_for(has_tried).await;

        let state = states.borrow();
        let why = match &state.keys {
            Some(keys) if !keys.has_expired() => return Ok(keys.credentials.clone()),
            Some(_) => "have expired, and new ones",
            None => "are temporary, and",
        };
        let Name { account, cloud } = &self.name;
        let failure = state.failure.as_deref().unwrap_or("no answer yet");
        Err(Error::new(
            Fault::Gateway,
            StatusCode::SERVICE_UNAVAILABLE,
            "ServiceUnavailable",
            format!(
                "the gateway's keys for the account {account:?} at the cloud {cloud:?} {why} \
                 could not be fetched from the role: {failure}"
            ),
        ))
    }

    /// Fetches keys once, and returns how long to wait before doing so again.
    async fn refresh(&self, failures: &mut u32) -> Duration {
        let fetched = self.source.fetch().await;
        self.name.count(fetched.is_ok());
        let Name { account, cloud } = &self.name;
        match fetched {
            Ok(keys) => {
                let lifetime = keys.lifetime();
                let expiry = keys
                    .expiry
                    .and_then(|it| it.duration_since(UNIX_EPOCH).ok());
                match expiry.and_then(|it| i64::try_from(it.as_secs()).ok()) {
                    Some(expiry) => drop(EXPIRY.get_or_create(&self.name.labels()).set(expiry)),
                    None => drop(EXPIRY.remove(&self.name.labels())),
                }
                if std::mem::take(failures) > 0 {
                    tracing::info!(account, cloud, "fetched the role's keys again");
                }
                self.state.send_replace(State {
                    keys: Some(keys),
                    failure: None,
                });
                lifetime.map_or(MAX_PAUSE, |left| (left / 2).clamp(MIN_PAUSE, MAX_PAUSE))
            }
            Err(error) => {
                tracing::warn!(account, cloud, error, "cannot fetch the role's keys");
                self.state.send_modify(|state| state.failure = Some(error));
                *failures += 1;
                // Replicas that failed together should not try again together.
                let pause = MIN_PAUSE.saturating_mul(2u32.saturating_pow(*failures - 1));
                pause
                    .min(MAX_RETRY_PAUSE)
                    .mul_f32(1.0 - fastrand::f32() / 4.0)
            }
        }
    }
}

impl KeySource for Role {
    fn start(self: Arc<Self>) {
        self.started.call_once(|| {
            tokio::spawn(keep_fresh(Arc::downgrade(&self), self.name.clone()));
        });
    }

    fn keys(self: Arc<Self>) -> BoxFuture<'static, Result<Arc<Credentials>, Error>> {
        Box::pin(self.fetched())
    }
}

/// Runs until no config has the role any more.
async fn keep_fresh(role: Weak<Role>, name: Name) {
    let (mut due, mut failures) = (SystemTime::now(), 0);
    while let Some(role) = role.upgrade() {
        // Keys expire by the wall clock, which runs on while a machine is suspended.
        match due.duration_since(SystemTime::now()) {
            Ok(left) if left <= MAX_PAUSE => {
                drop(role);
                tokio::time::sleep(left.min(CLOCK_CHECK)).await;
            }
            _ => {
                let pause = role.refresh(&mut failures).await;
                due = SystemTime::now() + pause;
            }
        }
    }
    // An expiry that nothing renews would raise an alert.
    let roles = roles();
    if !roles
        .iter()
        .filter_map(Weak::upgrade)
        .any(|role| role.name == name)
    {
        EXPIRY.remove(&name.labels());
    }
}

#[derive(Debug, Default)]
struct State {
    keys: Option<TemporaryKeys>,
    /// Why the last fetch failed, if it did.
    failure: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Name {
    account: String,
    cloud: String,
}

impl Name {
    fn labels(&self) -> Labels {
        vec![
            ("account", self.account.clone()),
            ("cloud", self.cloud.clone()),
        ]
    }

    fn count(&self, succeeded: bool) {
        // Both series exist from the start, so that an alert sees the first failure.
        for (result, is_this) in [("success", succeeded), ("failure", !succeeded)] {
            let mut labels = self.labels();
            labels.push(("result", result.to_owned()));
            REFRESHES.get_or_create(&labels).inc_by(is_this.into());
        }
    }
}

/// Every role of the configs that are loaded.
fn roles() -> MutexGuard<'static, Vec<Weak<Role>>> {
    static ROLES: Mutex<Vec<Weak<Role>>> = Mutex::new(Vec::new());
    let mut roles = ROLES.lock().unwrap_or_else(PoisonError::into_inner);
    roles.retain(|role| role.strong_count() > 0);
    roles
}

type Labels = Vec<(&'static str, String)>;

static REFRESHES: LazyLock<Family<Labels, Counter>> = LazyLock::new(|| {
    let help = "Attempts to fetch a role's temporary keys";
    metrics::register("credential_refreshes", help, Family::default())
});
static EXPIRY: LazyLock<Family<Labels, Gauge>> = LazyLock::new(|| {
    let help = "When the temporary keys in use expire, in Unix time";
    metrics::register(
        "credential_expiry_timestamp_seconds",
        help,
        Family::default(),
    )
});

const MIN_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_secs(30 * 60);
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(15);
const CLOCK_CHECK: Duration = Duration::from_secs(10);
