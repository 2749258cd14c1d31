//! A multipart upload stays on the store where it began, with its staged parts. Its id is that
//! store's own and does not say which, so after a switch the stores are asked.

use std::iter;
use std::time::Duration;

use sha2::{Digest, Sha256};
use tokio::time::timeout;

use super::Call;
use crate::coordination::Coordinator;
use crate::error::Error;
use crate::gateway::lookup;
use crate::gateway::operation::OperationKind;
use crate::gateway::ops::multipart::MAX_UPLOAD_ID;
use crate::mirror::{Phase, Record, Side};
use crate::multipart::Step;
use crate::store::Upload;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// Also for a call that is not about an upload.
    Primary,
    Follower,
    /// The upload has ended, or never began.
    Neither,
}

pub(super) async fn find(call: &Call<'_>, record: Record) -> Result<Place, Error> {
    let id = call.upload_id();
    if record.number == 0 || id.is_none_or(|id| id.len() > MAX_UPLOAD_ID) {
        return Ok(Place::Primary);
    }
    Box::pin(ask(call, record)).await
}

/// Saves asking again for the next part, once a store has accepted one.
pub(super) async fn remember(call: &Call<'_>, side: Side) {
    if is_part(call) {
        let side = side.name().to_owned();
        // Without the note, the stores are asked again.
        let _ = Coordinator::InProcess
            .set(&note_name(call), side, REMEMBERED)
            .await;
    }
}

/// Whether a store has the call's upload. `None` if there is none to ask about, or nobody may ask.
pub(super) async fn is_open(call: &Call<'_>, side: Side) -> Result<Option<bool>, Error> {
    let (Some(id), Ok(context)) = (call.upload_id(), call.at(side)) else {
        return Ok(None);
    };
    for context in iter::once(context).chain(lookup::accounts(&context)) {
        let (bucket, key, id) = (context.bucket(), context.key, id.to_owned());
        match (Upload { bucket, key, id }).page(0, 1).await {
            Err(error) if error.is_denial() => {}
            Err(error) if error.is_transient() => return Err(error),
            page => return Ok(Some(page.is_ok())),
        }
    }
    Ok(None)
}

async fn ask(call: &Call<'_>, record: Record) -> Result<Place, Error> {
    let primary = record.primary();
    if is_part(call)
        && let Some(note) = Coordinator::InProcess.get(&note_name(call)).await?
    {
        let is_primary = note.text == primary.name();
        return Ok(if is_primary {
            Place::Primary
        } else {
            Place::Follower
        });
    }
    let on_primary = is_open(call, primary).await;
    if on_primary == Ok(Some(true)) {
        return Ok(Place::Primary);
    }
    let on_follower = timeout(PATIENCE, is_open(call, primary.other())).await;
    let on_follower = on_follower.unwrap_or_else(|_| {
        Err(Error::bad_gateway(
            "the store on which this upload may have begun does not answer",
        ))
    });
    let is_abort = call.operation.kind == OperationKind::Multipart(Step::Abort);
    match (on_primary, on_follower) {
        (_, Ok(Some(true))) => Ok(Place::Follower),
        (Ok(Some(false)), Ok(Some(false))) => Ok(Place::Neither),
        // An SDK tries this again, where it would give the upload up on the primary's answer.
        (Ok(Some(false)), Err(error)) if !is_abort && record.phase != Phase::Done => Err(error),
        _ => Ok(Place::Primary),
    }
}

fn is_part(call: &Call<'_>) -> bool {
    matches!(
        call.operation.kind,
        OperationKind::Multipart(Step::UploadPart | Step::CopyPart)
    )
}

fn note_name(call: &Call<'_>) -> String {
    let id = call.upload_id().unwrap_or_default();
    let bucket = &call.mirror.at(Side::New).bucket;
    let hash = Sha256::digest([bucket, call.key(), id].join("\0"));
    format!("upload-store/{}", hex::encode(&hash[..16]))
}

const REMEMBERED: Duration = Duration::from_secs(60);
const PATIENCE: Duration = Duration::from_secs(3);
