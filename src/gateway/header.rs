//! What a vendor's request header means. All vendors use S3's names behind their own prefix.

use http::header::IF_NONE_MATCH;
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::dialect;
use crate::dialect::{Dialect, is_acl_header};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum VendorHeader {
    Acl,
    Metadata,
    StorageClass,
    Tagging,
    MetadataDirective,
    TaggingDirective,
    CopySource,
    CopyRange,
    CopyCondition,
    ContentSha256,
    Checksum,
    /// Asks that an existing object is not replaced.
    ForbidOverwrite,
    /// Any header of server-side encryption, a copy source's included.
    Encryption,
    /// Has done its work once the request is verified, and goes no further.
    Spent,
    /// Can be lost without changing what is stored or who may see it.
    Hint,
    Unknown,
}

impl VendorHeader {
    /// For a lower-case name with any vendor's prefix: the rest of the name, and its meaning.
    #[inline]
    pub(super) fn of(name: &str) -> Option<(&str, Self)> {
        name.starts_with("x-").then(|| Self::look_up(name))?
    }

    fn look_up(name: &str) -> Option<(&str, Self)> {
        let mut dialects = dialect::ALL.iter();
        let suffix = dialects.find_map(|dialect| name.strip_prefix(dialect.prefix))?;
        let without_source = suffix.strip_prefix("copy-source-").unwrap_or(suffix);
        let field = match suffix {
            "content-sha256" => Self::ContentSha256,
            "storage-class" => Self::StorageClass,
            "tagging" => Self::Tagging,
            "forbid-overwrite" => Self::ForbidOverwrite,
            "metadata-directive" => Self::MetadataDirective,
            "tagging-directive" => Self::TaggingDirective,
            "copy-source" => Self::CopySource,
            "copy-source-range" => Self::CopyRange,
            "copy-source-if-match"
            | "copy-source-if-none-match"
            | "copy-source-if-modified-since"
            | "copy-source-if-unmodified-since" => Self::CopyCondition,
            "date"
            | "security-token"
            | "user-agent"
            | "trailer"
            | "te"
            | "decoded-content-length"
            | "api-version" => Self::Spent,
            // `ops::multipart` lists the parts itself.
            "complete-all" => Self::Spent,
            // A part's trailing checksum ends at the gateway, so the store must not expect one.
            "checksum-algorithm" | "checksum-type" => Self::Spent,
            "checksum-mode"
            | "traffic-limit"
            | "request-payer"
            | "range-behavior"
            | "optional-object-attributes"
            | "mp-object-size" => Self::Hint,
            "hash-crc64ecma" | "checksum-crc64ecma" | "checksum-crc32" | "checksum-crc32c"
            | "checksum-crc64nvme" | "checksum-sha1" | "checksum-sha256" => Self::Checksum,
            _ if suffix.starts_with("sdk-") => Self::Spent,
            _ if without_source.starts_with(ENCRYPTION) => Self::Encryption,
            _ if suffix.starts_with("meta-") => Self::Metadata,
            _ if is_acl_header(name) => Self::Acl,
            _ => Self::Unknown,
        };
        Some((suffix, field))
    }
}

/// A list of ETags in the letter case of `to`, if that differs from the case of `from`. Only
/// hexadecimal ones are changed: others are opaque, and could not be changed back.
pub(super) fn recase_etags(etags: &str, from: &Dialect, to: &Dialect) -> Option<String> {
    let upper = to.traffic.upper_case_etags;
    let is_plain = |byte: u8| byte.is_ascii_hexdigit() || b"\"-, ".contains(&byte);
    if upper == from.traffic.upper_case_etags || !etags.bytes().all(is_plain) {
        return None;
    }
    Some(if upper {
        etags.to_ascii_uppercase()
    } else {
        etags.to_ascii_lowercase()
    })
}

/// How a write asks to succeed only if its key is free.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum CreateOnly {
    /// `If-None-Match: *`.
    Always,
    /// `forbid-overwrite`, which its vendors ignore in a bucket with versioning.
    UnlessVersioned,
}

impl CreateOnly {
    pub(super) fn of(dialect: &Dialect, headers: &HeaderMap) -> Option<Self> {
        let forbids = |(name, value): (&HeaderName, &HeaderValue)| {
            name.as_str().strip_prefix(dialect.prefix) == Some("forbid-overwrite")
                && value.as_bytes().eq_ignore_ascii_case(b"true")
        };
        if headers.get(IF_NONE_MATCH).is_some_and(|value| value == "*") {
            Some(Self::Always)
        } else {
            headers.iter().any(forbids).then_some(Self::UnlessVersioned)
        }
    }
}

/// The header that asks for encryption, after the vendor's prefix. The others start with it.
pub(super) const ENCRYPTION: &str = "server-side-encryption";

/// What callers see and may send in place of the id of a KMS key, which is the store's own name.
pub(super) const DEFAULT_KMS_KEY: &str = "default";
