//! Reads and writes a bucket's policy.
//!
//! On Amazon S3 a read may return an older policy for some seconds after a write, and a change
//! built on it would bring revoked grants back. So each write leaves a note, by which any replica
//! can tell such a read and wait for a better one.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Policy, Scope, statement};
use crate::access::AclStore;
use crate::acl::Acl;
use crate::coordination::Guard;
use crate::error::{Code, Error};
use crate::store::Resource;

/// The policy as the store shows it now, which may be out of date.
pub(crate) async fn read(acls: &AclStore<'_>) -> Result<Policy, Error> {
    match acls.bucket.setting(Resource::BUCKET, "policy").await {
        Ok(reply) => Policy::parse(reply.body()),
        Err(error) if error.is(Code::NoSuchBucketPolicy) => Ok(Policy::default()),
        Err(error) => Err(error.explain_denial(
            "grants here are kept in the bucket policy, which this caller may not read",
        )),
    }
}

/// A policy that is no older than the gateway's last write. The bucket must be locked.
pub(in crate::access) async fn current(acls: &AclStore<'_>) -> Result<Policy, Error> {
    let (policy, _) = read_until(acls, |_, _| false).await?;
    Ok(policy)
}

/// Like [`current`], for adding an object ACL. An older policy will do if that
/// turns it into the last write, as it does when a failed call is repeated.
pub(in crate::access) async fn for_object_acl(
    acls: &AclStore<'_>,
    acl: &Acl,
) -> Result<Policy, Error> {
    let is_repeat = |read: &Policy, written: &Summary| {
        let new = read.with_object(acls, acl);
        new.is_ok_and(|new| summary(acls, &new).grants == written.grants)
    };
    Ok(read_until(acls, is_repeat).await?.0)
}

/// Like [`current`], for a change that replaces the bucket's own statements and so
/// need not wait for those. Also returns whether they are current.
pub(in crate::access) async fn for_bucket_acl(
    acls: &AclStore<'_>,
) -> Result<(Policy, bool), Error> {
    read_until(acls, |read, written| {
        summary(acls, read).objects == written.objects
    })
    .await
}

/// Writes `new` even if it equals `old`, since `old` is only what a read showed.
pub(in crate::access) async fn write(
    acls: &AclStore<'_>,
    guard: &Guard,
    old: &Policy,
    new: &Policy,
) -> Result<(), Error> {
    // Noted beforehand too, since a write may be applied and its reply never arrive.
    let (mut writes, expires) = recent_writes(acls).await?;
    writes.drain(..writes.len().saturating_sub(MAX_NOTED_WRITES));
    writes.push(Write {
        cloud: acls.bucket.store.cloud.name.clone(),
        endpoint: acls.bucket.store.cloud.authority().to_owned(),
        replaced: summary(acls, old).sids,
        written: summary(acls, new),
    });
    acls.bucket.set_note(WRITES, &writes, MAX_READ_LAG).await?;

    let call = match new.document() {
        Some(document) => acls
            .bucket
            .put_call(Resource::BUCKET)
            .document("application/json", document),
        None => acls.bucket.delete_call(Resource::BUCKET),
    };
    let failure = acls
        .bucket
        .write(guard, call.parameter("policy", ""))
        .await
        .err();
    let failure = failure.filter(|error| !error.is(Code::NoSuchBucketPolicy));
    let mut life = MAX_READ_LAG;
    if failure.as_ref().is_some_and(|error| !error.is_transient()) {
        writes.pop();
        life = expires.saturating_duration_since(Instant::now());
    }
    if life.is_zero() {
        acls.bucket.remove_note(WRITES).await?;
    } else {
        acls.bucket.set_note(WRITES, &writes, life).await?;
    }
    // A caller who may only read the policy can still set an ACL that leaves it alone.
    let failure = failure.filter(|error| !(error.is_denial() && old == new));
    failure.map_or(Ok(()), Err)
}

/// For a new bucket, which has nothing to do with an earlier one of its name.
pub(in crate::access) async fn forget(acls: &AclStore<'_>) -> Result<(), Error> {
    acls.bucket.remove_note(WRITES).await?;
    acls.bucket.remove_note(super::objects::PRESENT).await
}

async fn read_until(
    acls: &AclStore<'_>,
    will_do: impl Fn(&Policy, &Summary) -> bool,
) -> Result<(Policy, bool), Error> {
    let (mut writes, expires) = recent_writes(acls).await?;
    writes.retain(|it| {
        it.cloud == acls.bucket.store.cloud.name
            || it.endpoint == acls.bucket.store.cloud.authority()
    });
    let mut pause = FIRST_PAUSE;
    loop {
        let is_settled = Instant::now() >= expires;
        let policy = read(acls).await?;
        let Some((last, earlier)) = writes.split_last().filter(|_| !is_settled) else {
            return Ok((policy, true));
        };
        // A policy that is none of the earlier ones is the last in the store's own spelling,
        // or an edit made past the gateway since.
        let read = summary(acls, &policy);
        let is_current = read.grants == last.written.grants
            || !(writes.iter().any(|write| write.replaced == read.sids)
                || earlier.iter().any(|write| write.written.sids == read.sids));
        if is_current || will_do(&policy, &last.written) {
            return Ok((policy, is_current));
        }
        tokio::time::sleep(pause).await;
        pause = MAX_PAUSE.min(pause * 2);
    }
}

/// The writes to buckets of this name, and when the last can no longer be missed by a read.
async fn recent_writes(acls: &AclStore<'_>) -> Result<(Vec<Write>, Instant), Error> {
    let noted = acls.bucket.note(WRITES).await?;
    Ok(noted.unwrap_or_else(|| (Vec::new(), Instant::now())))
}

fn summary(acls: &AclStore<'_>, policy: &Policy) -> Summary {
    let mut ours: Vec<_> = (policy.statements.iter())
        .filter_map(|it| Some((it["Sid"].as_str()?, Scope::of(it)?, it)))
        .collect();
    ours.sort_by_key(|(sid, ..)| *sid);
    let [mut sids, mut objects, mut grants] = std::array::from_fn(|_| Sha256::new());
    for (sid, scope, statement) in ours {
        sids.update(sid);
        if !scope.is_of_bucket() {
            objects.update(sid);
        }
        grants.update(format!("{sid}{:?}", statement::grants(acls, statement)));
    }
    let short = |hasher: Sha256| hex::encode(&hasher.finalize()[..12]);
    Summary {
        sids: short(sids),
        objects: short(objects),
        grants: short(grants),
    }
}

#[derive(Debug, Deserialize, Serialize)]
struct Write {
    /// Either of these identifies the store, as two configs may differ in the other.
    cloud: String,
    endpoint: String,
    /// The [`Summary::sids`] of the policy that it was built on.
    replaced: String,
    written: Summary,
}

/// Hashes of the gateway's statements in a policy.
#[derive(Debug, Deserialize, Serialize)]
struct Summary {
    /// Of their `Sid`s, which no store rewrites.
    sids: String,
    /// Of the `Sid`s that a bucket's ACL does not decide.
    objects: String,
    /// Of who may do what.
    grants: String,
}

const WRITES: &str = "policy-writes";
/// How long after a write a read may still show an older policy.
const MAX_READ_LAG: Duration = Duration::from_secs(15);
const MAX_NOTED_WRITES: usize = 128;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const MAX_PAUSE: Duration = Duration::from_millis(500);
