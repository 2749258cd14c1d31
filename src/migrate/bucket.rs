//! One of the two buckets. Reads are retried, and every error says which side it came from.

use std::ops::Range;
use std::sync::Arc;

use http::header::{CONTENT_LENGTH, IF_MATCH, LAST_MODIFIED, RANGE};
use http::{HeaderMap, HeaderValue, StatusCode};

use super::copy_check::{Content, Head, Modified};
use super::listing::Listing;
use super::progress::Calls;
use super::rate_limit::retry;
use crate::access::policy::Policy;
use crate::access::{AclStore, policy, tags};
use crate::acl::{Acl, Inheritance, ResourceKind};
use crate::body::Body;
use crate::config::{Account, Cloud, Config, EnforceWith};
use crate::coordination::Guard;
use crate::dialect::traffic::Versioning;
use crate::dialect::{Dialect, OperationName};
use crate::error::Error;
use crate::mirror;
use crate::reserved::RESERVED_NAME;
use crate::store::{Bucket, ObjectMetadata, Origin, Resource, Tags};
use crate::upstream::{Client, Store};
use crate::wire::xml::Element;

#[derive(Clone, Debug)]
pub(crate) struct BucketClient<'a> {
    pub(crate) cloud: &'a Cloud,
    pub(crate) bucket: String,
    /// The id that this cloud knows the migrating account by.
    pub(super) id: &'a str,
    /// For the progress of a run.
    pub(super) reads: Arc<Calls>,
    pub(super) writes: Arc<Calls>,
    shared_name: String,
    config: &'a Config,
    store: Store<'a>,
    /// The dialect of those who reach this bucket through the gateway.
    caller: &'static Dialect,
}

impl<'a> BucketClient<'a> {
    pub(crate) fn new(
        config: &'a Config,
        client: &'a Client,
        cloud: &'a Cloud,
        account: &'a Account,
        bucket: &str,
        caller: &'static Dialect,
    ) -> Result<Self, String> {
        let name = &cloud.name;
        if cloud.endpoint.is_none() {
            return Err(format!(
                "the cloud {name:?} cannot be called; add `endpoint` to [clouds.{name}]"
            ));
        }
        let no_keys = || format!("the account {:?} has no keys for {name:?}", account.name);
        let identity = account.identity(cloud).ok_or_else(no_keys)?;
        let credentials = Some(identity.credentials.first().ok_or_else(no_keys)?);
        let store = Store {
            client,
            cloud,
            credentials,
        };
        let call = Bucket::new(config, store, bucket).get_call(Resource::BUCKET);
        let unfit = |error: Error| format!("{bucket:?} on {name:?}: {}", error.message);
        call.into_request(cloud).map_err(unfit)?;
        Ok(Self {
            cloud,
            bucket: bucket.to_owned(),
            id: &identity.id,
            reads: Arc::default(),
            writes: Arc::default(),
            shared_name: mirror::shared_name(
                bucket,
                !config.mirrors(cloud, bucket, bucket).is_empty(),
            ),
            config,
            store,
            caller,
        })
    }

    /// The ACL in force, with its owner named. `None` if there is no such bucket or object.
    pub(super) async fn read(&self, resource: Resource<'_>) -> Result<Option<Acl>, Error> {
        let read = async |_: Bucket<'_>| Ok(self.acl_store().read(resource).await?.0);
        let mut acl = self.find("read the ACL", read).await?;
        if let Some(acl) = acl.as_mut().filter(|acl| acl.owner().is_none()) {
            acl.set_owner(self.id);
        }
        Ok(acl)
    }

    /// Like [`Self::read`], for an ACL that is to be carried elsewhere. To an account that may not
    /// read policy tags, `AclStore` shows every object as inheriting.
    pub(super) async fn read_surely(&self, key: &str) -> Result<Option<Acl>, Error> {
        let acl = self.read(Resource::current(key)).await?;
        let is_guess = self.cloud.enforce_with.uses_acls() && self.needs_policy_tags();
        if is_guess && acl.as_ref().is_some_and(|acl| acl.inherits) {
            return Ok(self.tags(key).await?.and(acl));
        }
        Ok(acl)
    }

    pub(super) async fn read_bucket(&self) -> Result<Acl, Error> {
        let absent = || {
            let message = format!("{:?} has no bucket {:?}", self.cloud.name, self.bucket);
            Error::caller(StatusCode::NOT_FOUND, "NoSuchBucket", message)
        };
        self.read(Resource::BUCKET).await?.ok_or_else(absent)
    }

    /// One attempt, since a later one must first make sure that the object is still the same.
    pub(super) async fn write(
        &self,
        guard: &Guard,
        resource: Resource<'_>,
        acl: &Acl,
    ) -> Result<(), Error> {
        let acl_store = self.acl_store();
        let written = self
            .writes
            .watch(acl_store.write(guard, resource, acl))
            .await;
        written
            .map(drop)
            .map_err(|it| self.explain("write the ACL", it))
    }

