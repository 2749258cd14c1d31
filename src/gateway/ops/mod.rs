//! Serves each operation from one store. There is a file for each family of operations, and none of
//! them calls back into this one.

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::Response;

use super::context::{CallerRequest, RequestContext};
use super::operation::OperationKind;
use crate::body::Body;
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
        Read => object::read(context, request).boxed(),
        Upload | PostUpload => object::upload(context, request).boxed(),
        GetAcl | PutAcl => acl::serve(context, request).boxed(),
        Copy | Multipart(Step::CopyPart) => copy::copy(context, request).boxed(),
        Multipart(step) => multipart::serve(context, step, request).boxed(),
        Append => append::append(context, request).boxed(),
        SetMetadata => metadata::set(context, request).boxed(),
        Restore => restore::restore(context, request).boxed(),
        DeleteBatch => delete::delete(context, request).boxed(),
        List => list::objects(context, None, request).boxed(),
        ListVersions | ListUploads => list::history(context, request).boxed(),
        CreateBucket => bucket::create(context, request).boxed(),
        Locate => bucket::locate(context, request).boxed(),
        BucketInfo => bucket::info(context).boxed(),
        GetLifecycle => lifecycle::get(context, request).boxed(),
        PutLifecycle => lifecycle::put(context, request).boxed(),
        GetSetting => settings::get(context, request).boxed(),
        PutSetting | DeleteSetting => settings::set(context, request).boxed(),
        Other | ListBuckets => object::pass(context, request).boxed(),
        Delete | DeleteBucket | HeadBucket | Preflight => object::plain(context, request).boxed(),
    }
}
