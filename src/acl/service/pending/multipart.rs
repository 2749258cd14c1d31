//! A multipart upload whose ACL or tags must wait for its completion saves them in its own metadata,
//! so that any replica can complete it.

use http::{HeaderMap, HeaderValue, Method, Response, StatusCode};
use sha2::{Digest, Sha256};

use super::{CreateOperation, Deferred, FollowUp, PendingAcl};
use crate::acl::store::copy::Staged;
use crate::acl::store::tags::{OwnTags, Tags};
use crate::acl::{Acl, AclService, Resource, ResourceKind, is_denial};
use crate::body::Body;
use crate::error::Error;
use crate::reserved::{ACL_METADATA, RESERVED_PREFIX, TAGS_METADATA};
use crate::upstream::{self, StoreRequest};
use crate::wire::xml::Element;

/// What an initiation saved.
#[derive(Debug, Default)]
pub(super) struct Saved {
    pub(super) acl: Option<Acl>,
    pub(super) tags: Option<OwnTags>,
    /// The object that held them, if the upload's own metadata could not be read.
    pub(super) marker: Option<Staged>,
}

impl AclService<'_> {
    /// Removes what was kept beside an upload that has been aborted.
    pub(crate) async fn forget_upload(&self, key: &str, upload_id: &str) {
        if self.defers_acl() || self.defers_tags() {
            let key = marker_key(key, upload_id);
            if let Ok(Some((marker, _))) = self.find_marker(key).await {
                self.acl_store().unstage(Some(marker)).await;
            }
        }
    }

    pub(super) fn save_acl(&self, acl: &Acl, upstream: &mut HeaderMap) -> Result<(), Error> {
        let dialect = self.store.cloud.dialect;
        let text = Some(acl.to_string());
        let text = text.filter(|text| text.len() <= MAX_SAVED_ACL && self.defers_acl());
        let value = text.and_then(|text| HeaderValue::try_from(text).ok());
        let value = value.ok_or_else(|| {
            Error::untranslatable(format!(
                "This ACL is too long for a multipart upload to {}. Set it once the upload is \
                 complete.",
                dialect.title
            ))
        })?;
        upstream.insert(dialect.header(ACL_METADATA)?, value);
        Ok(())
    }

    pub(super) fn save_tags(&self, upstream: &mut HeaderMap) -> Result<(), Error> {
        if !self.defers_tags() {
            return Ok(());
        }
        let own = Tags::own_in_header(upstream)?;
        let policy_tags = Default::default();
        if let Some(value) = (Tags { own, policy_tags }).header_value()? {
            upstream.insert(self.store.cloud.dialect.header(TAGS_METADATA)?, value);
        }
        Ok(())
    }

    /// Sends an initiation. With a customer's key, the finished object's metadata cannot be read
    /// without that key, which a completion need not bring. An empty object then holds a copy.
    pub(super) async fn initiate<'c, F: Future<Output = Result<Response<Body>, Error>>>(
        &self,
        call: StoreRequest<'c>,
        send: impl FnOnce(StoreRequest<'c>) -> F,
    ) -> Result<Response<Body>, Error> {
        let (dialect, key) = (self.store.cloud.dialect, call.key);
        let mut saved = HeaderMap::new();
        for name in [ACL_METADATA, TAGS_METADATA] {
            let name = dialect.header(name)?;
            saved.extend(call.headers.get(&name).map(|it| (name.clone(), it.clone())));
        }
        let customer_key = dialect.header("server-side-encryption-customer-key")?;
        let needs_marker = !saved.is_empty() && call.headers.contains_key(customer_key);
        let reply = send(call).await?;
        if !needs_marker || !reply.status().is_success() {
            return Ok(reply);
        }

        let reply = upstream::buffer(reply, MAX_INITIATION_REPLY).await?;
        let result = Element::parse(reply.body()).unwrap_or_default();
        if let Some(upload_id) = result.value("UploadId") {
            let key = marker_key(key, upload_id);
            let mut call = StoreRequest::new(Method::PUT, self.bucket, &key);
            call.headers = saved;
            let private = self.private_headers(CreateOperation::Upload, ResourceKind::Object);
            call.headers.extend(private);
            self.store.fetch(call).await?;
        }
        Ok(reply.map(Body::from))
    }

    pub(super) fn prepare_completion(
        &self,
        states_acl: bool,
        pending: &mut PendingAcl,
        upstream: &mut HeaderMap,
    ) {
        pending.follow_up.tags = self.defers_tags().then_some(Deferred::Saved);
        if !states_acl {
            pending.follow_up.acl = self.defers_acl().then_some(Deferred::Saved);
            if !self.completes_natively() {
                upstream.extend(self.private_headers(pending.operation, ResourceKind::Object));
            }
        }
    }

    /// A repeated completion succeeds, but must not put back an ACL that was changed since. So it is
    /// followed up only if the first one's follow-up did not finish, and the key is untouched.
    pub(super) async fn before_completion(
        &self,
        pending: &mut PendingAcl,
        upload_id: &str,
    ) -> Result<(), Error> {
        let (acl_store, key) = (self.acl_store(), pending.key.as_str());
        pending.follow_up.upload_id = Some(upload_id.to_owned());
        if pending.follow_up.acl.is_none() {
            return acl_store.clear_token(key).await;
        }
        match self.is_open(key, upload_id).await? {
            Some(true) => acl_store.set_token(key, upload_id).await?,
            Some(false) if acl_store.token(key).await?.as_deref() != Some(upload_id) => {
                pending.follow_up = FollowUp::default();
            }
            // A caller who may not ask may well be denied the completion too.
            Some(false) | None => {}
        }
        Ok(())
    }

    pub(super) async fn saved(
        &self,
        resource: Resource<'_>,
        upload_id: &str,
    ) -> Result<Saved, Error> {
        let acl_store = self.acl_store();
        let head = || self.store.fetch(acl_store.call(Method::HEAD, resource));
        let (marker, headers) = match acl_store.as_owner(resource, head).await {
            Ok(reply) => (None, reply.into_parts().0.headers),
            Err(error) if error.status == StatusCode::BAD_REQUEST => {
                let key = marker_key(resource.key, upload_id);
                let (marker, headers) = self.find_marker(key).await?.unzip();
                (marker, headers.unwrap_or_default())
            }
            // Whoever may not read the object may not set its ACL either. It stays private.
            Err(error) if is_denial(&error) => return Ok(Saved::default()),
            Err(error) => return Err(error),
        };

        let dialect = self.store.cloud.dialect;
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
            tags: tags.map(Tags::parse).transpose()?,
            marker,
        })
    }

    /// Whether both sides take a multipart upload's ACL at its completion, so that each call can
    /// carry just what the caller gave it.
    pub(super) fn completes_natively(&self) -> bool {
        self.caller.acl.uploads.acl_on_complete && self.caller == self.store.cloud.dialect
    }

    /// `None` if the store will not tell this caller.
    async fn is_open(&self, key: &str, upload_id: &str) -> Result<Option<bool>, Error> {
        if self.acl_store().is_dry_run() {
            return Ok(None);
        }
        let call = StoreRequest::new(Method::GET, self.bucket, key)
            .parameter("uploadId", upload_id)
            .parameter("max-parts", "1");
        match self.store.fetch(call).await {
            Err(error) if error.is_transient() => Err(error),
            Err(error) => Ok((error.status == StatusCode::NOT_FOUND).then_some(false)),
            Ok(_) => Ok(Some(true)),
        }
    }

    async fn find_marker(&self, key: String) -> Result<Option<(Staged, HeaderMap)>, Error> {
        let head = StoreRequest::new(Method::HEAD, self.bucket, &key);
        let headers = match self.store.fetch(head).await {
            Ok(reply) => reply.into_parts().0.headers,
            Err(error) if error.is_transient() => return Err(error),
            Err(_) => return Ok(None),
        };
        let version = self.acl_store().version_in(&headers);
        Ok(Some((Staged { key, version }, headers)))
    }

    /// Whether a multipart upload's ACL may have to follow its completion.
    fn defers_acl(&self) -> bool {
        let (rules, acl_store) = (self.target(), self.acl_store());
        rules.check_has_acl(ResourceKind::Object).is_ok()
            && !self.completes_natively()
            && (acl_store.needs_policy_tags()
                || !rules.headers.name_groups
                || self.caller.acl.uploads.acl_on_complete)
    }

    fn defers_tags(&self) -> bool {
        self.acl_store().is_s3() && self.store.cloud.profile.drops_initiation_tags
    }
}

fn marker_key(key: &str, upload_id: &str) -> String {
    let hash = Sha256::digest([key, upload_id].join("\n"));
    format!("{RESERVED_PREFIX}v1/uploads/{}", hex::encode(hash))
}

/// Stores allow 2 KiB of metadata in all, and the caller needs some of it.
const MAX_SAVED_ACL: usize = 1536;
const MAX_INITIATION_REPLY: usize = 64 << 10;
