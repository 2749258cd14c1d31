//! The lasting record of a bucket's phase, which outlives Redis.
//!
//! Both buckets hold it as an object. A lifecycle rule can expire those, so while the old store is
//! not the primary, its bucket also holds it as a tag. No caller sees that bucket's tags then.

use std::pin::pin;
use std::time::{Duration, Instant, SystemTime};

use futures_util::future::{Either, select};
use http::HeaderMap;
use http::header::DATE;
use tokio::time::{sleep_until, timeout};

use super::state::{Answer, flag};
use super::{Phase, Record, Side, State, Stores};
use crate::coordination::Mode;
use crate::dialect::OperationName;
use crate::error::{Code, Error};
use crate::reserved::{MIRROR_PREFIX, PHASE_TAG};
use crate::store::{Bucket, Resource};
use crate::upstream::{Store, is_about_keys};
use crate::wire::xml::Element;

impl<'a> Stores<'a> {
    /// The state in Redis, which is restored if it is not there. `None` if Redis has just started.
    pub(crate) async fn open(&self) -> Result<Option<State>, Error> {
        match self.mirror.run("keep", "", &[]).await? {
            Answer::Given(reply) => Ok(Some(reply.state)),
            Answer::Absent => self.restore(false).await,
            Answer::Young => Ok(None),
        }
    }

    /// Records a switch that has been decided, and then lets it take effect. One copy of the
    /// record is enough for that, so that a follower which is down holds up no write.
    pub(crate) async fn complete(&self) -> Result<State, Error> {
        let deadline = Instant::now() + WRITE_WITHIN;
        let state = self.mirror.state_in("").await?;
        let Some(next) = state.next else {
            return Ok(state);
        };
        let (on_new, on_old, as_tag) = tokio::join!(
            before(deadline, self.write_object(Side::New, next)),
            before(deadline, self.write_object(Side::Old, next)),
            before(deadline, self.write_tag(next)),
        );
        // After a rollback the old bucket only loses its tag, which records nothing.
        let is_tagged = as_tag.is_ok() && next.phase != Phase::Old;
        if !is_tagged {
            on_old.or(on_new)?;
        }
        let committed = self.mirror.step("commit", "", &[&next.to_string()]).await;
        Ok(committed?.state)
    }

    /// Writes the copies of the record that are missing or out of date.
    pub(crate) async fn repair_records(&self) -> Result<(), Error> {
        let (old, new) = tokio::try_join!(self.read(Side::Old), self.read(Side::New))?;
        // If the stores know of a later switch than Redis does, this makes Redis start again.
        if let Some(latest) = old.record().max(new.record()) {
            self.mirror.remember(latest);
        }
        let deadline = Instant::now() + WRITE_WITHIN;
        let state = self.mirror.state_in("").await?;
        if state.next.is_some() {
            return self.complete().await.map(drop);
        }
        let record = state.record;
        let on_new = async {
            if new.exists && new.object != Some(record) {
                self.write_object(Side::New, record).await?;
            }
            Ok(())
        };
        let on_old = async {
            let is_wanted = record.phase != Phase::Old || old.object.is_some();
            if old.exists && is_wanted && old.object != Some(record) {
                unless_refused(self.write_object(Side::Old, record).await)?;
            }
            Ok(())
        };
        let as_tag = async {
            if old.exists && old.tag != tag_for(record) {
                unless_refused(self.write_tag(record).await)?;
            }
            Ok(())
        };
        let all = async { tokio::try_join!(on_new, on_old, as_tag).map(drop) };
        before(deadline, all).await
    }

