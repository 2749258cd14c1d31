//! Carries ACLs along a route: reads what the caller means, fits it to the target, and applies it.
//!
//! A [`Crossing`] translates, without I/O. A [`Keeper`] reads and writes the result on a store, by
//! whatever means that store enforces with. A [`Bridge`] joins the two for one request.

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue, Response};

use crate::acl::{Acl, Kind};
use crate::config::{Account, Cloud, Config, Route};
use crate::dialect::{self, Dialect};
use crate::error::Error;
use crate::telemetry::RequestId;
use crate::upstream::Store;

mod change;
mod copy;
mod crossing;
mod keeper;
mod locks;
mod obstacles;
mod policy;
mod report;
mod rider;
mod tags;

pub(crate) use crossing::{Circumstances, Crossing};
pub(crate) use keeper::Keeper;
pub(crate) use report::Report;
pub(crate) use rider::{Carrier, Rider};
pub(crate) use tags::hide_marks;

/// One caller's way to one bucket on a store.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bridge<'a> {
    pub(crate) config: &'a Config,
    pub(crate) route: &'a Route,
    /// The spelling that the caller used: its cloud's dialect, or that dialect's S3 mode.
    pub(crate) caller: &'static Dialect,
    /// `None` for an anonymous caller.
    pub(crate) account: Option<&'a Account>,
    /// The route's target or its fallback, with that account's keys.
    pub(crate) store: Store<'a>,
    /// The store's name for the bucket.
    pub(crate) bucket: &'a str,
    pub(crate) request_id: RequestId,
}

impl<'a> Bridge<'a> {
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
        let changed = self.change(resource, &asked).await;
        self.audit(resource, &asked, changed.as_ref().map(|(fit, _)| fit));

        let (fit, reply) = changed?;
        let mut response = Response::default();
        self.copy_version(&reply, response.headers_mut());
        Ok(Reply {
            response,
            report: Report::of(&fit),
        })
    }

    /// Serves `GET ?acl`.
    pub(crate) async fn get_acl(&self, resource: Resource<'_>) -> Result<Reply, Error> {
        self.caller.acl.check_has_acl(resource.kind())?;
        let (crossing, keeper) = (self.crossing(), self.keeper());
        let (mut stored, reply) = keeper.read(resource).await?;
        if crossing.must_flatten(&stored) {
            stored = stored.flatten(&self.bucket_acl().await?);
        }

        let (mut headers, document) = self.caller.acl.write_reply(&crossing.present(&stored));
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/xml"));
        self.copy_version(&reply, &mut headers);
        let mut response = Response::new(Bytes::from(document));
        *response.headers_mut() = headers;
        Ok(Reply {
            response,
            report: Report::default(),
        })
    }

    /// Whether objects carry reserved tags here. If so, object tagging calls must go through
    /// [`Self::put_tags`] and [`hide_marks`], and a reply's tag count is not the caller's.
    pub(crate) fn marks_objects(&self) -> bool {
        self.keeper().uses_policy()
    }

    pub(crate) fn crossing(&self) -> Crossing<'a> {
        Crossing {
            config: self.config,
            route: self.route,
            caller: self.caller,
            target: self.store.cloud,
        }
    }

    pub(crate) fn keeper(&self) -> Keeper<'a> {
        let identity = self
            .account
            .and_then(|account| account.identity(self.store.cloud));
        Keeper {
            config: self.config,
            store: self.store,
            bucket: self.bucket,
            id: identity.map(|identity| identity.id.as_str()),
            caller: self.caller,
        }
    }

    /// The bucket's ACL, for a decision about one of its objects.
    async fn bucket_acl(&self) -> Result<Acl, Error> {
        match self.keeper().read(Resource::BUCKET).await {
            Ok((acl, _)) => Ok(acl),
            Err(error) => Err(explain_denial(
                error,
                format_args!(
                    "what an object allows on {} depends on its bucket's ACL, which this caller may not read",
                    self.store.cloud.dialect.title
                ),
            )),
        }
    }

    fn copy_version(&self, from: &HeaderMap, to: &mut HeaderMap) {
        let Some(version) = version_of(self.store.cloud, from) else {
            return;
        };
        if let Ok(name) = self.caller.header("version-id") {
            to.insert(name, version.clone());
        }
    }
}

/// Whether a header or form field sets an ACL in any dialect.
pub(crate) fn is_acl_header(name: &str) -> bool {
    name.starts_with("x-")
        && dialect::ALL
            .iter()
            .any(|dialect| dialect.acl.is_acl_header(name))
}

/// How callers on `route` see the id of an account of `store`, spelled for their XML.
pub(crate) fn caller_id(
    config: &Config,
    route: &Route,
    store: &Cloud,
    caller: &'static Dialect,
    upstream_id: &str,
) -> String {
    let crossing = Crossing {
        config,
        route,
        caller,
        target: store,
    };
    (caller.acl.ids.in_xml)(&crossing.shown_id(&store.dialect.plain_id(upstream_id))).into_owned()
}

/// The bucket if `key` is empty, and else an object.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Resource<'a> {
    pub(crate) key: &'a str,
    pub(crate) version: Option<&'a str>,
}

impl<'a> Resource<'a> {
    pub(crate) const BUCKET: Self = Self::current("");

    pub(crate) const fn current(key: &'a str) -> Self {
        Self { key, version: None }
    }

    pub(crate) fn kind(&self) -> Kind {
        match self.key.is_empty() {
            true => Kind::Bucket,
            false => Kind::Object,
        }
    }
}

/// A successful ACL call.
#[derive(Debug)]
pub(crate) struct Reply {
    /// In the caller's dialect, but for the request id.
    pub(crate) response: Response<Bytes>,
    pub(crate) report: Report,
}

fn version_of<'a>(cloud: &Cloud, reply: &'a HeaderMap) -> Option<&'a HeaderValue> {
    let is_version =
        |name: &HeaderName| name.as_str().strip_prefix(cloud.dialect.prefix) == Some("version-id");
    reply
        .iter()
        .find(|(name, _)| is_version(name))
        .map(|(_, value)| value)
}

fn is_denial(error: &Error) -> bool {
    error.status == http::StatusCode::FORBIDDEN
}

/// A store's denial of a call that the caller did not make needs a reason to make sense.
fn explain_denial(mut error: Error, reason: impl std::fmt::Display) -> Error {
    if error.code == "AccessDenied" {
        error.message = format!("Access denied: {reason}");
    }
    error
}

/// The largest ACL body that is accepted.
pub(crate) const MAX_ACL_BODY: usize = 256 * 1024;

/// Tag and user metadata names that start with this are the gateway's own.
pub(crate) const RESERVED_NAME: &str = "aclbridge-";
