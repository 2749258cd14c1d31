//! Locks and notes in Redis or Valkey. Everything stored there expires by itself.

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::future::pending;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use http::StatusCode;
use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, FromRedisValue, InfoDict, Pipeline, RedisError, RedisResult, Script,
    TlsCertificates,
};
use tokio::runtime::{Builder, Handle};
use tokio::sync::{Mutex, watch};
use tokio::time::{sleep, sleep_until, timeout};

use super::{Lock, Mode, Note, Rank, count_failure};
use crate::error::{Error, Fault};
use crate::reserved::{REDIS_PREFIX, RESERVED_PREFIX};

/// One server. Nothing is dialled until the first write needs it.
pub(crate) struct Redis {
    client: redis::Client,
    state: Mutex<State>,
    /// Whether it is a cluster behind one address, where a script can have only one key.
    is_cluster: AtomicBool,
}

impl Redis {
    /// `None` if `url` is not a Redis URL, or `roots` are not PEM certificates that go with it.
    pub(crate) fn new(url: &str, roots: Option<Vec<u8>>) -> Option<Self> {
        // The redis crate builds its TLS client from the default provider. One may be set already.
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let client = match roots {
            None => redis::Client::open(url),
            root_cert => redis::Client::build_with_tls(
                url,
                TlsCertificates {
                    client_tls: None,
                    root_cert,
                },
            ),
        };
        Some(Self {
            client: client.ok()?,
            state: Mutex::default(),
            is_cluster: AtomicBool::new(false),
        })
    }

    /// Takes real locks and keeps a real note, under names that nobody else uses. There are enough of
    /// them to land on every node of a cluster.
    pub(crate) async fn probe(self: &Arc<Self>) -> Result<(), Error> {
        let name = format!("{RESERVED_PREFIX}probe/{:032x}", holder_id());
        let locks =
            Vec::from_iter((0..16).map(|key| Lock::new(&name, &key.to_string(), Mode::Exclusive)));
        let (redis, holder) = (Arc::clone(self), Holder::new(&locks, Rank::Owner).0);
        let locked = runtime()?.spawn(async move {
            let (redis, holder) = (&*redis, &holder);
            redis.call(|it| holder.wait(redis, it.connection)).await?;
            holder.release(redis).await
        });
        locked.await.map_err(unavailable)??;
        self.set(&name, String::new(), LEASE).await?;
        self.get(&name).await?;
        self.remove(&name).await?;
        self.change_set(&name, "probe", Some(LEASE)).await?;
        self.change_set(&name, "probe", None).await.map(drop)
    }

    /// Runs a script. In a cluster, its keys must be in one slot.
    pub(crate) async fn run(
        self: &Arc<Self>,
        script: &'static Script,
        keys: Arc<[String]>,
        arguments: Vec<String>,
    ) -> Result<Vec<String>, Error> {
        let redis = Arc::clone(self);
        let reply = runtime()?.spawn(async move {
            let mut call = script.prepare_invoke();
            call.key(&*keys).arg(arguments);
            let call = &call;
            redis
                .call(|mut it| async move { call.invoke_async(&mut it.connection).await })
                .await
        });
        reply.await.map_err(unavailable)?
    }

    pub(super) async fn acquire(
        self: &Arc<Self>,
        locks: &[Lock],
        rank: Rank,
    ) -> Result<Lease, Error> {
        let (holder, mut progress) = Holder::new(locks, rank);
        runtime()?.spawn(holder.run(Arc::clone(self)));
        let first = progress.wait_for(|it| !matches!(it, Progress::Waiting));
        let first = first.await.map_err(unavailable)?.clone();
        match first {
            Progress::Failed(error) => Err(error),
            _ => Ok(Lease(progress)),
        }
    }

    pub(super) async fn get(self: &Arc<Self>, name: &str) -> Result<Option<Note>, Error> {
        let (mut get, key) = (redis::pipe(), note_key(name));
        get.get(&key).pttl(&key);
        let (text, life): (Option<String>, i64) = self.query(get).await?;
        let expires = Instant::now() + Duration::from_millis(life.try_into().unwrap_or(0));
        Ok(text.map(|text| Note { text, expires }))
    }