    /// Fails if every copy of a cut-over's record could be lost. It writes the old bucket's tags as
    /// they are, to learn whether it may.
    pub(crate) async fn check_record_lasts(&self) -> Result<(), Error> {
        let Some(refusal) = unless_refused(self.change_tags(None).await)? else {
            return Ok(());
        };
        let lifecycle = |bucket: Bucket<'a>| async move { bucket.document("lifecycle").await };
        let rules = match self.as_any_account(Side::Old, lifecycle).await {
            Err(error) if is_unset(&error) => Element::default(),
            rules => rules?,
        };
        let key = object_key(Side::Old);
        let may_expire = |rule: &Element| {
            let filter = rule.child("Filter").unwrap_or(rule);
            let prefix = filter.child("And").unwrap_or(filter).value("Prefix");
            rule.value("Status") != Some("Disabled") && key.starts_with(prefix.unwrap_or_default())
        };
        if rules.all("Rule").any(may_expire) {
            return Err(Error::not_translatable(format!(
                "the old bucket cannot keep the phase in a tag ({}), and one of its lifecycle \
                 rules could expire {key}. Allow the tag, or give that rule a prefix",
                refusal.message
            )));
        }
        let put = |bucket: Bucket<'a>| async move {
            let record = self.mirror.known().unwrap_or_default().to_string();
            let key = object_key(Side::Old);
            bucket
                .put_reserved(&key, HeaderMap::new(), record.into())
                .await
        };
        self.as_any_account(Side::Old, put).await.map(drop)
    }

    /// The time on each store, in seconds since 1970.
    pub(crate) async fn clocks(&self) -> Result<[i64; 2], Error> {
        let clock = |bucket: Bucket<'a>| async move {
            let reply = bucket.head(Resource::BUCKET).await?.required()?;
            let date = reply.get(DATE).and_then(|it| it.to_str().ok());
            let time = date.and_then(|it| httpdate::parse_http_date(it).ok());
            let since = time
                .unwrap_or_else(SystemTime::now)
                .duration_since(SystemTime::UNIX_EPOCH);
            Ok(since.map_or(0, |it| it.as_secs().cast_signed()))
        };
        let (old, new) = tokio::try_join!(
            self.as_any_account(Side::Old, clock),
            self.as_any_account(Side::New, clock)
        )?;
        Ok([old, new])
    }

    /// Gives Redis the state again. If it `is_provisional`, it goes with the last denied write.
    pub(super) async fn restore(&self, is_provisional: bool) -> Result<Option<State>, Error> {
        let (record, copies) = self.resolve().await?;
        let (record, epoch) = (record.to_string(), format!("{:016x}", fastrand::u64(..)));
        let copies = match copies {
            Copies::None => "none",
            Copies::Some => "some",
            Copies::All => "all",
        };
        let arguments = [&record, copies, flag(is_provisional), &epoch];
        Ok(match self.mirror.run("restore", "", &arguments).await? {
            Answer::Given(reply) => Some(reply.state),
            Answer::Absent | Answer::Young => None,
        })
    }

    /// The phase as the stores have it. A store's word is enough for its being the primary, so the
    /// other one gets only a moment to object.
    pub(super) async fn resolve(&self) -> Result<(Record, Copies), Error> {
        let known = self.mirror.known();
        let (old, new) = (pin!(self.read(Side::Old)), pin!(self.read(Side::New)));
        let (old, new) = match select(old, new).await {
            Either::Left((old, new)) => {
                let is_enough = old.as_ref().is_ok_and(|it| it.is_primary(Side::Old, known));
                (old, patiently(new, is_enough).await)
            }
            Either::Right((new, old)) => {
                let is_enough = new.as_ref().is_ok_and(|it| it.is_primary(Side::New, known));
                (patiently(old, is_enough).await, new)
            }
        };
        judge(old, new, known)
    }

    /// Makes a call as the first account that is allowed to.
    pub(super) async fn as_any_account<T, F: Future<Output = Result<T, Error>>>(
        &self,
        side: Side,
        call: impl Fn(Bucket<'a>) -> F,
    ) -> Result<T, Error> {
        let location = self.mirror.at(side);
        let mut denial = Error::access_denied("no account in the config has keys for it");
        for keys in Vec::from_iter(self.config.lookup_keys(&location.cloud)) {
            let store = Store {
                client: self.client,
                cloud: &location.cloud,
                credentials: Some(keys),
            };
            let bucket = Bucket::new(self.config, store, &location.bucket);
            match Box::pin(call(bucket.shared_as(&location.shared_name))).await {
                Err(error) if error.is_denial() && is_about_keys(&denial) => {}
                Err(error) if error.is_denial() => denial = error,
                answer => return answer.map_err(|error| self.naming(side, error)),
            }
        }
        Err(self.naming(side, denial))
    }

    async fn read(&self, side: Side) -> Result<Found, Error> {
        let key = &object_key(side);
        let object = self.as_any_account(side, |bucket| async move { bucket.read(key).await });
        let tags = async {
            match side {
                Side::Old => self.as_any_account(side, tags).await,
                Side::New => Ok(Vec::new()),
            }
        };
        let both = timeout(READ_WITHIN, async { tokio::join!(object, tags) }).await;
        let (object, tags) = both.map_err(|_| self.naming(side, too_slow()))?;

        let is_missing = |error: &Error| error.is(Code::NoSuchBucket);
        if object.as_ref().is_err_and(is_missing) || tags.as_ref().is_err_and(is_missing) {
            return Ok(Found::default());
        }
        // What no account may read, no `migrate` has written. Keys that are rejected say nothing.
        let is_hidden = |error: &Error| error.is_denial() && !is_about_keys(error);
        let object = match object {
            Ok(reply) => Some(String::from_utf8_lossy(reply.body()).parse()?),
            Err(error) if error.is_not_found() || is_hidden(&error) => None,
            Err(error) => return Err(error),
        };
        let tags = match tags {
            Err(error) if is_hidden(&error) => Vec::new(),
            tags => tags?,
        };
        let tag = tags.iter().find(|tag| tag.value("Key") == Some(PHASE_TAG));
        let tag = tag.map(|tag| tag.value("Value").unwrap_or_default().parse());
        Ok(Found {
            exists: true,
            object,
            tag: tag.transpose()?,
        })
    }

    async fn write_object(&self, side: Side, record: Record) -> Result<(), Error> {
        let key = &object_key(side);
        let put = |bucket: Bucket<'a>| async move {
            let body = record.to_string().into();
            bucket.put_reserved(key, HeaderMap::new(), body).await
        };
        self.as_any_account(side, put).await.map(drop)
    }

    async fn write_tag(&self, record: Record) -> Result<(), Error> {
        self.change_tags(tag_for(record)).await
    }

    /// Leaves the old bucket's other tags as they are.
    async fn change_tags(&self, record: Option<Record>) -> Result<(), Error> {
        let change = |bucket: Bucket<'a>| async move {
            if bucket
                .dialect()
                .traffic
                .lacks(OperationName::PutBucketTagging)
            {
                return Err(Error::not_translatable("it has no bucket tags"));
            }
            let guard = &bucket.lock([""], Mode::Exclusive).await?;
            let mut set = Element::new("TagSet");
            set.children = tags(bucket).await?;
            set.children
                .retain(|tag| tag.value("Key") != Some(PHASE_TAG));
            set.children.extend(record.map(|record| {
                Element::new("Tag")
                    .with(Element::leaf("Key", PHASE_TAG))
                    .with(Element::leaf("Value", record.to_string()))
            }));
            if set.children.is_empty() {
                return bucket.delete_setting(guard, "tagging").await;
            }
            let root = Element::new("Tagging").with(set);
            bucket
                .put_setting(guard, Resource::BUCKET, "tagging", &root)
                .await
        };
        self.as_any_account(Side::Old, change).await.map(drop)
    }

    fn naming(&self, side: Side, mut error: Error) -> Error {
        let cloud = &self.mirror.at(side).cloud.name;
        error.message = format!("on {cloud:?}: {} {}", error.code, error.message);
        error
    }
}

