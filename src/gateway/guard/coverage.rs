//! What a signature must cover. Whoever holds a signed request can add anything that it leaves out.

use http::{HeaderMap, HeaderName, HeaderValue};

use crate::dialect::Dialect;
use crate::error::Error;
use crate::gateway::header::VendorHeader;
use crate::gateway::operation::{Operation, OperationKind};
use crate::signature::Verified;
use crate::wire::{Query, header_values};

/// The headers that grant access or name a copy source, and that the signature does not cover.
pub(in crate::gateway) struct Unsigned(Vec<HeaderName>);

impl Unsigned {
    pub(in crate::gateway) fn among(verified: Option<&Verified>, headers: &HeaderMap) -> Self {
        let is_unsigned = |name: &&HeaderName| {
            verified.is_some_and(|verified| {
                needs_signature(name.as_str()) && !verified.covers_header(name)
            })
        };
        Self(headers.keys().filter(is_unsigned).cloned().collect())
    }

    /// Refuses the request if any of them has not been dropped.
    pub(in crate::gateway) fn check(&self, headers: &HeaderMap) -> Result<(), Error> {
        match self.0.iter().find(|name| headers.contains_key(*name)) {
            Some(name) => Err(unsigned("header", name.as_str())),
            None => Ok(()),
        }
    }
}

/// Turns the parameters that stand for headers into those headers, as a store would.
pub(in crate::gateway) fn hoist_parameters(
    verified: Option<&Verified>,
    query: &mut Query,
    headers: &mut HeaderMap,
    not_covered: &mut Unsigned,
) -> Result<(), Error> {
    let is_header = |name: &str| {
        let name = name.to_ascii_lowercase();
        VendorHeader::of(&name).is_some_and(|(_, field)| field != VendorHeader::Unknown)
    };
    let is_hoisted = |name: &str| name.starts_with(['x', 'X']) && is_header(name);
    for (name, value) in query.iter().filter(|(name, _)| is_hoisted(name)) {
        let (header, value) = as_header(name, value)?;
        match headers.get(&header) {
            Some(twin) if *twin == value => continue,
            Some(_) => {
                let message = format!("{header} differs between the headers and the query");
                return Err(Error::invalid_argument(message));
            }
            None => {}
        }
        if needs_signature(header.as_str()) && !covers(verified, name) {
            not_covered.0.push(header.clone());
        }
        headers.insert(header, value);
    }
    query.retain(|name, _| !is_hoisted(name));
    Ok(())
}

/// Takes the version id that an SDK puts in a header of an ACL call for the parameter. The header
/// is never signed, so it counts only beside an `Authorization` header: a presigned URL is made to
/// be handed to others.
pub(in crate::gateway) fn version_from_header(
    dialect: &Dialect,
    headers: &HeaderMap,
    presigned: bool,
    query: &mut Query,
) -> Result<(), Error> {
    let Some(name) = dialect.traffic.version_header else {
        return Ok(());
    };
    match header_values(headers, name)
        .next()
        .and_then(|value| value.to_str().ok())
    {
        Some(_) if presigned => Err(unsigned("header", name)),
        Some(version) if query.contains("acl") && !query.contains("versionId") => {
            query.push("versionId", version);
            Ok(())
        }
        _ => Ok(()),
    }
}

/// Requires a signature to cover the parameters that choose the operation and its object.
pub(in crate::gateway) fn check_signed_parameters(
    operation: &Operation,
    dialect: &Dialect,
    verified: Option<&Verified>,
    query: &Query,
) -> Result<(), Error> {
    // Both kinds of listing show the same keys, and the older signatures cannot cover the choice.
    let chooses = |(name, value): &(&str, &str)| {
        (*name == operation.selector && operation.kind != OperationKind::List)
            || (matches!(*name, "versionId" | "partNumber" | "position") && !value.is_empty())
    };
    let mut names = query
        .iter()
        .filter(chooses)
        .map(|(name, _)| name)
        .chain(operation.unknown_parameters(query, dialect));
    match names.find(|name| !covers(verified, name)) {
        Some(name) => Err(unsigned("parameter", name)),
        None => Ok(()),
    }
}

/// Whether a header or form field could give its sender more than the signer meant to.
pub(in crate::gateway) fn needs_signature(name: &str) -> bool {
    VendorHeader::of(name).is_some_and(|(_, field)| {
        matches!(
            field,
            VendorHeader::Acl
                | VendorHeader::CopySource
                | VendorHeader::CopyRange
                | VendorHeader::Tagging
                | VendorHeader::TaggingDirective
                | VendorHeader::Unknown
        )
    })
}

/// The header that a parameter or form field stands for.
pub(in crate::gateway) fn as_header(
    name: &str,
    value: &str,
) -> Result<(HeaderName, HeaderValue), Error> {
    let header = HeaderName::from_bytes(name.as_bytes()).ok();
    header
        .zip(HeaderValue::from_bytes(value.as_bytes()).ok())
        .ok_or_else(|| {
            Error::invalid_argument(format!("{name:?} holds a character that no header may"))
        })
}

fn unsigned(what: &str, name: &str) -> Error {
    Error::access_denied(format!(
        "the {what} {name} must be covered by the signature"
    ))
}

fn covers(verified: Option<&Verified>, parameter: &str) -> bool {
    verified.is_none_or(|verified| verified.covers_parameter(parameter))
}
