//! What a run found, grouped by cause so that its size does not depend on the bucket's.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::Progress;
use crate::error::Error;

/// Collects the findings of a run that is under way, and can stop it.
pub(crate) struct Reporter<'a> {
    state: Mutex<State>,
    stopped: watch::Sender<Option<String>>,
    transferred: Arc<AtomicU64>,
    stage: Mutex<Stage>,
    announce: &'a (dyn Fn(&Notice) + Sync),
}

impl<'a> Reporter<'a> {
    /// `announce` hears of each finding, which no report holds all of.
    pub(crate) fn new(announce: &'a (dyn Fn(&Notice) + Sync)) -> Self {
        Self {
            state: Mutex::default(),
            stopped: watch::Sender::default(),
            transferred: Arc::default(),
            stage: Mutex::new(Stage::new(0, 0, 0)),
            announce,
        }
    }

    pub(crate) fn counts(&self) -> Counts {
        self.state().counts.clone()
    }

    /// What the run is doing, if that is not going over the objects.
    pub(crate) fn doing(&self) -> Option<String> {
        self.stage().doing.clone()
    }

    /// Sets the totals to what `count` finds: the objects to visit, and the bytes still to copy.
    /// That costs a listing, which a short run is spared unless it `is_watched` on a terminal.
    pub(crate) async fn measure(
        &self,
        count: impl Future<Output = Option<(u64, u64)>>,
        is_watched: bool,
    ) {
        if !is_watched {
            tokio::time::sleep(SHORT_RUN).await;
        }
        let copied = self.counts().of(Count::Bytes);
        if let Some((objects, bytes)) = count.await {
            let mut stage = self.stage();
            stage.totals = Some((objects, bytes + copied.saturating_sub(stage.copied)));
        }
    }

    /// Also returns whether data has been sent lately.
    pub(super) fn progress(&self) -> (Progress, bool) {
        let (counts, mut stage) = (self.counts(), self.stage());
        let transferred = self.transferred.load(Ordering::Relaxed);
        if stage.moved.0 != transferred {
            stage.moved = (transferred, Some(Instant::now()));
        }
        let objects = counts.of(Count::Objects) - stage.objects;
        let bytes = transferred.saturating_sub(stage.copied);
        let progress = Progress {
            seconds: stage.started.elapsed().as_secs_f64(),
            objects,
            bytes,
            failed: counts.of(Count::Failed) + stage.blocked,
            // The bucket may have grown since it was counted.
            total_objects: stage.totals.map(|it| it.0.max(objects)),
            total_bytes: stage.totals.map(|it| it.1.max(bytes)),
            waiting_for: None,
        };
        (
            progress,
            stage.moved.1.is_some_and(|it| it.elapsed() < SHORT_RUN),
        )
    }

    /// Counts the progress from here, for a run that goes over the objects more than once.
    pub(super) fn begin_stage(&self) {
        let (counts, mut stage) = (self.counts(), self.stage());
        *stage = Stage::new(
            counts.of(Count::Objects),
            counts.of(Count::Bytes),
            stage.blocked,
        );
    }

    pub(super) fn set_doing(&self, doing: Option<String>) {
        self.stage().doing = doing;
    }

    pub(super) fn set_blocked(&self, keys: u64) {
        self.stage().blocked = keys;
    }

    /// The bytes that have been read for copies so far, those of unfinished objects too.
    pub(super) fn transferred(&self) -> Arc<AtomicU64> {
        Arc::clone(&self.transferred)
    }

    /// Ends the run once the objects under way are done. The first reason stands.
    pub(crate) fn stop(&self, reason: impl Into<String>) {
        self.stopped.send_modify(|first| {
            first.get_or_insert(reason.into());
        });
    }

    /// For a step that the run cannot go on without.
    pub(super) fn or_stop<T>(&self, result: Result<T, Error>) -> Result<T, Error> {
        result.inspect_err(|error| self.stop(&error.message))
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stopped.borrow().is_some()
    }

    pub(crate) fn finish(self) -> MigrationReport {
        let state = std::mem::take(&mut *self.state());
        let mut findings =
            Vec::from_iter(state.groups.into_values().flat_map(BTreeMap::into_values));
        findings.sort_by_key(|group| (group.topic, !group.bucket, u64::MAX - group.objects));
        MigrationReport {
            stopped: self.stopped.borrow().clone(),
            counts: state.counts,
            findings,
            unmapped: state.unmapped.into_values().collect(),
        }
    }

    pub(super) async fn stopped(&self) {
        // The sender is this reporter's own, so the wait cannot fail.
        let _ = self.stopped.subscribe().wait_for(Option::is_some).await;
    }

    pub(super) fn count(&self, count: Count) {
        self.add(count, 1);
    }

    pub(super) fn count_write(&self, is_written: bool) {
        self.count(if is_written {
            Count::Changed
        } else {
            Count::Unchanged
        });
    }

    pub(super) fn add(&self, count: Count, amount: u64) {
        let mut state = self.state();
        let total = state.counts.0.entry(count).or_default();
        *total = total.saturating_add(amount);
    }