/// Which of the stores that answered have the record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Copies {
    /// No move has begun.
    None,
    Some,
    All,
}

/// What one store says.
#[derive(Clone, Copy, Debug, Default)]
struct Found {
    exists: bool,
    object: Option<Record>,
    tag: Option<Record>,
}

impl Found {
    fn record(&self) -> Option<Record> {
        self.object.max(self.tag)
    }

    /// An old bucket without a record has never been left. A new one may only have lost it.
    fn is_primary(&self, side: Side, known: Option<Record>) -> bool {
        let record = self.record().max(known);
        self.exists && record.unwrap_or_default().primary() == side
    }
}

/// `known` is the latest record that this process has seen.
fn judge(
    old: Result<Found, Error>,
    new: Result<Found, Error>,
    known: Option<Record>,
) -> Result<(Record, Copies), Error> {
    let (old, new) = match (old, new) {
        (Ok(old), Ok(new)) => (Some(old), Some(new)),
        (Ok(old), Err(_)) if old.is_primary(Side::Old, known) => (Some(old), None),
        (Err(_), Ok(new)) if new.is_primary(Side::New, known) => (None, Some(new)),
        (Err(error), _) | (_, Err(error)) => return Err(error),
    };
    let stored = old.iter().chain(&new).filter_map(Found::record).max();
    let is_only_on_new = old.is_some_and(|it| !it.exists) && new.is_some_and(|it| it.exists);
    let record = match stored.max(known) {
        Some(record) => record,
        None if is_only_on_new => Record {
            phase: Phase::Done,
            ..Record::default()
        },
        None => Record::default(),
    };
    let is_on_all = new.is_none_or(|it| it.object == Some(record))
        && old.is_none_or(|it| it.tag.or(it.object).is_none_or(|it| it == record))
        && old.is_none_or(|it| it.record().is_some() || record.phase == Phase::Old);
    let copies = match stored {
        None if record.number == 0 => Copies::None,
        _ if is_on_all || record.number == 0 => Copies::All,
        _ => Copies::Some,
    };
    Ok((record, copies))
}

