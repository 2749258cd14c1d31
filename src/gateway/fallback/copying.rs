//! Keeps a change to the old store from racing `migrate copy` where the two share no locks.
//!
//! A run of `copy` lists the keys that it is about to copy in an object on the new store, before it
//! reads them. The gateway changes the old store first, and reads those lists afterwards. So either
//! `copy` reads the changed object, or the gateway sees the key listed. It then waits for the copy,
//! and changes that too before it answers.

use std::collections::HashSet;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::origin;
use crate::error::Error;
use crate::gateway::context::RequestContext;
use crate::gateway::lookup;
use crate::reserved::COPYING_PREFIX;
use crate::store::{Entry, Listing, MAX_COPY_WAIT, copying_line};

/// Whether `migrate` may be writing without the locks that this gateway takes.
pub(super) fn may_race(new: &RequestContext<'_>) -> bool {
    new.shared.config.coordination.redis.is_none()
}

/// Waits until no copy of these keys can arrive that was read before now.
pub(super) async fn wait(new: &RequestContext<'_>, keys: &[&str]) -> Result<(), Error> {
    if !may_race(new) {
        return Ok(());
    }
    let (deadline, mut pause) = (Instant::now() + MAX_COPY_WAIT, FIRST_PAUSE);
    let mut waiting = keys.to_vec();
    while !waiting.is_empty() && Instant::now() < deadline {
        let listed = listed(new).await?;
        for key in std::mem::take(&mut waiting) {
            if listed.contains(&copying_line(key))
                && !(origin::of_current(&RequestContext { key, ..*new }).await?).is_copy()
            {
                waiting.push(key);
            }
        }
        if !waiting.is_empty() {
            sleep(pause).await;
            pause = MAX_PAUSE.min(pause * 2);
        }
    }
    Ok(())
}

async fn listed(new: &RequestContext<'_>) -> Result<HashSet<String>, Error> {
    let listing = lookup::read(new, |bucket| {
        Listing::objects(bucket, COPYING_PREFIX).all(1)
    })
    .await?;
    let mut lines = HashSet::new();
    for Entry { key, .. } in &listing.flatten().unwrap_or_default() {
        if key.starts_with(COPYING_PREFIX)
            && let Some(list) =
                lookup::read(new, |bucket| async move { bucket.read(key).await }).await?
        {
            let list = String::from_utf8_lossy(list.body());
            lines.extend(list.lines().map(str::to_owned));
        }
    }
    Ok(lines)
}

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const MAX_PAUSE: Duration = Duration::from_millis(250);
