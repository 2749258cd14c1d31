//! Many S3 stores skip what they do not know, and let grantees do more than any vendor does. The
//! caller must get its own vendor's behaviour all the same.

use http::header::IF_NONE_MATCH;
use http::{HeaderMap, Method, StatusCode};

use super::LEAVE_OBJECT_ALONE;
use crate::acl::{Capabilities, Grantee};
use crate::error::{Code, Error};
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::header::VendorHeader;
use crate::gateway::operation::{Operation, OperationKind};
use crate::profile;
use crate::store::{self, Resource};

/// Finds out which store this is, if no reply has told yet and the request's fate depends on it.
pub(in crate::gateway) async fn recognize(
    context: &RequestContext<'_>,
    operation: &Operation,
    headers: &HeaderMap,
) -> Result<(), Error> {
    use VendorHeader::*;
    let is_on_bucket = context.key.is_empty();
    let matters = |name: &str| match VendorHeader::of(name) {
        Some((_, Acl)) => is_on_bucket,
        Some((_, ForbidOverwrite | Encryption)) => true,
        _ => name == IF_NONE_MATCH && operation.describes_object(),
    };
    let depends = match operation.kind {
        OperationKind::Append | OperationKind::PutLifecycle => true,
        OperationKind::PutAcl => is_on_bucket,
        _ => {
            profile::is_unusual_key(context.key)
                || headers.keys().any(|name| matters(name.as_str()))
        }
    };
    if depends {
        context.bucket().head(Resource::BUCKET).await?;
    }
    Ok(())
}

pub(in crate::gateway) fn needs_write_check(
    context: &RequestContext<'_>,
    request: &CallerRequest<'_>,
) -> bool {
    use OperationKind::*;
    let is_at_risk = match request.operation.kind {
        Other => !request.method.is_safe(),
        DeleteBucket | PutSetting | DeleteSetting | PutLifecycle => context.key.is_empty(),
        _ => false,
    };
    is_at_risk && context.is_lenient()
}

/// Refuses a write that the store would carry out, and the caller's vendor would not.
pub(in crate::gateway) async fn check_write(
    context: &RequestContext<'_>,
    request: &CallerRequest<'_>,
) -> Result<(), Error> {
    let kind = request.operation.kind;
    if kind == OperationKind::Other {
        check_known(context, request).await?;
    }
    match kind {
        _ if !context.key.is_empty() => Ok(()),
        OperationKind::DeleteBucket => check_owner(context, Capabilities::WRITE).await,
        _ => check_owner(context, Capabilities::WRITE_ACL).await,
    }
}

/// A store that does not know a sub-resource overwrites the object, or deletes the bucket.
async fn check_known(
    context: &RequestContext<'_>,
    request: &CallerRequest<'_>,
) -> Result<(), Error> {
    let (method, query) = (request.method, &request.query);
    let Some((name, _)) = query
        .iter()
        .find(|(_, value)| value.is_empty())
        .or(query.iter().next())
    else {
        return Ok(());
    };
    let is_known = if context.key.is_empty() {
        // Such a store answers a read of that sub-resource with a listing.
        name == "policy"
            || match context.bucket().document(name).await {
                Ok(root) => root.name != "ListBucketResult",
                Err(error) if error.is_denial() || error.is(Code::NoSuchBucket) => {
                    return Err(error);
                }
                Err(error) => !error.is_transient() || error.status == StatusCode::NOT_IMPLEMENTED,
            }
    } else {
        let appends = method == Method::PUT
            && query.contains("append")
            && context.store.cloud.profile().append;
        appends
            || (LEAVE_OBJECT_ALONE.iter()).any(|(own, name)| method == own && query.contains(name))
    };
    if is_known {
        Ok(())
    } else {
        Err(context.store_lacks(format_args!("{method} ?{name}")))
    }
}

/// No vendor lets a grantee delete a bucket or change its settings. Ceph lets one who is `granted`
/// that much. What only a bucket policy allows is left to the store, if the ACL shows that.
async fn check_owner(context: &RequestContext<'_>, granted: Capabilities) -> Result<(), Error> {
    if !context.store.cloud.enforce_with.uses_acls() {
        return Ok(());
    }
    let id = context.acl_store().id;
    let is_no_grantee = match context.bucket().own_acl().await {
        Err(error) if error.is_denial() => false,
        acl => {
            let acl = acl?;
            let caller = id.map_or(Grantee::Everyone, |id| Grantee::Account(id.to_owned()));
            (id.is_some() && acl.owner() == id) || !acl.allows(&caller).contains(granted)
        }
    };
    if is_no_grantee || (id.is_some() && is_listed(context).await?) {
        return Ok(());
    }
    Err(Error::access_denied(
        "only the bucket's owner may do this; its key must be allowed to read the bucket's ACL",
    ))
}

/// An account's list of buckets has only its own.
async fn is_listed(context: &RequestContext<'_>) -> Result<bool, Error> {
    let (_, buckets) = store::list_buckets(context.store).await?;
    Ok((buckets.iter()).any(|bucket| bucket.value("Name") == Some(context.bucket)))
}
