//! `GET ?acl` and `PUT ?acl`.

use http::Response;

use crate::access::MAX_ACL_BODY;
use crate::body::Body;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::operation::OperationKind;
use crate::gateway::to_store;
use crate::store::ErrorReply;

pub(in crate::gateway) async fn serve(
    context: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let version = request.version().unwrap_or_default();
    if to_store::version(context, version)?.is_none() {
        request.query.remove("versionId");
    }
    let acl_service = context.acl_service();
    let reply = match request.operation.kind {
        OperationKind::PutAcl => {
            let body = request.buffer(MAX_ACL_BODY).await?;
            acl_service
                .put_acl(request.resource(context.key), request.headers, &body)
                .await?
        }
        _ => Box::pin(acl_service.get_acl(request.resource(context.key))).await?,
    };
    let mut response = reply.response.map(Body::from);
    reply.report.annotate(response.headers_mut());
    request.record.translation = reply.report.translation;
    Ok(response)
}
