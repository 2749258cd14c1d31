//! Counts the calls that the old store has served and the new one would refuse, so that the
//! operator learns of them before the switch. The checks are those that need no call to a store.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::Call;
use super::replay::Replay;
use crate::access::{MAX_ACL_BODY, ResourceInfo};
use crate::acl::{Acl, CreateOperation};
use crate::body::Body;
use crate::error::{Error, NOT_TRANSLATABLE};
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::header::CreateOnly;
use crate::gateway::operation::OperationKind;
use crate::gateway::ops::copy::Source;
use crate::gateway::verify::VerifiedRequest;
use crate::gateway::{guard, reserved, to_store};
use crate::mirror::Side;
use crate::multipart::Step;
use crate::store::create_only::Enforced;
use crate::store::{Bucket, Resource};
use crate::telemetry::RequestRecord;
use crate::upstream::Store;

pub(super) async fn count(call: &Call<'_>, served: &VerifiedRequest<'_, '_>, replay: Replay) {
    recognize(call);
    let mut document = Bytes::new();
    if matches!(
        call.operation.kind,
        OperationKind::PutAcl | OperationKind::PutSetting
    ) && let Some(body) = replay.again()
    {
        let read = body.buffer(MAX_ACL_BODY, || Error::internal("it is too long to judge"));
        document = read.await.unwrap_or_default();
    }
    let Err(refusal) = check(call, served, &document) else {
        return;
    };
    let (mirror, operation) = (Arc::clone(call.mirror), call.operation.name.as_str());
    let (config, client) = (Arc::clone(call.shared.config), call.shared.client.clone());
    // The caller waits for neither Redis nor the follower.
    tokio::spawn(async move {
        let counted = async {
            mirror.stores(&config, &client).open().await?;
            mirror.count_refusal(operation, &refusal.message).await
        };
        if let Err(error) = counted.await {
            tracing::debug!(%error, "a call that the new store would refuse was not counted");
        }
    });
}

fn check(call: &Call<'_>, served: &VerifiedRequest<'_, '_>, document: &[u8]) -> Result<(), Error> {
    let new = &call.at(Side::New)?;
    let operation = if new.is_native() {
        call.operation.within_dialect(new.is_lenient())
    } else {
        call.operation
    };
    let request = &CallerRequest {
        operation,
        method: served.method,
        headers: served.headers,
        query: call.query.clone(),
        body: Body::default(),
        record: &mut RequestRecord::default(),
    };
    guard::check_operation(new, operation, request.method, &request.query)?;
    to_store::request(new, request)?;
    if let Some(processing) = served.processing.as_ref().filter(|_| !new.is_native()) {
        processing.plan.as_ref().map_err(Error::clone)?;
    }
    if request.version().is_some_and(|id| id != "null") {
        return Err(Error::not_translatable(
            "it names a version, and versions get new ids on the new store",
        ));
    }
    // The old store has read the ACL or the document, so only a refusal of its meaning counts.
    match check_meaning(new, request, document) {
        Err(error) if error.is_acl_refusal || error.code == NOT_TRANSLATABLE => Err(error),
        _ => Ok(()),
    }
}

fn check_meaning(
    new: &RequestContext<'_>,
    request: &CallerRequest<'_>,
    document: &[u8],
) -> Result<(), Error> {
    use OperationKind::*;
    let (rules, kind) = (new.caller.dialect.acl, Resource::current(new.key).kind());
    if request.operation.copies() && Source::of(new, request)?.route.to.index != new.route.to.index
    {
        return Err(Error::not_translatable(
            "its source is routed to another store, which works only while `moving_from` is set",
        ));
    }
    let creates = match request.operation.kind {
        PutAcl => return check_acl(new, &rules.read_request(kind, request.headers, document)?),
        PutSetting => {
            let root = to_store::translate_xml(new, request.operation.schema, document)?;
            if request.operation.selector == "tagging" {
                for (name, _) in to_store::tags(&root)? {
                    reserved::check_tag(new, &name)
                        .map_err(|it| Error::not_translatable(it.into_message()))?;
                }
            }
            return Ok(());
        }
        Append if new.store.cloud.is_recognized() || new.profile().is_none() => {
            let append = new.bucket().append_call(new.key, 0);
            append.ok_or_else(|| new.store_lacks("?append"))?;
            CreateOperation::Upload
        }
        Upload | PostUpload | Append => CreateOperation::Upload,
        Copy => CreateOperation::Copy,
        CreateBucket => CreateOperation::CreateBucket,
        Multipart(Step::Initiate) => CreateOperation::InitiateMultipart,
        Multipart(Step::Complete) => CreateOperation::CompleteMultipart,
        _ => return Ok(()),
    };
    if CreateOnly::of(new.caller.dialect, request.headers).is_some()
        && !new.is_same_vendor()
        && new.profile().is_none_or(|it| !it.name.is_empty())
        && Enforced::on(new.store.cloud, creates) == Enforced::Nowhere
    {
        return Err(new.store_lacks("a create-only write of this kind"));
    }
    match rules.read_create_acl(creates, kind, request.headers)? {
        Some(stated) => check_acl(new, &stated),
        None => Ok(()),
    }
}

fn check_acl(new: &RequestContext<'_>, asked: &Acl) -> Result<(), Error> {
    let translator = new.acl_service().translator();
    let claimed = asked.owner().and_then(|id| translator.target_id(id));
    let known = ResourceInfo {
        key: new.key,
        owner: claimed.as_deref().or(new.acl_store().id),
        bucket: None,
    };
    translator.translate(asked, known).map(drop)
}

/// What a store refuses depends on its profile, which its first reply shows. No call of the
/// application reaches the new store yet, so the gateway makes one, and at most one at a time.
fn recognize(call: &Call<'_>) {
    static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
    let cloud = &call.route.to;
    if cloud.is_recognized() || cloud.s3_profile().is_none() {
        return;
    }
    let Ok(turn) = TURN.try_lock() else {
        return;
    };
    let (config, client) = (Arc::clone(call.shared.config), call.shared.client.clone());
    let mirror = Arc::clone(call.mirror);
    tokio::spawn(async move {
        let new = mirror.at(Side::New);
        let store = Store {
            client: &client,
            cloud: &new.cloud,
            credentials: config.lookup_keys(&new.cloud).next(),
        };
        let bucket = Bucket::new(&config, store, &new.bucket);
        if bucket.head(Resource::BUCKET).await.is_err() {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        drop(turn);
    });
}
