//! The result of a run in words and figures, which the terminal, the JSON and the page all show.

use std::path::PathBuf;
use std::time::Duration;

use indicatif::{HumanBytes, HumanCount};
use jiff::Timestamp;

use super::mirror::{Outcome, goal};
use crate::cli::on_loss;
use crate::migrate::{Count, Group, Job, MigrationReport, Notice, Status, Topic, Unmapped};
use crate::mirror::Phase;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Plan,
    Copy,
    Apply,
    Verify,
    Undo,
    Rollback,
    Sync,
    Status,
    CutOver,
    Finish,
}

impl Step {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Plan => "plan",
            Self::Apply => "apply",
            Self::Verify => "verify",
            Self::Undo => "undo",
            Self::Copy => "copy",
            Self::Rollback => "rollback",
            Self::Sync => "sync",
            Self::Status => "status",
            Self::CutOver => "cut-over",
            Self::Finish => "finish",
        }
    }
}

pub(super) struct Summary<'a> {
    pub(super) step: Step,

    pub(super) job: &'a Job<'a>,
    pub(super) journals: &'a [PathBuf],
    pub(super) started: Timestamp,
    pub(super) elapsed: Duration,
    pub(super) report: MigrationReport,
    pub(super) mirror: Outcome,
}

impl Summary<'_> {
    pub(super) fn is_success(&self) -> bool {
        let is_stopped = self.report.stopped.is_some();
        match self.step {
            Step::Status => !is_stopped,
            _ if self.is_switch() => self.mirror.has_switched(self.step, is_stopped),
            _ => !is_stopped && !self.report.findings.iter().any(|it| it.topic.is_fault()),
        }
    }

    /// The whole result, and whether it is safe to switch.
    pub(super) fn verdict(&self) -> String {
        let parts = [Some(self.result()), self.advice()].into_iter().flatten();
        Vec::from_iter(parts.filter(|it| !it.is_empty())).join(" ")
    }

    /// Whether the verdict is good news.
    pub(super) fn is_good(&self) -> bool {
        let is_blocked = |it: &Status| it.next.is_some() && !it.can_switch;
        self.is_success()
            && !(self.step == Step::Status && self.mirror.status.as_ref().is_some_and(is_blocked))
    }

    /// Whether it changes a mirror's phase.
    fn is_switch(&self) -> bool {
        self.job.mirror.is_some() && goal(self.step).is_some()
    }

    fn advice(&self) -> Option<String> {
        let is_whole = self.job.options.scope.is_whole();
        let sentence = match (self.step, self.is_success()) {
            (Step::Undo, _) => return None,
            (_, false) if self.is_switch() => return None,
            (Step::Plan | Step::Copy | Step::Apply | Step::Verify, false) => {
                "It is not safe to switch."
            }
            (Step::Plan, true) if self.job.mirror.is_some() => "Do not switch yet: run sync.",
            (_, false) if self.mirror.status.as_ref().is_none_or(|it| it.can_switch) => {
                return (self.step == Step::Rollback)
                    .then(|| "It is not safe to switch back.".to_owned());
            }
            _ if self.job.mirror.is_some() => return self.mirror.advice(),
            (Step::Copy, true) if self.job.options.bucket_only => "Do not switch yet: run copy.",
            (Step::Plan, true) => "Do not switch yet: run copy or apply.",
            (Step::Verify, true) if is_whole => "It is safe to switch.",
            (Step::Verify, true) => "It is safe to switch once the other keys are verified too.",
            (Step::Rollback, true) if is_whole => "It is safe to switch back.",
            (Step::Rollback, true) => "It is safe to switch back once the other keys are done too.",
            _ => "Run verify before you switch.",
        };
        Some(sentence.to_owned())
    }

    fn result(&self) -> String {
        let (report, job) = (&self.report, self.job);
        let reason = report.stopped.as_deref().unwrap_or_default();
        match (
            goal(self.step).filter(|_| self.is_switch()),
            self.is_success(),
        ) {
            (Some(Phase::Done), true) => return String::new(),
            (Some(Phase::New), true) => {
                return format!("{} is the primary.", job.target.cloud.name);
            }
            (Some(Phase::Old), true) => {
                return format!("{} is the primary.", job.source.cloud.name);
            }
            (Some(_), false) if self.mirror.status.is_none() => {
                return format!("Stopped before the end: {reason}. Run status to see the phase.");
            }
            (Some(_), false) => {
                return format!("The phase is unchanged. It is not safe to change it: {reason}.");
            }
            (None, _) if report.stopped.is_some() => {
                return format!("Stopped before the end: {reason}.");
            }
            (None, _) => {}
        }
        let is_whole = job.options.scope.is_whole();
        let sentence = match (self.step, self.is_success()) {
            _ if report.has(Topic::Wider) => "The target gives more access than the source.",
            (Step::Status | Step::CutOver | Step::Finish, _) => "",
            (Step::Sync, false) => "Not every key could be made equal.",
            (Step::Sync, true) if !job.options.once => "",
            (Step::Sync, true) if is_whole => "The follower has caught up.",
            (Step::Sync, true) => "This shard has caught up.",
            (Step::Verify, _) if report.has(Topic::Failed) => "Not everything could be compared.",
            (Step::Verify, false) => {
                "The two sides differ. Nothing compared is wider on the target."
            }
            (Step::Verify, true) if report.counts.of(Count::BySize) > 0 => {
                "Both sides give the same access. Some data was compared by size alone; see --deep."
            }
            (Step::Verify, true) => {
                "Everything compared has the same content and gives the same access on both sides."
            }
            (Step::Plan, false) => "Not everything would carry over. Nothing was written.",
            (Step::Plan, true) if report.has(Topic::Lost) => {
                "Every ACL carries over, some with losses. Nothing was written."
            }
            (Step::Plan, true) if report.has(Topic::NotCarried) => {
                "Every ACL carries over exactly, but some other things do not. Nothing was written."
            }
            (Step::Plan, true) => "Every ACL carries over exactly. Nothing was written.",
            (Step::Copy | Step::Rollback, false) if !self.has_left_objects() => {
                "The objects were copied, but the findings above need attention."
            }
            (Step::Copy | Step::Rollback, false) => "Not everything was copied.",
            (Step::Copy, true) if self.job.options.bucket_only => {
                "The bucket is ready for the gateway."
            }
            (Step::Copy | Step::Rollback, true) if report.has(Topic::Lost) => {
                "Copied, with losses."
            }
            (Step::Copy | Step::Rollback, true) if !is_whole => {
                "This part is copied. The other keys were not looked at."
            }
            (Step::Copy, true) => "Every object is on the target.",
            (Step::Rollback, true) => "The old store has every object.",
            (Step::Apply, false) => "Not everything was carried over.",
            (Step::Undo, false) => "Not everything was restored.",
            _ if report.has(Topic::Deferred) => "This part is done. The bucket is not.",
            (Step::Apply, true) if report.has(Topic::Lost) => "Carried over, with losses.",
            (Step::Apply, true) => "Carried over exactly.",
            (Step::Undo, true) => "The previous ACLs are restored.",
        };
        sentence.to_owned()
    }

    fn has_left_objects(&self) -> bool {
        let counts = [
            Count::Missing,
            Count::Failed,
            Count::Refused,
            Count::LeftAlone,
        ];
        counts.into_iter().any(|it| self.report.counts.of(it) > 0)
    }

    /// What was run on what.
    pub(super) fn facts(&self) -> Vec<(&'static str, String)> {
        let job = self.job;
        let mut facts = Vec::new();
        let [source, target] = match &self.mirror.status {
            Some(status) if self.step == Step::Verify && status.phase != Phase::Old => {
                ["Target", "Source"]
            }
            Some(_) if self.step != Step::Verify => ["Old", "New"],
            _ => ["Source", "Target"],
        };
        for (label, client) in [(source, &job.source), (target, &job.target)] {
            let (name, title) = (&client.cloud.name, client.cloud.dialect.title);
            facts.push((label, format!("{} on {name} ({title})", client.bucket)));
        }
        if !job.options.scope.prefix.is_empty() {
            facts.push(("Prefix", format!("{:?}", job.options.scope.prefix)));
        }
        if job.options.scope.shard.count > 1 {
            facts.push(("Shard", job.options.scope.shard.to_string()));
        }
        if !matches!(self.step, Step::Verify | Step::Undo) {
            facts.push(("On loss", on_loss(job.route.on_loss).to_owned()));
        }
        facts.extend(self.mirror.facts());
        if self.step == Step::Status {
            return facts;
        }
        let journals = self.journals.iter();
        facts.extend(journals.map(|path| ("Journal", path.display().to_string())));
        let (objects, seconds) = (
            self.report.counts.of(Count::Objects),
            self.elapsed.as_secs_f64(),
        );
        facts.push((
            "Visited",
            format!("{} in {seconds:.1} s", objects_of(objects)),
        ));
        if let Some(label) = self.bytes_label() {
            facts.push((
                label,
                HumanBytes(self.report.counts.of(Count::Bytes)).to_string(),
            ));
        }
        facts
    }

    /// What this step's count of bytes is of, if it has one.
    pub(super) fn bytes_label(&self) -> Option<&'static str> {
        match self.step {
            Step::Plan => Some("To copy"),
            _ if self.is_switch() => None,
            Step::Copy | Step::Rollback | Step::Sync => Some("Copied"),
            _ => None,
        }
    }

    /// This step's figures, in rows that each have a title.
    pub(super) fn figures(&self) -> impl Iterator<Item = (&'static str, Vec<Figure>)> {
        use Count::*;
        let figure = |&(count, label)| {
            let value = self.report.counts.of(count);
            let is_fault = matches!(count, Refused | Failed | Wider | Different | OtherContent)
                || (count == Missing && self.step != Step::Plan);
            Figure {
                count,
                label,
                value,
                is_fault: is_fault && value > 0,
            }
        };
        let step = if self.is_switch() {
            Step::CutOver
        } else {
            self.step
        };
        (rows(step).iter()).map(move |(title, row)| (*title, row.iter().map(figure).collect()))
    }

    /// The findings by topic, the gravest first, each with its title.
    pub(super) fn sections(&self) -> impl Iterator<Item = (Topic, &'static str, &[Group])> {
        let sections = self
            .report
            .findings
            .chunk_by(|one, other| one.topic == other.topic);
        sections.filter_map(|groups| {
            let topic = groups.first()?.topic;
            Some((topic, self.title(topic), groups))
        })
    }

    /// Config lines that map the grantees which have no account, once their ids are filled in.
    pub(super) fn config_lines(&self) -> Vec<String> {
        let from = toml_key(&self.job.source.cloud.name);
        let to = toml_key(&self.job.target.cloud.name);
        let blank = format!("{to} = {{ id = \"\" }}");
        let entries = self
            .report
            .unmapped
            .iter()
            .map(|Unmapped { id, account }| match account {
                Some(name) => vec![
                    format!("# Add to [accounts.{}]:", toml_key(name)),
                    format!("# {blank}"),
                ],
                None => vec![
                    format!("[accounts.{}]", toml_key(&format!("grantee-{id}"))),
                    format!("{from} = {{ id = {} }}", toml_string(id)),
                    blank.clone(),
                ],
            });
        Vec::from_iter(entries).join(&String::new())
    }

    fn title(&self, topic: Topic) -> &'static str {
        match (topic, self.step) {
            (Topic::Wider, _) => "Wider on the target",
            (Topic::Failed, _) => "Failed",
            (Topic::Deny, _) => "Would be more open on the target without this",
            (Topic::Content, _) => "Other content on the target",
            (Topic::Extra, _) => "Only on the old store",
            (Topic::NotCarried, _) => "Not carried over",
            (Topic::Withheld, Step::Plan) => "Would keep the bucket's grants from its objects",
            (Topic::Withheld, _) => "Keeping the bucket's grants from its objects",
            (Topic::Refused | Topic::Lost, Step::Verify) => "Cannot be carried",
            (Topic::Removed, Step::Plan) => "Only the target gives this, and apply will remove it",
            (Topic::Removed, _) => "Removed from the target",
            (Topic::Refused, _) => "Refused",
            (Topic::PastGateway, _) => "Written past the gateway",
            (Topic::Settled, _) => "Written past the gateway, and settled",
            (Topic::WouldRefuse, _) => "Calls that the new store would refuse",
            (Topic::WillFail, _) => "Will fail",
            (Topic::WouldUndo, _) => "May be a change after the cut-over",
            (Topic::NotACopy, _) => "Not known to be a copy",
            (Topic::Narrower, _) => "Narrower on the target",
            (Topic::Inheritance, _) => "The same only until the bucket's ACL changes",
            (Topic::ChangedSince, _) => "Changed since apply",
            (Topic::Missing, _) => "Missing",
            (Topic::Deferred, _) => "Still to do",
            (Topic::Lost, _) => "Lost",
            (Topic::Public, Step::Verify) => "Public on the target",
            (Topic::Public, _) => "Public on the source",
            (Topic::LeftAlone, Step::Verify) => "Not compared",
            (Topic::LeftAlone, _) => "Left alone",
            (Topic::Note, _) => "Notes",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Figure {
    pub(super) count: Count,
    pub(super) label: &'static str,
    pub(super) value: u64,
    pub(super) is_fault: bool,
}

type Row = (&'static str, &'static [(Count, &'static str)]);

#[rustfmt::skip]
fn rows(step: Step) -> &'static [Row] {
    use Count::*;
    const CARRIED: Row = ("ACLs", &[(Exact, "exact"), (Narrowed, "with losses"),
        (Refused, "refused"), (Failed, "failed"), (Public, "public")]);
    match step {
        Step::Plan => &[CARRIED,
            ("Writes", &[(Changed, "to write"), (Unchanged, "need no write")]),
            ("Objects", &[(Missing, "to copy"), (LeftAlone, "left alone")])],
        Step::Copy => &[CARRIED,
            ("Objects", &[(Copied, "copied"), (Changed, "put right"), (Unchanged, "already there"),
                (Missing, "not copied"), (LeftAlone, "left alone")])],
        Step::Rollback => &[CARRIED,
            ("Objects", &[(Copied, "copied"), (Changed, "put right"), (Unchanged, "already there"),
                (Missing, "not copied"), (LeftAlone, "left alone"), (Deleted, "deleted")])],
        Step::Apply => &[CARRIED,
            ("Writes", &[(Changed, "written"), (Unchanged, "needed no write"),
                (Wider, "still wider")]),
            ("Objects", &[(Missing, "missing on the target"), (LeftAlone, "left alone")])],
        Step::Verify => &[
            ("ACLs", &[(Wider, "wider"), (Different, "otherwise different"), (Same, "the same"),
                (Failed, "failed"), (Public, "public")]),
            ("Objects", &[(OtherContent, "with other content"), (Missing, "missing on the target"),
                (LeftAlone, "not compared"), (BySize, "compared by size alone")])],
        Step::Status => &[],
        Step::Sync | Step::CutOver | Step::Finish => &[
            ("Objects", &[(Copied, "copied"), (Changed, "put right"), (Deleted, "deleted"),
                (Unchanged, "already equal")])],
        Step::Undo => &[
            ("ACLs", &[(Changed, "restored"), (Unchanged, "already as before"),
                (Different, "changed since"), (Refused, "refused"), (Failed, "failed")]),
            ("Objects", &[(LeftAlone, "left alone")])],
    }
}

/// What a group's finding is true of, such as `the bucket and 2 objects`.
pub(super) fn extent(group: &Group) -> String {
    match (group.bucket, group.objects) {
        (true, 0) => "the bucket".to_owned(),
        (true, objects) => format!("the bucket and {}", objects_of(objects)),
        (false, objects) => objects_of(objects),
    }
}

/// Quotes show a key's spaces and tell it from our own words. What is invisible in it is spelled
/// out later, with the rest of the line.
pub(super) fn quoted(key: &str) -> String {
    format!("\"{}\"", key.replace('\\', "\\\\").replace('"', "\\\""))
}

pub(super) fn subject(bucket: Option<&str>, notice: &Notice) -> String {
    match (bucket, notice.key.as_deref()) {
        (None, None) => "the bucket".to_owned(),
        (None, Some(key)) => quoted(key),
        (Some(bucket), None) => format!("the bucket {bucket}"),
        (Some(bucket), Some(key)) => format!("{} in {bucket}", quoted(key)),
    }
}

/// The result for several buckets in a sentence.
pub(super) fn overall_verdict(summaries: &[Summary<'_>]) -> String {
    let failed = summaries.iter().filter(|summary| !summary.is_good());
    let failed = Vec::from_iter(failed.map(|summary| summary.job.source.bucket.as_str()));
    let is_status = summaries.iter().any(|summary| summary.step == Step::Status);
    match (summaries.len(), failed.len()) {
        (all, 0) if is_status => format!("Nothing blocks any of the {all} buckets."),
        (all, count) if is_status => {
            format!(
                "{count} of {all} buckets are not safe to switch: {}.",
                failed.join(", ")
            )
        }
        (all, 0) => format!("All {all} buckets succeeded."),
        (all, count) => format!(
            "{count} of {all} buckets did not succeed: {}.",
            failed.join(", ")
        ),
    }
}

fn objects_of(count: u64) -> String {
    format!(
        "{} object{}",
        HumanCount(count),
        if count == 1 { "" } else { "s" }
    )
}

fn toml_key(name: &str) -> String {
    let is_bare = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    if name.bytes().all(is_bare) {
        name.to_owned()
    } else {
        toml_string(name)
    }
}

/// On one line and in ASCII, so that it survives a terminal and the clipboard.
fn toml_string(text: &str) -> String {
    let escaped = text.chars().map(|character| match character {
        '"' | '\\' => format!("\\{character}"),
        ' '..='~' => character.to_string(),
        _ => format!("\\U{:08X}", u32::from(character)),
    });
    format!("\"{}\"", String::from_iter(escaped))
}

pub(super) const UNMAPPED_TITLE: &str = "Grantees without an account";
pub(super) const UNMAPPED_ADVICE: &str = "Paste this into the config, and fill in each empty id.";