    pub(super) async fn set(
        self: &Arc<Self>,
        name: &str,
        text: String,
        life: Duration,
    ) -> Result<(), Error> {
        let mut set = redis::pipe();
        set.set_ex(note_key(name), text, life.as_secs_f32().ceil() as u64)
            .ignore();
        self.query(set).await
    }

    pub(super) async fn remove(self: &Arc<Self>, name: &str) -> Result<(), Error> {
        let mut remove = redis::pipe();
        remove.del(note_key(name)).ignore();
        self.query(remove).await
    }

    pub(super) async fn change_set(
        self: &Arc<Self>,
        name: &str,
        member: &str,
        life: Option<Duration>,
    ) -> Result<usize, Error> {
        let (mut change, key) = (redis::pipe(), note_key(name));
        match life {
            Some(life) => change
                .hset(&key, member, "")
                .ignore()
                .pexpire(&key, life.as_millis() as i64)
                .ignore(),
            None => change.hdel(&key, member).ignore(),
        };
        change.hgetall(&key);
        let (members,): (HashMap<String, String>,) = self.query(change).await?;
        Ok(members.len())
    }

    async fn query<T>(self: &Arc<Self>, commands: Pipeline) -> Result<T, Error>
    where
        T: FromRedisValue + Send + 'static,
    {
        let redis = Arc::clone(self);
        let reply = runtime()?.spawn(async move {
            let commands = &commands;
            redis
                .call(|mut it| async move { commands.query_async(&mut it.connection).await })
                .await
        });
        reply.await.map_err(unavailable)?
    }

    /// Runs `work` on the shared connection, and once more if that turns out to have been closed. A
    /// firewall may close an idle one without a word.
    async fn call<T, F>(&self, work: impl Fn(Connection) -> F) -> Result<T, Error>
    where
        F: Future<Output = RedisResult<T>>,
    {
        let mut may_repeat = true;
        loop {
            let connection = timeout(TIMEOUT, self.connection()).await;
            let connection = connection.map_err(unreachable)?.map_err(unreachable)?;
            let (number, was_idle) = (connection.number, connection.used.elapsed() > RENEWAL);
            let error = match work(connection).await {
                Ok(reply) => {
                    if let Some(current) = &mut self.state.lock().await.current {
                        current.used = Instant::now();
                    }
                    return Ok(reply);
                }
                Err(error) => error,
            };
            // After a failover, even a connection that answers may lead to the wrong server.
            let mut state = self.state.lock().await;
            state.current.take_if(|current| current.number == number);
            let is_closed = error.is_connection_dropped() || (was_idle && error.is_timeout());
            if !(std::mem::take(&mut may_repeat) && is_closed) {
                return Err(unreachable(error));
            }
        }
    }

    fn keys_per_script(&self) -> usize {
        if self.is_cluster.load(Ordering::Relaxed) {
            1
        } else {
            usize::MAX
        }
    }

    async fn connection(&self) -> RedisResult<Connection> {
        let mut state = self.state.lock().await;
        if let Some(current) = &state.current {
            return Ok(current.clone());
        }
        let options = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(TIMEOUT))
            .set_response_timeout(Some(TIMEOUT));
        let mut connection = (self.client)
            .get_multiplexed_async_connection_with_config(&options)
            .await?;

        // A server that has just started, or taken another's place, does not know the leases that
        // are still running. Nothing is granted until those have ended.
        let mut info = redis::cmd("INFO");
        let info = info.arg("server").query_async(&mut connection).await;
        let info: InfoDict = info.unwrap_or_else(|_| InfoDict::new(""));
        let run_id: Option<String> = info.get("run_id");
        let uptime = info.get("uptime_in_seconds").map(Duration::from_secs);
        let uptime = uptime.filter(|_| state.run_id.is_none() || state.run_id == run_id);
        let grants_from = Instant::now() + LEASE.saturating_sub(uptime.unwrap_or_default());

        state.run_id = run_id;
        state.connections += 1;
        let connection = Connection {
            connection,
            number: state.connections,
            grants_from,
            used: Instant::now(),
        };
        Ok(state.current.insert(connection).clone())
    }
}

/// The URL may hold a password.
impl fmt::Debug for Redis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Redis").finish_non_exhaustive()
    }
}

