//! Keeps a statement in the policy for each object ACL that is in use, without making every upload
//! read the policy or wait for the bucket's lock.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{AclHash, calls, prune};
use crate::access::{AclStore, public_access};
use crate::acl::Acl;
use crate::coordination::{Guard, Mode};
use crate::error::Error;

/// Makes sure that the policy grants `acl` on the objects that carry its policy tags.
/// Call it before an object gets the tags, and [`confirm_statement`] afterwards.
pub(crate) async fn ensure_statement(acls: &AclStore<'_>, acl: &Acl) -> Result<(), Error> {
    let Some(hash) = acls.policy_tags(acl).acl_hash else {
        return Ok(());
    };
    if known_present(acls).await?.contains(&hash) {
        return Ok(());
    }
    let guard = &acls.bucket.lock([""], Mode::Exclusive).await?;
    Box::pin(guard.run(add_statement(acls, guard, acl, hash))).await
}

/// Tells a `policy prune` that has begun since, and may have passed the object, to keep the
/// statement. If it is gone already, puts it back.
pub(crate) async fn confirm_statement(acls: &AclStore<'_>, acl: &Acl) -> Result<(), Error> {
    if acls.bucket.is_dry_run() {
        return Ok(());
    }
    ensure_statement(acls, acl).await
}

async fn add_statement(
    acls: &AclStore<'_>,
    guard: &Guard,
    acl: &Acl,
    hash: AclHash,
) -> Result<(), Error> {
    let mut hashes = known_present(acls).await?;
    if hashes.contains(&hash) {
        return Ok(());
    }
    let old = calls::for_object_acl(acls, acl).await?;
    let new = old.with_object(acls, acl)?;
    if new != old {
        if acl.is_public() {
            public_access::check(acls, false, true).await?;
        }
        calls::write(acls, guard, &old, &new).await?;
    }
    prune::keep(acls, &hash).await?;

    hashes = &hashes & &new.acl_hashes();
    hashes.insert(hash);
    let seen_by = viewer(acls);
    acls.bucket
        .set_note(PRESENT, &Present { seen_by, hashes }, RECHECK_AFTER)
        .await
}

async fn known_present(acls: &AclStore<'_>) -> Result<BTreeSet<AclHash>, Error> {
    Ok(match acls.bucket.note::<Present>(PRESENT).await? {
        Some((present, _)) if present.seen_by == viewer(acls) => present.hashes,
        _ => BTreeSet::new(),
    })
}

/// Another account must prove for itself that it may use the policy.
fn viewer(acls: &AclStore<'_>) -> String {
    format!(
        "{}@{}",
        acls.id.unwrap_or_default(),
        acls.bucket.store.cloud.authority()
    )
}

#[derive(Debug, Deserialize, Serialize)]
struct Present {
    seen_by: String,
    hashes: BTreeSet<AclHash>,
}

/// The note that lists the statements which were in the policy a moment ago.
pub(super) const PRESENT: &str = "statements";
/// How long a statement that was removed past the gateway can go unnoticed.
const RECHECK_AFTER: Duration = Duration::from_secs(30);
