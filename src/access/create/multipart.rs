//! A multipart upload whose ACL or tags must wait for its completion saves them in its own metadata,
//! so that any replica can complete it.

use std::time::Duration;

use http::{HeaderMap, HeaderValue, Response, StatusCode};
use sha2::{Digest, Sha256};

use super::copy::{self, Staged};
use super::{Deferred, FollowUp, Plan, acl};
use crate::access::store::native;
use crate::access::tags::StoredTags;
use crate::access::{AclService, AclStore};
use crate::acl::{Acl, CreateOperation, ResourceKind};
use crate::body::Body;
use crate::coordination::Guard;
use crate::error::Error;
use crate::reserved::{ACL_METADATA, RESERVED_PREFIX, TAGS_METADATA};
use crate::store::{self, Bucket, Head, Resource, Tags, Upload};
use crate::upstream::StoreRequest;

/// What an initiation saved.
#[derive(Debug, Default)]
pub(super) struct Saved {
    pub(super) acl: Option<Acl>,
    pub(super) tags: Option<Tags>,
    /// The object that held them, if the upload's own metadata could not be read.
    pub(super) marker: Option<Staged>,
}

/// Removes what was kept beside an upload that has been aborted.
pub(crate) async fn forget_upload(service: &AclService<'_>, key: &str, upload_id: &str) {
    if defers_acl(service) || defers_tags(service) {
        let key = marker_key(key, upload_id);
        if let Ok(Some((marker, _))) = find_marker(service.bucket, key).await {
            copy::unstage(&service.acl_store(), Some(marker)).await;
        }
    }
}

pub(super) fn save_acl(
    service: &AclService<'_>,
    acl: &Acl,
    headers: &mut HeaderMap,
) -> Result<(), Error> {
    let dialect = service.bucket.dialect();
    let text = Some(acl.to_string());
    let text = text.filter(|text| text.len() <= MAX_SAVED_ACL && defers_acl(service));
    let value = text.and_then(|text| HeaderValue::try_from(text).ok());
    let value = value.ok_or_else(|| {
        Error::untranslatable(format!(
            "This ACL is too long for a multipart upload to {}. Set it once the upload is \
                 complete.",
            dialect.title
        ))
    })?;
    headers.insert(dialect.header(ACL_METADATA)?, value);
    Ok(())
}

pub(super) fn save_tags(service: &AclService<'_>, headers: &mut HeaderMap) -> Result<(), Error> {
    if !defers_tags(service) {
        return Ok(());
    }
    let own = StoredTags::own_in_header(headers)?;
    let policy_tags = Default::default();
    if let Some(value) = (StoredTags { own, policy_tags }).header_value()? {
        headers.insert(service.bucket.dialect().header(TAGS_METADATA)?, value);
    }
    Ok(())
}

/// Sends an initiation. With a customer's key, the finished object's metadata cannot be read
/// without that key, which a completion need not bring. An empty object then holds a copy.
pub(super) async fn initiate(
    service: &AclService<'_>,
    call: StoreRequest<'_>,
) -> Result<Response<Body>, Error> {
    let (dialect, key) = (service.bucket.dialect(), call.key);
    let mut saved = HeaderMap::new();
    for name in [ACL_METADATA, TAGS_METADATA] {
        let name = dialect.header(name)?;
        saved.extend(call.headers.get(&name).map(|it| (name.clone(), it.clone())));
    }
    let customer_key = dialect.header("server-side-encryption-customer-key")?;
    let needs_marker = !saved.is_empty() && call.headers.contains_key(customer_key);
    let reply = service.bucket.store.send(call).await?;
    if !needs_marker || !reply.status().is_success() {
        return Ok(reply);
    }

    let reply = store::buffer(reply).await?;
    if let Ok(upload) = Upload::started(service.bucket, key, &reply) {
        saved.extend(acl::private_headers(
            service,
            CreateOperation::Upload,
            ResourceKind::Object,
        ));
        service
            .bucket
            .put_reserved(&marker_key(key, &upload.id), saved, Body::default())
            .await?;
    }
    Ok(reply.map(Body::from))
}

pub(super) fn prepare_completion(plan: &mut Plan<'_>, headers: &mut HeaderMap) {
    let service = &plan.service;
    plan.follow_up.may_repeat = true;
    plan.follow_up.tags = defers_tags(service).then_some(Deferred::Saved);
    if plan.stated.is_none() {
        plan.follow_up.acl = defers_acl(service).then_some(Deferred::Saved);
        if !completes_natively(service) {
            headers.extend(acl::private_headers(
                service,
                plan.operation,
                ResourceKind::Object,
            ));
        }
    }
}

