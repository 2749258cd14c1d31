//! A bucket's locks, the writes that are made under them, and the notes that its writers leave for
//! each other. An empty key stands for the bucket's own ACL, policy and settings.

use std::pin::pin;
use std::ptr;
use std::time::{Duration, Instant};

use http::{HeaderMap, Response, StatusCode};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::commit::lock_at_commit;
use super::gate::{self, ReplyBody};
use super::{Bucket, Token, WriteGate};
use crate::body::Body;
use crate::coordination::{Guard, Lock, Mode};
use crate::error::Error;
use crate::reserved::RESERVED_PREFIX;
use crate::upstream::StoreRequest;

impl<'a> Bucket<'a> {
    /// The same bucket, for work inside `guard`. Its locks are not taken a second time.
    pub(crate) fn holding(self, guard: &'a Guard) -> Self {
        Self {
            held: guard,
            ..self
        }
    }

    /// The same bucket, under another name in locks and notes.
    pub(crate) fn shared_as(self, shared_name: &'a str) -> Self {
        Self {
            shared_name,
            ..self
        }
    }

    /// The same bucket, with writes that pass `gate`.
    pub(crate) fn behind(self, gate: &'a dyn WriteGate) -> Self {
        Self {
            gate: Some(gate),
            ..self.shared_as(gate.shared_name())
        }
    }

