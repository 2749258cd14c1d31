//! Runs the gateway's own ACL code against a store that only records the calls it gets.
//! What `translate` and `check` show can therefore not drift from what `serve` does.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, Request, Response, StatusCode};

use crate::access::{AclService, AclTranslator, Creation, LossReport};
use crate::acl::{Acl, Capabilities, CreateOperation, Grantee, ResourceKind};
use crate::body::Body;
use crate::config::{Account, Addressing};
use crate::dialect::Dialect;
use crate::dialect::traffic::CopySource;
use crate::error::Error;
use crate::store::{Bucket, Resource, Upload};
use crate::telemetry::{RequestId, Signer};
use crate::upstream::{Client, OfflineStore, Store};
use crate::wire::Query;

/// The id of an account that nothing names. It is a number, since every dialect takes those.
pub(super) const PLACEHOLDER_ID: &str = "000000000000";

/// Who asks, and of which bucket. Names and ids are the target's.
#[derive(Clone, Copy, Debug)]
pub(super) struct DryRun<'a> {
    pub(super) translator: AclTranslator<'a>,
    pub(super) bucket: &'a str,
    pub(super) caller: &'a Account,
    pub(super) owner: &'a str,
    /// Whether the bucket lets everyone read the objects that inherit. Otherwise it is private.
    pub(super) is_open: bool,
}

impl DryRun<'_> {
    pub(super) async fn run(&self, request: &AclRequest) -> Outcome {
        let AclTranslator { target, .. } = self.translator;
        let recording_store = Arc::new(RecordingStore {
            dialect: target.dialect,
            bucket_path: match target.addressing {
                Addressing::VirtualHost => "/".to_owned(),
                Addressing::Path => format!("/{}", self.bucket),
            },
            owner: self.owner.to_owned(),
            bucket: self.bucket_acl(),
            calls: Mutex::default(),
        });
        let store = Store {
            client: &Client::offline(recording_store.clone()),
            cloud: target,
            credentials: None,
        };
        let acl_service = AclService {
            config: self.translator.config,
            route: self.translator.route,
            caller: self.translator.caller,
            account: Some(self.caller),
            signer: Signer::default(),
            bucket: Bucket::new(self.translator.config, store, self.bucket),
            request_id: RequestId::new(),
        };
        let result = serve(acl_service, request).await.map(|report| {
            let mut reply = HeaderMap::new();
            report.annotate(&mut reply);
            reply
        });
        let calls = std::mem::take(&mut *recording_store.calls());
        Outcome { calls, result }
    }

    pub(super) fn bucket_acl(&self) -> Acl {
        let mut acl = Acl::private(ResourceKind::Bucket);
        acl.set_owner(self.owner);
        let vocabulary = self.translator.target.dialect.acl.vocabulary;
        if let Some(open) = vocabulary.cover(ResourceKind::Bucket, Capabilities::READ)
            && self.is_open
        {
            acl.grant(Grantee::Everyone, open);
        }
        acl
    }
}

/// A caller's request that sets an ACL.
#[derive(Debug, Default)]
pub(super) struct AclRequest {
    /// `None` for `PUT ?acl`.
    pub(super) operation: Option<CreateOperation>,
    pub(super) key: String,
    pub(super) version: Option<String>,
    pub(super) headers: HeaderMap,
    pub(super) body: Vec<u8>,
    /// With the target's name for its bucket.
    pub(super) copy_source: Option<CopySource>,
}

impl AclRequest {
    pub(super) fn resource(&self) -> Resource<'_> {
        Resource {
            key: &self.key,
            version: self.version.as_deref(),
        }
    }
}

#[derive(Debug)]
pub(super) struct Outcome {
    pub(super) calls: Vec<Recorded>,
    /// The headers that tell the caller what was dropped, or the error that the caller gets.
    pub(super) result: Result<HeaderMap, Error>,
}

/// A call as the store would get it, but for the date and the signature.
#[derive(Debug)]
pub(super) struct Recorded {
    pub(super) head: http::request::Parts,
    pub(super) body: Bytes,
    /// For a lookup, what the store was taken to answer.
    pub(super) assumed: Option<&'static str>,
}

