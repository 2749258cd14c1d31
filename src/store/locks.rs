//! A bucket's locks, the writes that are made under them, and the notes that its writers leave for
//! each other. An empty key stands for the bucket's own ACL, policy and settings.

use std::time::{Duration, Instant};

use http::{HeaderMap, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Bucket;
use super::commit::lock_at_commit;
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

    /// Locks keys in one step. Whoever holds them must not wait for a caller's body.
    pub(crate) async fn lock<'k>(
        &self,
        keys: impl IntoIterator<Item = &'k str>,
        mode: Mode,
    ) -> Result<Guard, Error> {
        let lock = |key| Lock::new(self.name, key, mode);
        self.acquire(keys.into_iter().map(lock).collect()).await
    }

    pub(crate) async fn acquire(&self, locks: Vec<Lock>) -> Result<Guard, Error> {
        self.coordinator.acquire(self.held, locks).await
    }

    /// Sends a write, and returns the headers of its reply.
    pub(crate) async fn write(
        &self,
        guard: &Guard,
        call: StoreRequest<'_>,
    ) -> Result<HeaderMap, Error> {
        let reply = self
            .change(guard, &[call.key], self.store.fetch(call))
            .await?;
        Ok(reply.into_parts().0.headers)
    }

    /// Lets `send` change `keys` on the store. Every write passes through here, or through
    /// [`Self::send_at_commit`].
    pub(crate) async fn change<B>(
        &self,
        guard: &Guard,
        keys: &[&str],
        send: impl Future<Output = Result<Response<B>, Error>>,
    ) -> Result<Response<B>, Error> {
        let is_locked =
            |key: &&str| key.starts_with(RESERVED_PREFIX) || guard.covers(self.name, key);
        if !keys.iter().all(is_locked) && !self.is_dry_run() {
            return Err(Error::internal("a write does not hold the lock of its key"));
        }
        guard.run(send).await
    }

    /// Sends a write whose body may still be arriving, and runs `lock` just before the store could
    /// commit it. The guard is empty if the store refused the call before that.
    pub(crate) async fn send_at_commit(
        &self,
        call: StoreRequest<'_>,
        lock: impl Future<Output = Result<Guard, Error>>,
    ) -> Result<(Response<Body>, Guard), Error> {
        lock_at_commit(call, lock, |call| self.store.send(call)).await
    }

    /// Sends a write that is one call, with its key locked from the end of its body to the reply.
    pub(crate) async fn send_locked(
        &self,
        call: StoreRequest<'_>,
        mode: Mode,
    ) -> Result<Response<Body>, Error> {
        let key = call.key;
        let lock = async {
            let guard = self.lock([key], mode).await?;
            if mode == Mode::Exclusive {
                self.clear_token(key).await?;
            }
            Ok(guard)
        };
        Ok(self.send_at_commit(call, lock).await?.0)
    }

    /// Leaves a token on a locked key. It lasts until the next write to that key, so a call that
    /// finds its token again knows that there was none.
    pub(crate) async fn set_token(&self, key: &str, token: &str) -> Result<(), Error> {
        self.set_note(&token_name(key), &token, TOKEN_LIFE).await
    }

    pub(crate) async fn token(&self, key: &str) -> Result<Option<String>, Error> {
        Ok(self.note(&token_name(key)).await?.map(|(token, _)| token))
    }

    pub(crate) async fn clear_token(&self, key: &str) -> Result<(), Error> {
        self.remove_note(&token_name(key)).await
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

    fn note_name(&self, name: &str) -> String {
        [self.name, name].join("/")
    }
}

fn token_name(key: &str) -> String {
    ["token", key].join("/")
}

/// Covers a long append, or a long completion and the caller's retries after it.
const TOKEN_LIFE: Duration = Duration::from_secs(3600);
