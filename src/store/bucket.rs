//! One bucket on one store, as one account. A method that ends in `_call` only builds its request,
//! for a sender that has more to add.

use bytes::Bytes;
use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Response};

use super::{ErrorReply, Resource, WriteGate, accepted, document};
use crate::acl::{Acl, ResourceKind};
use crate::body::Body;
use crate::config::Config;
use crate::coordination::{Coordinator, Guard};
use crate::dialect::Dialect;
use crate::dialect::traffic::{CopySource, Versioning};
use crate::error::Error;
use crate::profile::Profile;
use crate::upstream::{Store, StoreRequest};
use crate::wire::xml::Element;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Bucket<'a> {
    pub(crate) store: Store<'a>,
    /// The store's name for it.
    pub(crate) name: &'a str,
    /// Its name in locks and notes.
    pub(super) shared_name: &'a str,
    /// On a route with a mirror, what its writes must pass.
    pub(super) gate: Option<&'a dyn WriteGate>,
    pub(crate) coordinator: Coordinator<'a>,
    /// The locks that the work at hand has taken already.
    pub(super) held: &'a Guard,
    pub(super) config: &'a Config,
    /// Whether its writes are steps of the change that left the key's token, and so leave it there.
    pub(crate) keeps_token: bool,
}

impl<'a> Bucket<'a> {
    pub(crate) fn new(config: &'a Config, store: Store<'a>, name: &'a str) -> Self {
        let coordinator = match &config.coordination.redis {
            _ if store.client.is_offline() => Coordinator::None,
            Some(redis) => Coordinator::Redis(redis),
            None => Coordinator::InProcess,
        };
        Self {
            store,
            name,
            shared_name: name,
            gate: None,
            coordinator,
            held: Guard::NONE,
            config,
            keeps_token: false,
        }
    }

    /// Another bucket of the same store.
    pub(crate) fn named(self, name: &'a str) -> Self {
        Self {
            name,
            shared_name: name,
            gate: None,
            ..self
        }
    }

