//! Which two buckets a command works on, how much of them, and by which route's settings.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use sha2::{Digest, Sha256};
use tokio::sync::OnceCell;

use super::bucket::BucketClient;
use super::diff::Differ;
use super::progress::Calls;
use super::rate_limit::{RateLimiter, retry};
use super::{Progress, Reporter};
use crate::access::{AclService, AclTranslator};
use crate::config::{Account, Cloud, Config, OnLoss, Route};
use crate::coordination::{Guard, Mode};
use crate::error::Error;
use crate::mirror::{Mirror, Side};
use crate::store;
use crate::store::Bucket;
use crate::upstream::Client;
use crate::wire::xml::Element;

/// What the command line says. An option that a command lacks is off.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    pub(crate) from: String,
    pub(crate) to: String,
    pub(crate) account: String,
    pub(crate) scope: Scope,
    pub(crate) on_loss: Option<OnLoss>,
    pub(crate) concurrency: usize,
    /// Objects a second.
    pub(crate) rate: Option<u32>,
    /// Bytes a second.
    pub(crate) bandwidth: Option<u64>,
    /// An object of the source's size counts as its copy, whatever its ETag.
    pub(crate) size_only: bool,
    /// The user knows that a `Deny`, or whatever else closes objects on the source, stays behind.
    pub(crate) accepts_deny: bool,
    /// The application is known not to write, whatever the route says.
    pub(crate) writes_stopped: bool,
    /// Where a copy has come to differ from its original, the original is right.
    pub(crate) source_wins: bool,
    pub(crate) standard_class: bool,
    pub(crate) bucket_only: bool,
    /// For `verify`: also read and compare the data.
    pub(crate) deep: bool,
    /// For a rollback: delete from the old store what the new one lacks.
    pub(crate) delete: bool,
    /// For `sync`: end when the follower has caught up.
    pub(crate) once: bool,
    /// Before a switch, compare only the listings.
    pub(crate) quick: bool,
    /// The user knows which of the application's calls the new store will refuse.
    pub(crate) accepts_refusals: bool,
    /// For `finish`: do not look at the old store.
    pub(crate) force: bool,
}

#[derive(Debug)]
pub(crate) struct Job<'a> {
    pub(crate) source: BucketClient<'a>,
    pub(crate) target: BucketClient<'a>,
    pub(crate) options: &'a Options,
    /// From the source to the target, with the settings of the configured route.
    pub(crate) route: Route,
    /// If the route has the source as its `moving_from`.
    pub(crate) mirror: Option<Arc<Mirror>>,
    pub(super) config: &'a Config,
    pub(super) client: &'a Client,
    pub(super) redis_calls: Arc<Calls>,
    pub(super) protocol: Protocol,
    /// Of objects.
    pub(super) limiter: RateLimiter,
    /// The setting of the source that keeps the public out, once that is looked up.
    pub(super) barrier: OnceCell<Option<String>>,
}

impl<'a> Job<'a> {
    /// `bucket` is the source's name for it. Fails with a sentence if the options do not fit the config.
    pub(crate) fn new(
        config: &'a Config,
        client: &'a Client,
        options: &'a Options,
        bucket: &str,
    ) -> Result<Self, String> {
        let (from, to) = (cloud(config, &options.from)?, cloud(config, &options.to)?);
        let account = account(config, &options.account)?;

        let direct = config.route(Some(from), bucket);
        let direct = direct.filter(|route| route.to.index == to.index);
        let renamed = direct.map_or(bucket.into(), |route| route.rename(bucket));
        if from.index == to.index && renamed == bucket {
            return Err(format!(
                "the source and the target are the same bucket; \
                 to migrate within {:?}, add a route with `rename`",
                from.name
            ));
        }
        // The application may speak for a third cloud, and have had the source as its store.
        let served = direct.or_else(|| route_into(config, to, &renamed));
        let mut mirrors = config.mirrors(from, bucket, &renamed).into_iter();
        let mirrored = mirrors.find(|(route, _)| route.to.index == to.index);
        let mirror = mirrored
            .as_ref()
            .map(|(route, name)| Mirror::new(config, route, name));
        let mirror = mirror
            .transpose()
            .map_err(|it| it.into_message())?
            .map(Arc::new);
        let configured = (mirrored.map(|(route, _)| route).or(direct))
            .or(served.filter(|route| falls_back_to(route, from)));

        let mut route = Route::between(Arc::clone(from), Arc::clone(to));
        if let Some(configured) = configured {
            route.on_loss = configured.on_loss;
            route.map_signed_in_users = configured.map_signed_in_users;
        }
        route.on_loss = options.on_loss.unwrap_or(route.on_loss);

        // Who writes to a store decides whether its policy goes by policy tags.
        let caller = |route: Option<&Route>| route.map_or(from.dialect, |route| route.from.dialect);
        let feeder = route_into(config, from, bucket).or(configured);
        let protocol = match &config.coordination.redis {
            _ if mirror.is_some() => Protocol::Mirror,
            _ if !configured.is_some_and(|route| falls_back_to(route, from)) => {
                Protocol::NoFallback
            }
            _ if options.writes_stopped => Protocol::WritesStopped,
            Some(_) => Protocol::Locked,
            None => Protocol::Unlocked,
        };
        Ok(Self {
            source: BucketClient::new(config, client, from, account, bucket, caller(feeder))?,
            target: BucketClient::new(config, client, to, account, &renamed, caller(served))?,
            options,
            route,
            mirror,
            config,
            client,
            redis_calls: Arc::default(),
            protocol,
            barrier: OnceCell::new(),
            limiter: RateLimiter::new(options.rate.map(u64::from)),
        })
    }

