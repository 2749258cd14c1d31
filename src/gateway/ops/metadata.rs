//! OBS's `?metadata`, as a copy of the object onto itself that keeps its ACL and tags.

use std::mem;

use http::{HeaderValue, Response};

use super::create;
use crate::acl::CreateOperation;
use crate::body::Body;
use crate::coordination::Mode;
use crate::dialect::traffic::Versioning;
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::{lookup, to_caller, to_store};
use crate::store::{ErrorReply, Field, ObjectMetadata, Resource};
use crate::upstream::StoreRequest;
use crate::wire::Query;

pub(super) async fn set(
    context: &RequestContext<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let call = to_store::request(context, &request)?;
    let directive = request
        .headers
        .get(context.caller.dialect.header("metadata-directive")?);
    let keeps_others = match directive.map(HeaderValue::as_bytes) {
        None | Some(b"REPLACE_NEW") => true,
        Some(b"REPLACE") => false,
        Some(_) => {
            return Err(Error::invalid_argument(
                "the metadata directive must be REPLACE_NEW or REPLACE",
            )
            .into());
        }
    };
    let held = &context
        .bucket()
        .lock([context.key], Mode::Exclusive)
        .await?;
    let context = &RequestContext { held, ..*context };
    held.run(copy_onto_itself(context, call, keeps_others, request))
        .await
}

async fn copy_onto_itself<'a>(
    context: &RequestContext<'a>,
    mut call: StoreRequest<'a>,
    keeps_others: bool,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let store = context.store_dialect();
    let (bucket, object) = (context.bucket(), Resource::current(context.key));
    let current = bucket.head(object).await?.required()?;
    // The copy would be a new version, and a later ACL would leave the old one as open as it is.
    let version = store.version_of(&current);
    if version.is_some_and(|id| id != "null")
        || request.version().is_some_and(|id| id != "null")
        || lookup::versioning(context).await? != Versioning::Off
    {
        return Err(context
            .cannot_carry("?metadata in a bucket with versioning")
            .into());
    }

    let mut kept = vec![
        Field::Gateway,
        Field::ContentType,
        Field::StorageClass,
        Field::Encryption,
    ];
    if keeps_others {
        // OBS replaces all user metadata under either directive.
        kept.extend([Field::Content, Field::Redirect]);
    }
    let current = ObjectMetadata::read(context.store.cloud, &current);
    let given = mem::replace(&mut call.headers, current.to_headers(store, &kept)?);
    call.headers.extend(given);
    let mut described = call.headers.clone();
    described.retain(|name, _| Field::of(store, name).is_some_and(|it| it != Field::Encryption));

    let [_, replace] = store.traffic.metadata_directives;
    call.query = Query::default();
    call.headers.extend([
        bucket.copy_source(object)?,
        (
            store.header("metadata-directive")?,
            HeaderValue::from_static(replace),
        ),
    ]);
    let creation = create::prepare_unchanged(context, CreateOperation::Copy, call).await?;
    create::response(context, creation.send().await, request.record).await?;

    // OBS answers with the metadata that the object now has.
    let mut reply = Response::<Body>::default();
    *reply.headers_mut() = described;
    to_caller::response(context, reply).await
}
