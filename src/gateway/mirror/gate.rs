//! Admits a request's write at the moment that it takes its lock, which is just before the store
//! could commit. So a slow sender keeps no switch waiting.

use std::sync::{Mutex, MutexGuard, PoisonError};

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};

use super::late::Late;
use super::replay::Replay;
use super::{Call, switched};
use crate::coordination::{Guard, Lock};
use crate::error::Error;
use crate::gateway::header::VendorHeader;
use crate::gateway::operation::OperationKind;
use crate::mirror::{Side, Write};
use crate::multipart::Step;
use crate::reserved::RESERVED_PREFIX;
use crate::store::{Bucket, WriteGate};

/// One attempt at a request, on one store.
#[derive(Debug)]
pub(super) struct Gate<'a> {
    call: &'a Call<'a>,
    pub(super) side: Side,
    replay: &'a Replay,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    write: Option<Write>,
    /// An admission, with any locks, that lasts until the request ends.
    kept: Option<Guard>,
    late: Option<Late>,
    has_sent: bool,
    has_moved: bool,
}

impl<'a> Gate<'a> {
    pub(super) fn new(call: &'a Call<'a>, side: Side, replay: &'a Replay) -> Self {
        Self {
            call,
            side,
            replay,
            state: Mutex::default(),
        }
    }

    /// For a body that is too large to send twice. An upload waits for a switch that is under way,
    /// so as not to be late. An append cannot be finished on another store, and a copy would lose
    /// its encryption, so a switch waits for those.
    pub(super) async fn before_body(&self) -> Result<(), Error> {
        let keeps_admission = match self.call.operation.kind {
            _ if self.replay.will_fit() => return Ok(()),
            OperationKind::Append | OperationKind::Other => true,
            OperationKind::Upload | OperationKind::PostUpload if self.asks_for_encryption() => true,
            OperationKind::Upload | OperationKind::PostUpload if self.call.mirror.is_held() => {
                false
            }
            _ => return Ok(()),
        };
        let (write, admission) = self.admit(&[self.call.key().to_owned()]).await?;
        let mut state = self.state();
        if write.record.primary() != self.side {
            state.has_moved = true;
            return Err(switched());
        }
        if keeps_admission {
            (state.write, state.kept) = (Some(write), Some(admission));
        }
        Ok(())
    }

    /// Whether the attempt has failed only because the other store has become the primary.
    pub(super) fn must_repeat(&self) -> bool {
        let state = self.state();
        state.has_moved && !state.has_sent
    }

    pub(super) fn take_late(&self) -> Option<Late> {
        self.state().late.take()
    }

    async fn lock(&self, bucket: Bucket<'_>, locks: Vec<Lock>) -> Result<Guard, Error> {
        let kept = self.state().kept.clone();
        if let Some(kept) = kept {
            let held = kept.with(bucket.held());
            return bucket.holding(&held).acquire(locks).await;
        }
        let is_new = |key: &&str| self.is_mirrored(key) && !bucket.is_locked(bucket.held(), key);
        let keys = Vec::from_iter(
            locks
                .iter()
                .map(Lock::key)
                .filter(is_new)
                .map(str::to_owned),
        );
        if keys.is_empty() {
            return bucket.acquire(locks).await;
        }

        // Both are asked for at once, to save a round trip. But no write waits with a lock in hand.
        let at_once = async {
            let admitted = Write::try_begin(self.call.mirror, &keys, self.is_urgent()).await;
            let admitted = admitted.map_err(Some)?;
            admitted
                .filter(|(it, _)| it.record.primary() == self.side)
                .ok_or(None)
        };
        match tokio::try_join!(at_once, bucket.acquire(locks.clone()).map_err(Some)) {
            Ok(((write, admission), guard)) => {
                self.state().write = Some(write);
                Ok(guard.with(&admission))
            }
            Err(Some(error)) => Err(error),
            Err(None) => Box::pin(self.wait_and_lock(bucket, locks, &keys)).await,
        }
    }

    async fn wait_and_lock(
        &self,
        bucket: Bucket<'_>,
        locks: Vec<Lock>,
        keys: &[String],
    ) -> Result<Guard, Error> {
        let (write, admission) = self.admit(keys).await?;
        if write.record.primary() == self.side {
            self.state().write = Some(write);
            return Ok(bucket.acquire(locks).await?.with(&admission));
        }
        let is_late = match self.call.operation.kind {
            OperationKind::Multipart(Step::Complete) => true,
            OperationKind::Upload | OperationKind::PostUpload => !self.replay.is_possible(),
            _ => false,
        };
        if !is_late {
            self.state().has_moved = true;
            return Err(switched());
        }
        let late = Box::pin(Late::begin(self.call, bucket, write.clone(), &admission)).await?;
        let kept = late.guard.clone();
        *self.state() = State {
            write: Some(write),
            kept: Some(kept.clone()),
            late: Some(late),
            ..State::default()
        };
        bucket.holding(&kept).acquire(locks).await
    }

    async fn admit(&self, keys: &[String]) -> Result<(Write, Guard), Error> {
        Box::pin(Write::begin(
            self.call.mirror,
            self.call.stores(),
            keys,
            self.is_urgent(),
        ))
        .await
    }

    /// A call on an object may lock other keys, and add a statement to the bucket's policy. The
    /// follower gets a statement of its own with the object.
    fn is_mirrored(&self, key: &str) -> bool {
        let own = self.call.key();
        key == own || (own.is_empty() && !key.starts_with(RESERVED_PREFIX))
    }

    fn asks_for_encryption(&self) -> bool {
        let mut fields = self
            .call
            .headers
            .keys()
            .filter_map(|name| VendorHeader::of(name.as_str()));
        fields.any(|(_, field)| field == VendorHeader::Encryption)
    }

    fn is_urgent(&self) -> bool {
        let kind = self.call.operation.kind;
        matches!(kind, OperationKind::Delete | OperationKind::PutAcl) || self.call.key().is_empty()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl WriteGate for Gate<'_> {
    fn shared_name(&self) -> &str {
        &self.call.mirror.at(self.side).shared_name
    }

    fn acquire<'a>(
        &'a self,
        bucket: Bucket<'a>,
        locks: Vec<Lock>,
    ) -> BoxFuture<'a, Result<Guard, Error>> {
        self.lock(bucket, locks).boxed()
    }

    fn sending(&self, keys: &[&str]) {
        let mut state = self.state();
        for key in keys.iter().filter(|key| self.is_mirrored(key)) {
            state.has_sent = true;
            state.write.as_ref().inspect(|write| write.sending(key));
        }
    }

    fn refused(&self, keys: &[&str]) {
        if let Some(write) = &self.state().write {
            keys.iter().for_each(|key| write.refused(key));
        }
    }

    fn unanswered(&self) {
        let state = self.state();
        if let Some(write) = state.write.as_ref().filter(|_| state.has_sent) {
            write.unanswered();
        }
    }

    fn is_batch(&self) -> bool {
        self.call.operation.kind == OperationKind::DeleteBatch
    }
}
