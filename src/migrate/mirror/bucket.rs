//! Makes the follower's bucket equal to the primary's: its ACL, versioning, CORS rules and tags.
//!
//! A grant that objects inherit is added only once every object is as closed as it should be.

use std::time::Duration;

use super::problem::Problem;
use super::session::{Outcome, Role, Session, Visit};
use crate::error::Error;
use crate::migrate::compare::without_new_inheritable_grants;
use crate::migrate::copy::{SETTINGS, check_exposure};
use crate::migrate::diff::{AclDiff, Verdict};
use crate::migrate::listing::Listing;
use crate::migrate::report::Finding;
use crate::migrate::source_settings::{self, Accepted};
use crate::migrate::write::AclWriter;
use crate::migrate::{Count, Job, Reporter, Topic, describe, examine};

pub(super) async fn make_equal(session: &Session<'_>, visit: &Visit<'_>) -> Result<Outcome, Error> {
    let job = session.job;
    let (denial, bucket) = tokio::join!(denial(job), examine::bucket(job));
    let bucket = bucket?;
    let is_unused = session.record.number == 0 && session.role == Role::Sync;
    let may_write = visit.is_owed || is_unused || job.options.source_wins;

    // With a `Deny` that does not move, a grant could give more on the follower.
    let acl = acl(session, visit, &bucket, may_write && denial.is_none()).await?;
    let settings = settings(session, visit, may_write).await?;
    if let Some(denial) = denial {
        return Ok(Outcome::Blocked(denial));
    }
    Ok(match (acl, settings) {
        (_, blocked @ Outcome::Blocked(_)) | (blocked @ Outcome::Blocked(_), _) => blocked,
        (Outcome::Equal, other) | (other, _) => other,
    })
}

/// A `Deny` in the primary's policy that the user has not accepted to lose.
pub(super) async fn denial(job: &Job<'_>) -> Option<Problem> {
    let found = Reporter::new(&|_| {});
    let is_safe = source_settings::note_policy(job, &found, Accepted::Nothing).await;
    (!is_safe).then(|| Problem::gravest(found, "the primary's policy may deny"))
}

/// Finds out whether the bucket's inheritable grants may be added now. No lock is held meanwhile,
/// since the objects that it waits for may need the bucket's.
pub(super) async fn clear_grants(session: &Session<'_>) -> Result<bool, Error> {
    let job = session.job;
    let bucket = examine::bucket(job).await?;
    if Listing::first(&job.target, "").await?.is_some() {
        if !session.state().await?.has_passed {
            return Ok(false);
        }
        // An object that is blocked has been closed, unless it was written past the gateway.
        let state = session.catch_up(PATIENCE).await?;
        if state.is_none_or(|it| it.has_overflowed) {
            return Ok(false);
        }
    }
    let found = Reporter::new(&|_| {});
    match check_exposure(job, &found, &bucket).await {
        Err(error) if error.is_acl_refusal => {
            found
                .groups()
                .iter()
                .for_each(|it| session.reporter.announce("", &it.finding()));
            return Ok(false);
        }
        checked => checked?,
    }
    *session.cleared.borrow_mut() = Some(bucket.source);
    Ok(true)
}

async fn acl(
    session: &Session<'_>,
    visit: &Visit<'_>,
    bucket: &AclDiff,
    may_write: bool,
) -> Result<Outcome, Error> {
    let (job, is_cleared) = (
        session.job,
        session.cleared.take().as_ref() == Some(&bucket.source),
    );
    let is_refused = bucket.verdict == Verdict::Refused;
    if bucket.is_up_to_date() && !is_refused {
        describe::causes(job, session.reporter, "", bucket);
        return Ok(Outcome::Equal);
    }
    // Two translations need not lead back to the start, and the original is then left as it was.
    if !visit.is_owed && session.record.number > 0 {
        let back = examine::bucket(session.back).await?;
        if back.is_up_to_date() && back.verdict != Verdict::Refused {
            return Ok(Outcome::Equal);
        }
    }

    let is_withheld = bucket.adds_inheritable_grants() && !is_cleared;
    let next = match (may_write, session.role) {
        (false, Role::Switch) => bucket.current.clone(),
        (false, Role::Sync) => job.differ().common(&bucket.current, &bucket.goal),
        (true, _) if is_withheld => {
            let support = job.differ().translator.support();
            without_new_inheritable_grants(support, &bucket.current, &bucket.goal)
        }
        (true, _) => bucket.goal.clone(),
    };
    let writer = AclWriter::new(job, None, session.reporter);
    writer
        .set_bucket(visit.guard, &bucket.current, &next)
        .await?;
    Ok(if is_refused {
        Outcome::Blocked(Problem::refused(job, "", bucket))
    } else if !may_write {
        past_gateway("ACL")
    } else if is_withheld {
        let text = "its objects inherit a grant, which waits until the follower's are up to date";
        let fix = "let sync run; its log names any object that would inherit too much";
        Outcome::Blocked(Problem::new(Finding::new(Topic::Withheld, text).fix(fix)))
    } else {
        describe::causes(job, session.reporter, "", bucket);
        Outcome::Written(Count::Changed)
    })
}

/// A setting that the follower has is replaced only if it was once equal to the primary's.
async fn settings(
    session: &Session<'_>,
    visit: &Visit<'_>,
    may_write: bool,
) -> Result<Outcome, Error> {
    let (job, look) = (session.job, visit.look);
    let was_equal = (look.state.is_recovery || look.state.has_passed || look.change.is_some())
        && (look.problem.as_deref()).is_none_or(|it| Problem::read(it).topic != Topic::PastGateway);
    let may_replace = job.options.source_wins || (visit.is_owed && was_equal);
    let mut outcome = Outcome::Equal;
    for setting in &SETTINGS {
        let Some([wanted, found]) = setting
            .difference(job, session.back, session.reporter)
            .await?
        else {
            continue;
        };
        if may_replace || (may_write && found.is_none()) {
            setting.replace(job, visit.guard, wanted).await?;
            if matches!(outcome, Outcome::Equal) {
                outcome = Outcome::Written(Count::Changed);
            }
        } else {
            outcome = past_gateway(setting.name);
        }
    }
    Ok(outcome)
}

fn past_gateway(setting: &str) -> Outcome {
    Outcome::Blocked(Problem::past_gateway(
        format!("the two stores differ in its {setting}, after a write that went past the gateway"),
        "make them the same; or, if the primary is right, run sync --once --source-wins",
    ))
}

const PATIENCE: Duration = Duration::from_secs(10);
