//! Chooses and respells the headers that go to the store. Only what is named here gets through:
//! stores give meaning to more headers than they document.

use http::header::{IF_MATCH, IF_NONE_MATCH, RANGE};
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::encryption;
use crate::dialect::traffic::StorageClass;
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::header::{VendorHeader, recase_etags};
use crate::gateway::operation::{Operation, OperationKind};
use crate::gateway::reserved;
use crate::multipart::Step;
use crate::reserved::{ESCAPED_METADATA, RESERVED_METADATA};
use crate::store::is_content_header;
use crate::wire::Query;

/// The store's headers for the caller's, other than its ACL and its copy source.
pub(super) fn translate(
    context: &RequestContext<'_>,
    request: &CallerRequest<'_>,
) -> Result<HeaderMap, Error> {
    let (operation, given) = (request.operation, request.headers);
    let translator = Translator {
        context,
        operation,
        method: request.method,
        given,
        native: context.is_native(),
    };
    let mut headers = HeaderMap::new();
    for (name, value) in given {
        let translated = match VendorHeader::of(name.as_str()) {
            Some((suffix, field)) => translator.vendor(name, suffix, field, value)?,
            None => translator.standard(name, value)?,
        };
        if let Some((name, value)) = translated {
            headers.append(name, value);
        }
    }

    if let Some((name, value)) = context.store_dialect().traffic.strict_range
        && headers.contains_key(RANGE)
        && !translator.native
    {
        headers.insert(name, HeaderValue::from_static(value));
    }
    Ok(headers)
}

struct Translator<'a> {
    context: &'a RequestContext<'a>,
    operation: &'a Operation,
    method: &'a Method,
    given: &'a HeaderMap,
    native: bool,
}

type Translated = Result<Option<(HeaderName, HeaderValue)>, Error>;