/// Locks in Redis, which are renewed until this is dropped.
#[derive(Debug)]
pub(super) struct Lease(watch::Receiver<Progress>);

impl Lease {
    pub(super) fn keep<F: Future<Output = bool> + Send>(
        asked: Instant,
        renew: impl Fn() -> F + Send + Sync + 'static,
        release: impl Future<Output = ()> + Send + 'static,
    ) -> Result<Self, Error> {
        let held = |asked| Progress::Held {
            until: asked + LEASE - MARGIN,
        };
        let (report, progress) = watch::channel(held(asked));
        runtime()?.spawn(async move {
            let renewals = async {
                loop {
                    sleep(RENEWAL).await;
                    let asked = Instant::now();
                    if !renew().await {
                        return;
                    }
                    report.send_replace(held(asked));
                }
            };
            tokio::select! {
                () = renewals => drop(report.send_replace(Progress::Failed(unavailable("the lease has expired")))),
                () = report.closed() => release.await,
            }
        });
        Ok(Self(progress))
    }

    pub(super) fn is_valid(&self) -> bool {
        matches!(*self.0.borrow(), Progress::Held { until } if Instant::now() < until)
    }

    pub(super) async fn lost(&self) {
        let mut progress = self.0.clone();
        // An error means that the holder's task has ended, which is a loss too.
        let _ = (progress.wait_for(|it| !matches!(it, Progress::Held { .. }))).await;
    }
}

#[derive(Clone, Debug)]
enum Progress {
    Waiting,
    Held { until: Instant },
    Failed(Error),
}

/// The task that waits for some locks, renews them and releases them.
struct Holder {
    id: String,
    locks: Vec<Lock>,
    rank: Rank,
    report: watch::Sender<Progress>,
}

impl Holder {
    fn new(locks: &[Lock], rank: Rank) -> (Self, watch::Receiver<Progress>) {
        let (report, progress) = watch::channel(Progress::Waiting);
        let (id, locks) = (format!("{:032x}", holder_id()), locks.to_vec());
        (
            Self {
                id,
                locks,
                rank,
                report,
            },
            progress,
        )
    }

    async fn run(self, redis: Arc<Redis>) {
        tokio::select! {
            error = self.hold(&redis) => drop(self.report.send_replace(Progress::Failed(error))),
            () = self.report.closed() => {}
        }
        // A write may still be on its way when a lease is lost, so that lease is left to expire.
        if matches!(*self.report.borrow(), Progress::Failed(_)) {
            return;
        }
        // If this fails, the lease expires.
        let _ = self.release(&redis).await;
    }

    async fn release(&self, redis: &Redis) -> Result<(), Error> {
        let mut release = redis::pipe();
        for lock in &self.locks {
            release.hdel(lock_key(lock), &self.id).ignore();
        }
        let release = &release;
        redis
            .call(|mut it| async move { release.exec_async(&mut it.connection).await })
            .await
    }

    /// Returns only with the reason why the locks are not held.
    async fn hold(&self, redis: &Redis) -> Error {
        let wait = |on: Connection| async move {
            if on.grants_from > Instant::now() {
                sleep_until(on.grants_from.into()).await;
            }
            self.wait(redis, on.connection).await
        };
        let (mut connection, mut asked) = match redis.call(wait).await {
            Ok(granted) => granted,
            Err(error) => return error,
        };
        loop {
            let until = asked + LEASE - MARGIN;
            self.report.send_replace(Progress::Held { until });
            sleep(RENEWAL).await;
            asked = Instant::now();
            // Only on the connection that granted it: a new one may lead to a server restored from
            // an old snapshot.
            match self.renew(redis, &mut connection, &self.locks).await {
                Ok(true) => {}
                Ok(false) => return unavailable("the lease has expired"),
                Err(error) => return unavailable(error),
            }
        }
    }

