//! Makes the calls of an application on the scratch bucket: through the gateway, or to the store.

use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, HOST};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Response};

use crate::config::{Config, Peer};
use crate::dialect::Dialect;
use crate::dialect::traffic::CopySource;
use crate::error::Error;
use crate::gateway::{self, Shared};
use crate::reserved::DROPPED_HEADER;
use crate::signature::{self, Credentials, Target};
use crate::store;
use crate::store::multipart::{CompletedPart, Etag, Upload};
use crate::store::{Bucket, Resource};
use crate::telemetry::RequestId;
use crate::upstream::StoreRequest;

#[derive(Clone, Copy, Debug)]
pub(super) struct BucketClient<'a> {
    /// On the store, or on the caller's cloud with the caller's keys.
    pub(super) bucket: Bucket<'a>,
    /// The config of a gateway in this process that the calls go through, if they do.
    pub(super) gateway: Option<&'a Arc<Config>>,
}

pub(super) type Reply = Result<Response<Bytes>, Error>;

impl<'a> BucketClient<'a> {
    pub(super) fn dialect(&self) -> &'static Dialect {
        self.bucket.store.cloud.dialect
    }

    pub(super) async fn get(&self, key: &str) -> Reply {
        self.send(self.bucket.get_call(Resource::current(key)))
            .await
    }

    pub(super) async fn get_acl(&self, key: &str) -> Reply {
        let call = self.bucket.get_call(Resource::current(key));
        self.send(call.parameter("acl", "")).await
    }

    /// With an empty key, this creates the bucket.
    pub(super) async fn put(&self, key: &str, headers: HeaderMap, data: Bytes) -> Reply {
        let mut request = self.bucket.put_call(Resource::current(key));
        request.headers = headers;
        request.body = data.into();
        self.send(request).await
    }

    pub(super) async fn copy(&self, source: &str, key: &str, mut headers: HeaderMap) -> Reply {
        let dialect = self.dialect();
        let source = CopySource {
            bucket: self.bucket.name.to_owned(),
            key: source.to_owned(),
            version: None,
        };
        let source = source.to_header(dialect.traffic, self.host());
        headers.insert(dialect.header("copy-source")?, value(&source)?);
        self.put(key, headers, Bytes::new()).await
    }

    /// An empty key stands for the bucket.
    pub(super) async fn set_acl(&self, key: &str, headers: HeaderMap, body: &str) -> Reply {
        let mut call = self.bucket.put_call(Resource::current(key));
        call.headers = headers;
        if !body.is_empty() {
            call = call.document("application/xml", body.to_owned());
        }
        self.send(call.parameter("acl", "")).await
    }

    /// The header that sets a canned ACL.
    pub(super) fn canned(&self, key: &str, name: &'static str) -> HeaderMap {
        let header = self
            .dialect()
            .acl
            .canned_header(Resource::current(key).kind());
        HeaderMap::from_iter([(
            HeaderName::from_static(header),
            HeaderValue::from_static(name),
        )])
    }

    /// Uploads `data` in parts of the smallest size that the dialect allows.
    pub(super) async fn multipart(
        &self,
        key: &str,
        [initiation, completion]: [HeaderMap; 2],
        data: Bytes,
    ) -> Reply {
        let mut request = self.bucket.initiate_call(key);
        request.headers = initiation;
        let started = self.send(request).await?;
        let upload = Upload::started(self.bucket, key, &started)?;

        let completed = async {
            let mut parts = Vec::new();
            for (number, part) in (1..).zip(data.chunks(self.part_size())) {
                let mut call = upload.part_call(number);
                call.body = data.slice_ref(part).into();
                let etag = Etag::of_reply(self.send(call).await?.headers())?;
                parts.push(CompletedPart { number, etag });
            }
            let mut complete = upload.completion_call(&parts);
            complete.headers.extend(completion);
            self.send(complete).await
        };
        let mut completed = completed.await;
        if let (Ok(reply), Some(dropped)) = (&mut completed, started.headers().get(DROPPED_HEADER))
        {
            reply.headers_mut().insert(DROPPED_HEADER, dropped.clone());
        }
        if completed.is_err() {
            // The final clean-up looks for open uploads again.
            let _ = self.send(upload.abort_call()).await;
        }
        completed
    }

    pub(super) fn part_size(&self) -> usize {
        self.dialect().traffic.min_part_size as usize
    }

    pub(super) async fn send(&self, mut request: StoreRequest<'_>) -> Reply {
        let store = self.bucket.store;
        let Some((config, keys)) = self.gateway.zip(store.credentials) else {
            return store.fetch(request).await;
        };
        let (mut head, ()) = self.sign(&mut request, keys)?.into_parts();
        let shared = Shared {
            config,
            client: store.client,
            request_id: RequestId::new(),
            peer: Peer {
                address: None,
                is_secure: true,
            },
        };
        let (reply, _) = Box::pin(gateway::handle(&shared, &mut head, &mut request.body)).await;
        store::buffer(store::accepted(reply).await?).await
    }

    /// The head of a path-style request, as the vendor's SDK would sign it.
    fn sign(
        &self,
        request: &mut StoreRequest<'_>,
        keys: &Credentials,
    ) -> Result<Request<()>, Error> {
        let (scheme, key) = (self.dialect().signs_with, request.key);
        let mut path = format!("/{}", self.bucket.name);
        if !key.is_empty() {
            path.extend(["/", &signature::encode_key(scheme, key)]);
        }
        let mut query = String::new();
        request.query.encode(&mut query);

        let mut headers = std::mem::take(&mut request.headers);
        headers.insert(HOST, value(self.host())?);
        headers.insert(
            CONTENT_LENGTH,
            http_body::Body::size_hint(&request.body).lower().into(),
        );
        let target = Target {
            method: &request.method,
            path: &path,
            raw_query: &query,
            query: &request.query,
            bucket: request.bucket,
            key,
            virtual_host: false,
        };
        let region = self.bucket.store.cloud.region.as_deref();
        let (region, now) = (region.unwrap_or("us-east-1"), SystemTime::now());
        signature::sign(scheme, &target, &mut headers, keys, region, now)?;

        let uri = if query.is_empty() {
            path
        } else {
            format!("{path}?{query}")
        };
        let signed = Request::builder().method(&request.method).uri(uri).body(());
        let mut signed = signed.map_err(|error| Error::invalid_argument(error.to_string()))?;
        *signed.headers_mut() = headers;
        Ok(signed)
    }

    fn host(&self) -> &'a str {
        let domains = &self.bucket.store.cloud.domains;
        domains.first().map_or("localhost", String::as_str)
    }
}

pub(super) fn value(text: &str) -> Result<HeaderValue, Error> {
    HeaderValue::try_from(text).map_err(|error| Error::invalid_argument(error.to_string()))
}