    /// Notes a finding about an object, or about the bucket if `key` is empty.
    pub(super) fn note(&self, key: &str, finding: Finding) {
        self.announce(key, &finding);
        self.state().group(finding).add(key);
    }

    /// Tells of a finding that may no longer hold when the run ends, and so is not kept.
    pub(super) fn announce(&self, key: &str, finding: &Finding) {
        (self.announce)(&Notice {
            topic: finding.topic,
            key: Some(key.to_owned()).filter(|key| !key.is_empty()),
            text: finding.text.clone(),
        });
    }

    pub(super) fn fail(&self, key: &str, error: Error) {
        self.count(Count::Failed);
        self.note(key, Finding::new(Topic::Failed, error.into_message()));
    }

    /// Notes a grantee of the source that the config lacks. `account` is its name, if it has one.
    pub(super) fn unmapped(&self, id: &str, account: Option<&str>) {
        let unmapped = &mut self.state().unmapped;
        if unmapped.len() < MAX_GROUPS && !unmapped.contains_key(id) {
            let (id, account) = (id.to_owned(), account.map(str::to_owned));
            unmapped.insert(id.clone(), Unmapped { id, account });
        }
    }

    /// Copies what another reporter has noted.
    pub(super) fn adopt(&self, other: &Reporter<'_>) {
        let groups = other.state().groups.clone();
        for (topic, groups) in groups {
            self.state().groups.entry(topic).or_default().extend(groups);
        }
    }

    /// Takes over a group from another run, unless this one has as many objects in it.
    pub(super) fn adopt_group(&self, other: &Group) {
        let mut state = self.state();
        let group = state.group(other.finding());
        if group.objects <= other.objects {
            group.clone_from(other);
        }
    }

    /// Adds all that another reporter has found about one key.
    pub(super) fn merge(&self, key: &str, other: Reporter<'_>) {
        let report = other.finish();
        report
            .counts
            .0
            .iter()
            .for_each(|(count, amount)| self.add(*count, *amount));
        report
            .findings
            .iter()
            .for_each(|group| self.note(key, group.finding()));
        for Unmapped { id, account } in &report.unmapped {
            self.unmapped(id, account.as_deref());
        }
    }

    pub(super) fn groups(&self) -> Vec<Group> {
        let state = self.state();
        state
            .groups
            .values()
            .flat_map(BTreeMap::values)
            .cloned()
            .collect()
    }

    pub(super) fn has_faults(&self) -> bool {
        self.state().groups.keys().any(|topic| topic.is_fault())
    }

    pub(super) fn has_findings(&self) -> bool {
        !self.state().groups.is_empty()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn stage(&self) -> MutexGuard<'_, Stage> {
        self.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One walk over the objects.
struct Stage {
    started: Instant,
    /// The objects visited, and the bytes copied, before it began.
    objects: u64,
    copied: u64,
    blocked: u64,
    totals: Option<(u64, u64)>,
    /// The count of bytes, and when it was last seen to change.
    moved: (u64, Option<Instant>),
    doing: Option<String>,
}

impl Stage {
    fn new(objects: u64, copied: u64, blocked: u64) -> Self {
        Self {
            started: Instant::now(),
            objects,
            copied,
            blocked,
            totals: None,
            moved: (copied, None),
            doing: None,
        }
    }
}

#[derive(Debug)]
pub(crate) struct MigrationReport {
    /// Why the run ended early, if it did.
    pub(crate) stopped: Option<String>,
    pub(crate) counts: Counts,
    /// The gravest first.
    pub(crate) findings: Vec<Group>,
    pub(crate) unmapped: Vec<Unmapped>,
}

impl MigrationReport {
    pub(crate) fn has(&self, topic: Topic) -> bool {
        self.findings.iter().any(|group| group.topic == topic)
    }
}

/// Up to `Bytes`, these are of objects. The rest count ACLs, the bucket's among them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Count {
    Objects,
    Missing,
    LeftAlone,
    Copied,
    Deleted,
    /// With other data, headers, metadata or tags.
    OtherContent,
    /// With no checksum that both sides have.
    BySize,
    /// Copied, or in a plan to be copied.
    Bytes,
    Exact,
    Narrowed,
    Refused,
    Failed,
    Public,
    /// Written, or in a plan to be written.
    Changed,
    Unchanged,
    Same,
    Wider,
    /// Different, but nowhere wider.
    Different,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Counts(BTreeMap<Count, u64>);

impl Counts {
    pub(crate) fn of(&self, count: Count) -> u64 {
        self.0.get(&count).copied().unwrap_or_default()
    }
}

/// In order of gravity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Topic {
    Wider,
    Failed,
    /// A `Deny` or the like on the source, which the user has not accepted to lose.
    Deny,
    /// What keeps the bucket from getting more inheritable grants.
    Withheld,
    Refused,
    /// A difference between a mirror's stores that no write through the gateway explains.
    PastGateway,
    /// What `plan` expects `copy`, or the application after it, to fail on.
    WillFail,
    /// A difference that may be a change by a gateway which has cut over.
    WouldUndo,
    NotACopy,
    /// Other data, headers, metadata or tags.
    Content,
    Narrower,
    Inheritance,
    /// An ACL that `undo` leaves, because it is not the one that `apply` wrote.
    ChangedSince,
    Missing,
    /// What a rollback finds only on the old store.
    Extra,
    /// What a run with a prefix or a shard leaves to one without.
    Deferred,
    /// Calls that a mirror's old store has served, and its new one would refuse.
    WouldRefuse,
    /// A write past the gateway that `sync` has brought to the follower, or undone there.
    Settled,
    Lost,
    /// Settings, policy statements and old versions that stay on the source.
    NotCarried,
    /// What the target gave beyond the source until `apply`.
    Removed,
    Public,
    LeftAlone,
    Note,
}

impl Topic {
    /// Whether a finding on this topic makes the exit status 1.
    pub(crate) fn is_fault(self) -> bool {
        use Topic::*;
        !matches!(
            self,
            Lost | NotCarried
                | Removed
                | Public
                | LeftAlone
                | Deferred
                | WouldRefuse
                | Settled
                | Note
        )
    }
}

#[derive(Clone, Debug)]
pub(super) struct Finding {
    pub(super) topic: Topic,
    pub(super) text: String,
    pub(super) fix: Option<String>,
}

impl Finding {
    pub(super) fn new(topic: Topic, text: impl Into<String>) -> Self {
        Self {
            topic,
            text: text.into(),
            fix: None,
        }
    }

