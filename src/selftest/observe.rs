//! Asks the store itself who can list, read and write, and compares that with what is expected.

use std::time::Duration;

use futures_util::future::try_join_all;
use http::header::RANGE;
use http::{HeaderMap, HeaderValue};
use tokio::time::Instant;

use super::client::BucketClient;
use super::expected::{Attempt, Expected};
use super::perform::sample;
use super::report::{DifferenceKind, Mismatch};
use super::{POLL, Selftest};
use crate::acl::Grantee;
use crate::error::{Error, Fault};
use crate::store::{Listing, Resource};

impl Selftest<'_> {
    /// The mismatches that remain once the store has had time to apply a change to `key`. Those in
    /// `known` are left over from earlier steps, and are not waited for.
    pub(super) async fn observe(
        &self,
        expected: &Expected,
        key: &str,
        known: &[Mismatch],
    ) -> Result<Vec<Mismatch>, Error> {
        let start = Instant::now();
        // A store that is late to open access may also be late to open too much.
        self.pause(self.lag.get()).await?;
        let mut has_waited = false;
        let mut has_matched = false;
        loop {
            let found = self.patiently(|| self.mismatches(expected, key)).await?;
            let is_match = found.iter().all(|mismatch| known.contains(mismatch));
            // A change may arrive in the middle of a round, so a late match is checked once more.
            if is_match && (has_matched || !has_waited) {
                return Ok(found);
            }
            has_matched = is_match;
            if is_match {
                self.lag.set(self.lag.get().max(start.elapsed()));
            } else if start.elapsed() >= self.wait.get() {
                // The test has failed by now, so later differences are not given as long.
                self.wait
                    .set(self.wait.get().min(self.lag.get() * 2 + SHORT_WAIT));
                return Ok(found);
            } else {
                has_waited = true;
                self.pause(POLL).await?;
            }
        }
    }

    async fn mismatches(&self, expected: &Expected, key: &str) -> Result<Vec<Mismatch>, Error> {
        let mut parties = vec![("anyone", Grantee::Everyone, self.anonymous)];
        if let Some(partner) = &self.partner {
            let id = partner.caller_id.unwrap_or_default().to_owned();
            parties.push((partner.name, Grantee::Account(id), partner.store));
        }
        let mut checks = Vec::new();
        for (who, grantee, client) in &parties {
            for attempt in expected.attempts() {
                if let Some(allowed) = expected.allows(grantee, attempt) {
                    checks.push(check_access(who, *client, attempt, allowed));
                }
            }
        }
        let mut found = Vec::from_iter(try_join_all(checks).await?.into_iter().flatten());
        if let Some(object) = expected.objects.get(key)
            && let Some(observed) = self.check_data(key, &object.data).await?
        {
            found.push(self.wrong_data(key, "the data that was sent", observed));
        }
        Ok(found)
    }

    pub(super) fn wrong_data(
        &self,
        key: &str,
        expected: &'static str,
        observed: &'static str,
    ) -> Mismatch {
        Mismatch {
            kind: DifferenceKind::Data,
            who: self.options.account.name.clone(),
            action: "write",
            key: Some(key.to_owned()),
            expected,
            observed,
        }
    }

    /// What is wrong with an object, if anything.
    async fn check_data(&self, key: &str, data: &[u8]) -> Result<Option<&'static str>, Error> {
        match self.store.get(key).await {
            Ok(reply) if reply.body() == data => {}
            Ok(_) => return Ok(Some("other data")),
            Err(error) if error.is_not_found() => return Ok(Some("no such key")),
            Err(error) => return Err(error),
        }
        let is_listed = self.store.keys().await?.iter().any(|listed| listed == key);
        Ok((!is_listed).then_some("not listed under that key"))
    }
}

impl BucketClient<'_> {
    pub(super) async fn attempt(&self, attempt: Attempt) -> Result<bool, Error> {
        let reply = match attempt {
            Attempt::List => {
                self.send(Listing::objects(self.bucket, "").page_size(1).call(false))
                    .await
            }
            // Always a new key, since AWS lets a grantee create objects that it may not overwrite.
            Attempt::Write => {
                let key = format!("probe-{:016x}", fastrand::u64(..));
                self.put(&key, HeaderMap::new(), sample(1)).await
            }
            Attempt::Read(key) => {
                let mut request = self.bucket.get_call(Resource::current(key));
                request
                    .headers
                    .insert(RANGE, HeaderValue::from_static("bytes=0-0"));
                self.send(request).await
            }
        };
        is_allowed(reply)
    }
}

/// A rejected key is an error and not a denial, or it would look like a store that is safe.
pub(super) fn is_allowed<T>(reply: Result<T, Error>) -> Result<bool, Error> {
    match reply {
        Ok(_) => Ok(true),
        Err(error)
            if error.fault == Fault::Caller && matches!(error.status.as_u16(), 401 | 403 | 404) =>
        {
            Ok(false)
        }
        Err(error) => Err(error),
    }
}

async fn check_access(
    who: &str,
    client: BucketClient<'_>,
    attempt: Attempt,
    expected: bool,
) -> Result<Option<Mismatch>, Error> {
    let observed = client.attempt(attempt).await.map_err(|mut error| {
        error.message = format!("the store could not be asked as {who}: {}", error.message);
        error
    })?;
    let (action, key) = match attempt {
        Attempt::List => ("list", None),
        Attempt::Write => ("write", None),
        Attempt::Read(key) => ("read", Some(key.to_owned())),
    };
    let word = |allowed| if allowed { "allowed" } else { "denied" };
    Ok((observed != expected).then(|| Mismatch {
        kind: if observed {
            DifferenceKind::Wider
        } else {
            DifferenceKind::Narrower
        },
        who: who.to_owned(),
        action,
        key,
        expected: word(expected),
        observed: word(observed),
    }))
}

const SHORT_WAIT: Duration = Duration::from_millis(500);
