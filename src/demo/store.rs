//! The demo store's server: path-style S3 over HTTP, with signatures checked.

use std::convert::Infallible;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use bytes::Bytes;
use http::request::Parts;
use http::{Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::sync::mpsc;

use super::buckets::{Buckets, Order, document};
use crate::body::Digest;
use crate::config::{Cloud, Config};
use crate::error::Error;
use crate::signature::{Claim, Target};
use crate::wire::xml::Element;
use crate::wire::{Query, percent};

/// A write as the store got it.
#[derive(Debug)]
pub(crate) struct Received {
    pub(crate) head: Parts,
    /// Empty but for an ACL.
    pub(crate) document: Bytes,
    pub(crate) status: StatusCode,
}

/// `config` has the store's accounts and their keys.
pub(super) async fn serve(listener: TcpListener, config: Config, log: mpsc::Sender<Received>) {
    let buckets = Mutex::default();
    let store = Arc::new(MemoryStore {
        config,
        buckets,
        log,
    });
    while let Ok((socket, _)) = listener.accept().await {
        let store = store.clone();
        let service = service_fn(move |request| store.clone().answer(request));
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service));
    }
}

struct MemoryStore {
    config: Config,
    buckets: Mutex<Buckets>,
    log: mpsc::Sender<Received>,
}

impl MemoryStore {
    async fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
    ) -> Result<Response<Full<Bytes>>, Infallible> {
        let (head, body) = request.into_parts();
        let body = Limited::new(body, MAX_OBJECT).collect().await;
        let body = body.map(|body| body.to_bytes()).map_err(|_| {
            let limit = MAX_OBJECT >> 20;
            let message = format!("the demo's store takes whole objects of up to {limit} MiB");
            Error::bad_request("EntityTooLarge", message)
        });
        let served = body.clone().and_then(|body| self.execute(&head, body));
        let reply = served.unwrap_or_else(|error| {
            let root = Element::new("Error")
                .with(Element::leaf("Code", error.code.clone()))
                .with(Element::leaf("Message", &error.message));
            let mut reply = document(&root);
            *reply.status_mut() = error.status;
            reply
        });

        if !head.method.is_safe() {
            let is_acl = head.uri.query() == Some("acl");
            // The log is for show, and must not hold the store up.
            let _ = self.log.try_send(Received {
                document: body.ok().filter(|_| is_acl).unwrap_or_default(),
                status: reply.status(),
                head,
            });
        }
        Ok(reply.map(Full::new))
    }

    fn execute(&self, head: &Parts, body: Bytes) -> Result<Response<Bytes>, Error> {
        let path = head.uri.path();
        let rest = path.strip_prefix('/').unwrap_or(path);
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        let raw_query = head.uri.query().unwrap_or_default();
        let target = Target {
            method: &head.method,
            path,
            raw_query,
            query: &Query::parse(raw_query)?,
            bucket: Some(bucket).filter(|name| !name.is_empty()),
            key: &percent::decode(key)?,
            virtual_host: false,
        };
        let cloud = self.config.cloud(super::STORE);
        let cloud = cloud.ok_or_else(|| Error::internal("the demo has no store"))?;
        let caller = self.authenticate(cloud, &target, head)?;
        for digest in Digest::all(&head.headers)? {
            digest.check(&body)?;
        }
        let mut buckets = self.buckets.lock().unwrap_or_else(PoisonError::into_inner);
        buckets.execute(&Order {
            rules: cloud.dialect.acl,
            caller,
            target,
            headers: &head.headers,
            body,
        })
    }

    /// The caller's id, or `None` if the request is not signed.
    fn authenticate(
        &self,
        cloud: &Cloud,
        target: &Target<'_>,
        head: &Parts,
    ) -> Result<Option<&str>, Error> {
        let Some(claim) = Claim::find(&head.headers, target.query)? else {
            return Ok(None);
        };
        let unknown = || Error::caller(StatusCode::FORBIDDEN, "InvalidAccessKeyId", "No such key");
        let holder = self.config.key_holder(claim.access_key, Some(cloud));
        let holder = holder.ok_or_else(unknown)?;
        claim.verify(
            target,
            &head.headers,
            holder.credentials,
            None,
            SystemTime::now(),
        )?;
        Ok(holder.account.identity(cloud).map(|it| it.id.as_str()))
    }
}

const MAX_OBJECT: usize = 8 << 20;
