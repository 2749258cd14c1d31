//! Puts back the ACLs that `apply` replaced, in the same safe order, and only where nobody has
//! changed the object or its ACL since.

use std::future::ready;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::{TryStreamExt, stream};

use super::compare::{beyond, inheritable_beyond, is_same, widens, without_new_inheritable_grants};
use super::exposure::ExposureCheck;
use super::journal::KeyHistory;
use super::listing::{Item, Listing};
use super::report::Finding;
use super::write::{AclWriter, Stage};
use super::{Count, History, Job, Reporter, Topic};
use crate::acl::Acl;
use crate::coordination::Guard;
use crate::error::Error;
use crate::store::{Origin, Resource};

pub(crate) async fn undo(
    job: &Job<'_>,
    history: &History,
    reporter: &Reporter<'_>,
) -> Result<(), Error> {
    job.check_locks().await?;
    let found = job.target.read_bucket().await?;
    // Closing the bucket would cut off the objects outside a prefix.
    let entry = history
        .bucket()?
        .filter(|_| job.options.scope.prefix.is_empty());
    let entry = entry.filter(|entry| {
        let is_ours = is_between(job, entry, &found);
        if !is_ours {
            note_changed(reporter, "");
        }
        is_ours
    });
    let goal = entry.as_ref().map_or(&found, |entry| &entry.original);
    let writer = AclWriter::new(job, None, reporter);
    let narrowed = writer.narrow_bucket(Guard::NONE, &found, goal).await?;

    let has_new_grants = inheritable_beyond(goal, &narrowed);
    let run = Run {
        job,
        writer,
        history,
        reporter,
        exposure: ExposureCheck::new(job, &job.options.scope, has_new_grants),
        bucket: &narrowed,
        has_waiting_directories: AtomicBool::new(false),
    };
    if job.target.has_directories() {
        run.restore_all(true, Stage::Narrow).await;
    }
    run.restore_all(false, Stage::Goal).await;

    let has_directories = run.has_waiting_directories.load(Ordering::Relaxed);
    if has_new_grants || has_directories {
        run.look_for_blockers().await?;
        run.exposure.explain(reporter);
    }
    let is_open = run.exposure.is_open(reporter);
    if has_directories && is_open {
        run.restore_all(true, Stage::Goal).await;
    }

    let last = if is_open {
        goal.clone()
    } else if reporter.is_stopped() || !job.options.scope.has_bucket() {
        narrowed.clone()
    } else {
        without_new_inheritable_grants(job.differ().translator.support(), &narrowed, goal)
    };
    if !is_same(&narrowed, &last) {
        let widen = async |guard: &Guard| {
            let is_as_left = is_same(&job.target.read_bucket().await?, &narrowed);
            if is_as_left {
                writer.set_bucket(guard, &narrowed, &last).await?;
            }
            Ok(is_as_left)
        };
        if !job.locked("", widen).await? {
            note_changed(reporter, "");
            return Ok(());
        }
    }
    if entry.is_some() {
        reporter.count_write(!is_same(&found, &last));
    }
    Ok(())
}

struct Run<'a> {
    job: &'a Job<'a>,
    writer: AclWriter<'a>,
    history: &'a History,
    reporter: &'a Reporter<'a>,
    exposure: ExposureCheck<'a>,
    /// The bucket's ACL while the objects are restored.
    bucket: &'a Acl,
    has_waiting_directories: AtomicBool,
}

