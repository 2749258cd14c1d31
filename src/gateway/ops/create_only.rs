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
    // Without a profile nothing is known against the store, and the caller speaks its dialect.
    if context.is_native() && profile.is_none_or(|it| it.name.is_empty()) {
        return Ok(());
    }
    let enforced = Enforced::on(context.store.cloud, operation);
    let name = match wanted {
        CreateOnly::Always => "if-none-match".to_owned(),
        CreateOnly::UnlessVersioned => format!("{}forbid-overwrite", context.caller.dialect.prefix),
    };
    if enforced == Enforced::Nowhere || kind == OperationKind::Append {
        return Err(context.store_lacks(format_args!(
            "{name} on {}",
            request.operation.name.as_str()
        )));
    }
    if wanted == CreateOnly::Always && enforced == Enforced::UnlessVersioned {
        check_unversioned(context, &name).await?;
    }

    if profile.is_none() || operation != CreateOperation::InitiateMultipart {
        create_only::add_header(context.store_dialect(), headers)?;
    } else if context.head_object().await?.is_some() {
        // S3 has the condition on the completion alone.
        return Err(Error::already_exists());
    }
    Ok(())
}

async fn check_unversioned(context: &RequestContext<'_>, name: &str) -> Result<(), Error> {
    let bucket = match lookup::versioning(context).await? {
        Versioning::Off => return Ok(()),
        Versioning::Enabled | Versioning::Suspended => "a bucket with versioning",
        Versioning::Unknown => "a bucket whose versioning no account in the config may read",
    };
    Err(context.store_lacks(format_args!("{name} in {bucket}")))
}