    pub(super) fn fix(mut self, fix: impl Into<String>) -> Self {
        self.fix = Some(fix.into());
        self
    }
}

/// All that one finding is true of.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Group {
    pub(crate) topic: Topic,
    pub(crate) text: String,
    #[serde(rename = "cure")]
    pub(crate) fix: Option<String>,
    pub(crate) bucket: bool,
    pub(crate) objects: u64,
    /// The first keys in order, so that two runs show the same ones.
    pub(crate) examples: Vec<String>,
}

impl Group {
    pub(super) fn finding(&self) -> Finding {
        Finding {
            topic: self.topic,
            text: self.text.clone(),
            fix: self.fix.clone(),
        }
    }

    fn add(&mut self, key: &str) {
        if key.is_empty() {
            self.bucket = true;
            return;
        }
        self.objects += 1;
        if let Err(place @ ..MAX_EXAMPLES) =
            self.examples.binary_search_by(|it| it.as_str().cmp(key))
        {
            self.examples.insert(place, key.to_owned());
            self.examples.truncate(MAX_EXAMPLES);
        }
    }
}

/// One finding about one object, or about the bucket.
#[derive(Clone, Debug)]
pub(crate) struct Notice {
    pub(crate) topic: Topic,
    pub(crate) key: Option<String>,
    pub(crate) text: String,
}

#[derive(Debug)]
pub(crate) struct Unmapped {
    pub(crate) id: String,
    /// The account that has this id, and lacks one on the target.
    pub(crate) account: Option<String>,
}

#[derive(Debug, Default)]
struct State {
    counts: Counts,
    groups: BTreeMap<Topic, BTreeMap<String, Group>>,
    unmapped: BTreeMap<String, Unmapped>,
}

impl State {
    fn group(&mut self, finding: Finding) -> &mut Group {
        let Finding {
            topic,
            mut text,
            mut fix,
        } = finding;
        text.truncate(text.floor_char_boundary(MAX_TEXT));
        let groups = self.groups.entry(topic).or_default();
        if groups.len() >= MAX_GROUPS && !groups.contains_key(&text) {
            (text, fix) = ("further causes, too many to list".to_owned(), None);
        }
        groups.entry(text).or_insert_with_key(|text| Group {
            topic,
            text: text.clone(),
            fix,
            bucket: false,
            objects: 0,
            examples: Vec::new(),
        })
    }
}

/// For each topic, and for unmapped grantees.
const MAX_GROUPS: usize = 200;
const MAX_EXAMPLES: usize = 5;
/// A store's error message can be any length.
const MAX_TEXT: usize = 1024;

const SHORT_RUN: Duration = Duration::from_secs(2);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_stays_small_and_still_counts_everything() {
        let reporter = Reporter::new(&|_| {});
        for number in (0..5000).rev() {
            let key = format!("{number:04}");
            let text = format!("{number} {}", "界".repeat(1000));
            reporter.note(&key, Finding::new(Topic::Refused, text));
            reporter.note(&key, Finding::new(Topic::Wider, "the same"));
            reporter.unmapped(&key, None);
        }
        let report = reporter.finish();

        let (wider, refused) = report.findings.split_first().unwrap();
        assert_eq!((wider.topic, wider.objects), (Topic::Wider, 5000));
        assert_eq!(wider.examples, ["0000", "0001", "0002", "0003", "0004"]);
        assert_eq!(refused.len(), MAX_GROUPS + 1);
        assert_eq!(refused.iter().map(|group| group.objects).sum::<u64>(), 5000);
        assert!(refused.iter().all(|group| group.text.len() <= MAX_TEXT));
        assert_eq!(report.unmapped.len(), MAX_GROUPS);
    }
}
