//! The one way to create a bucket or an object. A [`Creation`] owns the ACL, the locks, and the
//! calls that must follow.
//!
//! | File | Job |
//! |---|---|
//! | `acl` | What a new resource's ACL is, and how much of it the call itself can carry. |
//! | `send` | The locks, and the call. |
//! | `follow_up` | The rest of the ACL and the tags. |
//! | `bucket`, `copy`, `multipart`, `update` | What each kind of call adds to those steps. |

use http::{HeaderMap, Response};

use self::copy::Staged;
use self::follow_up::{Deferred, FollowUp};
use super::service::audit;
use super::tags::StoredTags;
use super::{AclService, AclStore, LossReport, policy};
use crate::acl::{Acl, CreateOperation, Loss, ResourceKind, TranslatedAcl};
use crate::body::Body;
use crate::error::Error;
use crate::store::{Resource, Tags, Token};
use crate::upstream::StoreRequest;

mod acl;
mod bucket;
mod copy;
mod follow_up;
mod multipart;
mod send;
mod update;

pub(crate) use multipart::forget_upload;

/// A call whose ACL is settled. Nothing is left behind if it is never sent.
#[derive(Debug)]
#[must_use]
pub(crate) struct Creation<'a> {
    pub(crate) call: StoreRequest<'a>,
    plan: Plan<'a>,
}

impl<'a> Creation<'a> {
    /// With the ACL in the `caller`'s headers, or the meaning of their having none. `call` must have
    /// no header for which [`crate::dialect::is_acl_header`] holds.
    pub(crate) async fn new(
        service: AclService<'a>,
        operation: CreateOperation,
        call: StoreRequest<'a>,
        caller: &HeaderMap,
    ) -> Result<Self, Error> {
        let mut creation = Self::of(service, operation, call);
        let (plan, headers) = (&mut creation.plan, &mut creation.call.headers);
        let (resource, rules) = (Resource::current(plan.key), service.caller.acl);
        plan.stated = rules.read_create_acl(operation, resource.kind(), caller)?;
        if operation == CreateOperation::CompleteMultipart {
            multipart::prepare_completion(plan, headers);
            if plan.stated.is_none() {
                return Ok(creation);
            }
        }
        let asked = (plan.stated.clone()).unwrap_or_else(|| rules.unstated(resource.kind()));
        let added = creation.add_acl(&asked).await;
        added.inspect_err(|error| audit(&service, resource, &asked, Err(error)))?;
        Ok(creation)
    }

    /// With the ACL and the tags that the object has now: for a `Copy` onto itself, or an `Upload`
    /// that appends to it.
    pub(crate) async fn unchanged(
        service: AclService<'a>,
        operation: CreateOperation,
        call: StoreRequest<'a>,
    ) -> Result<Self, Error> {
        let mut creation = Self::of(service, operation, call);
        // A copy reads them when it is sent, under its lock. Of appends, only Ceph's resets them.
        if operation == CreateOperation::Upload && service.bucket.profile().is_some() {
            update::prepare_append(&mut creation.plan, &mut creation.call.headers).await?;
        }
        Ok(creation)
    }

    /// With an ACL that is fitted to the store already. Both ends of a multipart upload are given
    /// the same ACL and tags.
    pub(crate) fn fitted(
        service: AclService<'a>,
        operation: CreateOperation,
        call: StoreRequest<'a>,
        acl: &Acl,
        own: &Tags,
    ) -> Result<Self, Error> {
        let mut creation = Self::of(service, operation, call);
        let (plan, headers) = (&mut creation.plan, &mut creation.call.headers);
        let dialect = service.bucket.dialect();
        let (is_whole, is_last) = (
            operation == CreateOperation::Upload,
            operation != CreateOperation::InitiateMultipart,
        );

        let carried = acl::headers(&service, CreateOperation::Upload, acl);
        let tags = StoredTags {
            own: own.clone(),
            policy_tags: plan.acls.policy_tags(acl),
        };
        let drops_tags = !is_whole && multipart::defers_tags(&service);
        if is_last && (carried.is_none() || (drops_tags && tags.policy_tags != Default::default()))
        {
            plan.follow_up.acl = Some(Deferred::Given(acl.clone()));
        }
        if is_last && drops_tags && !own.is_empty() {
            plan.follow_up.tags = Some(Deferred::Given(own.clone()));
        }
        if is_whole || is_last == dialect.acl.uploads.acl_on_complete {
            headers.extend(
                carried.unwrap_or_else(|| acl::private_headers(&service, operation, acl.kind)),
            );
        }
        if (is_whole || !is_last)
            && !drops_tags
            && let Some(value) = tags.header_value()?
        {
            headers.insert(dialect.header("tagging")?, value);
        }
        plan.translated = Some(TranslatedAcl {
            acl: acl.clone(),
            losses: Vec::<Loss>::new(),
        });
        Ok(creation)
    }