/// A repeated completion succeeds, but must not put back an ACL or tags that were changed since. So
/// it is followed up only if the first one's follow-up did not finish, and the key is untouched.
pub(super) async fn before_completion(plan: &mut Plan<'_>, upload_id: &str) -> Result<(), Error> {
    let (bucket, key, id) = (plan.acls.bucket, plan.key, upload_id.to_owned());
    plan.follow_up.upload_id = Some(id.clone());
    if plan.follow_up.is_empty() || !plan.follow_up.may_repeat || bucket.is_dry_run() {
        return Ok(());
    }
    let is_open = match (Upload { bucket, key, id }).page(0, 1).await {
        Ok(_) => true,
        Err(error) if error.is_transient() => return Err(error),
        Err(error) if error.is_not_found() => false,
        // For a caller who may not ask, the gateway remembers what it has completed.
        Err(_) => {
            let name = marker_key(key, upload_id);
            let is_new = bucket.note::<()>(&name).await?.is_none();
            plan.follow_up.completion_note = Some(name);
            is_new
        }
    };
    let found = plan.token().get().await?;
    if found.as_deref() != Some(upload_id) {
        if !is_open {
            plan.follow_up = FollowUp::default();
        } else {
            plan.token().set(Some(upload_id)).await?;
            plan.follow_up.replaced_token = Some(found);
        }
    }
    // A repeat changes nothing, and a follow-up that fails half way needs its token again.
    plan.acls.bucket.keeps_token = true;
    Ok(())
}

/// Puts back the token that a completion has replaced, since the store has made no object.
pub(super) async fn after_refusal(plan: &Plan<'_>) {
    if let Some(replaced) = &plan.follow_up.replaced_token {
        // If this fails, the token expires.
        let _ = plan.token().set(replaced.as_deref()).await;
    }
}

pub(super) async fn after_follow_up(plan: &Plan<'_>) -> Result<(), Error> {
    if let Some(name) = &plan.follow_up.completion_note {
        plan.acls.bucket.set_note(name, &(), REMEMBERED).await?;
    }
    if plan.acls.bucket.keeps_token && !plan.follow_up.is_empty() {
        plan.token().set(None).await?;
    }
    Ok(())
}

pub(super) async fn saved(
    acls: &AclStore<'_>,
    guard: &Guard,
    resource: Resource<'_>,
    upload_id: &str,
) -> Result<Saved, Error> {
    let head = || async { Ok(acls.bucket.head(resource).await?.required()?) };
    let (marker, headers) = match native::as_owner(acls, guard, resource, head).await {
        Ok(headers) => (None, headers),
        Err(error) if error.status == StatusCode::BAD_REQUEST => {
            let key = marker_key(resource.key, upload_id);
            let (marker, headers) = find_marker(acls.bucket, key).await?.unzip();
            (marker, headers.unwrap_or_default())
        }
        // Whoever may not read the object may not set its ACL either. It stays private.
        Err(error) if error.is_denial() => return Ok(Saved::default()),
        Err(error) => return Err(error),
    };

    let dialect = acls.bucket.dialect();
    let acl = headers.get(dialect.header(ACL_METADATA)?).map(|text| {
        let text = String::from_utf8_lossy(text.as_bytes());
        Acl::parse(ResourceKind::Object, &text).map_err(|error| {
            Error::bad_gateway(format!(
                "the ACL kept with this upload cannot be read: {error}"
            ))
        })
    });
    let tags = headers.get(dialect.header(TAGS_METADATA)?);
    Ok(Saved {
        acl: acl.transpose()?,
        tags: tags.map(StoredTags::parse).transpose()?,
        marker,
    })
}

/// Whether both sides take a multipart upload's ACL at its completion, so that each call can
/// carry just what the caller gave it.
pub(super) fn completes_natively(service: &AclService<'_>) -> bool {
    service.caller.acl.uploads.acl_on_complete && service.caller == service.bucket.dialect()
}

async fn find_marker(
    bucket: Bucket<'_>,
    key: String,
) -> Result<Option<(Staged, HeaderMap)>, Error> {
    let headers = match bucket.head(Resource::current(&key)).await {
        Ok(Head::Found(headers)) => headers,
        Err(error) if error.is_transient() => return Err(error),
        _ => return Ok(None),
    };
    let version = bucket.version_in(&headers);
    Ok(Some((Staged { key, version }, headers)))
}

/// Whether a multipart upload's ACL may have to follow its completion.
fn defers_acl(service: &AclService<'_>) -> bool {
    let (rules, acls) = (service.bucket.dialect().acl, service.acl_store());
    rules.check_has_acl(ResourceKind::Object).is_ok()
        && !completes_natively(service)
        && (acls.needs_policy_tags()
            || !rules.headers.name_groups
            || service.caller.acl.uploads.acl_on_complete)
}

pub(super) fn defers_tags(service: &AclService<'_>) -> bool {
    service
        .bucket
        .profile()
        .is_some_and(|it| it.drops_initiation_tags)
}

fn marker_key(key: &str, upload_id: &str) -> String {
    let hash = Sha256::digest([key, upload_id].join("\n"));
    format!("{RESERVED_PREFIX}v1/uploads/{}", hex::encode(hash))
}

/// Stores allow 2 KiB of metadata in all, and the caller needs some of it.
const MAX_SAVED_ACL: usize = 1536;

/// Longer than the retries of any SDK.
const REMEMBERED: Duration = Duration::from_secs(3600);
