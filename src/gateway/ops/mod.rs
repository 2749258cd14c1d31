//! Serves each operation from one store. There is a file for each family of operations, and none of
//! them calls back into this one.

use futures_util::future::BoxFuture;
use http::Response;

use super::context::{CallerRequest, RequestContext};
use super::operation::OperationKind;
use crate::body::Body;
use crate::boxed::boxed;
use crate::multipart::Step;
use crate::store::ErrorReply;

mod acl;
mod append;
pub(super) mod bucket;
pub(super) mod copy;
mod copy_conditions;
mod create;
mod create_only;
pub(super) mod delete;
mod keep_alive;
mod lifecycle;
pub(super) mod list;
mod metadata;
pub(super) mod multipart;
pub(super) mod object;
mod restore;
pub(super) mod self_copy;
pub(super) mod settings;
mod stream;

/// Each future is boxed, so that a request holds the state of its own operation and no other's.
pub(super) fn perform<'a>(
    context: &'a RequestContext<'a>,
    request: CallerRequest<'a>,
) -> BoxFuture<'a, Result<Response<Body>, ErrorReply>> {
    use OperationKind::*;
    match request.operation.kind {
        Read => boxed(|| object::read(context, request)),
        Upload | PostUpload => boxed(|| object::upload(context, request)),
        GetAcl | PutAcl => boxed(|| acl::serve(context, request)),
        Copy | Multipart(Step::CopyPart) => boxed(|| copy::copy(context, request)),
        Multipart(step) => boxed(|| multipart::serve(context, step, request)),
        Append => boxed(|| append::append(context, request)),
        SetMetadata => boxed(|| metadata::set(context, request)),
        Restore => boxed(|| restore::restore(context, request)),
        DeleteBatch => boxed(|| delete::delete(context, request)),
        List => boxed(|| list::objects(context, None, request)),
        ListVersions | ListUploads => boxed(|| list::history(context, request)),
        CreateBucket => boxed(|| bucket::create(context, request)),
        Locate => boxed(|| bucket::locate(context, request)),
        BucketInfo => boxed(|| bucket::info(context)),
        GetLifecycle => boxed(|| lifecycle::get(context, request)),
        PutLifecycle => boxed(|| lifecycle::put(context, request)),
        GetSetting => boxed(|| settings::get(context, request)),
        PutSetting | DeleteSetting => boxed(|| settings::set(context, request)),
        Other | ListBuckets => boxed(|| object::pass(context, request)),
        Delete | DeleteBucket | HeadBucket | Preflight => boxed(|| object::plain(context, request)),
    }
}
