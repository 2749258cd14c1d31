//! Calls that change an object and must leave its access and tags as they are. The store would
//! reset those, so they are read and sent again.

use http::{HeaderMap, StatusCode};

use super::{Deferred, Plan, acl};
use crate::access::AclService;
use crate::access::store::native;
use crate::access::tags::{self, PolicyTags, StoredTags};
use crate::acl::{Acl, ResourceKind};
use crate::coordination::Mode;
use crate::error::Error;
use crate::store::Resource;

struct Access {
    /// `None` where objects have no ACLs of their own.
    native: Option<Acl>,
    tags: StoredTags,
}

pub(super) async fn prepare_append(
    plan: &mut Plan<'_>,
    headers: &mut HeaderMap,
) -> Result<(), Error> {
    begin_append(plan).await?;
    let prepared = async {
        let access = access(&plan.service, plan.key).await?;
        access.tags.to_header(headers)?;
        restate_acl(&access, plan, headers);
        Ok(())
    };
    let prepared = prepared.await;
    if prepared.is_err() {
        end_append(plan).await;
    }
    prepared
}

/// Ceph answers 200 to an append and drops it, if the object changed while the body arrived. Its
/// headers could also undo a change of ACL. A token on the key shows that neither has happened.
pub(super) async fn begin_append(plan: &mut Plan<'_>) -> Result<(), Error> {
    let (token, user) = (plan.token(), plan.service.request_id.to_string());
    let work = async {
        // Appends that overlap share a token, so the first to arrive in full is the one kept.
        let found = token.get().await?;
        let value = found.clone().unwrap_or_else(|| [APPEND, &user].concat());
        if found.as_ref().is_none_or(|it| it.starts_with(APPEND)) {
            token.set(Some(&value)).await?;
        }
        token.set_in_use(&user, true).await?;
        Ok::<_, Error>(value)
    };
    let guard = token.bucket.lock([token.key], Mode::Exclusive).await?;
    plan.append_token = Some(guard.run(work).await?);
    Ok(())
}

/// The last append to leave takes its token along, so that a denied one leaves nothing.
pub(super) async fn end_append(plan: &Plan<'_>) {
    let Some(own) = &plan.append_token else {
        return;
    };
    let (token, user) = (plan.token(), plan.service.request_id.to_string());
    let work = async {
        if token.set_in_use(&user, false).await? > 0
            || !own.starts_with(APPEND)
            || token.get().await?.is_none()
        {
            return Ok(());
        }
        let _guard = token.bucket.lock([token.key], Mode::Exclusive).await?;
        if token.set_in_use(&user, false).await? == 0 && token.get().await?.as_ref() == Some(own) {
            token.set(None).await?;
        }
        Ok::<_, Error>(())
    };
    // If this fails, the token expires.
    let _ = Box::pin(work).await;
}

pub(super) async fn check_append(plan: &Plan<'_>) -> Result<(), Error> {
    if plan.append_token.is_none() || plan.token().get().await? == plan.append_token {
        return Ok(());
    }
    Err(overtaken())
}

/// Adds an object's ACL to its copy onto itself, and returns its policy tags.
pub(super) async fn keep_access(
    plan: &mut Plan<'_>,
    headers: &mut HeaderMap,
) -> Result<PolicyTags, Error> {
    let service = &plan.service;
    let access = access(service, plan.key).await?;
    if let Some(acl) = (access.native.as_ref()).filter(|acl| acl::inherits_at_first(service, acl)) {
        acl::check_exposure(service, acl, &service.bucket_acl().await?)?;
    }
    restate_acl(&access, plan, headers);
    Ok(access.tags.policy_tags)
}

async fn access(service: &AclService<'_>, key: &str) -> Result<Access, Error> {
    let (acls, resource) = (service.acl_store(), Resource::current(key));
    let explain = |error: Error| {
        let reason = "keeping an object's ACL and tags here takes the right to read them";
        error.explain_denial(reason)
    };
    let mut access = Access {
        native: None,
        tags: StoredTags::default(),
    };
    if !acls.acls_are_off()
        && service
            .bucket
            .dialect()
            .acl
            .check_has_acl(ResourceKind::Object)
            .is_ok()
    {
        let (native, _) = native::read(&acls, resource).await.map_err(explain)?;
        if native.owner() != acls.id && !service.translator().bucket_owner_owns_all() {
            return Err(Error::access_denied(
                "only the object's owner may do this here, since the store would make the \
                     caller its owner",
            ));
        }
        access.native = Some(native);
    }
    if acls.bucket.profile().is_some() {
        access.tags = tags::read(&acls, resource).await.map_err(explain)?.0;
    }
    Ok(access)
}

fn restate_acl(access: &Access, plan: &mut Plan<'_>, headers: &mut HeaderMap) {
    let Some(native) = &access.native else {
        return;
    };
    let restated = plan
        .acls
        .bucket
        .dialect()
        .acl
        .write_headers(native)
        .unwrap_or_else(|| {
            let mut acl = native.clone();
            acl.inherits |= access.tags.policy_tags.inherits;
            plan.follow_up.acl = Some(Deferred::Given(acl));
            acl::private_headers(&plan.service, plan.operation, ResourceKind::Object)
        });
    headers.extend(restated);
}

pub(super) fn overtaken() -> Error {
    let message = "another write to the object overlapped this append, so nothing was appended";
    Error::caller(StatusCode::CONFLICT, "OperationAborted", message)
}

const APPEND: &str = "append ";
