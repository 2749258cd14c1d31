//! What a request must not do, whatever its operation. Signing again lends the gateway's keys to
//! the caller, so these checks cannot be left to the store.

use http::{HeaderMap, HeaderValue, Method};

use super::context::RequestContext;
use super::header::VendorHeader;
use super::operation::{Operation, OperationKind};
use super::{operation, reserved};
use crate::dialect::Dialect;
use crate::dialect::traffic::CopySource;
use crate::error::Error;
use crate::wire::Query;

mod coverage;
mod ignored;
mod lenient;

pub(super) use coverage::{
    Unsigned, as_header, check_signed_parameters, hoist_parameters, needs_signature,
    version_from_header,
};
pub(super) use ignored::{check_unprocessed, drop_ignored_headers, drop_ignored_parameters};
pub(super) use lenient::{check_write, needs_write_check, recognize};

/// Refuses vendor headers in another dialect's spelling, or in the wrong place.
pub(super) fn check_headers(
    operation: &Operation,
    dialect: &Dialect,
    headers: &HeaderMap,
) -> Result<(), Error> {
    let has_repeats = headers.len() != headers.keys_len();
    for header in headers.keys() {
        let name = header.as_str();
        let Some((suffix, field)) = VendorHeader::of(name) else {
            continue;
        };
        let repeated = || has_repeats && headers.get_all(header).iter().nth(1).is_some();
        let fault = match field {
            VendorHeader::Spent => continue,
            _ if !name.starts_with(dialect.prefix) => {
                format!(
                    "is not in the dialect of this request, which is {}",
                    dialect.title
                )
            }
            VendorHeader::Metadata => continue,
            VendorHeader::Acl if operation.carries_acl(dialect) => continue,
            VendorHeader::Acl => format!("cannot set an ACL on {}", describe(operation)),
            VendorHeader::CopySource if !operation.copies() => {
                format!("has no meaning on {}", describe(operation))
            }
            // A store that reads `_` as `-` would take this for another header.
            _ if suffix.contains('_') => "must not hold an underscore".to_owned(),
            _ if repeated() => "is given more than once".to_owned(),
            _ => continue,
        };
        return Err(Error::invalid_argument(format!("{name} {fault}")));
    }
    Ok(())
}

/// A copy may repeat its source's version in the query. It cannot name another version there.
pub(super) fn check_source_version(
    dialect: &Dialect,
    query: &Query,
    headers: &HeaderMap,
) -> Result<(), Error> {
    let Some(version) = query.get("versionId").filter(|id| !id.is_empty()) else {
        return Ok(());
    };
    let source = headers.get(dialect.header("copy-source")?);
    let source = String::from_utf8_lossy(source.map_or(b"", HeaderValue::as_bytes));
    if CopySource::parse(&source, dialect.traffic)?
        .version
        .as_deref()
        != Some(version)
    {
        return Err(Error::invalid_argument(
            "a copy's versionId parameter must be the version in its copy source",
        ));
    }
    Ok(())
}

/// Refuses an operation that cannot be carried along this route.
pub(super) fn check_operation(
    context: &RequestContext<'_>,
    operation: &Operation,
    method: &Method,
    query: &Query,
) -> Result<(), Error> {
    let cloud = context.store.cloud;
    if cloud.enforce_with.uses_policy()
        && !context.store_dialect().enforces_with_policy()
        && !method.is_safe()
    {
        return Err(Error::not_translatable(format!(
            "{} cannot enforce ACLs with a bucket policy: remove enforce_with from cloud {:?}",
            context.store_dialect().title,
            cloud.name
        )));
    }
    check_key(context, context.key)?;
    check_parameters(context, operation, query)?;
    let caller = context.caller.dialect;
    for unknown in operation.unknown_parameters(query, caller) {
        if !context.is_native() {
            let unknown = unknown_part(operation, query, caller).unwrap_or(unknown);
            return Err(context.cannot_carry(format_args!("{method} ?{unknown}")));
        }
        let name = unknown.to_ascii_lowercase();
        if VendorHeader::of(&name).is_some() && !name.starts_with(caller.prefix) {
            let title = caller.title;
            return Err(Error::invalid_argument(format!(
                "{unknown} is not in the dialect of this request, which is {title}"
            )));
        }
        // These are arguments, which are judged with the sub-resource that they come with.
        let is_argument = matches!(unknown, "versionId" | "select-type")
            && LEAVE_OBJECT_ALONE
                .iter()
                .any(|(_, known)| query.contains(known));
        if !method.is_safe() && !is_argument {
            check_untranslated_write(context, method, &name)?;
        }
    }
    context.check_supported(operation)
}

