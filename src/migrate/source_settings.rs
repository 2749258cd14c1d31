//! What the source bucket has that no command carries over.

use std::future::ready;

use futures_util::TryStreamExt;
use serde_json::Value;

use super::listing::Listing;
use super::report::Finding;
use super::{Job, Reporter, Topic};
use crate::error::Error;
use crate::reserved::SID_PREFIX;
use crate::store::{Bucket, Resource};
use crate::wire::xml::Element;

mod bucket_entry;

/// What a command goes on with, even without `--accept-deny`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Accepted {
    Nothing,
    /// One that can be read. The user has heard of it from the command that wrote the target.
    Deny,
}

/// Lists the statements of the source's bucket policy. Without a `Deny`, an object can be more
/// open than before, so one that is not `accepted` is a fault. Returns whether there is none.
pub(super) async fn note_policy(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    accepted: Accepted,
) -> bool {
    let mut is_safe = true;
    let mut note = |is_fault: bool, text: String| {
        let mut finding = Finding::new(Topic::NotCarried, text);
        if is_fault && !job.options.accepts_deny {
            finding = Finding::new(Topic::Deny, finding.text).fix(DENY_FIX);
            is_safe = false;
        }
        reporter.note("", finding);
    };
    let statements = match statements(job).await {
        Ok(statements) => statements,
        Err(error) => {
            let is_unsupported = matches!(error.status.as_u16(), 400 | 405 | 501);
            let text = format!("a bucket policy, if there is one: {}", error.message);
            note(!is_unsupported, text);
            Vec::new()
        }
    };
    for statement in statements {
        let effect = member(&statement, "Effect").and_then(Value::as_str);
        let allows = effect.is_some_and(|it| it.eq_ignore_ascii_case("allow"));
        let effect = if allows { "gives" } else { "denies" };
        let text = format!("what the source's bucket policy {effect} with {statement}");
        note(!allows && accepted != Accepted::Deny, text);
    }
    is_safe
}

/// Stops a run that could open what the source's policy closes. Returns whether it may go on.
pub(super) async fn check_policy(job: &Job<'_>, reporter: &Reporter<'_>) -> bool {
    let is_safe = note_policy(job, reporter, Accepted::Nothing).await;
    if !is_safe {
        reporter.stop("the source's bucket policy may deny what the target would allow");
    }
    is_safe
}

/// Names the settings and the old versions that stay behind.
pub(super) async fn note_not_carried(job: &Job<'_>, reporter: &Reporter<'_>) {
    let check = |&(parameter, name, element): &(&'static str, &'static str, &'static str)| async move {
        // One that the store lacks, or that this account may not read, cannot be named.
        let setting = job.source.document("read a setting", parameter).await;
        if setting.is_ok_and(|setting| has_content(&setting, element)) {
            let finding = Finding::new(Topic::NotCarried, format!("the source's {name}"));
            reporter.note("", finding.fix("set the same on the target yourself"));
        }
    };
    let reads_referers = job.source.cloud.dialect.policy.referers.read.is_some();
    let settings = SETTINGS
        .iter()
        .filter(|it| it.0 != "referer" || !reads_referers);
    futures_util::future::join_all(settings.map(check)).await;
    // `note_policy` reports a policy that cannot be fetched.
    bucket_entry::note(job, reporter, statements(job).await.unwrap_or_default()).await;

    if job.source.has_versions().await.unwrap_or_default() {
        let versions = Listing::non_current_versions(&job.source, &job.options.scope.prefix);
        let versions = versions.into_stream();
        let mut last = String::new();
        let listed = versions.try_for_each(|version| {
            if version.key != last && job.options.scope.contains(&version.key) {
                let text = "old versions on the source";
                reporter.note(&version.key, Finding::new(Topic::NotCarried, text));
                last = version.key;
            }
            ready(Ok(()))
        });
        if let Err(error) = listed.await {
            let text = format!("old versions on the source: {}", error.message);
            reporter.note("", Finding::new(Topic::NotCarried, text));
        }
    }
}

/// The statements of the source's policy, but for the gateway's own.
async fn statements(job: &Job<'_>) -> Result<Vec<Value>, Error> {
    let read = async |bucket: Bucket<'_>| bucket.setting(Resource::BUCKET, "policy").await;
    let Some(reply) = job.source.find("read the bucket policy", read).await? else {
        return Ok(Vec::new());
    };
    // A store that has no policies may answer with a listing.
    if matches!(reply.body().trim_ascii_start(), [] | [b'<', ..]) {
        return Ok(Vec::new());
    }
    let policy: Value = serde_json::from_slice(reply.body())
        .map_err(|error| Error::bad_gateway(format!("it is not JSON: {error}")))?;
    let mut statements = match member(&policy, "Statement") {
        Some(Value::Array(statements)) => statements.clone(),
        single => Vec::from_iter(single.cloned()),
    };
    statements.retain(|statement| {
        let id = member(statement, "Sid").and_then(Value::as_str);
        let is_ours = id.is_some_and(|id| id.starts_with(SID_PREFIX));
        !is_ours || !job.source.cloud.enforce_with.uses_policy()
    });
    // COS may name one principal for all the statements.
    for statement in &mut statements {
        if let (Some(shared), None) = (member(&policy, "Principal"), member(statement, "Principal"))
            && let Value::Object(members) = statement
        {
            members.insert("Principal".to_owned(), shared.clone());
        }
    }
    Ok(statements)
}

/// COS writes the names in a policy in either case.
fn member<'v>(object: &'v Value, name: &str) -> Option<&'v Value> {
    let mut members = object.as_object()?.iter();
    let (_, value) = members.find(|(own, _)| own.eq_ignore_ascii_case(name))?;
    Some(value)
}

pub(super) fn is_filled(element: &Element) -> bool {
    !element.children.is_empty() || !element.text.trim().is_empty()
}

fn has_content(parent: &Element, end_of_name: &str) -> bool {
    parent.children.iter().any(|child| {
        (child.name.ends_with(end_of_name) && is_filled(child)) || has_content(child, end_of_name)
    })
}

/// The parameter that reads a setting, its name, and how an element ends that shows it to be in use.
const SETTINGS: &[(&str, &str, &str)] = &[
    ("lifecycle", "lifecycle rules", "Rule"),
    ("encryption", "default encryption", "SSEAlgorithm"),
    ("website", "static website", "Document"),
    ("replication", "replication rules", "Rule"),
    ("logging", "access logging", "LoggingEnabled"),
    ("notification", "event notifications", "Configuration"),
    ("object-lock", "object lock", "ObjectLockEnabled"),
    ("referer", "limits on the Referer", "List"),
];
const DENY_FIX: &str = "make those objects private on the source, or write the same Deny on the \
                        target, or add the [[buckets]] entry that `plan` prints; then pass \
                        --accept-deny";
