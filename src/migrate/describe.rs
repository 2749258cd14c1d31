//! Turns an ACL comparison into findings.

use super::compare::beyond;
use super::diff::{AclDiff, Verdict};
use super::examine::Object;
use super::report::Finding;
use super::{Count, Job, Reporter, Topic};
use crate::access::public_access;
use crate::acl::{Acl, Capabilities, Cause, Grantee, Loss, ResourceKind};

/// What holds for the whole run, such as settings of the target that work against it.
pub(super) async fn settings(job: &Job<'_>, reporter: &Reporter<'_>) {
    // Neither is needed for the work, so an account that may not look just gets no note.
    for obstacle in public_access::obstacles(&job.target.acl_store())
        .await
        .unwrap_or_default()
    {
        reporter.note("", Finding::new(Topic::Note, obstacle));
    }
    if job.source.has_versions().await.unwrap_or_default() {
        let text = "the source keeps versions, and only the current ones are looked at";
        reporter.note("", Finding::new(Topic::Note, text));
    }
}

/// Counts an object, and notes it if it is on one side only.
pub(super) fn presence(reporter: &Reporter<'_>, key: &str, object: &Object) {
    let left_alone = |text| {
        reporter.count(Count::LeftAlone);
        reporter.note(key, Finding::new(Topic::LeftAlone, text));
    };
    match object {
        Object::Gone => left_alone("deleted since it was listed"),
        Object::OnlyOnTarget => left_alone("only on the target"),
        Object::Newer => left_alone("written on the target since it was copied"),
        Object::Folder(_) => left_alone("an empty folder marker, which copy tools leave out"),
        Object::Missing(_) => {
            reporter.count(Count::Missing);
            let finding = Finding::new(Topic::Missing, "not on the target");
            reporter.note(key, finding.fix("run copy"));
        }
        Object::Unchanged(_) | Object::NeedsAcl(..) => {}
    }
}

/// Notes how an ACL carries over.
pub(super) fn verdict(job: &Job<'_>, reporter: &Reporter<'_>, key: &str, diff: &AclDiff) {
    reporter.count(match diff.verdict {
        Verdict::Exact => Count::Exact,
        Verdict::Narrowed => Count::Narrowed,
        Verdict::Refused => Count::Refused,
    });
    causes(job, reporter, key, diff);
    note_public(reporter, key, &diff.given);
    for (grantee, extra) in beyond(&diff.current, &diff.limit) {
        let removed = extra - diff.goal.allows(grantee);
        if !removed.is_empty() {
            let text = may(grantee, removed, diff.current.kind);
            reporter.note(key, Finding::new(Topic::Removed, text));
        }
    }
}

pub(super) fn causes(job: &Job<'_>, reporter: &Reporter<'_>, key: &str, diff: &AclDiff) {
    if let Some(refusal) = &diff.refusal {
        reporter.note(key, refusal.clone());
    }
    let topic = match diff.verdict {
        Verdict::Refused => Topic::Refused,
        _ => Topic::Lost,
    };
    let own = diff.losses.iter().map(|loss| (diff.source.kind, loss));
    let inherited = diff
        .lost_inheritable_grants
        .iter()
        .map(|loss| (ResourceKind::Bucket, loss));
    for (kind, loss) in own.chain(inherited) {
        reporter.note(key, explain(job, topic, kind, loss));
        if let (Cause::Unmapped, Grantee::Account(id)) = (loss.cause, &loss.grantee) {
            let account = job.config.account_by_id(job.source.cloud, id);
            reporter.unmapped(id, account.map(|account| account.name.as_str()));
        }
    }
}

/// Notes what `in_force` gives on the target beyond what the source does, and says if anything.
pub(super) fn wider(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    key: &str,
    diff: &AclDiff,
    in_force: &Acl,
) -> bool {
    let kind = in_force.kind;
    let mut findings = Vec::from_iter(
        beyond(in_force, &diff.limit)
            .map(|(grantee, extra)| Finding::new(Topic::Wider, may(grantee, extra, kind))),
    );
    if let Some(owner) = in_force.owner()
        && !job.differ().has_same_owner(&diff.source, in_force)
    {
        // The account that copies cannot help owning its copies. Any other owner is a surprise.
        let had_control = (diff.limit.allows(&Grantee::Owner)).contains(kind.full_control());
        let owner_is = format!("account {owner:?} owns the {kind}, and did not on the source");
        if owner == job.target.id || had_control {
            reporter.note(key, Finding::new(Topic::Note, owner_is))
        } else {
            findings.push(
                Finding::new(Topic::Wider, owner_is)
                    .fix("no ACL can change an owner; create it again with the right keys"),
            )
        }
    }

    let is_wider = !findings.is_empty();
    if is_wider {
        reporter.count(Count::Wider);
    }
    for finding in findings {
        reporter.note(key, finding);
    }
    is_wider
}

/// Why a grant cannot be carried, and what would help.
fn explain(job: &Job<'_>, topic: Topic, kind: ResourceKind, loss: &Loss) -> Finding {
    let translator = job.differ().translator;
    let reason = match (loss.cause, kind) {
        (Cause::Directory, ResourceKind::Bucket) => {
            "by inheritance, which a directory's ACL changes on one side only".to_owned()
        }
        _ => format!("but {}", translator.reason(kind, loss)),
    };
    Finding {
        topic,
        text: format!("{}, {reason}", may(&loss.grantee, loss.capabilities, kind)),
        fix: translator.fix(kind, loss).or_else(|| {
            (topic == Topic::Refused).then(|| "to apply the rest, pass --on-loss narrow".into())
        }),
    }
}

pub(super) fn note_public(reporter: &Reporter<'_>, key: &str, acl: &Acl) {
    if acl.is_public() {
        reporter.count(Count::Public);
    }
    for (grantee, held) in acl.shared() {
        if matches!(grantee, Grantee::Everyone | Grantee::SignedIn) {
            reporter.note(
                key,
                Finding::new(Topic::Public, may(grantee, held, acl.kind)),
            );
        }
    }
}

fn may(grantee: &Grantee, held: Capabilities, kind: ResourceKind) -> String {
    format!("{grantee} may {}", held.describe(kind))
}