impl Translator<'_> {
    fn standard(&self, header: &HeaderName, value: &HeaderValue) -> Translated {
        let name = header.as_str();
        let is_sent = match name {
            "host" | "accept" | "accept-encoding" | "connection" | "content-length" => false,
            _ if value.is_empty() && !self.native => false,
            "range" | "origin" | "referer" | "user-agent" => true,
            "access-control-request-method" | "access-control-request-headers" => true,
            "content-md5" => self.streams_body(),
            // Pages send `0` to get past a cache. Ceph refuses that, where HTTP says to ignore it.
            "if-modified-since" if !self.native && !value.as_bytes().contains(&b':') => false,
            "if-match"
            | "if-none-match"
            | "if-range"
            | "if-modified-since"
            | "if-unmodified-since" => return self.condition(header, value),
            _ if is_content_header(name) => self.sets_metadata() || self.streams_body(),
            _ => {
                let is_own = self
                    .context
                    .caller
                    .dialect
                    .traffic
                    .api
                    .acts_on_unprefixed_header(name);
                if is_own && !self.native && !self.is_standard_class(value) {
                    return Err(self.refuse(name));
                }
                is_own && self.native
            }
        };
        Ok(is_sent.then(|| (header.clone(), value.clone())))
    }

    fn condition(&self, header: &HeaderName, value: &HeaderValue) -> Translated {
        if !self.native && self.operation.copies() && self.is_echoed(header.as_str()) {
            return Ok(None);
        }
        if self.context.has_fault(|it| it.limited_if_match) {
            match self.operation.kind {
                OperationKind::Delete
                | OperationKind::Copy
                | OperationKind::Multipart(Step::Complete)
                    if header == IF_MATCH =>
                {
                    let name = self.operation.name.as_str();
                    return Err(self.context.store_lacks(format_args!("{header} on {name}")));
                }
                OperationKind::Upload
                    if matches!(*header, IF_MATCH | IF_NONE_MATCH) && value != "*" =>
                {
                    let etag = self.etags(value);
                    let bare = etag
                        .to_str()
                        .ok()
                        .and_then(|etag| etag.trim_matches('"').try_into().ok());
                    return Ok(Some((header.clone(), bare.unwrap_or(etag))));
                }
                _ => {}
            }
        }
        if self.native {
            return Ok(Some((header.clone(), value.clone())));
        }
        match self.operation.kind {
            OperationKind::Read | OperationKind::HeadBucket => {}
            // Browsers add conditions to any read, and stores ignore them on the others.
            _ if self.method.is_safe() => return Ok(None),
            // `ops::create_only` spells it for the store.
            _ if header == IF_NONE_MATCH && value == "*" => return Ok(None),
            _ if self.context.store_dialect().traffic.conditional_writes
                && (header == IF_MATCH || header == IF_NONE_MATCH) => {}
            _ => return Err(self.refuse(header.as_str())),
        }
        Ok(Some((header.clone(), self.etags(value))))
    }

    fn vendor(
        &self,
        header: &HeaderName,
        suffix: &str,
        field: VendorHeader,
        value: &HeaderValue,
    ) -> Translated {
        let (name, kind) = (header.as_str(), self.operation.kind);
        let unchanged = || Ok(Some((header.clone(), value.clone())));
        let store = self.context.store_dialect();
        let api = self.context.caller.dialect.traffic.api;
        if field == VendorHeader::Tagging {
            let tags = Query::parse(&String::from_utf8_lossy(value.as_bytes()))?;
            tags.iter()
                .try_for_each(|(tag, _)| reserved::check_tag(self.context, tag))?;
        }
        let value = match field {
            VendorHeader::Acl | VendorHeader::CopySource | VendorHeader::Spent => return Ok(None),
            VendorHeader::ContentSha256 => {
                let is_left_to_store = self.streams_body()
                    && store.traffic.checks_content_sha256
                    && !self.context.store.cloud.profile().may_require_digest
                    && self.context.store.credentials.is_some()
                    && name.starts_with(store.prefix)
                    && value.len() == SHA256_DIGITS;
                return if is_left_to_store {
                    unchanged()
                } else {
                    Ok(None)
                };
            }
            VendorHeader::Checksum if kind == OperationKind::Multipart(Step::Complete) => {
                return if self.context.is_same_vendor() {
                    unchanged()
                } else {
                    Err(self.refuse(name))
                };
            }
            // Checked here. The store gets one only to keep with an object.
            VendorHeader::Checksum => {
                let is_kept =
                    self.native && matches!(kind, OperationKind::Upload | OperationKind::Other);
                return if is_kept { unchanged() } else { Ok(None) };
            }
            VendorHeader::Metadata
                if let Some(rest) = reserved::strip_name(suffix, RESERVED_METADATA) =>
            {
                let escaped = store.header(&[ESCAPED_METADATA, rest].concat())?;
                let is_sent = self.native || self.sets_metadata();
                return Ok(is_sent.then(|| (escaped, value.clone())));
            }
            _ if self.native => {
                if self.context.is_lenient() {
                    self.check_not_ignored(name, suffix, field, value)?;
                }
                return unchanged();
            }
            // `ops::create_only` spells it for the store.
            VendorHeader::ForbidOverwrite if !is_flag(value) => {
                return Err(Error::invalid_argument(format!(
                    "{name} must be true or false"
                )));
            }
            VendorHeader::Hint | VendorHeader::ForbidOverwrite => return Ok(None),
            VendorHeader::Metadata if self.sets_metadata() => value.clone(),
            _ if value.is_empty() => return Ok(None),
            VendorHeader::Unknown | VendorHeader::Encryption if self.is_echo(suffix) => {
                return Ok(None);
            }
            VendorHeader::Encryption => {
                return encryption::translate(self.context, kind, name, suffix, value);
            }
            VendorHeader::Unknown
                if api.ignores_header(suffix) || changes_nothing(suffix, value) =>
            {
                return Ok(None);
            }
            VendorHeader::Unknown => return Err(self.refuse(name)),
            VendorHeader::StorageClass if kind == OperationKind::CreateBucket => {
                if self.is_standard_class(value) {
                    return Ok(None);
                } else {
                    return Err(self.refuse(name));
                }
            }
            VendorHeader::CopyRange | VendorHeader::CopyCondition if self.operation.copies() => {
                self.etags(value)
            }
            // SDKs repeat an upload's headers on its parts, where S3 refuses them.
            _ if !self.sets_metadata() => return Ok(None),
            VendorHeader::StorageClass
                if store.traffic.omits_standard_class && self.is_standard_class(value) =>
            {
                return Ok(None);
            }
            // `ops::metadata` reads it.
            VendorHeader::MetadataDirective if kind == OperationKind::SetMetadata => {
                return Ok(None);
            }
            VendorHeader::StorageClass => self.storage_class(name, value)?,
            VendorHeader::MetadataDirective => {
                directive(name, value, store.traffic.metadata_directives)?
            }
            VendorHeader::TaggingDirective => {
                directive(name, value, store.traffic.tagging_directives)?
            }
            VendorHeader::Tagging => value.clone(),
            VendorHeader::Metadata | VendorHeader::CopyRange | VendorHeader::CopyCondition => {
                return Ok(None);
            }
        };
        match store.traffic.lacks_headers.contains(&suffix) {
            // Where there are no tags, keeping and replacing them come to the same.
            true if field == VendorHeader::TaggingDirective => Ok(None),
            true => Err(self.refuse(name)),
            false => Ok(Some((store.header(suffix)?, value))),
        }
    }

    /// Refuses what the caller's vendor would act on or refuse, and a store of its dialect may skip.
    fn check_not_ignored(
        &self,
        name: &str,
        suffix: &str,
        field: VendorHeader,
        value: &HeaderValue,
    ) -> Result<(), Error> {
        let traffic = self.context.caller.dialect.traffic;
        match field {
            VendorHeader::Encryption => {
                encryption::check_not_ignored(self.context, self.operation.kind, name)
            }
            VendorHeader::TaggingDirective => {
                directive(name, value, traffic.tagging_directives).map(drop)
            }
            VendorHeader::Unknown
                if traffic.api.acts_on_header(suffix)
                    && !changes_nothing(suffix, value)
                    && !KNOWN_TO_S3_STORES
                        .iter()
                        .any(|start| suffix.starts_with(start)) =>
            {
                Err(self.context.store_lacks(format_args!("the header {name}")))
            }
            _ => Ok(()),
        }
    }

    fn storage_class(&self, name: &str, value: &HeaderValue) -> Result<HeaderValue, Error> {
        let word = String::from_utf8_lossy(value.as_bytes());
        let class = self.context.caller.dialect.traffic.storage_class(&word);
        class
            .and_then(|class| self.context.store_dialect().traffic.storage_word(class))
            .map(HeaderValue::from_static)
            .ok_or_else(|| self.refuse(&format!("{name}: {word}")))
    }

    fn is_standard_class(&self, value: &HeaderValue) -> bool {
        let traffic = self.context.caller.dialect.traffic;
        traffic.storage_class(value.to_str().unwrap_or_default()) == Some(StorageClass::Standard)
    }

    /// A condition's value as the store spells ETags.
    fn etags(&self, value: &HeaderValue) -> HeaderValue {
        let (from, to) = (self.context.caller.dialect, self.context.store_dialect());
        let text = value.to_str().unwrap_or_default();
        let decoded = (from.traffic.encodes_conditions && text.contains("%22"))
            .then(|| text.replace("%22", "\""));
        let recased = recase_etags(decoded.as_deref().unwrap_or(text), from, to);
        recased
            .or(decoded)
            .filter(|etags| !etags.is_empty())
            .and_then(|etags| HeaderValue::try_from(etags).ok())
            .unwrap_or_else(|| value.clone())
    }

    /// Whether this is an SDK's repetition of another header of a copy.
    fn is_echo(&self, suffix: &str) -> bool {
        let original = suffix.strip_prefix("copy-source-");
        self.context.caller.dialect.traffic.echoes_copy_headers
            && original.is_some_and(|original| self.given.contains_key(original))
    }

    /// Whether an SDK repeated this header for the source, which is where it was meant.
    fn is_echoed(&self, name: &str) -> bool {
        let dialect = self.context.caller.dialect;
        let echo = || format!("{}copy-source-{name}", dialect.prefix);
        dialect.traffic.echoes_copy_headers && self.given.contains_key(echo())
    }

    fn sets_metadata(&self) -> bool {
        self.operation.describes_object() || self.operation.kind == OperationKind::SetMetadata
    }

    fn streams_body(&self) -> bool {
        matches!(
            self.operation.kind,
            OperationKind::Upload
                | OperationKind::PostUpload
                | OperationKind::Multipart(Step::UploadPart)
                | OperationKind::Append
                | OperationKind::Other
        )
    }

    fn refuse(&self, name: &str) -> Error {
        self.context.cannot_carry(format_args!("the header {name}"))
    }
}

