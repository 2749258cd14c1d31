//! Sets up a new bucket: its ACL, and the defaults of the store that would keep that from working.

use http::{HeaderMap, HeaderValue};

use super::{Deferred, Plan};
use crate::access::{AclStore, policy, public_access};
use crate::coordination::Guard;
use crate::error::{Code, Error};
use crate::store::{Bucket, Head, Resource};

/// Amazon creates a bucket with ACLs turned off, unless it is told otherwise.
pub(super) fn enable_acls(acls: &AclStore<'_>, headers: &mut HeaderMap) {
    if acls.bucket.store.cloud.profile().locks_new_buckets && !acls.acls_are_off() {
        let ownership = headers.entry("x-amz-object-ownership");
        ownership.or_insert(HeaderValue::from_static("ObjectWriter"));
    }
}

/// Some stores answer 200 for a bucket that exists and leave it alone. So must the gateway.
pub(super) async fn before(plan: &mut Plan<'_>) -> Result<(), Error> {
    let bucket = plan.acls.bucket;
    let needs_set_up = !plan.follow_up.is_empty() || bucket.store.cloud.unblock_public_access;
    let has_notes = plan.acls.uses_policy() && !bucket.is_dry_run();
    if (needs_set_up || has_notes)
        && let Head::Absent(_) = bucket.head(Resource::BUCKET).await?
    {
        plan.follow_up.is_of_new_bucket = needs_set_up;
        policy::calls::forget(&plan.acls).await?;
    }
    Ok(())
}

pub(super) async fn set_up(plan: &Plan<'_>, guard: &Guard) -> Result<(), Error> {
    if !plan.follow_up.is_of_new_bucket {
        return Ok(());
    }
    let acls = &plan.acls;
    let set_up = async {
        if acls.bucket.store.cloud.unblock_public_access {
            public_access::unblock(acls, guard).await?;
        }
        if let Some(Deferred::Given(acl)) = &plan.follow_up.acl {
            acls.write(guard, Resource::BUCKET, acl).await?;
        }
        Ok(())
    };
    let set_up = set_up.await;
    if set_up.is_err() {
        remove(acls.bucket, guard).await;
    }
    set_up
}

/// A retry would find the bucket there and leave its ACL alone, so a failure takes it away.
pub(super) async fn remove(bucket: Bucket<'_>, guard: &Guard) {
    if let Err(error) = bucket.delete(guard, Resource::BUCKET).await
        && !error.is(Code::NoSuchBucket)
    {
        tracing::warn!(bucket = bucket.name, %error, "a new bucket may be left without its ACL");
    }
}
