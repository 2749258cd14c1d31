//! Sends a creation under its locks, which are then held until the ACL is complete.

use std::future::ready;

use http::{HeaderMap, Response};

use super::{Created, Creation, Deferred, Plan, acl, bucket, copy, follow_up, multipart, update};
use crate::access::{LossReport, public_access};
use crate::acl::{Acl, CreateOperation};
use crate::body::Body;
use crate::coordination::{Guard, Lock, Mode};
use crate::error::{Code, Error};
use crate::store::{self, ErrorReply, Resource};
use crate::upstream::StoreRequest;

impl<'a> Creation<'a> {
    pub(crate) fn send(self) -> impl Future<Output = Result<Created, ErrorReply>> {
        let store = self.plan.acls.bucket.store;
        self.send_with(ready(Ok(Guard::default())), move |call| async move {
            store.send(call).await
        })
    }

    /// `check` runs just before the store could commit, and may take the key's lock itself. `commit`
    /// sends any call but an upload, which alone may have a body that is still to come.
    pub(crate) async fn send_with<F: Future<Output = Result<Response<Body>, Error>>>(
        self,
        check: impl Future<Output = Result<Guard, Error>>,
        commit: impl FnOnce(StoreRequest<'a>) -> F,
    ) -> Result<Created, ErrorReply> {
        let Self { call, mut plan } = self;
        let mut guard = Guard::default();
        let sent = async {
            let reply = if plan.operation == CreateOperation::Upload {
                upload(&mut plan, &mut guard, call, check).await?
            } else {
                Box::pin(other(&mut plan, &mut guard, call, check, commit)).await?
            };
            confirm(&plan, reply).await
        };
        let reply = match sent.await {
            Ok(reply) => reply,
            Err(ErrorReply { error, headers }) => {
                let error = Box::pin(abandon(plan, guard, error)).await;
                return Err(ErrorReply { error, headers });
            }
        };

        let version = plan.acls.bucket.version_in(reply.headers());
        let resource = Resource {
            key: plan.key,
            version: version.as_deref(),
        };
        let followed = guard.run(follow_up::run(&plan, &guard, resource)).await;
        drop(guard);
        update::end_append(&plan).await;
        copy::unstage(&plan.acls, plan.staged.take()).await;
        plan.audit(resource, followed.as_ref().copied());
        followed?;
        let stated = plan.translated.filter(|_| plan.stated.is_some());
        let report = stated.as_ref().map(LossReport::of).unwrap_or_default();
        Ok(Created { reply, report })
    }
}

async fn upload(
    plan: &mut Plan<'_>,
    guard: &mut Guard,
    call: StoreRequest<'_>,
    check: impl Future<Output = Result<Guard, Error>>,
) -> Result<Response<Body>, Error> {
    let bucket = plan.acls.bucket;
    if call.query.contains("append") && bucket.profile().is_some() && plan.append_token.is_none() {
        update::begin_append(plan).await?;
    }
    let reply;
    (reply, *guard) = bucket.send_at_commit(call, lock(plan, check, None)).await?;
    Ok(reply)
}

async fn other<'a, F: Future<Output = Result<Response<Body>, Error>>>(
    plan: &mut Plan<'a>,
    guard: &mut Guard,
    mut call: StoreRequest<'a>,
    check: impl Future<Output = Result<Guard, Error>>,
    commit: impl FnOnce(StoreRequest<'a>) -> F,
) -> Result<Response<Body>, Error> {
    let source = match plan.operation {
        CreateOperation::InitiateMultipart => {
            return multipart::initiate(&plan.service, call).await;
        }
        CreateOperation::Copy => plan_copy(plan, &call.headers).await?,
        _ => None,
    };
    *guard = lock(plan, check, source).await?;
    let guard = &*guard;
    let work = async move {
        match plan.operation {
            CreateOperation::CreateBucket => bucket::before(plan).await?,
            CreateOperation::Copy => before_copy(plan, &mut call.headers).await?,
            _ => {
                multipart::before_completion(plan, call.query.get("uploadId").unwrap_or_default())
                    .await?
            }
        }
        plan.acls
            .bucket
            .change(guard, &[plan.key], commit(call))
            .await
    };
    guard.run(work).await
}

async fn lock(
    plan: &Plan<'_>,
    check: impl Future<Output = Result<Guard, Error>>,
    source: Option<Lock>,
) -> Result<Guard, Error> {
    let (service, bucket, operation) = (&plan.service, plan.acls.bucket, plan.operation);
    let keeps_acl = operation == CreateOperation::Copy && plan.acl().is_none();
    // A second call must find what the first one made.
    let is_one_call = plan.follow_up.is_empty()
        && plan.append_token.is_none()
        && !keeps_acl
        && operation != CreateOperation::CreateBucket;
    let mode = if is_one_call {
        Mode::Write
    } else {
        Mode::Exclusive
    };
    let mut guard = check.await?;
    if !bucket.is_locked(&guard, plan.key) {
        let own = bucket.lock_of(plan.key, mode);
        guard = bucket
            .acquire(source.into_iter().chain([own]).collect())
            .await?;
    }

    // The bucket must not gain inheritable grants while an object waits to opt out of them.
    let opts_out = plan
        .acl()
        .filter(|acl| acl::inherits_at_first(service, acl));
    let may_opt_out = keeps_acl || matches!(plan.follow_up.acl, Some(Deferred::Saved));
    if opts_out.is_some() || (may_opt_out && bucket.dialect().acl.opts_out_later()) {
        guard = bucket.holding(&guard).lock([""], Mode::Read).await?;
    }
    if let Some(acl) = opts_out.filter(|_| !bucket.is_dry_run()) {
        acl::check_exposure(service, acl, &Box::pin(service.bucket_acl()).await?)?;
    }

    update::check_append(plan).await?;
    Ok(guard)
}

/// Notes whether a copy's tags must follow it, and returns the lock that its source needs.
async fn plan_copy(plan: &mut Plan<'_>, headers: &HeaderMap) -> Result<Option<Lock>, Error> {
    let source = copy::source_lock(&plan.acls, plan.key, headers)?;
    // A copy onto itself reads its tags under its lock instead.
    if source.is_none() && !plan.acls.uses_policy() {
        let tags = copy::tags_after_copy(&plan.acls, headers).await?;
        plan.follow_up.tags = tags.map(Deferred::Given);
    }
    Ok(source)
}

async fn before_copy(plan: &mut Plan<'_>, headers: &mut HeaderMap) -> Result<(), Error> {
    let acls = &plan.acls.clone();
    let policy_tags = match plan.acl() {
        Some(acl) => acls.policy_tags(acl),
        None => update::keep_access(plan, headers).await?,
    };
    if acls.uses_policy() {
        return copy::tag_copy(acls, policy_tags, headers, &mut plan.staged).await;
    }
    if copy::source_lock(acls, plan.key, headers)?.is_some() {
        plan.follow_up.tags = copy::tags_after_copy(acls, headers)
            .await?
            .map(Deferred::Given);
    }
    Ok(())
}

/// The reply, if it reports success. For some calls a 200 alone does not.
async fn confirm(plan: &Plan<'_>, reply: Response<Body>) -> Result<Response<Body>, ErrorReply> {
    let reply = store::accepted(reply).await?;
    let Some(root) = plan
        .operation
        .result()
        .filter(|_| !plan.acls.bucket.is_dry_run())
    else {
        return Ok(reply);
    };
    let reply = Box::pin(store::buffer(reply)).await?;
    store::parse(&reply, root)?;
    Ok(reply.map(Body::from))
}

/// Cleans up after a call that failed, and adds what is known of the cause to its error.
async fn abandon(mut plan: Plan<'_>, guard: Guard, mut error: Error) -> Error {
    // The bucket may have been made, and only the reply lost.
    if error.is_transient() && plan.follow_up.is_of_new_bucket {
        bucket::remove(plan.acls.bucket, &guard).await;
    }
    if error.status.is_client_error() {
        multipart::after_refusal(&plan).await;
    }
    drop(guard);
    update::end_append(&plan).await;
    copy::unstage(&plan.acls, plan.staged.take()).await;

    // This is how Ceph refuses an append while another is arriving.
    if plan.append_token.is_some() && error.is(Code::BucketAlreadyExists) {
        error = update::overtaken();
    }
    let is_public = plan.acl().is_some_and(Acl::is_public);
    let error = public_access::explain_refusal(&plan.acls, error, is_public).await;
    plan.audit(Resource::current(plan.key), Err(&error));
    error
}
