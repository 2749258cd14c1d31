//! What the gateways and `migrate` share while a bucket moves with a mirror.
//!
//! One store is the primary and serves every call. The other follows. Redis holds the phase and the
//! keys that have changed, and the stores hold a lasting record of the phase.
//!
//! | File | Job |
//! |---|---|
//! | `phase` | The phases, and the record of one. |
//! | `state` | The steps on Redis, which `state.lua` carries out. |
//! | `records` | The records on the stores, and how Redis is restored from them. |
//! | `lease` | The phase for reads, which is cached and renewed in the background. |
//! | `write` | Admits a write, and notes the keys that it has changed. |
//! | `known` | Notes of the follower's objects that were not written past the gateway. |

use std::sync::{Arc, Mutex};

use crate::config::{Cloud, Config, Route};
use crate::coordination::Redis;
use crate::error::Error;
use crate::upstream::Client;

mod known;
mod lease;
mod phase;
mod records;
mod state;
mod write;

pub(crate) use known::{ANY_CONTENT, remove_all};
pub(crate) use phase::{Phase, Record, Side};
pub(crate) use state::{Look, Refusal, State, is_superseded};
pub(crate) use write::Write;

/// One bucket on a route with `moving_from`.
#[derive(Debug)]
pub(crate) struct Mirror {
    old: Location,
    new: Location,
    /// The route's label.
    route: String,
    redis: Arc<Redis>,
    redis_keys: Arc<[String]>,
    /// Tells this move from another into a bucket of the same name.
    stores: String,
    lease: Mutex<lease::Lease>,
    /// Held by the one write at a time that restores the state, or completes a switch.
    repairing: tokio::sync::Mutex<()>,
}

impl Mirror {
    /// `bucket` is the caller's name for it.
    pub(crate) fn new(config: &Config, route: &Route, bucket: &str) -> Result<Self, Error> {
        let needs = || Error::internal("a mirror needs `moving_from` and [coordination]");
        let from = route.moving_from.as_ref().ok_or_else(needs)?;
        let redis = config.coordination.redis.as_ref().ok_or_else(needs)?;
        let (old, new) = (route.name_at(from, bucket), route.rename(bucket));
        Ok(Self {
            route: route.label.clone(),
            redis: Arc::clone(redis),
            redis_keys: state::redis_keys(&new),
            stores: format!("{}/{old} -> {}/{new}", from.name, route.to.name),
            old: Location {
                cloud: Arc::clone(from),
                shared_name: shared_name(&old, old == new),
                bucket: old.into_owned(),
            },
            new: Location {
                cloud: Arc::clone(&route.to),
                shared_name: new.to_string(),
                bucket: new.into_owned(),
            },
            lease: Mutex::default(),
            repairing: tokio::sync::Mutex::default(),
        })
    }

    pub(crate) fn at(&self, side: Side) -> &Location {
        match side {
            Side::Old => &self.old,
            Side::New => &self.new,
        }
    }

    pub(crate) fn stores<'a>(&'a self, config: &'a Config, client: &'a Client) -> Stores<'a> {
        Stores {
            mirror: self,
            config,
            client,
        }
    }
}

/// The bucket on one of the two stores.
#[derive(Debug)]
pub(crate) struct Location {
    pub(crate) cloud: Arc<Cloud>,
    pub(crate) bucket: String,
    /// The bucket's name in locks and notes.
    pub(crate) shared_name: String,
}

/// A mirror, with the means to call its stores.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stores<'a> {
    pub(crate) mirror: &'a Mirror,
    config: &'a Config,
    client: &'a Client,
}

/// The name of an old bucket in locks and notes. The two buckets of a mirror must not share those,
/// or a write to a follower that is down would keep the application from the primary.
pub(crate) fn shared_name(bucket: &str, has_same_name: bool) -> String {
    [bucket, if has_same_name { "@old" } else { "" }].concat()
}