    /// The same buckets, from the target to the source. Unless they are a mirror's, no application
    /// is writing.
    pub(crate) fn reversed(&self) -> Self {
        let mut route = Route::between(Arc::clone(&self.route.to), Arc::clone(&self.route.from));
        route.on_loss = self.route.on_loss;
        route.map_signed_in_users = self.route.map_signed_in_users;
        Self {
            source: self.target.clone(),
            target: self.source.clone(),
            route,
            mirror: self.mirror.clone(),
            redis_calls: Arc::clone(&self.redis_calls),
            protocol: match self.protocol {
                Protocol::Mirror => Protocol::Mirror,
                _ => Protocol::NoFallback,
            },
            limiter: self.limiter.clone(),
            barrier: OnceCell::new(),
            ..*self
        }
    }

    /// For a job from a mirror's old store: the job from `side` to the other, and the one back.
    pub(crate) fn both_ways(&self, side: Side) -> [Self; 2] {
        let back = self.reversed();
        match side {
            Side::Old => [back.reversed(), back],
            Side::New => [self.reversed(), back.reversed()],
        }
    }

    pub(crate) fn progress(&self, reporter: &Reporter<'_>) -> Progress {
        let (mut progress, is_moving) = reporter.progress();
        let of_store = |bucket: &BucketClient<'_>| {
            let trouble =
                (bucket.reads.trouble(is_moving)).or_else(|| bucket.writes.trouble(is_moving))?;
            Some(format!("{:?}, {trouble}", bucket.cloud.name))
        };
        let of_redis = || {
            Some(format!(
                "Redis or a lock, {}",
                self.redis_calls.trouble(is_moving)?
            ))
        };
        progress.waiting_for = of_store(&self.source)
            .or_else(|| of_store(&self.target))
            .or_else(of_redis);
        progress
    }

    pub(crate) fn has_fallback(&self) -> bool {
        self.protocol.has_fallback()
    }

    /// Fails if the locks cannot be had, before each object fails by itself.
    pub(super) async fn check_locks(&self) -> Result<(), Error> {
        match &self.config.coordination.redis {
            Some(redis) => redis.probe().await,
            None => Ok(()),
        }
    }

    /// Takes the lock that the gateway takes for a key, or with an empty key for the bucket.
    pub(super) async fn lock(&self, held: &Guard, key: &str) -> Result<Guard, Error> {
        let bucket = self.target.at().holding(held);
        retry(|| self.redis_calls.watch(bucket.lock([key], Mode::Exclusive))).await
    }

    pub(super) async fn locked<T>(
        &self,
        key: &str,
        work: impl AsyncFnOnce(&Guard) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let guard = self.lock(Guard::NONE, key).await?;
        guard.run(work(&guard)).await
    }

    /// For creating the bucket or an object on the target.
    pub(super) fn acl_service(&self) -> AclService<'_> {
        let account = self.config.account(&self.options.account);
        AclService::of_command(self.target.acl_store(), &self.route, account)
    }

    pub(super) fn differ(&self) -> Differ<'_> {
        let translator = AclTranslator {
            config: self.config,
            route: &self.route,
            caller: self.source.cloud.dialect,
            target: self.target.cloud,
        };
        Differ {
            translator,
            all_inherit: self.target.all_inherit(),
        }
    }
}

/// How a run keeps out of the application's way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Protocol {
    /// The route does not have the source as its fallback, so nothing else writes to the target.
    NoFallback,
    /// It does, but the user says that the application is stopped.
    WritesStopped,
    /// The application writes through a gateway that shares its locks with this process.
    Locked,
    /// The application writes through a gateway that does not.
    Unlocked,
    /// The application writes to the source alone, through a gateway that notes each key.
    Mirror,
}

