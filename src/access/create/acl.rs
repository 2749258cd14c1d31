//! The ACL of a new resource, and how much of it the call that creates it can carry.

use http::HeaderMap;

use super::multipart;
use crate::access::store::native;
use crate::access::{AclService, ResourceInfo};
use crate::acl::{Acl, CreateOperation, Exposure, Grantee, ResourceKind, TranslatedAcl};
use crate::error::Error;
use crate::store::Resource;

pub(super) async fn translate(
    service: &AclService<'_>,
    key: &str,
    asked: &Acl,
) -> Result<TranslatedAcl, Error> {
    let translator = service.translator();
    let bucket = if inherits_at_first(service, asked) || translator.needs_bucket(asked) {
        Some(service.bucket_acl().await?)
    } else {
        None
    };
    let (owner, bucket) = (future_owner(service, asked).await?, bucket.as_ref());
    let mut translated = translator.translate(asked, ResourceInfo { key, owner, bucket })?;
    let acl = &mut translated.acl;
    if let Some(bucket) = bucket.filter(|_| inherits_at_first(service, asked)) {
        check_exposure(service, acl, bucket)?;
    }
    if acl.is_shared() && !acl.granted(&Grantee::BucketOwner).is_empty() {
        native::name_bucket_owner(&service.acl_store(), acl).await?;
    }
    Ok(translated)
}

/// The ACL headers for the call itself, if with its policy tags they say all of `acl`.
pub(super) fn headers(
    service: &AclService<'_>,
    operation: CreateOperation,
    acl: &Acl,
) -> Option<HeaderMap> {
    let (acls, rules) = (service.acl_store(), service.bucket.dialect().acl);
    let is_multipart = matches!(
        operation,
        CreateOperation::InitiateMultipart | CreateOperation::CompleteMultipart
    );
    let needs_second_call = match acl.kind {
        ResourceKind::Bucket => {
            (acls.uses_policy() && acl.inheritable_grants().next().is_some())
                || (acls.acls_are_off() && acl.is_shared())
                || (service.bucket.store.cloud.unblock_public_access && acl.is_public())
        }
        // Ceph drops the tags given at initiation.
        ResourceKind::Object => is_multipart && acls.policy_tags(acl).iter().next().is_some(),
    };
    if needs_second_call {
        return None;
    }
    let Some(native) = acls
        .native_part(acl)
        .filter(|_| rules.check_has_acl(acl.kind).is_ok())
    else {
        return Some(HeaderMap::new());
    };

    let is_private = !native.is_shared() && !native.inherits;
    let can_carry = match operation {
        _ if is_multipart && multipart::completes_natively(service) => true,
        // Such an upload was begun private, wherever a header can say that.
        CreateOperation::CompleteMultipart
            if is_private && !rules.uploads.acl_on_complete && !rules.opts_out_later() =>
        {
            return Some(HeaderMap::new());
        }
        CreateOperation::CreateBucket => rules.uploads.acl_on_create_bucket || is_private,
        // An ACL that comes at completion must not find a wider one in force, even for a moment.
        CreateOperation::InitiateMultipart => {
            let is_as_private_as_possible = !native.is_shared() && rules.opts_out_later();
            is_private
                || is_as_private_as_possible
                || !(rules.uploads.acl_on_complete || service.caller.acl.uploads.acl_on_complete)
        }
        CreateOperation::CompleteMultipart => rules.uploads.acl_on_complete,
        CreateOperation::Upload | CreateOperation::Copy => true,
    };
    if !can_carry {
        None
    } else if operation != CreateOperation::CompleteMultipart && rules.is_unstated(&native) {
        Some(HeaderMap::new())
    } else {
        rules.write_headers(&native)
    }
}

/// The headers that keep a resource as closed as the target allows until its ACL follows.
pub(super) fn private_headers(
    service: &AclService<'_>,
    operation: CreateOperation,
    kind: ResourceKind,
) -> HeaderMap {
    let rules = service.bucket.dialect().acl;
    let takes_acl =
        operation != CreateOperation::CompleteMultipart || rules.uploads.acl_on_complete;
    let private = Acl::private(kind);
    rules
        .write_headers(&private)
        .filter(|_| takes_acl && !rules.is_unstated(&private))
        .unwrap_or_default()
}

/// Whether an object that is not to inherit does so until a second call.
pub(super) fn inherits_at_first(service: &AclService<'_>, acl: &Acl) -> bool {
    acl.kind == ResourceKind::Object
        && !acl.inherits
        && service.bucket.dialect().acl.opts_out_later()
}

pub(super) fn check_exposure(
    service: &AclService<'_>,
    acl: &Acl,
    bucket: &Acl,
) -> Result<(), Error> {
    Exposure::check(acl, bucket).map_err(|it| service.translator().refuse_exposure(&it))
}

pub(super) async fn owns_bucket(service: &AclService<'_>) -> Result<bool, Error> {
    let acls = service.acl_store();
    match acls.read(Resource::BUCKET).await {
        Err(error) if error.is_denial() => Ok(false),
        found => Ok(found?.0.owner() == acls.id),
    }
}

/// The caller, unless it grants to itself on an object that will be the bucket owner's.
async fn future_owner<'a>(service: &AclService<'a>, asked: &Acl) -> Result<Option<&'a str>, Error> {
    let (translator, id) = (service.translator(), service.acl_store().id);
    let is_caller = |grantee: &Grantee| match grantee {
        Grantee::Account(other) => translator.target_id(other).as_deref() == id,
        _ => false,
    };
    let is_in_question = asked.kind == ResourceKind::Object
        && translator.bucket_owner_owns_all()
        && asked.shared().any(|(grantee, _)| is_caller(grantee));
    if is_in_question && !owns_bucket(service).await? {
        Ok(None)
    } else {
        Ok(id)
    }
}
