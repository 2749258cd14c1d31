//! What every operation is given: who calls, where the call goes, and what it asks for.

use std::fmt::Display;
use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Method};

use super::address::Address;
use super::caller::Caller;
use super::header::VendorHeader;
use super::operation::{Operation, OperationKind};
use crate::body::{Body, Digest};
use crate::config::{Cloud, Config, Peer, Route};
use crate::coordination::Guard;
use crate::dialect::Dialect;
use crate::error::Error;
use crate::multipart::Step;
use crate::profile::Profile;
use crate::store::{Bucket, Resource, WriteGate};
use crate::telemetry::{RequestId, RequestRecord};
use crate::upstream::{Client, Store};
use crate::wire::Query;

/// What a request is served with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shared<'a> {
    pub(crate) config: &'a Arc<Config>,
    pub(crate) client: &'a Client,
    pub(crate) request_id: RequestId,
    pub(crate) peer: Peer,
}

/// One verified caller, one bucket and key, and the store that serves them.
#[derive(Clone, Copy, Debug)]
pub(super) struct RequestContext<'a> {
    pub(super) shared: Shared<'a>,
    pub(super) caller: Caller<'a>,
    pub(super) address: &'a Address<'a>,
    pub(super) route: &'a Route,
    /// The route's target or its old store, with the keys of the caller's own account.
    pub(super) store: Store<'a>,
    /// The store's name for the bucket.
    pub(super) bucket: &'a str,
    pub(super) key: &'a str,
    /// The locks that an enclosing step has taken.
    pub(super) held: &'a Guard,
    /// On a route with a mirror, what the request's writes must pass.
    pub(super) gate: Option<&'a dyn WriteGate>,
    /// The store's name for the bucket of a copy's source, where a move has decided that.
    pub(super) source_bucket: Option<&'a str>,
}

impl<'a> RequestContext<'a> {
    pub(super) fn new(
        shared: Shared<'a>,
        caller: Caller<'a>,
        address: &'a Address<'a>,
        route: &'a Route,
        bucket: &'a str,
    ) -> Result<Self, Error> {
        Self::on(shared, caller, address, route, (&route.to, bucket))
    }

    /// For a bucket on any of the route's stores.
    pub(super) fn on(
        shared: Shared<'a>,
        caller: Caller<'a>,
        address: &'a Address<'a>,
        route: &'a Route,
        (cloud, bucket): (&'a Cloud, &'a str),
    ) -> Result<Self, Error> {
        Ok(Self {
            shared,
            caller,
            address,
            route,
            store: Store {
                client: shared.client,
                cloud,
                credentials: caller.credentials_at(cloud)?,
            },
            bucket,
            key: &address.key,
            held: Guard::NONE,
            gate: None,
            source_bucket: None,
        })
    }

    /// The same caller and key, at another store.
    pub(super) fn at(&self, cloud: &'a Cloud, bucket: &'a str) -> Result<Self, Error> {
        let store = Store {
            cloud,
            credentials: self.caller.credentials_at(cloud)?,
            ..self.store
        };
        Ok(Self {
            store,
            bucket,
            gate: None,
            ..*self
        })
    }