    /// Whether the object stays more closed than its ACL until a second call.
    pub(crate) fn has_follow_up(&self) -> bool {
        !self.plan.follow_up.is_empty()
    }

    /// Passes on the result of a step before sending. The audit log must learn of its failure.
    pub(crate) fn audited<T>(&self, result: Result<T, Error>) -> Result<T, Error> {
        result.inspect_err(|error| {
            self.plan
                .audit(Resource::current(self.plan.key), Err(error))
        })
    }

    fn of(service: AclService<'a>, operation: CreateOperation, call: StoreRequest<'a>) -> Self {
        let plan = Plan {
            service,
            acls: service.acl_store(),
            operation,
            key: call.key,
            stated: None,
            translated: None,
            append_token: None,
            follow_up: FollowUp::default(),
            staged: None,
        };
        Self { call, plan }
    }

    async fn add_acl(&mut self, asked: &Acl) -> Result<(), Error> {
        let (plan, headers) = (&mut self.plan, &mut self.call.headers);
        let (service, operation) = (&plan.service, plan.operation);
        let translated = acl::translate(service, plan.key, asked).await?;
        let acl = &translated.acl;
        match operation {
            CreateOperation::CreateBucket => bucket::enable_acls(&plan.acls, headers),
            CreateOperation::CompleteMultipart => {}
            _ if plan.acls.uses_policy() => {
                let mut tags = StoredTags::from_header(headers)?;
                tags.policy_tags = plan.acls.policy_tags(acl);
                // A copy gets its policy tags when it is sent, and a multipart upload at its end.
                if operation != CreateOperation::Upload {
                    tags.check()?;
                    tags.policy_tags = Default::default();
                }
                tags.to_header(headers)?;
            }
            _ => {}
        }
        if operation == CreateOperation::InitiateMultipart {
            multipart::save_tags(service, headers)?;
        }

        if let Some(carried) = acl::headers(service, operation, acl) {
            headers.extend(carried);
        } else {
            follow_up::check_allowed(service, acl).await?;
            if operation == CreateOperation::InitiateMultipart {
                multipart::save_acl(service, acl, headers)?;
            } else {
                plan.follow_up.acl = Some(Deferred::Given(acl.clone()));
            }
            headers.extend(acl::private_headers(service, operation, acl.kind));
        }
        if acl.kind == ResourceKind::Object {
            policy::objects::ensure_statement(&plan.acls, acl).await?;
        }
        plan.translated = Some(translated);
        Ok(())
    }
}

/// A call that the store has accepted, and whose ACL is complete.
#[derive(Debug)]
pub(crate) struct Created {
    /// In the store's dialect.
    pub(crate) reply: Response<Body>,
    pub(crate) report: LossReport,
}

/// All of a creation but its call.
#[derive(Debug)]
struct Plan<'a> {
    service: AclService<'a>,
    acls: AclStore<'a>,
    operation: CreateOperation,
    key: &'a str,
    /// The ACL as the caller stated it, if it did.
    stated: Option<Acl>,
    /// What that, or its absence, came to. `None` if the call does not decide the ACL.
    translated: Option<TranslatedAcl>,
    append_token: Option<String>,
    follow_up: FollowUp,
    staged: Option<Staged>,
}

impl<'a> Plan<'a> {
    fn acl(&self) -> Option<&Acl> {
        self.translated.as_ref().map(|translated| &translated.acl)
    }

    fn token(&self) -> Token<'a> {
        Token {
            bucket: self.acls.bucket,
            key: self.key,
        }
    }

    fn audit(&self, resource: Resource<'_>, outcome: Result<(), &Error>) {
        if let Some((asked, translated)) = self.stated.as_ref().zip(self.translated.as_ref()) {
            audit(&self.service, resource, asked, outcome.map(|()| translated));
        }
    }
}