impl Protocol {
    pub(super) fn has_fallback(self) -> bool {
        !matches!(self, Self::NoFallback | Self::Mirror)
    }

    pub(super) fn is_live(self) -> bool {
        matches!(self, Self::Locked | Self::Unlocked)
    }

    pub(super) fn may_race(self) -> bool {
        self == Self::Unlocked
    }
}

/// The account's buckets on the source. The outer error is for options that do not fit the config.
pub(crate) async fn list_buckets(
    config: &Config,
    client: &Client,
    options: &Options,
) -> Result<Result<Vec<String>, Error>, String> {
    let from = cloud(config, &options.from)?;
    let account = account(config, &options.account)?;
    let source = BucketClient::new(config, client, from, account, "any", from.dialect)?;
    let list = async |bucket: Bucket<'_>| store::list_buckets(bucket.store).await;
    let listed = source.call("list the buckets", list).await;
    let name = |bucket: &Element| Some(bucket.value("Name")?.to_owned());
    Ok(listed.map(|(_, buckets)| buckets.iter().filter_map(name).collect()))
}

/// The objects that one run deals with.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scope {
    pub(crate) prefix: String,
    pub(crate) shard: Shard,
}

impl Scope {
    pub(super) fn contains(&self, key: &str) -> bool {
        key.starts_with(&self.prefix) && self.shard.contains(key)
    }

    /// A name that runs of the same scope share.
    pub(super) fn id(&self) -> String {
        hex::encode(&Sha256::digest(format!("{} {}", self.shard, self.prefix))[..8])
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.prefix.is_empty() && self.shard.count == 1
    }

    /// Whether this is the one run, of those that share a bucket, that sets the bucket's own grants.
    pub(super) fn has_bucket(&self) -> bool {
        self.prefix.is_empty() && self.shard.index == 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Shard {
    pub(crate) index: u32,
    pub(crate) count: u32,
}

impl Shard {
    /// Every release must deal the keys out alike, since shards may run different ones.
    fn contains(self, key: &str) -> bool {
        self.count == 1 || {
            let [a, b, c, d, ..]: [u8; 32] = Sha256::digest(key).into();
            u32::from_be_bytes([a, b, c, d]) % self.count == self.index
        }
    }
}

impl Default for Shard {
    fn default() -> Self {
        Self { index: 0, count: 1 }
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text.split_once('/');
        match numbers.map(|(index, count)| (index.parse(), count.parse())) {
            Some((Ok(index), Ok(count))) if index < count => Ok(Self { index, count }),
            Some((Ok(_), Ok(_))) => Err("shards count from 0, so I must be less than N"),
            _ => Err("expected I/N, such as 0/8"),
        }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

fn cloud<'a>(config: &'a Config, name: &str) -> Result<&'a Arc<Cloud>, String> {
    let found = config.clouds.iter().find(|cloud| cloud.name == name);
    found.ok_or_else(|| {
        let known = Vec::from_iter(config.clouds.iter().map(|cloud| cloud.name.as_str()));
        format!(
            "the config has no cloud {name:?}; it has {}",
            known.join(", ")
        )
    })
}

pub(crate) fn account<'a>(config: &'a Config, name: &str) -> Result<&'a Account, String> {
    (config.account(name)).ok_or_else(|| format!("the config has no account `{name}`"))
}

/// The first route by which callers reach a bucket of `store`.
fn route_into<'a>(config: &'a Config, store: &Cloud, bucket: &str) -> Option<&'a Route> {
    let mut routes = config.routes.iter();
    routes.find(|route| route.to.index == store.index && serves(config, route, bucket))
}

/// Whether callers reach a bucket of `route`'s target by it, and not by an earlier route.
pub(crate) fn serves(config: &Config, route: &Route, stored: &str) -> bool {
    let name = route.original_name(stored);
    name.is_some_and(|name| config.is_served_by(route, &name))
}

fn falls_back_to(route: &Route, cloud: &Cloud) -> bool {
    (route.fallback.as_ref()).is_some_and(|fallback| fallback.index == cloud.index)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_falls_to_the_shard_that_its_sha256_names() {
        // SHA-256 of "abc" starts with ba7816bf.
        let holders = (0..1000).filter(|&index| Shard { index, count: 1000 }.contains("abc"));
        assert_eq!(Vec::from_iter(holders), [0xba78_16bf % 1000]);
    }

    #[test]
    fn a_shard_is_counted_from_zero() {
        assert_eq!("7/8".parse(), Ok(Shard { index: 7, count: 8 }));
        for text in ["8/8", "0/0", "-1/8", "1", "a/b", "1/2/3", ""] {
            assert!(text.parse::<Shard>().is_err(), "{text}");
        }
    }
}
