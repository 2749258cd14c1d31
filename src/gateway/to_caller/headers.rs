//! Respells the headers of a store's reply in place, and removes those that are the store's own
//! business.

use http::header::CONTENT_DISPOSITION;
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::dialect::Dialect;
use crate::dialect::traffic::StorageClass;
use crate::gateway::context::RequestContext;
use crate::gateway::header::{DEFAULT_KMS_KEY, ENCRYPTION, recase_etags};
use crate::gateway::reserved::strip_name;
use crate::reserved::{ESCAPED_METADATA, RESERVED_METADATA};
use crate::store::{FORCE_DOWNLOAD, forces_download};

pub(super) fn translate(context: &RequestContext<'_>, headers: &mut HeaderMap) {
    let (store, caller) = (context.store_dialect(), context.caller.dialect);
    let native = context.is_native();
    let mut renamed = Vec::new();
    if forces_download(store, headers) {
        headers.remove(CONTENT_DISPOSITION);
    }
    headers.retain(|header, value| {
        let name = header.as_str();
        let Some(suffix) = name.strip_prefix(store.prefix) else {
            return match name {
                "etag" => {
                    let etag = value.to_str().unwrap_or_default();
                    if let Some(Ok(etag)) = recase_etags(etag, store, caller).map(TryInto::try_into)
                    {
                        *value = etag;
                    }
                    true
                }
                _ if is_stores_own(name) => false,
                _ if native => true,
                _ => {
                    let suffix = name.strip_prefix(CEPH_PREFIX);
                    renamed.extend(suffix.and_then(|suffix| respell_append(caller, suffix, value)));
                    !name.starts_with("x-")
                }
            };
        };
        if let Some(rest) = strip_name(suffix, ESCAPED_METADATA) {
            let name = caller.header(&[RESERVED_METADATA, rest].concat());
            renamed.extend(name.map(|name| (name, value.clone())));
            return false;
        }
        if is_hidden(context, name, suffix) {
            return false;
        }
        if !native {
            renamed.extend(respell(context, name, suffix, value));
        }
        native
    });
    for (name, value) in renamed {
        headers.append(name, value);
    }
}

/// Headers about the store's connection, host or clock.
fn is_stores_own(name: &str) -> bool {
    matches!(
        name,
        "connection"
            | "keep-alive"
            | "transfer-encoding"
            | "trailer"
            | "upgrade"
            | "proxy-authenticate"
            | "date"
            | "server"
            | "location"
            | "content-location"
            | "bucket"
            | "alt-svc"
            | "set-cookie"
            | "strict-transport-security"
    )
}

fn is_hidden(context: &RequestContext<'_>, name: &str, suffix: &str) -> bool {
    match suffix {
        "request-id" | "id-2" | "trace-id" | "err" | "bucket-arn" | FORCE_DOWNLOAD => true,
        // The count includes the gateway's policy tags, and only a second call could tell how many.
        "tagging-count" => context.store.cloud.enforce_with.uses_policy(),
        _ if name == context.store_dialect().traffic.region.header => true,
        _ => strip_name(suffix, RESERVED_METADATA).is_some(),
    }
}

fn respell(
    context: &RequestContext<'_>,
    name: &str,
    suffix: &str,
    value: &HeaderValue,
) -> Option<(HeaderName, HeaderValue)> {
    let (store, caller) = (context.store_dialect().traffic, context.caller.dialect);
    if store.crc64.is_some_and(|names| names.header == name) {
        let name = HeaderName::from_static(caller.traffic.crc64?.header);
        return Some((name, value.clone()));
    }
    let value = match suffix {
        "storage-class" => {
            let class = store.storage_class(value.to_str().ok()?);
            // Most vendors leave the header out for their standard class.
            let class = class.filter(|class| *class != StorageClass::Standard)?;
            HeaderValue::from_static(caller.traffic.nearest_storage_word(class))
        }
        "version-id"
        | "delete-marker"
        | "copy-source-version-id"
        | "tagging-count"
        | "restore"
        | "website-redirect-location" => value.clone(),
        ENCRYPTION => HeaderValue::from_static(
            store
                .encryption
                .translate(value.as_bytes(), &caller.traffic.encryption)?,
        ),
        // It tells COS's Java SDK that the ETag is not an MD5.
        _ if suffix == store.encryption.kms_key_header => {
            let name = caller
                .header(caller.traffic.encryption.kms_key_header)
                .ok()?;
            return Some((name, HeaderValue::from_static(DEFAULT_KMS_KEY)));
        }
        "server-side-encryption-customer-algorithm" | "server-side-encryption-customer-key-md5" => {
            value.clone()
        }
        _ if suffix.starts_with("meta-") => context.store.cloud.profile().stored_metadata(value),
        _ => return respell_append(caller, suffix, value),
    };
    Some((caller.header(suffix).ok()?, value))
}

/// The headers about appending, for a caller whose vendor has them.
fn respell_append(
    caller: &Dialect,
    suffix: &str,
    value: &HeaderValue,
) -> Option<(HeaderName, HeaderValue)> {
    let value = match suffix {
        _ if !caller.traffic.has_append() => return None,
        "next-append-position" => value.clone(),
        "object-type" if value.as_bytes().eq_ignore_ascii_case(b"appendable") => {
            HeaderValue::from_static(caller.traffic.appendable)
        }
        _ => return None,
    };
    Some((caller.header(suffix).ok()?, value))
}

/// Ceph's additions to S3 start with this.
const CEPH_PREFIX: &str = "x-rgw-";
