//! Reads and writes ACLs on a store, by whatever means that store enforces them with.

use std::borrow::Cow;
use std::time::Duration;

use http::HeaderMap;

use self::policy::AclHash;
use self::tags::PolicyTags;
use crate::acl::{Acl, ResourceKind};
use crate::config::{Config, EnforceWith};
use crate::coordination::{Guard, Mode};
use crate::dialect::Dialect;
use crate::error::Error;
use crate::store::{Bucket, Resource};

pub(super) mod native;
pub(crate) mod policy;
pub(crate) mod public_access;
pub(crate) mod tags;
mod with_policy;

pub(crate) use with_policy::policy_with;

/// The ACLs of one bucket on one store, as one account. Ids are the store's.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AclStore<'a> {
    pub(crate) config: &'a Config,
    pub(crate) bucket: Bucket<'a>,
    /// The store's id of the account whose keys `bucket` holds.
    pub(crate) id: Option<&'a str>,
    /// The dialect that the ACLs come from, which decides whether inheriting objects need a policy tag.
    pub(crate) caller: &'static Dialect,
}

impl AclStore<'_> {
    /// The ACL in force, and the headers of the store's reply.
    pub(crate) async fn read(&self, resource: Resource<'_>) -> Result<(Acl, HeaderMap), Error> {
        match (self.uses_policy(), resource.kind()) {
            (false, _) => native::read(self, resource).await,
            (true, ResourceKind::Bucket) => with_policy::read_bucket(self).await,
            (true, ResourceKind::Object) => with_policy::read_object(self, resource).await,
        }
    }

    /// Replaces the ACL with one that has been fitted to this store, and returns the headers of
    /// the store's reply. A failure leaves no more access than the old ACL or the new one gives.
    pub(crate) async fn write(
        &self,
        guard: &Guard,
        resource: Resource<'_>,
        acl: &Acl,
    ) -> Result<HeaderMap, Error> {
        let written = match (self.uses_policy(), resource.kind()) {
            (false, _) => native::write(self, guard, resource, acl).await,
            (true, ResourceKind::Bucket) => {
                Box::pin(with_policy::write_bucket(self, guard, acl)).await
            }
            (true, ResourceKind::Object) => {
                Box::pin(with_policy::write_object(self, guard, resource, acl)).await
            }
        };
        match written {
            Err(error) => {
                Err(Box::pin(public_access::explain_refusal(self, error, acl.is_public())).await)
            }
            written => written,
        }
    }

    /// Locks a resource for the replacement of its ACL.
    pub(crate) async fn lock(&self, resource: Resource<'_>) -> Result<Guard, Error> {
        let mode = if self.uses_policy() {
            Mode::Exclusive
        } else {
            Mode::SetAcl
        };
        self.bucket.lock([resource.key], mode).await
    }

    /// The store's id of a resource's owner.
    pub(crate) async fn owner(&self, resource: Resource<'_>) -> Result<String, Error> {
        // Where only the owner can write an ACL, the store will refuse anyone else.
        if self.acls_are_off() || self.bucket.dialect().acl.only_owner_sets_acls() {
            return self
                .id
                .map(str::to_owned)
                .ok_or_else(|| Error::access_denied("Access denied"));
        }
        let (acl, _) = native::read(self, resource).await?;
        acl.owner()
            .map(str::to_owned)
            .ok_or_else(|| Error::bad_gateway("the store's ACL names no owner"))
    }

    /// The policy tags that an object with this ACL carries.
    pub(crate) fn policy_tags(&self, acl: &Acl) -> PolicyTags {
        PolicyTags {
            inherits: acl.inherits && self.needs_policy_tags(),
            acl_hash: (self.acls_are_off() && acl.is_shared()).then(|| AclHash::of(acl)),
        }
    }

    /// The part of an ACL that is left to the store's own ACLs, if they are on.
    pub(crate) fn native_part<'n>(&self, acl: &'n Acl) -> Option<Cow<'n, Acl>> {
        match self.mode() {
            EnforceWith::Acl => Some(Cow::Borrowed(acl)),
            EnforceWith::AclAndPolicy => Some(Cow::Owned(acl.alone())),
            EnforceWith::Policy => None,
        }
    }

    /// Whether a write that names a false owner fails with nothing changed.
    pub(super) fn checks_owner(&self) -> bool {
        !self.uses_policy() && self.bucket.dialect().acl.checks_owner()
    }

    pub(crate) fn needs_policy_tags(&self) -> bool {
        self.mode().tags_inheritance(self.caller)
    }

    pub(super) fn uses_policy(&self) -> bool {
        self.mode().uses_policy()
    }

    pub(super) fn acls_are_off(&self) -> bool {
        !self.mode().uses_acls()
    }

    fn mode(&self) -> EnforceWith {
        self.bucket.store.cloud.enforce_with
    }
}

/// Makes up to three attempts at something that its caller could not simply ask for again.
pub(super) async fn retry<T, F>(attempt: impl Fn() -> F) -> Result<T, Error>
where
    F: Future<Output = Result<T, Error>>,
{
    for pause in [50, 500].map(Duration::from_millis) {
        match attempt().await {
            Err(error) if error.is_transient() => tokio::time::sleep(pause).await,
            done => return done,
        }
    }
    attempt().await
}
