//! ACLs that are enforced in part or in whole by a bucket policy and policy tags on objects.
//!
//! A change takes several calls. Each takes access away before any gives it, so that at every step
//! the store allows no more than the old ACL did or no more than the new one does.

use std::iter;

use http::HeaderMap;

use super::policy::{self, BucketGrants, Policy};
use super::{AclStore, native, public_access, tags};
use crate::acl::{Acl, Capabilities, Inheritance, ResourceKind};
use crate::coordination::Guard;
use crate::error::Error;
use crate::store::Resource;

/// What the policy would be with this ACL applied to a bucket or an object.
pub(crate) fn policy_with(
    acls: &AclStore<'_>,
    policy: &Policy,
    acl: &Acl,
) -> Result<Policy, Error> {
    match acl.kind {
        ResourceKind::Bucket => policy.with_bucket(acls, &bucket_grants(acls, acl)),
        ResourceKind::Object if acls.acls_are_off() && acl.is_shared() => {
            policy.with_object(acls, acl)
        }
        ResourceKind::Object => Ok(policy.clone()),
    }
}

pub(in crate::access) async fn read_bucket(acls: &AclStore<'_>) -> Result<(Acl, HeaderMap), Error> {
    let (mut acl, reply) = if acls.acls_are_off() {
        (owned(acls, ResourceKind::Bucket), HeaderMap::new())
    } else {
        native::read(acls, Resource::BUCKET).await?
    };
    for (grantee, held) in policy::calls::read(acls).await?.bucket(acls).acl.grants() {
        acl.grant(grantee.clone(), held);
    }
    Ok((acl, reply))
}

pub(in crate::access) async fn read_object(
    acls: &AclStore<'_>,
    resource: Resource<'_>,
) -> Result<(Acl, HeaderMap), Error> {
    if !acls.acls_are_off() {
        let (mut acl, reply) = native::read(acls, resource).await?;
        acl.inherits = !acls.needs_policy_tags() || has_inherit_tag(acls, resource).await?;
        return Ok((acl, reply));
    }

    let (tags, reply) = tags::read(acls, resource).await?;
    let mut acl = owned(acls, ResourceKind::Object);
    acl.inherits = tags.policy_tags.inherits || !acls.needs_policy_tags();
    if let Some(acl_hash) = &tags.policy_tags.acl_hash {
        for (grantee, held) in policy::calls::read(acls)
            .await?
            .object(acls, acl_hash)
            .grants()
        {
            acl.grant(grantee.clone(), held);
        }
    }
    Ok((acl, reply))
}

pub(in crate::access) async fn write_bucket(
    acls: &AclStore<'_>,
    guard: &Guard,
    acl: &Acl,
) -> Result<HeaderMap, Error> {
    let (old, is_current) = policy::calls::for_bucket_acl(acls).await?;
    let grants = bucket_grants(acls, acl);
    let new = old.with_bucket(acls, &grants)?;
    let native = acls.native_part(acl);
    public_access::check(
        acls,
        native.as_deref().is_some_and(Acl::is_public),
        grants.acl.is_public(),
    )
    .await?;

    let Some(native) = native else {
        policy::calls::write(acls, guard, &old, &new).await?;
        return Ok(HeaderMap::new());
    };
    let before = if is_current {
        old.bucket(acls)
    } else {
        Policy::default().bucket(acls)
    };
    let common = old.with_bucket(acls, &before.common(&grants))?;
    policy::calls::write(acls, guard, &old, &common).await?;
    let reply = native::write(acls, guard, Resource::BUCKET, &native).await?;
    if new != common {
        policy::calls::write(acls, guard, &common, &new).await?;
    }
    Ok(reply)
}

