//! A store's own ACLs: `GET ?acl` and `PUT ?acl`.

use http::{HeaderMap, StatusCode};

use super::AclStore;
use crate::acl::format::Spelling;
use crate::acl::{Acl, Capabilities, Grantee, ResourceKind};
use crate::coordination::Guard;
use crate::error::Error;
use crate::store::{Head, Resource};
use crate::upstream::StoreRequest;

/// The `PUT ?acl` that sets a fitted ACL, unless that takes an owner whom `acl` does not name.
fn acl_call<'k>(
    acls: &AclStore<'k>,
    resource: Resource<'k>,
    acl: &Acl,
) -> Option<StoreRequest<'k>> {
    let mut call = acls.bucket.put_call(resource).parameter("acl", "");
    match acls.bucket.dialect().acl.write_request(acl)? {
        Spelling::Headers(headers) => {
            for (name, value) in headers {
                call.headers.insert(name, value);
            }
        }
        Spelling::Body(document) => call = call.document("application/xml", document),
    }
    Some(call)
}

/// Names the bucket's owner in an ACL that grants it something.
pub(in crate::access) async fn name_bucket_owner(
    acls: &AclStore<'_>,
    acl: &mut Acl,
) -> Result<(), Error> {
    let held = acl.revoke(&Grantee::BucketOwner);
    if !held.is_empty() {
        let id = acls.owner(Resource::BUCKET).await.map_err(|error| {
            error.explain_denial(
                "this ACL must name the bucket's owner, whom this caller may not look up",
            )
        })?;
        acl.grant(Grantee::Account(id), held);
    }
    Ok(())
}

pub(in crate::access) async fn read(
    acls: &AclStore<'_>,
    resource: Resource<'_>,
) -> Result<(Acl, HeaderMap), Error> {
    match acls.bucket.dialect().acl.check_has_acl(resource.kind()) {
        Ok(()) => get(acls, resource).await,
        Err(_) => read_implied(acls, resource).await,
    }
}

/// Makes a call on an object that the gateway needs for its own work. An S3 owner whose ACL
/// gives it nothing is denied that, but may grant itself the right for the moment.
pub(in crate::access) async fn as_owner<T, F: Future<Output = Result<T, Error>>>(
    acls: &AclStore<'_>,
    guard: &Guard,
    resource: Resource<'_>,
    call: impl Fn() -> F,
) -> Result<T, Error> {
    let denial = match call().await {
        Err(error)
            if error.is_denial() && acls.bucket.profile().is_some() && !acls.acls_are_off() =>
        {
            error
        }
        done => return done,
    };
    let lacks_rights = |acl: &Acl| {
        acl.owner() == acls.id && !acl.granted(&Grantee::Owner).contains(Capabilities::OBJECT)
    };
    let acl = match get(acls, resource).await {
        Ok((acl, _)) if lacks_rights(&acl) => acl,
        Err(error) if error.is_transient() => return Err(error),
        _ => return Err(denial),
    };
    let mut wider = acl.clone();
    wider.original = None;
    wider.grant(Grantee::Owner, Capabilities::OBJECT);
    write(acls, guard, resource, &wider).await?;
    let done = call().await;
    write(acls, guard, resource, &acl).await?;
    done
}

pub(in crate::access) async fn write(
    acls: &AclStore<'_>,
    guard: &Guard,
    resource: Resource<'_>,
    acl: &Acl,
) -> Result<HeaderMap, Error> {
    let rules = acls.bucket.dialect().acl;
    // A store without object ACLs might take `PUT ?acl` for an upload, so it is never sent one.
    if rules.check_has_acl(resource.kind()).is_err() {
        return Ok(read_implied(acls, resource).await?.1);
    }
    // Such a store may create a missing bucket when asked to set its ACL.
    if resource.kind() == ResourceKind::Bucket && rules.uploads.acl_call_creates_bucket {
        get(acls, resource).await?;
    }
    let call = match acl_call(acls, resource, acl) {
        Some(call) => call,
        None => Box::pin(acl_call_with_owners(acls, resource, acl.clone())).await?,
    };
    acls.bucket.write(guard, call).await
}

async fn acl_call_with_owners<'k>(
    acls: &AclStore<'k>,
    resource: Resource<'k>,
    mut acl: Acl,
) -> Result<StoreRequest<'k>, Error> {
    if acl.owner().is_none() {
        acl.set_owner(&acls.owner(resource).await?);
    }
    name_bucket_owner(acls, &mut acl).await?;
    acl_call(acls, resource, &acl).ok_or_else(|| {
        Error::untranslatable(format!(
            "{} has no way to spell {acl}",
            acls.bucket.dialect().title
        ))
    })
}

async fn get(acls: &AclStore<'_>, resource: Resource<'_>) -> Result<(Acl, HeaderMap), Error> {
    let (head, body) = acls.bucket.setting(resource, "acl").await?.into_parts();
    let acl = acls
        .bucket
        .dialect()
        .acl
        .read_reply(resource.kind(), &head.headers, &body)?;
    Ok((acl, head.headers))
}

/// An object that can only follow its bucket. Reading the bucket's ACL proves the right to ask.
async fn read_implied(
    acls: &AclStore<'_>,
    resource: Resource<'_>,
) -> Result<(Acl, HeaderMap), Error> {
    let (bucket, _) = get(acls, Resource::BUCKET).await?;
    let reply = match acls.bucket.head(resource).await? {
        Head::Absent(_) => {
            return Err(Error::caller(
                StatusCode::NOT_FOUND,
                "NoSuchKey",
                "The key does not exist",
            ));
        }
        head => head.required()?,
    };
    let mut acl = Acl::private(ResourceKind::Object);
    acl.inherits = true;
    if let Some(id) = bucket.owner() {
        acl.set_owner(id);
    }
    Ok((acl, reply))
}