    pub(super) fn store_dialect(&self) -> &'static Dialect {
        self.store.cloud.store_dialect()
    }

    /// Whether caller and store speak the same dialect, so that what the gateway does not know
    /// still means the same to both.
    pub(super) fn is_native(&self) -> bool {
        self.caller.dialect == self.store_dialect()
    }

    /// Whether the store may skip what it does not know, as S3 stores other than Amazon's do.
    pub(super) fn is_lenient(&self) -> bool {
        self.profile().is_some_and(|it| !it.is_reference)
    }

    /// Whether the store is the caller's own vendor's, and so does just what the caller expects.
    pub(super) fn is_same_vendor(&self) -> bool {
        self.is_native() && !self.is_lenient()
    }

    /// The caller's name for the bucket.
    pub(super) fn caller_bucket(&self) -> &'a str {
        self.address.bucket.unwrap_or_default()
    }

    pub(super) fn bucket(&self) -> Bucket<'a> {
        let bucket = Bucket::new(self.shared.config, self.store, self.bucket).holding(self.held);
        self.gate.map_or(bucket, |gate| bucket.behind(gate))
    }

    /// The store's profile, if it is of the dialect that has them.
    pub(super) fn profile(&self) -> Option<&'static Profile> {
        self.store.cloud.s3_profile()
    }

    /// Whether the store has a fault that the gateway must make up for.
    pub(super) fn has_fault(&self, fault: impl Fn(&Profile) -> bool) -> bool {
        self.profile().is_some_and(fault)
    }

    /// The object's headers as the store gives them. `None` if it is absent, or hidden from this caller.
    pub(super) async fn head_object(&self) -> Result<Option<HeaderMap>, Error> {
        Ok(self
            .bucket()
            .head(Resource::current(self.key))
            .await?
            .found())
    }

    pub(super) fn check_supported(&self, operation: &Operation) -> Result<(), Error> {
        let (traffic, name) = (self.store_dialect().traffic, operation.name);
        match operation.kind {
            _ if self.is_native() => Ok(()),
            OperationKind::Other => Err(self.cannot_carry("this operation")),
            _ if traffic.lacks(name) => Err(self.cannot_carry(name.as_str())),
            _ => Ok(()),
        }
    }

    /// The refusal of something that only some S3 stores do.
    pub(super) fn store_lacks(&self, what: impl Display) -> Error {
        match self.profile() {
            Some(profile) if profile.name.is_empty() => Error::not_translatable(format!(
                "{what} cannot be carried: not every S3 store does that. Set `profile` on cloud {:?} to say which store it is",
                self.store.cloud.name
            )),
            Some(profile) => {
                Error::not_translatable(format!("{what} cannot be carried to {}", profile.title))
            }
            None => self.cannot_carry(what),
        }
    }

    /// The refusal of something that the store's dialect cannot say.
    pub(super) fn cannot_carry(&self, what: impl Display) -> Error {
        let (from, to) = (self.caller.dialect.title, self.store_dialect().title);
        Error::not_translatable(format!("{what} cannot be carried from {from} to {to}"))
    }
}

/// What the caller asked for: verified, without its signature, and still in the caller's dialect.
#[derive(Debug)]
pub(super) struct CallerRequest<'a> {
    pub(super) operation: &'static Operation,
    pub(super) method: &'a Method,
    pub(super) headers: &'a HeaderMap,
    pub(super) query: Query,
    pub(super) body: Body,
    pub(super) record: &'a mut RequestRecord,
}

impl CallerRequest<'_> {
    /// The same request with another body, to serve from a second store.
    pub(super) fn again(&mut self, body: Body) -> CallerRequest<'_> {
        CallerRequest {
            operation: self.operation,
            method: self.method,
            headers: self.headers,
            query: self.query.clone(),
            body,
            record: self.record,
        }
    }

    pub(super) fn take_body(&mut self) -> Body {
        mem::take(&mut self.body)
    }

    pub(super) fn version(&self) -> Option<&str> {
        self.query.get("versionId").filter(|id| !id.is_empty())
    }

    pub(super) fn resource<'r>(&'r self, key: &'r str) -> Resource<'r> {
        Resource {
            key,
            version: self.version(),
        }
    }

    /// Whether the names in the reply are to be percent-encoded.
    pub(super) fn wants_encoding(&self) -> bool {
        let encoding = self.query.get("encoding-type");
        encoding.is_some_and(|encoding| encoding.eq_ignore_ascii_case("url"))
    }

    /// The body, checked against each digest that is not `sent` on for the store to check.
    pub(super) async fn checked_body(&mut self, sent: &HeaderMap) -> Result<Body, Error> {
        let digests = self.digests(sent)?;
        self.take_body().checked(digests).await
    }

    /// Reads all of the body, and checks it against every digest that the caller gave.
    pub(super) async fn buffer(&mut self, limit: usize) -> Result<Bytes, Error> {
        let digests = self.digests(&HeaderMap::new())?;
        let name = self.operation.name.as_str();
        let too_large = || {
            let message = format!("the body of {name} may have at most {limit} bytes");
            Error::bad_request("MaxMessageLengthExceeded", message)
        };
        let body = self.take_body().buffer_document(limit, too_large).await?;
        digests.iter().try_for_each(|digest| digest.check(&body))?;
        Ok(body)
    }

    fn digests(&self, sent: &HeaderMap) -> Result<Vec<Digest>, Error> {
        let kind = self.operation.kind;
        Digest::all_but(self.headers, |name, value| {
            let is_elsewhere = match VendorHeader::of(name.as_str()) {
                // On a completion, these describe the object and not the list of its parts.
                Some((_, VendorHeader::Checksum)) => {
                    kind == OperationKind::Multipart(Step::Complete)
                }
                _ => kind != OperationKind::Other && sent.contains_key(name),
            };
            is_elsewhere || value.is_empty()
        })
    }
}
