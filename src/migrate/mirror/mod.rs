//! The commands of a mirror. A [`Job`] goes from the old store to the new one; a `Session` goes
//! from the primary to the follower.
//!
//! | File | Job |
//! |---|---|
//! | `sync`, `switch`, `status`, `verify` | The commands. |
//! | `session` | Locks a key, has it made equal, and tells Redis. Follows the changed keys. |
//! | `pass` | Does the same for every key of the two listings. |
//! | `object`, `bucket` | What may be done about each kind of difference. |
//! | `problem` | Why a key blocks a switch. |
//! | `late` | Copies an upload that has committed on the follower, for the gateway. |

use std::time::Duration;

use tokio::time::sleep;

use super::{Job, Reporter};
use crate::error::Error;
use crate::mirror::{State, Stores};

mod bucket;
mod late;
mod object;
mod pass;
mod problem;
mod session;
mod status;
mod switch;
mod sync;
mod verify;

pub(crate) use late::LateUpload;
pub(crate) use status::{Status, status};
pub(crate) use switch::{finish, switch};
pub(crate) use sync::sync;
pub(super) use verify::verify;

fn stores<'a>(job: &'a Job<'_>) -> Result<Stores<'a>, Error> {
    let mirror = job.mirror.as_ref();
    let mirror = mirror.ok_or_else(|| Error::internal("the route has no `moving_from`"))?;
    Ok(mirror.stores(job.config, job.client))
}

/// The state, once any switch that a killed command has left is complete.
async fn open(job: &Job<'_>, reporter: &Reporter<'_>) -> Result<State, Error> {
    let stores = stores(job)?;
    check_account(job)?;
    loop {
        match stores.open().await? {
            Some(state) if state.next.is_some() => return stores.complete().await,
            Some(state) => return Ok(state),
            None => pause(reporter, Duration::from_millis(200)).await?,
        }
    }
}

/// The gateways read the records with the keys of the first few accounts.
fn check_account(job: &Job<'_>) -> Result<(), Error> {
    for cloud in [job.source.cloud, job.target.cloud] {
        let identity = job
            .config
            .account(&job.options.account)
            .and_then(|it| it.identity(cloud));
        let own = identity.and_then(|it| it.credentials.first());

        let mut first = job.config.lookup_keys(cloud);
        if !own.is_some_and(|own| first.any(|keys| std::ptr::eq(own, keys))) {
            return Err(Error::not_translatable(format!(
                "the gateways would not find the bucket's phase: put the account {:?} among the \
                 first eight with keys for {:?}, in every config",
                job.options.account, cloud.name
            )));
        }
    }
    Ok(())
}

/// Fails if the run has been stopped.
async fn pause(reporter: &Reporter<'_>, time: Duration) -> Result<(), Error> {
    tokio::select! {
        biased;
        () = reporter.stopped() => Err(Error::bad_request("Stopped", "the run was stopped")),
        () = sleep(time) => Ok(()),
    }
}