async fn patiently(
    answer: impl Future<Output = Result<Found, Error>>,
    is_optional: bool,
) -> Result<Found, Error> {
    let patience = if is_optional { MOMENT } else { READ_WITHIN * 2 };
    timeout(patience, answer).await.map_err(|_| too_slow())?
}

/// Drops `work` at the deadline, so that a process which was paused writes no outdated record.
async fn before(
    deadline: Instant,
    work: impl Future<Output = Result<(), Error>>,
) -> Result<(), Error> {
    tokio::select! {
        biased;
        () = sleep_until(deadline.into()) => Err(too_slow()),
        done = Box::pin(work) => done,
    }
}

/// A bucket's `Tag` elements.
async fn tags(bucket: Bucket<'_>) -> Result<Vec<Element>, Error> {
    if bucket
        .dialect()
        .traffic
        .lacks(OperationName::GetBucketTagging)
    {
        return Ok(Vec::new());
    }
    match bucket.document("tagging").await {
        Err(error) if is_unset(&error) => Ok(Vec::new()),
        root => Ok(root?
            .all("TagSet")
            .flat_map(|set| set.all("Tag"))
            .cloned()
            .collect()),
    }
}

/// The refusal, if it is one that a retry would meet again.
fn unless_refused(result: Result<(), Error>) -> Result<Option<Error>, Error> {
    match result {
        Err(error) if error.is_transient() || error.is(Code::OperationAborted) => Err(error),
        result => Ok(result.err()),
    }
}

fn is_unset(error: &Error) -> bool {
    matches!(error.status.as_u16(), 404 | 405 | 501) && !error.is(Code::NoSuchBucket)
}

fn tag_for(record: Record) -> Option<Record> {
    Some(record).filter(|it| it.phase != Phase::Old)
}

/// A new bucket may be the old one of a later move, so each side has a key of its own.
fn object_key(side: Side) -> String {
    format!("{MIRROR_PREFIX}phase-of-{}", side.name())
}

fn too_slow() -> Error {
    Error::bad_gateway("the store did not answer in time about the bucket's phase")
}

const MOMENT: Duration = Duration::from_millis(300);
const READ_WITHIN: Duration = Duration::from_secs(5);
/// With the hold before it and the readers' lease after it, writes wait under five seconds.
const WRITE_WITHIN: Duration = Duration::from_millis(1400);

#[cfg(test)]
mod tests {
    use super::*;

    fn found(object: &str, tag: &str) -> Result<Found, Error> {
        Ok(Found {
            exists: true,
            object: object.parse().ok(),
            tag: tag.parse().ok(),
        })
    }

    fn phase(old: Result<Found, Error>, new: Result<Found, Error>, known: &str) -> Option<Phase> {
        Some(judge(old, new, known.parse().ok()).ok()?.0.phase)
    }

    const NEW: &str = "v1-new-1-0-0";
    const BACK: &str = "v1-old-2-0-0";

    #[test]
    fn any_one_copy_of_the_record_keeps_a_bucket_from_going_back() {
        for (object, tag, on_new, known) in [
            (NEW, "", "", ""),
            ("", NEW, "", ""),
            ("", "", NEW, ""),
            ("", "", "", NEW),
        ] {
            let phase = phase(found(object, tag), found(on_new, ""), known);
            assert_eq!(phase, Some(Phase::New));
        }
        assert_eq!(
            phase(found(NEW, NEW), found(BACK, ""), ""),
            Some(Phase::Old)
        );
    }

    #[test]
    fn a_store_that_is_down_matters_only_if_it_may_be_the_primary() {
        let down = || Err(too_slow());
        assert_eq!(phase(found("", ""), down(), ""), Some(Phase::Old));
        assert_eq!(phase(down(), found(NEW, ""), ""), Some(Phase::New));
        assert_eq!(phase(found("", NEW), down(), ""), None);
        assert_eq!(phase(down(), found("", ""), ""), None);
        assert_eq!(phase(Ok(Found::default()), down(), ""), None);
    }

    #[test]
    fn a_bucket_that_only_the_new_store_has_is_served_there() {
        let missing = || Ok(Found::default());
        assert_eq!(phase(missing(), found("", ""), ""), Some(Phase::Done));
        assert_eq!(phase(missing(), found(BACK, ""), ""), Some(Phase::Old));
        assert_eq!(phase(missing(), missing(), ""), Some(Phase::Old));
    }
}
