//! The result as one JSON document. Its first member, `wider`, is printed an entry at a time.

use std::collections::BTreeMap;
use std::io;

use serde::Serialize;

use super::summary::Summary;
use crate::cli::on_loss;
use crate::cli::terminal::{inert_json, print};
use crate::migrate::{Count, Group, Notice, Status, Topic};

/// `bucket` is given if the command has several.
pub(super) fn print_wider(bucket: Option<&str>, notice: &Notice, is_first: bool) -> io::Result<()> {
    let before = if is_first { OPENING } else { "," };
    let entry = serde_json::to_string(&Entry::new(bucket, None, notice))?;
    print(inert_json(&format!("{before}\n    {entry}")).as_bytes())
}

/// A line of the `--differences` file.
pub(super) fn difference(bucket: &str, notice: &Notice) -> io::Result<String> {
    let entry = Entry::new(Some(bucket), Some(notice.topic), notice);
    Ok(inert_json(&serde_json::to_string(&entry)?) + "\n")
}

pub(super) fn print_rest(
    summaries: &[Summary<'_>],
    has_many: bool,
    has_wider: bool,
) -> io::Result<()> {
    let buckets = Vec::from_iter(summaries.iter().map(bucket));
    let rest = match &buckets[..] {
        [only] if !has_many => serde_json::to_string_pretty(only)?,
        _ => {
            let mut counts = BTreeMap::new();
            for (name, value) in buckets.iter().flat_map(|bucket| &bucket.counts) {
                *counts.entry(*name).or_default() += value;
            }
            serde_json::to_string_pretty(&Many {
                format: FORMAT,
                command: buckets.first().map_or("", |bucket| bucket.command),
                ok: buckets.iter().all(|bucket| bucket.ok),
                counts,
                buckets: &buckets,
            })?
        }
    };
    let before = if has_wider { "\n  " } else { OPENING };
    print(inert_json(&format!("{before}],{}\n", rest.trim_start_matches('{'))).as_bytes())
}

fn bucket<'a>(summary: &'a Summary<'_>) -> Bucket<'a> {
    let (job, report) = (summary.job, &summary.report);
    let figures = summary.figures().flat_map(|(_, figures)| figures);
    let bytes = summary.bytes_label().map(|_| Count::Bytes);
    let counts = figures
        .map(|it| it.count)
        .chain(bytes)
        .chain([Count::Objects]);
    Bucket {
        format: FORMAT,
        command: summary.step.name(),
        ok: summary.is_success(),
        stopped: report.stopped.as_deref(),
        from: &job.source.cloud.name,
        from_bucket: &job.source.bucket,
        to: &job.target.cloud.name,
        to_bucket: &job.target.bucket,
        prefix: &job.options.scope.prefix,
        shard: job.options.scope.shard.to_string(),
        on_loss: on_loss(job.route.on_loss),
        seconds: summary.elapsed.as_millis() as f64 / 1000.0,
        counts: counts.map(|it| (it, report.counts.of(it))).collect(),
        findings: &report.findings,
        unmapped: report.unmapped.iter().map(|it| it.id.as_str()).collect(),
        config_lines: summary.config_lines(),
        verdict: summary.verdict(),
        mirror: summary.mirror.status.as_ref(),
        held_seconds: summary.mirror.held.map(|it| it.as_secs_f64()),
    }
}

#[derive(Serialize)]
struct Entry<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    bucket: Option<&'a str>,
    key: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    topic: Option<Topic>,
    text: &'a str,
}

impl<'a> Entry<'a> {
    fn new(bucket: Option<&'a str>, topic: Option<Topic>, notice: &'a Notice) -> Self {
        Self {
            bucket,
            key: notice.key.as_deref(),
            topic,
            text: &notice.text,
        }
    }
}

#[derive(Serialize)]
struct Many<'a> {
    format: u32,
    command: &'a str,
    ok: bool,
    counts: BTreeMap<Count, u64>,
    buckets: &'a [Bucket<'a>],
}

#[derive(Serialize)]
struct Bucket<'a> {
    format: u32,
    command: &'a str,
    ok: bool,
    stopped: Option<&'a str>,
    from: &'a str,
    from_bucket: &'a str,
    to: &'a str,
    to_bucket: &'a str,
    prefix: &'a str,
    shard: String,
    on_loss: &'a str,
    seconds: f64,
    counts: BTreeMap<Count, u64>,
    findings: &'a [Group],
    unmapped: Vec<&'a str>,
    config_lines: Vec<String>,
    verdict: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    mirror: Option<&'a Status>,
    #[serde(skip_serializing_if = "Option::is_none")]
    held_seconds: Option<f64>,
}

const FORMAT: u32 = 1;
const OPENING: &str = "{\n  \"wider\": [";