    /// What a key holds now, if anything.
    pub(super) async fn head(&self, key: &str) -> Result<Option<Head>, Error> {
        let head = async |it: Bucket<'_>| Ok(it.head(Resource::current(key)).await?.required()?);
        match self.find("look the object up", head).await {
            // It is encrypted with a customer's key, or only its ACL is this account's to read.
            Err(error) if matches!(error.status.as_u16(), 400 | 403) => {
                let first = Listing::first(self, key).await?;
                Ok(first.filter(|item| item.key == key).map(|item| Head {
                    content: item.content,
                    modified: Modified(Some(item.modified.as_second())),
                    ..Head::default()
                }))
            }
            reply => reply?.map(|reply| self.read_head(key, &reply)).transpose(),
        }
    }

    /// Makes a call that may be repeated. `doing` follows "cannot" in an error.
    pub(super) async fn call<T>(
        &self,
        doing: &str,
        call: impl AsyncFn(Bucket<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let answer = retry(|| self.reads.watch(call(self.at()))).await;
        answer.map_err(|error| self.explain(doing, error))
    }

    /// The same, with `None` if there is no such thing.
    pub(super) async fn find<T>(
        &self,
        doing: &str,
        call: impl AsyncFn(Bucket<'_>) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        match self.call(doing, call).await {
            Err(error) if error.is_not_found() => Ok(None),
            found => found.map(Some),
        }
    }

    /// A setting of the bucket.
    pub(super) async fn document(&self, doing: &str, name: &str) -> Result<Element, Error> {
        self.call(doing, async |it| it.document(name).await).await
    }

    /// An object's data, or a range of it, whose length the head then has. One attempt.
    pub(super) async fn download(
        &self,
        key: &str,
        range: Option<Range<u64>>,
    ) -> Result<Option<(Head, Body)>, Error> {
        let mut headers = HeaderMap::new();
        if let Some(Range { start, end }) = range {
            let value = HeaderValue::try_from(format!("bytes={start}-{}", end - 1));
            headers.extend(value.map(|value| (RANGE, value)));
        }
        let bucket = self.at();
        match self
            .reads
            .watch(bucket.get(Resource::current(key), headers))
            .await
        {
            Ok(reply) => Ok(Some((
                self.read_head(key, reply.headers())?,
                reply.into_body(),
            ))),
            Err(error) if error.is_not_found() => Ok(None),
            Err(error) => Err(self.explain("read the object", error)),
        }
    }

    /// Fails if an object's data cannot be read. A `HEAD` may succeed where a `GET` does not.
    pub(super) async fn try_read(&self, key: &str) -> Result<(), Error> {
        let read = async |bucket: Bucket<'_>| {
            let range = HeaderMap::from_iter([(RANGE, HeaderValue::from_static("bytes=0-0"))]);
            let body = bucket.get(Resource::current(key), range).await?.into_body();
            // Only a reply that is read to its end leaves the connection open.
            let _ = body
                .buffer(1, || Error::bad_gateway("the range was ignored"))
                .await;
            Ok(())
        };
        match self.find("read the object", read).await {
            Err(error) if error.status != StatusCode::RANGE_NOT_SATISFIABLE => Err(error),
            _ => Ok(()),
        }
    }

    /// The same bucket as anyone sees it.
    pub(super) fn anonymous(&self) -> Self {
        let mut client = self.clone();
        client.store.credentials = None;
        client
    }

    /// Tells the bucket from an earlier one of its name, if this account may list buckets.
    pub(super) async fn creation_date(&self) -> Option<String> {
        let list = async |bucket: Bucket<'_>| crate::store::list_buckets(bucket.store).await;
        let (_, buckets) = self.call("list the buckets", list).await.ok()?;
        let own = buckets
            .iter()
            .find(|it| it.value("Name") == Some(&self.bucket))?;
        Some(own.value("CreationDate")?.to_owned())
    }

