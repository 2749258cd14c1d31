//! Where a store cannot take an ACL or tags on the call that they come with, the resource is created
//! private and they follow in further calls.

use super::{Plan, acl, bucket, copy, multipart};
use crate::access::store::{native, retry};
use crate::access::{AclService, policy, tags};
use crate::acl::{Acl, CreateOperation, ResourceKind};
use crate::coordination::Guard;
use crate::error::Error;
use crate::store::{Resource, Tags};

#[derive(Debug, Default)]
pub(super) struct FollowUp {
    pub(super) acl: Option<Deferred<Acl>>,
    pub(super) tags: Option<Deferred<Tags>>,
    /// The multipart upload that the call completes.
    pub(super) upload_id: Option<String>,
    /// Whether a caller may be sending that completion again.
    pub(super) may_repeat: bool,
    /// What the key had before this completion left its token.
    pub(super) replaced_token: Option<Option<String>>,
    /// The note to leave, if only that can tell a repeat from the first completion.
    pub(super) completion_note: Option<String>,
    /// Whether the call creates a bucket that takes further calls to set up.
    pub(super) is_of_new_bucket: bool,
}

impl FollowUp {
    pub(super) fn is_empty(&self) -> bool {
        self.acl.is_none() && self.tags.is_none()
    }
}

#[derive(Debug)]
pub(super) enum Deferred<T> {
    Given(T),
    /// What the initiation of the multipart upload saved, if anything.
    Saved,
}

pub(super) async fn check_allowed(service: &AclService<'_>, acl: &Acl) -> Result<(), Error> {
    let who = if service.account.is_none() {
        "an anonymous caller may not make"
    } else if acl.kind == ResourceKind::Object
        && service.translator().bucket_owner_owns_all()
        && !acl::owns_bucket(service).await?
    {
        // Anyone else could store the object there, and would then be denied its ACL.
        "only the bucket's owner may make"
    } else {
        return Ok(());
    };
    let title = service.bucket.dialect().title;
    Err(Error::untranslatable(format!(
        "On {title} this ACL takes a second call, which {who}."
    )))
}

pub(super) async fn run(
    plan: &Plan<'_>,
    guard: &Guard,
    resource: Resource<'_>,
) -> Result<(), Error> {
    if plan.operation == CreateOperation::CreateBucket {
        return Box::pin(bucket::set_up(plan, guard)).await;
    }
    if plan.follow_up.is_empty() && !plan.acls.acls_are_off() {
        return Ok(());
    }
    // The caller cannot always try again, since a multipart upload has ended by now.
    let written = Box::pin(retry(|| write(plan, guard, resource))).await;
    written.map_err(|mut error| {
        let cause = &error.message;
        error.message = format!("the object is stored, but its ACL could not be set: {cause}");
        error
    })
}

async fn write(plan: &Plan<'_>, guard: &Guard, resource: Resource<'_>) -> Result<(), Error> {
    let (acls, follow_up) = (&plan.acls, &plan.follow_up);
    let saved = match &follow_up.upload_id {
        Some(upload_id) if follow_up.needs_saved() => {
            multipart::saved(acls, guard, resource, upload_id).await?
        }
        _ => Default::default(),
    };
    if let Some(own) = Deferred::or(&follow_up.tags, &saved.tags) {
        let put = || async {
            tags::write_own(acls, guard, resource, own.clone())
                .await
                .map(drop)
        };
        match native::as_owner(acls, guard, resource, put).await {
            // Amazon lets a caller without rights on tags make a copy that has none.
            Err(error) if error.is_denial() && own.is_empty() => {}
            written => written?,
        }
    }
    if let Some(acl) = Deferred::or(&follow_up.acl, &saved.acl) {
        acls.write(guard, resource, acl).await?;
    } else if let Some(acl) = plan.acl()
        && plan.operation != CreateOperation::InitiateMultipart
    {
        policy::objects::confirm_statement(acls, acl).await?;
    }
    multipart::after_follow_up(plan).await?;
    copy::unstage(acls, saved.marker).await;
    Ok(())
}

impl FollowUp {
    fn needs_saved(&self) -> bool {
        matches!(self.acl, Some(Deferred::Saved)) || matches!(self.tags, Some(Deferred::Saved))
    }
}

impl<T> Deferred<T> {
    fn or<'v>(deferred: &'v Option<Self>, saved: &'v Option<T>) -> Option<&'v T> {
        match deferred.as_ref()? {
            Self::Given(value) => Some(value),
            Self::Saved => saved.as_ref(),
        }
    }
}