    pub(crate) fn dialect(&self) -> &'static Dialect {
        self.store.cloud.store_dialect()
    }

    /// `None` unless the store speaks S3's own dialect.
    pub(crate) fn profile(&self) -> Option<&'static Profile> {
        self.store.cloud.s3_profile()
    }

    pub(crate) fn is_dry_run(&self) -> bool {
        self.store.client.is_offline()
    }

    pub(crate) async fn head(&self, resource: Resource<'_>) -> Result<Head, Error> {
        self.head_with(resource, HeaderMap::new()).await
    }

    /// `headers` are conditions, or a customer's key.
    pub(crate) async fn head_with(
        &self,
        resource: Resource<'_>,
        headers: HeaderMap,
    ) -> Result<Head, Error> {
        let call = StoreRequest {
            headers,
            ..self.call(Method::HEAD, resource)
        };
        match accepted(self.store.send(call).await?).await {
            Ok(reply) => Ok(Head::Found(reply.into_parts().0.headers)),
            Err(failure) if failure.error.is_not_found() => Ok(Head::Absent(failure)),
            Err(failure) if failure.error.is_denial() => Ok(Head::Denied(failure)),
            Err(failure) => Err(failure.error),
        }
    }

    /// Streams an object. `headers` are a range, conditions, or a customer's key.
    pub(crate) async fn get(
        &self,
        resource: Resource<'_>,
        headers: HeaderMap,
    ) -> Result<Response<Body>, Error> {
        let call = StoreRequest {
            headers,
            ..self.get_call(resource)
        };
        Ok(accepted(self.store.send(call).await?).await?)
    }

    /// Reads all of a small object.
    pub(crate) async fn read(&self, key: &str) -> Result<Response<Bytes>, Error> {
        self.store
            .fetch(self.get_call(Resource::current(key)))
            .await
    }

    /// Reads a sub-resource, such as `acl`, `policy` or `tagging`.
    pub(crate) async fn setting(
        &self,
        resource: Resource<'_>,
        name: &str,
    ) -> Result<Response<Bytes>, Error> {
        self.store
            .fetch(self.get_call(resource).parameter(name, ""))
            .await
    }

    /// Reads a setting of the bucket that is XML.
    pub(crate) async fn document(&self, name: &str) -> Result<Element, Error> {
        document(&self.setting(Resource::BUCKET, name).await?)
    }

    /// The bucket's ACL as the store holds it, without what a policy adds.
    pub(crate) async fn own_acl(&self) -> Result<Acl, Error> {
        let (head, body) = self.setting(Resource::BUCKET, "acl").await?.into_parts();
        self.dialect()
            .acl
            .read_reply(ResourceKind::Bucket, &head.headers, &body)
    }

    /// As far as this account may know it.
    pub(crate) async fn versioning(&self) -> Result<Versioning, Error> {
        if !self.dialect().traffic.versions {
            return Ok(Versioning::Off);
        }
        match self.document("versioning").await {
            Err(error) if error.is_denial() => Ok(Versioning::Unknown),
            setting => Ok(Versioning::of(&setting?)),
        }
    }

    /// What a browser at `origin` is told before it uses `method`.
    pub(crate) async fn preflight(
        &self,
        origin: HeaderValue,
        method: HeaderValue,
    ) -> Result<HeaderMap, Error> {
        let mut call = self.call(Method::OPTIONS, Resource::BUCKET);
        call.headers
            .extend([(ORIGIN, origin), (ACCESS_CONTROL_REQUEST_METHOD, method)]);
        Ok(self.store.fetch(call).await?.into_parts().0.headers)
    }

    /// Replaces a sub-resource. Like the other writes, it returns the headers of the reply.
    pub(crate) async fn put_setting(
        &self,
        guard: &Guard,
        resource: Resource<'_>,
        name: &str,
        root: &Element,
    ) -> Result<HeaderMap, Error> {
        let call = self.put_call(resource).parameter(name, "");
        self.write(guard, self.with_xml(call, root)).await
    }

    pub(crate) async fn delete_setting(
        &self,
        guard: &Guard,
        name: &str,
    ) -> Result<HeaderMap, Error> {
        self.write(
            guard,
            self.delete_call(Resource::BUCKET).parameter(name, ""),
        )
        .await
    }

    pub(crate) async fn delete(
        &self,
        guard: &Guard,
        resource: Resource<'_>,
    ) -> Result<HeaderMap, Error> {
        self.write(guard, self.delete_call(resource)).await
    }

    /// Writes one of the gateway's own objects. Those have no ACL, and need no lock.
    pub(crate) async fn put_reserved(
        &self,
        key: &str,
        headers: HeaderMap,
        body: Body,
    ) -> Result<HeaderMap, Error> {
        let call = StoreRequest {
            headers,
            body,
            ..self.put_call(Resource::current(key))
        };
        self.write(Guard::NONE, call).await
    }

    /// The version that a reply names.
    pub(crate) fn version_in(&self, reply: &HeaderMap) -> Option<String> {
        let version = self.dialect().version_of(reply)?;
        version.to_str().ok().map(str::to_owned)
    }

    pub(crate) fn get_call<'k>(&self, resource: Resource<'k>) -> StoreRequest<'k>
    where
        'a: 'k,
    {
        self.call(Method::GET, resource)
    }

    pub(crate) fn put_call<'k>(&self, resource: Resource<'k>) -> StoreRequest<'k>
    where
        'a: 'k,
    {
        self.call(Method::PUT, resource)
    }

    pub(crate) fn delete_call<'k>(&self, resource: Resource<'k>) -> StoreRequest<'k>
    where
        'a: 'k,
    {
        self.call(Method::DELETE, resource)
    }

    pub(crate) fn delete_batch_call(&self, batch: &Element) -> StoreRequest<'a> {
        let call = self
            .call(Method::POST, Resource::BUCKET)
            .parameter("delete", "");
        self.with_xml(call, batch)
    }

    /// `None` if the store cannot append. It would take the call for an upload.
    pub(crate) fn append_call<'k>(&self, key: &'k str, position: u64) -> Option<StoreRequest<'k>>
    where
        'a: 'k,
    {
        let method = match self.profile() {
            Some(profile) => profile.append.then_some(Method::PUT),
            None => self.dialect().traffic.has_append().then_some(Method::POST),
        };
        let call = self
            .call(method?, Resource::current(key))
            .parameter("append", "");
        Some(call.parameter("position", &position.to_string()))
    }

    pub(crate) fn initiate_call<'k>(&self, key: &'k str) -> StoreRequest<'k>
    where
        'a: 'k,
    {
        self.call(Method::POST, Resource::current(key))
            .parameter("uploads", "")
    }

    /// Gives the call that creates the bucket `configuration`, with the cloud's region as its place.
    pub(crate) fn with_region<'k>(
        &self,
        call: StoreRequest<'k>,
        mut configuration: Element,
    ) -> StoreRequest<'k> {
        let names = self.dialect().traffic.region;
        configuration.remove("LocationConstraint");
        if let Some(element) = names.on_create {
            configuration.remove(element);
            match self.store.cloud.region.as_deref() {
                Some(region) if names.unnamed != Some(region) => configuration.set(element, region),
                _ => {}
            }
        }
        if configuration.children.is_empty() {
            call
        } else {
            self.with_xml(call, &configuration)
        }
    }

    /// Makes `root` the body of a call, with the Content-MD5 that some stores insist on.
    pub(crate) fn with_xml<'k>(&self, call: StoreRequest<'k>, root: &Element) -> StoreRequest<'k> {
        let namespace = self.dialect().traffic.documents.namespace;
        call.document("application/xml", root.to_document(namespace))
    }

    /// The header that names an object of this bucket as the source of a copy.
    pub(crate) fn copy_source(
        &self,
        source: Resource<'_>,
    ) -> Result<(HeaderName, HeaderValue), Error> {
        let source = CopySource {
            bucket: self.name.to_owned(),
            key: source.key.to_owned(),
            version: source.version.map(str::to_owned),
        };
        let value = source.to_header(self.dialect().traffic, self.store.cloud.authority());
        let value = HeaderValue::try_from(value).map_err(|_| {
            Error::invalid_argument("the copy source cannot be written in a header")
        })?;
        Ok((self.dialect().header("copy-source")?, value))
    }

    pub(super) fn call<'k>(&self, method: Method, resource: Resource<'k>) -> StoreRequest<'k>
    where
        'a: 'k,
    {
        let call = StoreRequest::new(method, self.name, resource.key);
        match resource.version {
            Some(version) => call.parameter("versionId", version),
            None => call,
        }
    }
}

/// The answer to a `HEAD`.
#[derive(Debug)]
pub(crate) enum Head {
    Found(HeaderMap),
    Absent(ErrorReply),
    /// S3 also says this of a missing key, to an account that may not list.
    Denied(ErrorReply),
}

impl Head {
    pub(crate) fn found(self) -> Option<HeaderMap> {
        self.required().ok()
    }

    pub(crate) fn required(self) -> Result<HeaderMap, ErrorReply> {
        match self {
            Self::Found(headers) => Ok(headers),
            Self::Absent(failure) | Self::Denied(failure) => Err(failure),
        }
    }
}
