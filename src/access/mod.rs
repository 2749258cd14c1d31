//! Carries ACLs along a route: reads what the caller means, fits it to the target, and applies it.

use std::borrow::Cow;

use bytes::Bytes;
use http::{HeaderMap, Response};

use crate::config::{Account, Config, Route};
use crate::dialect::Dialect;
use crate::error::Error;
use crate::telemetry::{RequestId, Translation};
use crate::upstream::Store;
use crate::wire::xml::Element;

/// One caller's way to one bucket on the target.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bridge<'a> {
    pub(crate) config: &'a Config,
    pub(crate) route: &'a Route,
    /// The spelling that the caller used: its cloud's dialect, or that dialect's S3 mode.
    pub(crate) caller: &'static Dialect,
    /// `None` for an anonymous caller.
    pub(crate) account: Option<&'a Account>,
    /// The store, with that account's keys.
    pub(crate) store: Store<'a>,
    /// The store's name for the bucket.
    pub(crate) bucket: &'a str,
    pub(crate) request_id: RequestId,
}

impl Bridge<'_> {
    /// Serves `PUT ?acl`, given the caller's headers and its checked body.
    pub(crate) async fn put_acl(
        &self,
        resource: Resource<'_>,
        headers: &HeaderMap,
        body: &[u8],
    ) -> Result<Reply, Error> {
        todo!()
    }

    /// Serves `GET ?acl`.
    pub(crate) async fn get_acl(&self, resource: Resource<'_>) -> Result<Reply, Error> {
        todo!()
    }

    /// Translates the ACL that rides on a call, or the meaning of its having none.
    ///
    /// `caller` is the caller's headers. `upstream` is the translated call's, without any for which
    /// [`is_acl_header`] holds; the target's ACL and tagging headers are added to it.
    pub(crate) async fn prepare(
        &self,
        carrier: Carrier,
        key: &str,
        caller: &HeaderMap,
        upstream: &mut HeaderMap,
    ) -> Result<Rider, Error> {
        todo!()
    }

    /// Completes what [`Self::prepare`] began, once the store has accepted the call. `reply` is the
    /// headers of the store's reply.
    pub(crate) async fn finish(
        &self,
        rider: Rider,
        key: &str,
        reply: &HeaderMap,
    ) -> Result<Report, Error> {
        todo!()
    }

    /// Whether objects carry reserved tags here. If so, object tagging calls must go through
    /// [`Self::put_tags`] and [`hide_marks`], and a reply's tag count is not the caller's.
    pub(crate) fn marks_objects(&self) -> bool {
        false
    }

    /// Replaces an object's tags with the caller's, keeping the reserved ones. Returns the headers
    /// of the store's reply.
    pub(crate) async fn put_tags(
        &self,
        resource: Resource<'_>,
        tags: Vec<(String, String)>,
    ) -> Result<HeaderMap, Error> {
        todo!()
    }
}

/// Removes the reserved tags from a `Tagging` document.
pub(crate) fn hide_marks(tagging: &mut Element) {}

/// Whether a header or form field sets an ACL in any dialect.
pub(crate) fn is_acl_header(name: &str) -> bool {
    todo!()
}

/// How callers on `route` see the id of an account of `route.to`, spelled for their XML.
pub(crate) fn caller_id(
    config: &Config,
    route: &Route,
    caller: &Dialect,
    upstream_id: &str,
) -> String {
    todo!()
}

/// The bucket if `key` is empty, and else an object.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Resource<'a> {
    pub(crate) key: &'a str,
    pub(crate) version: Option<&'a str>,
}

/// The calls that an ACL can ride on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Carrier {
    CreateBucket,
    Upload,
    Copy,
    InitiateMultipart,
    CompleteMultipart,
}

/// What is left to do for an ACL after the call it rides on.
#[derive(Debug)]
#[must_use]
pub(crate) struct Rider(());

/// A successful ACL call.
#[derive(Debug)]
pub(crate) struct Reply {
    /// In the caller's dialect, but for the request id.
    pub(crate) response: Response<Bytes>,
    pub(crate) report: Report,
}

#[derive(Debug, Default)]
pub(crate) struct Report {
    /// `None` if no ACL was translated.
    pub(crate) translation: Option<Translation>,
}

impl Report {
    /// Adds `x-aclbridge-dropped` if anything was dropped.
    pub(crate) fn annotate(&self, headers: &mut HeaderMap) {}
}

/// The largest ACL body that is accepted.
pub(crate) const MAX_ACL_BODY: usize = 256 * 1024;

/// Tag and user metadata names that start with this are the gateway's own.
pub(crate) const RESERVED_NAME: &str = "aclbridge-";