    /// Returns the connection that granted the locks, and when their lease began.
    async fn wait(
        &self,
        redis: &Redis,
        mut on: MultiplexedConnection,
    ) -> RedisResult<(MultiplexedConnection, Instant)> {
        let step = match self.rank {
            Rank::Owner => "join",
            Rank::Other => "try",
        };
        let (started, mut held) = (Instant::now(), 0);
        let mut leased = started;
        while held < self.locks.len() {
            let asked = Instant::now();
            if held == 0 {
                leased = asked;
            } else if asked - leased > RENEWAL {
                leased = asked;
                if !self.renew(redis, &mut on, &self.locks[..held]).await? {
                    held = 0;
                }
            }
            // Locks that are taken one by one are taken in order of name, so none waits in a circle.
            let next = &self.locks[held..][..redis.keys_per_script().min(self.locks.len() - held)];
            match self.ask(&mut on, next, step).await {
                Ok(true) => held += next.len(),
                Ok(false) => sleep((started.elapsed() / 4).min(MAX_POLL_PAUSE)).await,
                Err(error) if next.len() > 1 && is_cross_slot(&error) => {
                    redis.is_cluster.store(true, Ordering::Relaxed)
                }
                Err(error) => return Err(error),
            }
        }
        Ok((on, leased))
    }

    async fn renew(
        &self,
        redis: &Redis,
        on: &mut MultiplexedConnection,
        locks: &[Lock],
    ) -> RedisResult<bool> {
        let groups = locks.chunks(redis.keys_per_script());
        let renewals = groups.map(|locks| {
            let mut on = on.clone();
            async move { self.ask(&mut on, locks, "renew").await }
        });
        Ok(!try_join_all(renewals).await?.contains(&false))
    }

    async fn ask(
        &self,
        on: &mut MultiplexedConnection,
        locks: &[Lock],
        step: &str,
    ) -> RedisResult<bool> {
        let mut call = LOCK.arg(&self.id);
        call.arg(LEASE.as_secs() * 1000).arg(step);
        for lock in locks {
            call.key(lock_key(lock)).arg(match lock.mode {
                Mode::Read => "read",
                Mode::Write => "write",
                Mode::SetAcl => "set-acl",
                Mode::Exclusive => "exclusive",
            });
        }
        call.invoke_async(on).await
    }
}

#[derive(Default)]
struct State {
    current: Option<Connection>,
    connections: u64,
    /// Identifies the server process that the last connection led to.
    run_id: Option<String>,
}

#[derive(Clone)]
struct Connection {
    connection: MultiplexedConnection,
    number: u64,
    grants_from: Instant,
    /// When it last answered.
    used: Instant,
}

/// Redis has a thread of its own, so that a busy worker cannot delay a renewal, and so that one
/// connection serves every worker's runtime.
fn runtime() -> Result<&'static Handle, Error> {
    static RUNTIME: LazyLock<std::io::Result<Handle>> = LazyLock::new(|| {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let thread = std::thread::Builder::new().name("redis".to_owned());
        thread.spawn(move || runtime.block_on(pending::<()>()))?;
        Ok(handle)
    });
    RUNTIME.as_ref().map_err(unreachable)
}

/// fastrand seeds itself from the clock alone, which two replicas may read alike.
pub(crate) fn holder_id() -> u128 {
    use std::hash::{BuildHasher, RandomState};
    u128::from(RandomState::new().hash_one(())) << 64 | u128::from(fastrand::u64(..))
}

/// Managed clusters each have their own words for this.
fn is_cross_slot(error: &RedisError) -> bool {
    error.to_string().to_ascii_lowercase().contains("slot")
}

fn lock_key(lock: &Lock) -> String {
    format!("{REDIS_PREFIX}lock:{}", lock.name)
}

fn note_key(name: &str) -> String {
    format!("{REDIS_PREFIX}note:{name}")
}

fn unreachable(cause: impl Display) -> Error {
    count_failure("unavailable");
    unavailable(format_args!(
        "writes need the gateway's Redis, which cannot be used: {cause}"
    ))
}

pub(crate) fn unavailable(message: impl Display) -> Error {
    let (status, message) = (StatusCode::SERVICE_UNAVAILABLE, message.to_string());
    Error::new(Fault::Gateway, status, "ServiceUnavailable", message)
}

static LOCK: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("lock.lua")));

/// How long Redis keeps the locks of a process that has gone silent.
const LEASE: Duration = Duration::from_secs(6);
/// A holder stops this long before its lease ends, so that its last write can land in time.
const MARGIN: Duration = Duration::from_secs(2);
const RENEWAL: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(3);
const MAX_POLL_PAUSE: Duration = Duration::from_millis(50);
