//! The phase for reads. A process may go by it for a short time, which a switch waits out.
//!
//! A bucket is cached only once a store has accepted a call on it, so a denied call leaves nothing.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use tokio::time::{sleep, timeout};

use super::{Mirror, Phase, Record, State, Stores};
use crate::config::{Config, Route};
use crate::error::Error;
use crate::metrics::register;
use crate::upstream::Client;

#[derive(Debug, Default)]
pub(super) struct Lease {
    /// The latest that this process has seen. It never goes back.
    record: Option<Record>,
    until: Option<Instant>,
    is_held: bool,
    /// When a call was last accepted, if the mirror is cached.
    used: Option<Instant>,
}

impl Mirror {
    /// The cached mirror of the caller's `bucket`, or else a new one.
    pub(crate) fn find(
        config: &Arc<Config>,
        route: &Route,
        bucket: &str,
    ) -> Result<Arc<Self>, Error> {
        let cached = cache().get(&cache_key(route, bucket)).cloned();
        match cached {
            Some((mirror, of)) if of.as_ptr() == Arc::as_ptr(config) => Ok(mirror),
            earlier => {
                let mirror = Self::new(config, route, bucket)?;
                let earlier = earlier.filter(|(it, _)| it.stores == mirror.stores);
                mirror.lease().record = earlier.and_then(|(it, _)| it.known());
                Ok(Arc::new(mirror))
            }
        }
    }

    /// Caches the mirror, and renews its lease in the background while it is in use.
    pub(crate) fn keep(
        self: &Arc<Self>,
        config: &Arc<Config>,
        client: &Client,
        route: &Route,
        bucket: &str,
    ) {
        if self.lease().used.replace(Instant::now()).is_some() {
            return;
        }
        let (key, config) = (cache_key(route, bucket), Arc::downgrade(config));
        let mut cache = cache();
        if cache.len() >= MAX_CACHED {
            cache.retain(|_, (_, of)| of.strong_count() > 0);
        }
        let is_there = cache.get(&key).is_some_and(|(_, of)| of.ptr_eq(&config));
        if !is_there && cache.len() < MAX_CACHED {
            cache.insert(key.clone(), (Arc::clone(self), config.clone()));
            tokio::spawn(renew(Arc::clone(self), key, config, client.clone()));
        }
    }

    /// Whether a switch was under way when this process last asked.
    pub(crate) fn is_held(&self) -> bool {
        self.lease().is_held
    }

    pub(super) fn known(&self) -> Option<Record> {
        self.lease().record
    }

    pub(super) fn remember(&self, record: Record) {
        let mut lease = self.lease();
        lease.record = lease.record.max(Some(record));
    }

    /// Notes the answer to a question that was `asked` then.
    pub(super) fn learn(&self, record: Record, is_held: bool, asked: Instant) -> Record {
        let mut lease = self.lease();
        lease.until = lease.until.max(Some(asked + LEASE));
        lease.is_held = is_held;
        let latest = lease.record.map_or(record, |known| known.max(record));
        *lease.record.insert(latest)
    }

    fn leased(&self) -> Option<Record> {
        let lease = self.lease();
        let is_valid = lease.until.is_some_and(|until| Instant::now() < until);
        lease
            .record
            .filter(|it| is_valid || it.phase == Phase::Done)
    }

    fn lease(&self) -> MutexGuard<'_, Lease> {
        self.lease.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Stores<'_> {
    /// The record that a call which begins now may go by.
    pub(crate) async fn current(&self) -> Result<Record, Error> {
        match self.mirror.leased() {
            Some(record) => Ok(record),
            None => Ok(Box::pin(self.ask()).await?.0),
        }
    }

    /// Asks Redis, and also the stores if Redis is slow or does not know.
    async fn ask(&self) -> Result<(Record, Option<State>), Error> {
        let of_redis = |state: State| {
            let record = self.mirror.known().unwrap_or(state.record);
            Ok((record, Some(state)))
        };
        let of_stores = async {
            let asked = Instant::now();
            let (record, _) = self.resolve().await?;
            Ok((self.mirror.learn(record, false, asked), None))
        };
        let mut state = pin!(self.mirror.state());
        match timeout(PATIENCE, &mut state).await {
            Ok(Ok(Some(state))) => of_redis(state),
            Ok(_) => of_stores.await,
            Err(_) => tokio::select! {
                Ok(Some(state)) = state => of_redis(state),
                answer = of_stores => answer,
            },
        }
    }
}