    /// With an `etag`, another object under that key stays.
    pub(super) async fn delete(
        &self,
        guard: &Guard,
        resource: Resource<'_>,
        etag: Option<&str>,
    ) -> Result<(), Error> {
        let condition = etag.and_then(|etag| HeaderValue::try_from(format!("\"{etag}\"")).ok());
        let delete = async |bucket: Bucket<'_>| {
            let mut call = bucket.delete_call(resource);
            call.headers
                .extend(condition.clone().map(|it| (IF_MATCH, it)));
            bucket.write(guard, call).await
        };
        match self.find("delete the object", delete).await {
            Err(error) if error.status != StatusCode::PRECONDITION_FAILED => Err(error),
            _ => Ok(()),
        }
    }

    /// The object's own tags. `None` if there is no such object.
    pub(super) async fn tags(&self, key: &str) -> Result<Option<Tags>, Error> {
        if self.lacks(OperationName::GetObjectTagging) {
            return Ok(Some(Tags::new()));
        }
        let read = async |_: Bucket<'_>| {
            let mut tags = tags::read_own(&self.acl_store(), Resource::current(key)).await?;
            tags.retain(|(name, _)| !name.to_lowercase().starts_with(RESERVED_NAME));
            tags.sort();
            Ok(tags)
        };
        self.find("read the tags", read).await
    }

    pub(super) async fn write_tags(
        &self,
        guard: &Guard,
        resource: Resource<'_>,
        tags: &Tags,
    ) -> Result<(), Error> {
        let acl_store = self.acl_store();
        let write =
            async |_: Bucket<'_>| tags::write_own(&acl_store, guard, resource, tags.clone()).await;
        self.call("write the tags", write).await.map(drop)
    }

    pub(super) async fn read_policy(&self) -> Result<Policy, Error> {
        let read = async |_: Bucket<'_>| policy::calls::read(&self.acl_store()).await;
        self.call("read the bucket policy", read).await
    }

    pub(super) fn lacks(&self, operation: OperationName) -> bool {
        self.cloud.dialect.traffic.lacks(operation)
    }

    /// The version that a reply names, unless it is the unversioned object.
    pub(super) fn version_in(&self, reply: &HeaderMap) -> Option<String> {
        self.at()
            .version_in(reply)
            .filter(|id| !matches!(id.as_str(), "" | "null"))
    }

    /// Whether the bucket may hold versions other than the current ones.
    pub(super) async fn has_versions(&self) -> Result<bool, Error> {
        if !self.cloud.dialect.traffic.versions {
            return Ok(false);
        }
        let setting = self
            .document("read the versioning setting", "versioning")
            .await?;
        Ok(Versioning::of(&setting).has_versions())
    }

    /// Whether an object inherits only once it has the policy tag.
    pub(super) fn needs_policy_tags(&self) -> bool {
        self.acl_store().needs_policy_tags()
    }

    /// Whether no object can be kept from the bucket's inheritable grants.
    pub(super) fn all_inherit(&self) -> bool {
        let decides = match self.cloud.enforce_with {
            EnforceWith::Acl => self.cloud.dialect,
            _ => self.caller,
        };
        decides.acl.inheritance == Inheritance::Always
    }

    /// The ACL of a bucket or an object that the account has just made here.
    pub(super) fn unstated(&self, kind: ResourceKind) -> Acl {
        let mut acl = Acl::private(kind);
        acl.set_owner(self.id);
        acl.inherits = kind == ResourceKind::Object && self.copies_inherit();
        acl
    }

    /// Whether an object that a copy tool puts here gets the bucket's inheritable grants.
    pub(super) fn copies_inherit(&self) -> bool {
        self.all_inherit() || self.cloud.store_dialect().acl.new_objects_inherit()
    }

    /// Whether this key's ACL also rules the inheriting objects under it.
    pub(super) fn is_directory(&self, key: &str) -> bool {
        self.has_directories() && key.ends_with('/')
    }

    pub(super) fn has_directories(&self) -> bool {
        self.cloud.store_dialect().acl.directories_inherit
    }

    pub(crate) fn acl_store(&self) -> AclStore<'_> {
        AclStore {
            config: self.config,
            bucket: self.at(),
            id: Some(self.id),
            caller: self.caller,
        }
    }

    pub(super) fn explain(&self, doing: &str, mut error: Error) -> Error {
        let detail = if error.message.is_empty() {
            error.code.to_string()
        } else {
            error.to_string()
        };
        error.message = format!("cannot {doing} on {:?}: {detail}", self.cloud.name);
        error
    }

    /// For one attempt at a call.
    pub(super) fn at(&self) -> Bucket<'_> {
        Bucket::new(self.config, self.store, &self.bucket).shared_as(&self.shared_name)
    }

    fn read_head(&self, key: &str, headers: &HeaderMap) -> Result<Head, Error> {
        let text = |name: &str| headers.get(name)?.to_str().ok();
        let own = |name: &str| text(&[self.cloud.dialect.prefix, name].concat());
        let size = text(CONTENT_LENGTH.as_str()).and_then(|size| size.parse().ok());
        let content = size.map(|size| Content::of(headers, size));
        let no_length = || Error::bad_gateway("the reply states no length");
        Ok(Head {
            content: content.ok_or_else(|| self.explain("look the object up", no_length()))?,
            modified: Modified::of(text(LAST_MODIFIED.as_str())),
            version: self.version_in(headers),
            origin: Origin::of(self.at(), key, headers),
            properties: Some(ObjectMetadata::read(self.cloud, headers)),
            original_time: own("meta-mtime").and_then(|time| time.split('.').next()?.parse().ok()),
        })
    }
}
