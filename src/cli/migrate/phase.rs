//! What the files around a run say about how far the move has come.

use std::time::Duration;

use tokio::time::sleep;

use super::arguments::Request;
use super::summary::Step;
use crate::config::Config;
use crate::migrate::{Job, Reporter};
use crate::upstream::Client;

/// Why a run must not move this bucket forward, if it has been rolled back. The target then holds
/// objects that look like the application's latest, and may not be.
pub(super) fn rolled_back(request: &Request, bucket: &str) -> Option<String> {
    if !matches!(request.step, Step::Plan | Step::Copy | Step::Apply) {
        return None;
    }
    let journals = request.journals_beside(bucket, ".rollback.journal").ok()?;
    Some(format!(
        "{} shows a rollback. To move again, empty the target and remove this bucket's journals. \
         If the application never went back to the source, remove only that file",
        journals.first()?.display()
    ))
}

/// Never ends.
pub(super) async fn watch(
    request: &Request,
    client: &Client,
    job: &Job<'_>,
    reporter: &Reporter<'_>,
) {
    loop {
        sleep(CHECK_EVERY).await;
        check(request, client, job, reporter);
    }
}

/// Stops a run that writes if its route has lost the fallback in the config file.
pub(super) fn check(request: &Request, client: &Client, job: &Job<'_>, reporter: &Reporter<'_>) {
    let path = &request.common.config;
    if matches!(request.step, Step::Copy | Step::Apply | Step::Rollback)
        && job.has_fallback()
        && path.is_file()
        && let Ok(config) = Config::load_offline(path)
        && Job::new(&config, client, job.options, &job.source.bucket)
            .is_ok_and(|now| !now.has_fallback())
    {
        reporter.stop(
            "the route lost its fallback during this run, which may have brought back what the \
             application has deleted or closed since",
        );
    }
}

const CHECK_EVERY: Duration = Duration::from_secs(1);
