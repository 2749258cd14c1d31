//! Drops what the caller's vendor would ignore, whether it is signed or not. What is left is
//! carried or refused by name. Where the vendor's table does not settle it, a read loses the name
//! and a write keeps it.

use http::{HeaderMap, HeaderName, HeaderValue, Method};

use crate::config::{Cloud, Config};
use crate::dialect::api::Parameter;
use crate::dialect::{self, Dialect};
use crate::error::Error;
use crate::gateway::header::VendorHeader;
use crate::gateway::operation::{Level, Operation, OperationKind};
use crate::signature::Verified;
use crate::wire::Query;

/// Drops the parameters that cannot change which operation a request is.
pub(in crate::gateway) fn drop_ignored_parameters(
    dialect: &Dialect,
    method: &Method,
    level: Level,
    query: &mut Query,
) {
    let is_read = method.is_safe();
    query.retain(|name, value| match dialect.traffic.api.parameter(name) {
        Some(Parameter::Ignored) => false,
        Some(Parameter::BucketSubresource) => !is_read || level != Level::Object,
        Some(Parameter::Subresource | Parameter::Processing | Parameter::Argument) => true,
        None if VendorHeader::of(&name.to_ascii_lowercase()).is_some() => {
            // Whoever names a vendor's image processing does not want the original.
            let processes =
                |other: &&Dialect| other.traffic.api.parameter(name) == Some(Parameter::Processing);
            !is_read || dialect::ALL.iter().any(processes)
        }
        // A bare word on a write may be a sub-resource that is newer than the table.
        None => !is_read && value.is_empty() && name.starts_with(char::is_alphabetic),
    });
}

/// For a request whose cloud is only a guess. Another cloud's image processing would be dropped as
/// unknown, and the original served in place of a blurred picture.
pub(in crate::gateway) fn check_unprocessed(
    config: &Config,
    guess: &Cloud,
    query: &Query,
) -> Result<(), Error> {
    let others = config
        .clouds
        .iter()
        .filter(|cloud| cloud.dialect != guess.dialect);
    for api in others.map(|cloud| cloud.dialect.traffic.api) {
        let mut names = query.iter().map(|(name, _)| name);
        if let Some(name) = names.find(|name| {
            api.parameter(name) == Some(Parameter::Processing)
                && guess.dialect.traffic.api.parameter(name).is_none()
        }) {
            return Err(Error::not_translatable(format!(
                "?{name} cannot be carried"
            )));
        }
    }
    Ok(())
}

pub(in crate::gateway) fn drop_ignored_headers(
    operation: &Operation,
    dialect: &Dialect,
    method: &Method,
    signature: Option<&Verified>,
    headers: &mut HeaderMap,
) {
    let api = dialect.traffic.api;
    let is_known = operation.kind != OperationKind::Other || method.is_safe();
    let is_ignored = |name: &&HeaderName| {
        let Some((suffix, kind)) = VendorHeader::of(name.as_str()) else {
            return false;
        };
        let is_empty = || headers.get_all(*name).iter().all(HeaderValue::is_empty);
        // SDKs repeat the headers of an upload on each of its calls.
        match kind {
            // COS's JavaScript SDKs send an empty list of grants, and sign no empty header.
            VendorHeader::Acl | VendorHeader::Tagging | VendorHeader::Unknown
                if is_empty() && signature.is_some_and(|it| !it.covers_header(name)) =>
            {
                true
            }
            VendorHeader::Acl => is_known && !operation.carries_acl(dialect),
            VendorHeader::CopySource => {
                is_known && !operation.copies() && !operation.describes_object()
            }
            VendorHeader::Tagging | VendorHeader::TaggingDirective => {
                is_known && !operation.describes_object()
            }
            // A store of the same vendor may still have a use for a signed one.
            VendorHeader::Unknown if api.ignores_header(suffix) => {
                !name.as_str().starts_with(dialect.prefix)
                    || signature.is_some_and(|it| !it.covers_header(name))
            }
            VendorHeader::Unknown => method.is_safe() && !api.acts_on_header(suffix),
            _ => false,
        }
    };
    for name in Vec::from_iter(headers.keys().filter(is_ignored).cloned()) {
        headers.remove(name);
    }
}