pub(in crate::access) async fn write_object(
    acls: &AclStore<'_>,
    guard: &Guard,
    resource: Resource<'_>,
    acl: &Acl,
) -> Result<HeaderMap, Error> {
    let read = native::as_owner(acls, guard, resource, || tags::read(acls, resource)).await;
    let (mut tags, _) = read.map_err(|error| {
        let reason = "changing an object's ACL here takes the right to read and write its tags";
        error.explain_denial(reason)
    })?;
    let old = std::mem::replace(&mut tags.policy_tags, acls.policy_tags(acl));
    tags.check()?;

    let Some(native) = acls.native_part(acl) else {
        policy::objects::ensure_statement(acls, acl).await?;
        let reply = tags::write(acls, guard, resource, &tags).await?;
        policy::objects::confirm_statement(acls, acl).await?;
        return Ok(reply);
    };
    if !tags.policy_tags.inherits {
        if old.inherits
            && native.is_shared()
            && let Some(current) = native_for_switch(acls, resource).await?
        {
            write_with_overlap(acls, guard, resource, &current, &native).await?;
        }
        // Written even if the read showed no policy tag, since a read may be out of date.
        let put = || tags::write(acls, guard, resource, &tags);
        match native::as_owner(acls, guard, resource, put).await {
            Err(error) if error.is_denial() && old == tags.policy_tags => {}
            written => drop(written?),
        }
    } else if !old.inherits {
        if let Some(current) = native_for_switch(acls, resource).await?
            && write_with_overlap(acls, guard, resource, &native, &current).await?
        {
            tags::write(acls, guard, resource, &tags).await?;
        } else {
            let reply = native::write(acls, guard, resource, &native).await?;
            tags::write(acls, guard, resource, &tags).await?;
            return Ok(reply);
        }
    }
    native::write(acls, guard, resource, &native).await
}

/// The caller has been allowed to read the ACL, of which this tag is a part. If it may not read
/// tags, another account does.
async fn has_inherit_tag(acls: &AclStore<'_>, resource: Resource<'_>) -> Result<bool, Error> {
    let others = acls.config.lookup_keys(acls.bucket.store.cloud).map(Some);
    for credentials in Vec::from_iter(iter::once(acls.bucket.store.credentials).chain(others)) {
        let mut reader = *acls;
        reader.bucket.store.credentials = credentials;
        match tags::read(&reader, resource).await {
            Err(error) if error.is_denial() => {}
            tags => return Ok(tags?.0.policy_tags.inherits),
        }
    }
    // With nothing to inherit, such a caller is shown the same either way.
    if acls.caller.acl.inheritance == Inheritance::Never
        && !policy::calls::read(acls)
            .await?
            .bucket(acls)
            .acl
            .is_shared()
    {
        return Ok(false);
    }
    Err(Error::access_denied(
        "Access denied: a part of this object's ACL is in its tags, which no account in the config may read",
    ))
}

/// The native ACL of an object that starts or stops inheriting, if this caller may read it.
async fn native_for_switch(
    acls: &AclStore<'_>,
    resource: Resource<'_>,
) -> Result<Option<Acl>, Error> {
    if acls.bucket.is_dry_run() {
        return Ok(None);
    }
    Ok(unless_refused(native::read(acls, resource).await)?.map(|(acl, _)| acl))
}

/// Writes `base`, the native ACL that goes with the policy tag, together with the grants that
/// both the bucket and `other` give. Whoever holds those then keeps them while the tag changes.
/// Returns whether that took a write.
async fn write_with_overlap(
    acls: &AclStore<'_>,
    guard: &Guard,
    resource: Resource<'_>,
    base: &Acl,
    other: &Acl,
) -> Result<bool, Error> {
    if !other.is_shared() {
        return Ok(false);
    }
    let Some(policy) = unless_refused(policy::calls::read(acls).await)? else {
        return Ok(false);
    };
    let inherited = policy.bucket(acls).acl;
    let mut acl = base.clone();
    acl.original = None;
    for (grantee, _) in other.shared().chain(inherited.inheritable_grants()) {
        let both = other.allows(grantee) & inherited.allows(grantee) & Capabilities::OBJECT;
        acl.grant(grantee.clone(), both - base.allows(grantee));
    }
    Ok(acl != *base && unless_refused(native::write(acls, guard, resource, &acl).await)?.is_some())
}

fn bucket_grants(acls: &AclStore<'_>, acl: &Acl) -> BucketGrants {
    let by_policy = if acls.acls_are_off() {
        Capabilities::all()
    } else {
        Capabilities::OBJECT
    };
    let mut grants = Acl::empty(ResourceKind::Bucket);
    for (grantee, held) in acl.shared() {
        grants.grant(grantee.clone(), held & by_policy);
    }
    BucketGrants {
        acl: grants,
        needs_policy_tag: acls.needs_policy_tags(),
    }
}

/// With ACLs off, only the bucket's owner gets this far.
fn owned(acls: &AclStore<'_>, kind: ResourceKind) -> Acl {
    let mut acl = Acl::private(kind);
    if let Some(id) = acls.id {
        acl.set_owner(id);
    }
    acl
}

/// For a step that the change can do without.
fn unless_refused<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(error) if error.is_transient() => Err(error),
        result => Ok(result.ok()),
    }
}
