//! Copies. The source is routed and renamed like any bucket, and must be on the same store.

use http::{HeaderMap, Response};

use super::copy_conditions::CopyConditions;
use super::{create, multipart};
use crate::acl::CreateOperation;
use crate::body::Body;
use crate::config::Route;
use crate::dialect::traffic::CopySource;
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::operation::OperationKind;
use crate::gateway::to_caller::XmlReply;
use crate::gateway::{guard, to_caller, to_store};
use crate::multipart::Step;
use crate::store::{ErrorReply, Resource};

pub(in crate::gateway) async fn copy(
    context: &RequestContext<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let (method, asked) = (request.method, request.headers);
    super::keep_alive::during(context, method, asked, || None, send(context, request)).await
}

async fn send(
    context: &RequestContext<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let mut call = to_store::request(context, &request)?;
    let Source { named, route } = Source::of(context, &request)?;
    let version = to_store::version(context, named.version.as_deref().unwrap_or_default())?;
    let stored_name =
        (context.source_bucket).map_or_else(|| route.rename(&named.bucket), Into::into);
    let (holder, source) = (
        context.bucket().named(&stored_name),
        Resource {
            key: &named.key,
            version,
        },
    );
    call.headers.extend([holder.copy_source(source)?]);
    let conditions = CopyConditions::ignored(context, &call.headers);
    call.headers.extend(conditions.check(holder, source).await?);

    let (reply, root) = if request.operation.kind == OperationKind::Copy {
        let creation = create::prepare(context, CreateOperation::Copy, &request, call).await?;
        (
            create::response(context, creation.send().await, request.record).await?,
            "CopyObjectResult",
        )
    } else {
        let sent = multipart::uploads(context, &request)
            .send(Step::CopyPart, call)
            .await?;
        let reply = to_caller::response(context, sent).await?;
        // The source may have been replaced while the part was copied.
        conditions.check(holder, source).await?;
        (reply, "CopyPartResult")
    };
    let mut result = to_caller::read_xml(context, reply, root).await?;
    if request.operation.kind == OperationKind::Copy
        && !context.is_native()
        && context.has_fault(|it| it.omits_copy_version)
    {
        add_version(context, &mut result).await;
    }
    Ok(to_caller::xml_response(context, result, false))
}

/// Names the version that a copy has made, unless other data has replaced it already. The copy has
/// succeeded, so a failure here is not reported.
async fn add_version(context: &RequestContext<'_>, result: &mut XmlReply) -> Option<()> {
    let current = context.head_object().await.ok()??;
    let version = context.store_dialect().version_of(&current)?;
    let [made, found] =
        [result.root.value("ETag")?, to_caller::etag(&current)].map(|it| it.trim_matches('"'));
    if made.eq_ignore_ascii_case(found) {
        let name = context.caller.dialect.header("version-id").ok()?;
        result.head.headers.entry(name).or_insert(version.clone());
    }
    Some(())
}

/// The object that a copy reads.
pub(in crate::gateway) struct Source<'a> {
    /// As the caller names it.
    pub(in crate::gateway) named: CopySource,
    pub(in crate::gateway) route: &'a Route,
}

impl<'a> Source<'a> {
    pub(in crate::gateway) fn of(
        context: &RequestContext<'a>,
        request: &CallerRequest<'_>,
    ) -> Result<Self, Error> {
        let named = named_source(context, request.headers)?;
        let route = context.caller.route(context.shared.config, &named.bucket)?;
        let is_mirrored = route.moving_from.is_some() || context.route.moving_from.is_some();
        if route.to.index != context.route.to.index && !is_mirrored {
            return Err(Error::not_translatable(format!(
                "the copy source's bucket {:?} is routed to another store than the destination",
                named.bucket
            )));
        }
        Ok(Self { named, route })
    }
}

pub(super) fn named_source(
    context: &RequestContext<'_>,
    headers: &HeaderMap,
) -> Result<CopySource, Error> {
    let source = context.caller.copy_source(context.shared.config, headers)?;
    guard::check_key(context, &source.key)?;
    Ok(source)
}
