//! Writes that must not replace an object. One is carried only where the store enforces it: a store
//! that ignored the header would overwrite the object and report success.

use http::HeaderMap;

use crate::acl::CreateOperation;
use crate::dialect::traffic::Versioning;
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::header::CreateOnly;
use crate::gateway::lookup;
use crate::gateway::operation::OperationKind;
use crate::store::create_only::{self, Enforced};

/// Adds the store's header for a create-only write, if the request is one.
pub(super) async fn translate(
    context: &RequestContext<'_>,
    operation: CreateOperation,
    request: &CallerRequest<'_>,
    headers: &mut HeaderMap,
) -> Result<(), Error> {
    let Some(wanted) = CreateOnly::of(context.caller.dialect, request.headers) else {
        return Ok(());
    };
    let (kind, profile) = (request.operation.kind, context.profile());
    if context.is_same_vendor() {
        return Ok(());
    }
    let name = match wanted {
        CreateOnly::Always => "if-none-match".to_owned(),
        CreateOnly::UnlessVersioned => format!("{}forbid-overwrite", context.caller.dialect.prefix),
    };
    let lacks = |place: &str| context.store_lacks(format_args!("{name} {place}"));
    let is_known = profile.is_none_or(|it| !it.name.is_empty());
    let enforced = Enforced::on(context.store.cloud, operation);
    if kind == OperationKind::Append || (is_known && enforced == Enforced::Nowhere) {
        return Err(lacks(&format!("on {}", request.operation.name.as_str())));
    }
    if !is_known || (wanted == CreateOnly::Always && enforced == Enforced::UnlessVersioned) {
        let versioning = lookup::versioning(context).await?;
        let is_enforced = match versioning {
            Versioning::Unknown => false,
            _ if is_known => versioning == Versioning::Off,
            _ => {
                let probed =
                    Enforced::probed(context.bucket(), operation, versioning.has_versions());
                Box::pin(probed)
                    .await
                    .map_err(|error| error.explain_denial(NEEDS_PROBE))?
            }
        };
        let place = match versioning {
            Versioning::Off => format!("on {}", request.operation.name.as_str()),
            Versioning::Enabled | Versioning::Suspended => "in a bucket with versioning".to_owned(),
            Versioning::Unknown => {
                "in a bucket whose versioning no account in the config may read".to_owned()
            }
        };
        // The vendors ignore `forbid-overwrite` in a bucket with versioning.
        if !is_enforced && (wanted == CreateOnly::Always || !versioning.has_versions()) {
            return Err(lookup::unless_denied(context, lacks(&place)).await);
        }
    }

    if profile.is_none() || operation != CreateOperation::InitiateMultipart {
        create_only::add_header(context.store_dialect(), headers)?;
    } else if context.head_object().await?.is_some() {
        // S3 has the condition on the completion alone.
        return Err(Error::already_exists());
    }
    Ok(())
}

const NEEDS_PROBE: &str = "this store must first be tested for create-only writes, with a key that \
                           this caller may not write; set `profile` on its cloud";