impl Run<'_> {
    /// Of the journal's objects in scope: the directories, or all the others.
    async fn restore_all(&self, directories: bool, stage: Stage) {
        let job = self.job;
        let entries = stream::iter(self.history.objects()).try_filter(|entry| {
            let is_directory = job.target.is_directory(&entry.key);
            ready(job.options.scope.contains(&entry.key) && is_directory == directories)
        });
        let visit = async |entry: KeyHistory| {
            let restore = async |guard: &Guard| self.restore(guard, &entry, stage).await;
            let outcome = job.locked(&entry.key, restore).await;
            self.conclude(&entry.key, outcome).await;
        };
        job.visit(self.reporter, entries, &visit).await;
    }

    async fn restore(
        &self,
        guard: &Guard,
        entry: &KeyHistory,
        stage: Stage,
    ) -> Result<UndoResult, Error> {
        let (job, key) = (self.job, &entry.key);
        let Some(current) = job.target.read(Resource::current(key)).await? else {
            return Ok(UndoResult::Replaced);
        };
        let head = job.target.head(key).await?;
        let Some(head) =
            head.filter(|head| head.content == entry.content && head.origin != Origin::Application)
        else {
            return Ok(UndoResult::Replaced);
        };
        let original = &entry.original;
        if is_same(&current, original) && is_same(original, &current) {
            return Ok(UndoResult::AsItWas);
        }
        let is_ours = if job.target.is_directory(key) {
            is_between(job, entry, &current)
        } else {
            is_step(entry, &current)
        };
        if !is_ours || current.owner() != original.owner() {
            return Ok(UndoResult::Changed);
        }
        if self.would_expose(&current, original) {
            return Ok(UndoResult::WouldExpose);
        }

        let waits = stage == Stage::Narrow && widens(&current, original);
        let next = if waits {
            job.differ().common(&current, original)
        } else {
            original.clone()
        };
        if next != current
            && !self
                .writer
                .set_object(guard, key, &head, &current, &next)
                .await?
        {
            return Ok(UndoResult::Replaced);
        }
        Ok(if waits {
            UndoResult::Waiting
        } else {
            UndoResult::Restored
        })
    }

    /// Whether the object would get from the bucket what it had neither before `apply` nor now.
    fn would_expose(&self, current: &Acl, original: &Acl) -> bool {
        let then = match &self.history.first_bucket {
            Some(bucket) => original.clone().flatten(bucket),
            None => original.alone(),
        };
        let now = current.clone().flatten(self.bucket);
        let restored = original.clone().flatten(self.bucket);
        beyond(&restored, &then).any(|(grantee, extra)| !now.allows(grantee).contains(extra))
    }

    async fn conclude(&self, key: &str, outcome: Result<UndoResult, Error>) {
        let reporter = self.reporter;
        let is_not_restored = matches!(
            outcome,
            Ok(UndoResult::Changed | UndoResult::WouldExpose) | Err(_)
        );
        match outcome {
            Ok(UndoResult::Waiting) => {
                return self.has_waiting_directories.store(true, Ordering::Relaxed);
            }
            Ok(UndoResult::Restored) => reporter.count(Count::Changed),
            Ok(UndoResult::AsItWas) => reporter.count(Count::Unchanged),
            Ok(UndoResult::Replaced) => {
                reporter.count(Count::LeftAlone);
                let text = "deleted or written again since apply";
                reporter.note(key, Finding::new(Topic::LeftAlone, text));
            }
            Ok(UndoResult::Changed) => note_changed(reporter, key),
            Ok(UndoResult::WouldExpose) => {
                reporter.count(Count::Refused);
                let text = "it used to inherit, and the bucket grants more now than it did then";
                let fix = "give every journal of this bucket at once, or close the bucket first";
                reporter.note(key, Finding::new(Topic::Refused, text).fix(fix));
            }
            Err(error) => reporter.fail(key, error),
        }
        if is_not_restored {
            let text = "was not restored, and would inherit the grants";
            self.exposure
                .block_stranger(Resource::current(key), text)
                .await;
        }
        reporter.count(Count::Objects);
    }

    /// Looks for what the old inheritable grants would reach now, and did not before `apply`.
    async fn look_for_blockers(&self) -> Result<(), Error> {
        let (job, reporter, exposure) = (self.job, self.reporter, &self.exposure);
        if let Some(shard) = self.history.missing_shard() {
            let text = format!("the journal of shard {shard} is not among those given");
            exposure.block("", &text, "repeat --journal for every shard");
        }
        if !exposure.is_open(reporter) {
            return Ok(());
        }

        // Some stores count a change of ACL as a change of the object, so the journal must tell.
        let mut entries = self.history.objects().peekable();
        let is_newer = |item: &Item| {
            let is_behind =
                |entry: &Result<KeyHistory, _>| entry.as_ref().is_ok_and(|it| it.key < item.key);
            while entries.next_if(is_behind).is_some() {}
            ready(match entries.peek() {
                Some(Ok(entry)) if entry.key == item.key => entry.content != item.content,
                _ => self
                    .history
                    .started
                    .is_none_or(|start| item.modified >= start),
            })
        };
        let newer = Listing::objects(&job.target, "")
            .into_stream()
            .try_filter(is_newer);
        job.visit(reporter, newer, |item| async move {
            let text = "was written since apply, and would inherit the grants";
            exposure
                .block_stranger(Resource::current(&item.key), text)
                .await;
        })
        .await;
        exposure
            .consider_versions(reporter, |_| ready(false))
            .await?;
        exposure.consider_uploads().await
    }
}

#[derive(Clone, Copy, Debug)]
enum UndoResult {
    Restored,
    AsItWas,
    /// A directory that has been narrowed, and is yet to be widened.
    Waiting,
    Replaced,
    Changed,
    WouldExpose,
}

fn note_changed(reporter: &Reporter<'_>, key: &str) {
    reporter.count(Count::Different);
    let text = "its ACL is not the one that apply left, so it stays";
    reporter.note(key, Finding::new(Topic::ChangedSince, text));
}

/// Whether `apply` could have left an object so. Its grants and its policy tag take a call each.
fn is_step(entry: &KeyHistory, current: &Acl) -> bool {
    let states = [&entry.original, &entry.before, &entry.after];
    let has_grants_of = |state: &&Acl| {
        beyond(state, current)
            .chain(beyond(current, state))
            .next()
            .is_none()
    };
    states.iter().any(has_grants_of) && states.iter().any(|it| it.inherits == current.inherits)
}

/// The same for what is narrowed first and widened later, in any number of calls.
fn is_between(job: &Job<'_>, entry: &KeyHistory, current: &Acl) -> bool {
    let (mut most, mut least) = (entry.original.clone(), entry.original.clone());
    for state in [&entry.before, &entry.after] {
        least = job.differ().common(&least, state);
        most.inherits |= state.inherits;
        for (grantee, held) in state.shared() {
            most.grant(grantee.clone(), held);
        }
    }
    !widens(&most, current) && !widens(current, &least)
}
