//! Carries ACLs along a route: reads what the caller means, fits it to the target, and applies it.
//!
//! An [`AclTranslator`] translates, without I/O. An [`AclStore`] reads and writes the result on a store, by
//! whatever means that store enforces with. An [`AclService`] joins the two for one request.

use std::pin::pin;

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue, Response};

use crate::access::{AclStore, AclTranslator};
use crate::acl::Acl;
use crate::config::{Account, Config, Route};
use crate::dialect::Dialect;
use crate::error::Error;
use crate::store::{Bucket, Resource};
use crate::telemetry::{RequestId, Signer, output};

mod change;
mod report;

pub(crate) use report::LossReport;
pub(super) use report::audit;

/// The ACL calls of one caller on one bucket of a store.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AclService<'a> {
    pub(crate) config: &'a Config,
    pub(crate) route: &'a Route,
    /// The spelling that the caller used: its cloud's dialect, or that dialect's S3 mode.
    pub(crate) caller: &'static Dialect,
    /// `None` for an anonymous caller.
    pub(crate) account: Option<&'a Account>,
    pub(crate) signer: Signer<'a>,
    /// On the route's target or its fallback, with that account's keys.
    pub(crate) bucket: Bucket<'a>,
    pub(crate) request_id: RequestId,
}

impl<'a> AclService<'a> {
    /// For a command, which serves no request.
    pub(crate) fn of_command(
        acls: AclStore<'a>,
        route: &'a Route,
        account: Option<&'a Account>,
    ) -> Self {
        Self {
            config: acls.config,
            route,
            caller: acls.caller,
            account,
            signer: Signer::default(),
            bucket: acls.bucket,
            request_id: RequestId::new(),
        }
    }

    /// Serves `PUT ?acl`, given the caller's headers and its checked body.
    pub(crate) async fn put_acl(
        &self,
        resource: Resource<'_>,
        headers: &HeaderMap,
        body: &[u8],
    ) -> Result<Reply, Error> {
        let asked = self
            .caller
            .acl
            .read_request(resource.kind(), headers, body)?;
        // The lookups must be about the very bucket or object that is written.
        let changed = match self.acl_store().lock(resource).await {
            Ok(guard) => guard.run(pin!(self.change(&guard, resource, &asked))).await,
            Err(error) => Err(error),
        };
        let outcome = changed.as_ref().map(|(fit, _)| fit);
        output::together(|| audit(self, resource, &asked, outcome));

        let (fit, mut headers) = changed?;
        let version = self.version(&headers);
        // This map has room for the caller's next request too, which hyper reads into it.
        headers.clear();
        headers.extend(version);
        let mut response = Response::default();
        *response.headers_mut() = headers;
        Ok(Reply {
            response,
            report: LossReport::of(&fit),
        })
    }

    /// Serves `GET ?acl`.
    pub(crate) async fn get_acl(&self, resource: Resource<'_>) -> Result<Reply, Error> {
        self.caller.acl.check_has_acl(resource.kind())?;
        let (translator, acl_store) = (self.translator(), self.acl_store());
        let (mut stored, reply) = acl_store.read(resource).await?;
        if translator.must_flatten(&stored) {
            stored = stored.flatten(&self.bucket_acl().await?);
        }

        let (mut headers, document) = self.caller.acl.write_reply(&translator.present(&stored));
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/xml"));
        headers.extend(self.version(&reply));
        let mut response = Response::new(Bytes::from(document));
        *response.headers_mut() = headers;
        Ok(Reply {
            response,
            report: LossReport::default(),
        })
    }

    pub(crate) fn translator(&self) -> AclTranslator<'a> {
        AclTranslator {
            config: self.config,
            route: self.route,
            caller: self.caller,
            target: self.bucket.store.cloud,
        }
    }

    pub(crate) fn acl_store(&self) -> AclStore<'a> {
        let identity = self
            .account
            .and_then(|account| account.identity(self.bucket.store.cloud));
        AclStore {
            config: self.config,
            bucket: self.bucket,
            id: identity.map(|identity| identity.id.as_str()),
            caller: self.caller,
        }
    }

    /// The bucket's ACL, for a decision about one of its objects.
    pub(super) async fn bucket_acl(&self) -> Result<Acl, Error> {
        match Box::pin(self.acl_store().read(Resource::BUCKET)).await {
            Ok((acl, _)) => Ok(acl),
            Err(error) => Err(error.explain_denial(format_args!(
                    "what an object allows on {} depends on its bucket's ACL, which this caller may not read",
                    self.bucket.dialect().title
                ),
            )),
        }
    }

    /// The version id in a store's reply, as the caller's header.
    fn version(&self, reply: &HeaderMap) -> Option<(HeaderName, HeaderValue)> {
        let version = self.bucket.dialect().version_of(reply)?;
        Some((self.caller.header("version-id").ok()?, version.clone()))
    }
}

/// A successful ACL call.
#[derive(Debug)]
pub(crate) struct Reply {
    /// In the caller's dialect, but for the request id.
    pub(crate) response: Response<Bytes>,
    pub(crate) report: LossReport,
}

/// The largest ACL body that is accepted.
pub(crate) const MAX_ACL_BODY: usize = 256 * 1024;
