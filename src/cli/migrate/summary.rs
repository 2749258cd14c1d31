//! The result of a run in words and figures, which the terminal, the JSON and the page all show.

use std::path::PathBuf;
use std::time::Duration;

use indicatif::{HumanBytes, HumanCount};
use jiff::Timestamp;

use crate::cli::on_loss;
use crate::migrate::{Count, Group, Job, MigrationReport, Notice, Topic, Unmapped};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Plan,
    Copy,
    Apply,
    Verify,
    Undo,
    Rollback,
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
}

impl Summary<'_> {
    pub(super) fn is_success(&self) -> bool {
        let mut topics = self.report.findings.iter().map(|group| group.topic);
        self.report.stopped.is_none() && !topics.any(|topic| topic.is_fault())
    }

    /// The whole result in a sentence.
    pub(super) fn verdict(&self) -> String {
        let report = &self.report;
        if let Some(reason) = &report.stopped {
            return format!("Stopped before the end: {reason}.");
        }
        let sentence = match (self.step, self.is_success()) {
            _ if report.has(Topic::Wider) => "The target gives more access than the source.",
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
            (Step::Plan, true) => "Every ACL carries over exactly. Nothing was written.",
            (Step::Copy | Step::Rollback, false) => "Not everything was copied.",
            (Step::Copy, true) if self.job.options.bucket_only => {
                "The bucket is ready for the gateway."
            }
            (Step::Copy | Step::Rollback, true) if report.has(Topic::Lost) => {
                "Copied, with losses."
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

    /// What was run on what.
    pub(super) fn facts(&self) -> Vec<(&'static str, String)> {
        let job = self.job;
        let mut facts = Vec::new();
        for (label, client) in [("Source", &job.source), ("Target", &job.target)] {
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
            Step::Copy | Step::Rollback => Some("Copied"),
            Step::Apply | Step::Verify | Step::Undo => None,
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
        (rows(self.step).iter()).map(move |(title, row)| (*title, row.iter().map(figure).collect()))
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
    let failed = summaries.iter().filter(|summary| !summary.is_success());
    let failed = Vec::from_iter(failed.map(|summary| summary.job.source.bucket.as_str()));
    match (summaries.len(), failed.len()) {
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
