//! Translates the headers of server-side encryption. One that the store would ignore is refused,
//! since the data would then be stored in the clear.

use http::{HeaderName, HeaderValue};

use crate::error::Error;
use crate::gateway::context::RequestContext;
use crate::gateway::header::{DEFAULT_KMS_KEY, ENCRYPTION};
use crate::gateway::operation::OperationKind;
use crate::multipart::Step;

/// The store's header for `name`, which ends in `suffix`. `None` if it means nothing on this call.
pub(super) fn translate(
    context: &RequestContext<'_>,
    kind: OperationKind,
    name: &str,
    suffix: &str,
    value: &HeaderValue,
) -> Result<Option<(HeaderName, HeaderValue)>, Error> {
    use OperationKind::{Append, Copy, Multipart, PostUpload, Read, SetMetadata, Upload};
    let (caller, store) = (
        context.caller.dialect.traffic.encryption,
        context.store_dialect(),
    );
    let is_customers = suffix.contains("-customer-");
    let has_effect = match kind {
        Upload | PostUpload | Append | Copy | SetMetadata | Multipart(Step::Initiate) => true,
        // SDKs repeat an upload's headers on these, where S3 takes only a customer's key.
        Read | Multipart(_) => is_customers,
        _ => false,
    };
    if !has_effect || (suffix == caller.kms_key_header && value == DEFAULT_KMS_KEY) {
        return Ok(None);
    }

    let value = if is_customers {
        store
            .traffic
            .encryption
            .customer_keys
            .then(|| value.clone())
    } else if suffix == ENCRYPTION {
        let word = caller.translate(value.as_bytes(), &store.traffic.encryption);
        word.map(HeaderValue::from_static)
    } else {
        // A named KMS key, its context or a national cipher exist at the caller's vendor alone.
        None
    };
    let value = value.ok_or_else(|| context.cannot_carry(format_args!("the header {name}")))?;
    check_not_ignored(context, kind, name)?;
    Ok(Some((store.header(suffix)?, value)))
}

pub(super) fn check_not_ignored(
    context: &RequestContext<'_>,
    kind: OperationKind,
    name: &str,
) -> Result<(), Error> {
    use OperationKind::{Append, Copy, Multipart, Other, SetMetadata};
    let may_be_ignored = matches!(
        kind,
        Copy | Append | SetMetadata | Multipart(Step::CopyPart)
    ) || (kind == Other && context.address.raw_query.contains("append"));
    if may_be_ignored && context.has_fault(|it| !it.always_encrypts) {
        return Err(context.store_lacks(format_args!("{name} on a copy or an append")));
    }
    Ok(())
}