    pub(crate) fn held(&self) -> &'a Guard {
        self.held
    }

    pub(crate) fn lock_of(&self, key: &str, mode: Mode) -> Lock {
        Lock::new(self.shared_name, key, mode)
    }

    pub(crate) fn is_locked(&self, guard: &Guard, key: &str) -> bool {
        guard.covers(self.shared_name, key)
    }

    /// Locks keys in one step. Whoever holds them must not wait for a caller's body.
    pub(crate) async fn lock<'k>(
        &self,
        keys: impl IntoIterator<Item = &'k str>,
        mode: Mode,
    ) -> Result<Guard, Error> {
        let lock = |key| self.lock_of(key, mode);
        self.acquire(keys.into_iter().map(lock).collect()).await
    }

    pub(crate) async fn acquire(&self, locks: Vec<Lock>) -> Result<Guard, Error> {
        if let Some(gate) = self.gate {
            return gate
                .acquire(
                    Self {
                        gate: None,
                        ..*self
                    },
                    locks,
                )
                .await;
        }
        let is_owner = async { Box::pin(self.is_owner()).await.unwrap_or(false) };
        self.coordinator.acquire(self.held, locks, is_owner).await
    }

    /// Sends a write, and returns the headers of its reply.
    pub(crate) async fn write(
        &self,
        guard: &Guard,
        call: StoreRequest<'_>,
    ) -> Result<HeaderMap, Error> {
        let reply = self
            .change(guard, &[call.key], pin!(self.store.fetch(call)))
            .await?;
        Ok(reply.into_parts().0.headers)
    }

    /// Lets `send` change `keys` on the store. Every write passes through here, or through
    /// [`Self::send_at_commit`].
    pub(crate) async fn change<B: ReplyBody>(
        &self,
        guard: &Guard,
        keys: &[&str],
        send: impl Future<Output = Result<Response<B>, Error>>,
    ) -> Result<Response<B>, Error> {
        let is_locked = |key: &&str| key.starts_with(RESERVED_PREFIX) || self.is_locked(guard, key);
        if !keys.iter().all(is_locked) && !self.is_dry_run() {
            return Err(Error::internal("a write does not hold the lock of its key"));
        }
        let mut doubt = None;
        if let [key] = keys {
            self.before_write(key, &mut doubt).await?;
        }
        self.gate.inspect(|gate| gate.sending(keys));
        let mut sent = guard.run(send).await;
        let outcome = sent.as_ref().map(Response::status);
        let is_accepted = outcome.is_ok_and(|status| status.is_success());
        after_write(self.gate, keys, doubt, outcome).await;
        if let Some(gate) = self.gate.filter(|gate| is_accepted && gate.is_batch())
            && let Some(body) = sent.as_mut().ok().and_then(|it| it.body_mut().unread())
        {
            Box::pin(gate::tell_denied_keys(gate, body)).await?;
        }
        sent
    }

    /// Sends a write whose body may still be arriving, and runs `lock` just before the store could
    /// commit it. The guard is empty if the store refused the call before that.
    pub(crate) async fn send_at_commit(
        &self,
        call: StoreRequest<'_>,
        lock: impl Future<Output = Result<Guard, Error>>,
    ) -> Result<(Response<Body>, Guard), Error> {
        let (key, mut doubt, mut gate) = (call.key, None, None);
        let lock = async {
            let guard = lock.await?;
            self.before_write(key, &mut doubt).await?;
            gate = self.gate.inspect(|gate| gate.sending(&[key]));
            Ok(guard)
        };
        let sent = lock_at_commit(call, lock, |call| self.store.send(call)).await;
        let outcome = sent.as_ref().map(|(reply, _)| reply.status());
        after_write(gate, &[key], doubt, outcome).await;
        sent
    }

    /// Sends a write that is one call, with its key locked from the end of its body to the reply.
    pub(crate) async fn send_locked(
        &self,
        call: StoreRequest<'_>,
        mode: Mode,
    ) -> Result<Response<Body>, Error> {
        let lock = self.lock([call.key], mode);
        Ok(self.send_at_commit(call, lock).await?.0)
    }

    /// A note and the time at which it expires.
    pub(crate) async fn note<T: DeserializeOwned>(
        &self,
        name: &str,
    ) -> Result<Option<(T, Instant)>, Error> {
        let Some(note) = self.coordinator.get(&self.note_name(name)).await? else {
            return Ok(None);
        };
        let value = serde_json::from_str(&note.text)
            .map_err(|error| Error::internal(format!("a note in Redis cannot be read: {error}")))?;
        Ok(Some((value, note.expires)))
    }

    pub(crate) async fn set_note(
        &self,
        name: &str,
        value: &impl Serialize,
        life: Duration,
    ) -> Result<(), Error> {
        let text = serde_json::to_string(value).map_err(|it| Error::internal(it.to_string()))?;
        self.coordinator
            .set(&self.note_name(name), text, life)
            .await
    }

    pub(crate) async fn remove_note(&self, name: &str) -> Result<(), Error> {
        self.coordinator.remove(&self.note_name(name)).await
    }

    pub(super) fn note_name(&self, name: &str) -> String {
        [self.shared_name, name].join("/")
    }

    /// Fills `doubt` before it is noted, since a store's early refusal can cancel this at any point.
    async fn before_write<'k>(
        &self,
        key: &'k str,
        doubt: &mut Option<Box<Doubt<'k>>>,
    ) -> Result<(), Error>
    where
        'a: 'k,
    {
        if self.keeps_token
            || key.is_empty()
            || key.starts_with(RESERVED_PREFIX)
            || !self.coordinator.has_notes()
        {
            return Ok(());
        }
        let token = Token { bucket: *self, key };
        Box::pin(async {
            if token.exists().await? {
                let name = format!("{:016x}", fastrand::u64(..));
                token
                    .doubt(&doubt.insert(Box::new((token, name))).1)
                    .await?;
            }
            Ok(())
        })
        .await
    }

    /// Whether the keys are the bucket owner's. An id that the config lacks may be spelled otherwise
    /// there, so then the right to read the ACL is enough.
    async fn is_owner(&self) -> Option<bool> {
        let (cloud, keys) = (self.store.cloud, self.store.credentials?);
        let acl = self.own_acl().await.ok()?;
        let Some(owner) = self.config.account_by_id(cloud, acl.owner()?) else {
            return Some(true);
        };
        Some(
            owner
                .identity(cloud)?
                .credentials
                .iter()
                .any(|own| ptr::eq(own, keys)),
        )
    }
}

/// A key's token, and the name under which a write has put it in doubt.
type Doubt<'a> = (Token<'a>, String);

/// Tells how a write ended to whoever was told that it began.
async fn after_write(
    gate: Option<&dyn WriteGate>,
    keys: &[&str],
    doubt: Option<Box<Doubt<'_>>>,
    outcome: Result<StatusCode, &Error>,
) {
    gate.inspect(|gate| gate::tell_outcome(*gate, keys, outcome));
    if let Some(doubt) = doubt {
        let status = outcome.unwrap_or_else(|error| error.status);
        Box::pin(doubt.0.settle(&doubt.1, status.is_client_error())).await;
    }
}