/// Refuses a key that is the gateway's own, or that the store cannot hold.
pub(super) fn check_key(context: &RequestContext<'_>, key: &str) -> Result<(), Error> {
    if key.contains('\0') {
        return Err(Error::invalid_argument("a key cannot hold a NUL character"));
    }
    reserved::check_key(key)?;
    context.store.cloud.profile().check_key(key)
}

/// Refuses values that a store would answer with a broken reply.
fn check_parameters(
    context: &RequestContext<'_>,
    operation: &Operation,
    query: &Query,
) -> Result<(), Error> {
    for (name, value) in query.iter().filter(|(name, _)| operation.takes(name)) {
        let sets_header = name.starts_with("response-") && !value.is_empty();
        if value.contains('\0') || (sets_header && value.contains(|c: char| c.is_ascii_control())) {
            return Err(Error::invalid_argument(format!(
                "{name} cannot hold a control character"
            )));
        }
        if sets_header && context.caller.account.is_none() {
            let message = format!("{name} cannot be used in an anonymous request");
            return Err(Error::bad_request("InvalidRequest", message));
        }
    }
    Ok(())
}

/// A write that the gateway does not understand must not undo what it keeps in the store.
fn check_untranslated_write(
    context: &RequestContext<'_>,
    method: &Method,
    parameter: &str,
) -> Result<(), Error> {
    let is_object = !context.key.is_empty();
    let may_write_object = if is_object {
        !LEAVE_OBJECT_ALONE.contains(&(method.as_str(), parameter))
    } else {
        method == Method::POST
    };
    let is_policy = !is_object && matches!(parameter, "policy" | "replication");
    let reason =
        if context.store.cloud.enforce_with.uses_policy() && (may_write_object || is_policy) {
            "the gateway enforces ACLs there with the bucket policy and object tags (enforce_with)"
        } else if context.route.fallback.is_some() && may_write_object {
            "the object may still be on the route's fallback"
        } else {
            return Ok(());
        };
    Err(Error::not_translatable(format!(
        "{method} ?{parameter} is not passed to this store: {reason}"
    )))
}

/// The parameter to name in a refusal: the sub-resource rather than one of its arguments.
fn unknown_part<'q>(
    operation: &'q Operation,
    query: &'q Query,
    dialect: &'q Dialect,
) -> Option<&'q str> {
    let mut unknown_parameters = operation.unknown_parameters(query, dialect);
    let bare = unknown_parameters.find(|name| query.get(name) == Some(""));
    bare.or_else(|| {
        let known = |name: &&str| operation::ALL.iter().any(|known| known.takes(name));
        operation
            .unknown_parameters(query, dialect)
            .find(|name| !known(name))
    })
}

fn describe(operation: &Operation) -> &'static str {
    match operation.kind {
        OperationKind::Other => "this operation",
        _ => operation.name.as_str(),
    }
}

/// Writes on an object that neither create or remove it nor set its tags.
const LEAVE_OBJECT_ALONE: &[(&str, &str)] = &[
    ("PUT", "retention"),
    ("PUT", "legal-hold"),
    ("POST", "restore"),
    ("POST", "select"),
];