/// Runs until the config is reloaded, or the bucket has been idle for long with nothing to report.
async fn renew(mirror: Arc<Mirror>, key: String, of: Weak<Config>, client: Client) {
    let is_cached = || {
        cache()
            .get(&key)
            .is_some_and(|(it, _)| Arc::ptr_eq(it, &mirror))
    };
    let mut opening = None::<tokio::task::JoinHandle<()>>;
    while let Some(config) = of.upgrade().filter(|_| is_cached()) {
        let state = match mirror.known().map(|it| it.phase) {
            Some(Phase::Done) => None,
            _ => mirror
                .stores(&config, &client)
                .ask()
                .await
                .ok()
                .and_then(|it| it.1),
        };
        let phase = mirror.known().unwrap_or_default().phase;
        publish(&mirror, phase, state.as_ref());

        // This may take long, and the lease must not run out meanwhile.
        let is_due = (opening.as_ref()).is_none_or(|task| state.is_none() && task.is_finished());
        if is_due && phase != Phase::Done {
            let (mirror, config, client) =
                (Arc::clone(&mirror), Arc::clone(&config), client.clone());
            opening = Some(tokio::spawn(async move {
                // The next round tries again.
                let _ = mirror.stores(&config, &client).open().await;
            }));
        }
        drop(config);

        let idle = mirror
            .lease()
            .used
            .map_or(Duration::MAX, |used| used.elapsed());
        if idle > FORGET_AFTER && state.is_some_and(|it| it.lag().is_zero() && it.blocked == 0) {
            cache().remove(&key);
            break;
        }
        let is_busy = idle < BUSY_FOR && phase != Phase::Done;
        sleep(if is_busy { RENEWAL } else { IDLE_RENEWAL }).await;
    }
    withdraw(&mirror);
}

fn publish(mirror: &Mirror, current: Phase, state: Option<&State>) {
    for phase in Phase::ALL {
        let series = PHASES.get_or_create_owned(&labels(mirror, Some(phase)));
        series.set(i64::from(phase == current));
    }
    if state.is_some() || current == Phase::Done {
        let labels = labels(mirror, None);
        let (lag, blocked) = state.map_or((0, 0), |it| (it.lag().as_secs(), it.blocked));
        LAG.get_or_create(&labels).set(lag.cast_signed());
        BLOCKED.get_or_create(&labels).set(blocked.cast_signed());
    }
}

fn withdraw(mirror: &Mirror) {
    for phase in Phase::ALL {
        PHASES.remove(&labels(mirror, Some(phase)));
    }
    LAG.remove(&labels(mirror, None));
    BLOCKED.remove(&labels(mirror, None));
}

fn labels(mirror: &Mirror, phase: Option<Phase>) -> Labels {
    let mut labels = vec![
        ("route", mirror.route.clone()),
        ("bucket", mirror.old.bucket.clone()),
    ];
    labels.extend(phase.map(|phase| ("phase", phase.name().to_owned())));
    labels
}

/// Each mirror with the config that it was made from. It is static, so that a reload forgets no phase.
fn cache() -> MutexGuard<'static, Cache> {
    static CACHE: LazyLock<Mutex<Cache>> = LazyLock::new(Mutex::default);
    CACHE.lock().unwrap_or_else(PoisonError::into_inner)
}

fn cache_key(route: &Route, bucket: &str) -> String {
    [&route.from.name, "/", bucket].concat()
}

type Cache = HashMap<String, (Arc<Mirror>, Weak<Config>)>;
type Labels = Vec<(&'static str, String)>;

static PHASES: LazyLock<Family<Labels, Gauge>> = LazyLock::new(|| {
    let help = "1 for the phase that a bucket's mirror is in";
    register("mirror_phase", help, Family::default())
});
static LAG: LazyLock<Family<Labels, Gauge>> = LazyLock::new(|| {
    let help = "Age of the oldest write that the follower may lack";
    register("mirror_lag_seconds", help, Family::default())
});
static BLOCKED: LazyLock<Family<Labels, Gauge>> = LazyLock::new(|| {
    let help = "Keys that block a switch";
    register("mirror_blocked_keys", help, Family::default())
});

/// A little less than `state.lua` makes writes wait after a switch.
const LEASE: Duration = Duration::from_millis(950);
const RENEWAL: Duration = Duration::from_millis(250);
const IDLE_RENEWAL: Duration = Duration::from_secs(2);
const BUSY_FOR: Duration = Duration::from_secs(30);
const FORGET_AFTER: Duration = Duration::from_secs(24 * 3600);
/// How long Redis has to answer before the stores are asked too.
const PATIENCE: Duration = Duration::from_millis(200);
const MAX_CACHED: usize = 4096;