async fn serve(acl_service: AclService<'_>, request: &AclRequest) -> Result<LossReport, Error> {
    let Some(operation) = request.operation else {
        let reply = acl_service.put_acl(request.resource(), &request.headers, &request.body);
        return Ok(reply.await?.report);
    };
    let (bucket, key) = (acl_service.bucket, &request.key);
    let create = async |operation, call, headers: &HeaderMap| {
        let creation = Creation::new(acl_service, operation, call, headers).await?;
        Ok::<_, Error>(creation.send().await?.report)
    };
    if operation != CreateOperation::InitiateMultipart {
        let mut call = bucket.put_call(Resource::current(key));
        if let Some(source) = &request.copy_source {
            let (key, version) = (&*source.key, source.version.as_deref());
            let holder = bucket.named(&source.bucket);
            call.headers
                .extend([holder.copy_source(Resource { key, version })?]);
        }
        return create(operation, call, &request.headers).await;
    }
    // On some targets the ACL takes effect only with the completion.
    let report = create(operation, bucket.initiate_call(key), &request.headers).await?;
    let id = "UPLOAD-ID".to_owned();
    let mut completion = Upload { bucket, key, id }.completion_call(&[]);
    (completion.headers, completion.body) = Default::default();
    let operation = CreateOperation::CompleteMultipart;
    create(operation, completion, &HeaderMap::new()).await?;
    Ok(report)
}

/// A store on which every write succeeds, and which has nothing but the bucket's ACL.
#[derive(Debug)]
struct RecordingStore {
    dialect: &'static Dialect,
    /// The path of a request on the bucket itself.
    bucket_path: String,
    owner: String,
    bucket: Acl,
    calls: Mutex<Vec<Recorded>>,
}

impl OfflineStore for RecordingStore {
    fn answer(&self, request: Request<Bytes>) -> Response<Body> {
        let (assumed, reply) = if request.method().is_safe() {
            self.look_up(request.uri())
        } else {
            (None, Response::default())
        };
        let (head, body) = request.into_parts();
        self.calls().push(Recorded {
            head,
            body,
            assumed,
        });
        reply
    }
}

impl RecordingStore {
    fn look_up(&self, uri: &http::Uri) -> (Option<&'static str>, Response<Body>) {
        let rules = self.dialect.acl;
        let found = |document: String| Response::new(Body::from(document));
        let acl = |acl: &Acl| found(rules.write_reply(acl).1);
        let query = Query::parse(uri.query().unwrap_or_default()).unwrap_or_default();
        let mut selectors = query.iter().map(|(name, _)| name);
        let selector = selectors.find(|name| *name != "versionId");
        let (assumed, reply) = match (selector, uri.path() == self.bucket_path) {
            (Some("acl"), true) => ("a private bucket of the owner's", acl(&self.bucket)),
            (Some("acl"), false) => {
                let mut object = Acl::private(ResourceKind::Object);
                object.set_owner(&self.owner);
                ("an object of the owner's", acl(&object))
            }
            (Some("tagging"), _) => ("no tags", found("<Tagging><TagSet/></Tagging>".into())),
            (Some("uploads"), _) => (
                "no upload is in progress",
                found("<ListMultipartUploadsResult/>".into()),
            ),
            (Some("policy"), _) => ("no policy yet", absent("NoSuchBucketPolicy")),
            (Some(_), _) => ("not set", absent("NoSuchConfiguration")),
            (None, true) => ("no such bucket yet", absent("NoSuchBucket")),
            (None, false) => ("the object exists", self.object_head()),
        };
        (Some(assumed), reply)
    }

    /// An object has the metadata that it was written with.
    fn object_head(&self) -> Response<Body> {
        let prefix = format!("{}meta-", self.dialect.prefix);
        let is_metadata = |name: &HeaderName| name.as_str().starts_with(&prefix);
        let mut reply = Response::<Body>::default();
        for call in self.calls().iter() {
            for (name, value) in call.head.headers.iter().filter(|it| is_metadata(it.0)) {
                reply.headers_mut().insert(name, value.clone());
            }
        }
        reply
    }

    fn calls(&self) -> MutexGuard<'_, Vec<Recorded>> {
        self.calls.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn absent(code: &str) -> Response<Body> {
    let mut reply = Response::new(format!("<Error><Code>{code}</Code></Error>").into());
    *reply.status_mut() = StatusCode::NOT_FOUND;
    reply
}