fn directive(
    name: &str,
    value: &HeaderValue,
    [copy, replace]: [&'static str; 2],
) -> Result<HeaderValue, Error> {
    match value.as_bytes().to_ascii_lowercase().as_slice() {
        b"copy" => Ok(HeaderValue::from_static(copy)),
        b"replace" | b"replaced" => Ok(HeaderValue::from_static(replace)),
        _ => Err(Error::invalid_argument(format!(
            "{name} must say to copy or to replace"
        ))),
    }
}

/// Whether a header with no counterpart asks only for what every store does anyway.
fn changes_nothing(suffix: &str, value: &HeaderValue) -> bool {
    let is = |word: &str| value.as_bytes().eq_ignore_ascii_case(word.as_bytes());
    match suffix {
        "bucket-object-lock-enabled" | "bypass-governance-retention" => is("false"),
        "object-ownership" => is("ObjectWriter") || is("BucketOwnerPreferred"),
        _ => false,
    }
}

fn is_flag(value: &HeaderValue) -> bool {
    ["true", "false", ""]
        .iter()
        .any(|word| value.as_bytes().eq_ignore_ascii_case(word.as_bytes()))
}

/// The starts of S3's rarer headers that other S3 stores act on or refuse.
const KNOWN_TO_S3_STORES: &[&str] = &[
    "bucket-object-lock-",
    "bypass-governance-retention",
    "confirm-remove-self-bucket-access",
    "max-parts",
    "mfa",
    "object-attributes",
    "object-lock-",
    "part-number-marker",
    "transition-default-minimum-object-size",
    "website-redirect-location",
];
const SHA256_DIGITS: usize = 64;
