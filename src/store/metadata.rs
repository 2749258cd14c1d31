//! What is stored with an object besides its data, its tags and its ACL.

use http::header::{CONTENT_DISPOSITION, CONTENT_ENCODING};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::config::Cloud;
use crate::dialect::Dialect;
use crate::dialect::traffic::StorageClass;
use crate::error::Error;
use crate::reserved::{ESCAPED_METADATA, RESERVED_METADATA};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct ObjectMetadata {
    /// In order of name. The names are without the vendor's prefix.
    fields: Vec<(Field, String, HeaderValue)>,
    /// `None` for the standard class.
    pub(crate) storage_class: Option<StorageClass>,
    pub(crate) crc64: Option<u64>,
    /// OSS's and OBS's word for an object that is not an ordinary one, in lower case.
    pub(crate) kind: Option<String>,
    /// Whether it is encrypted with a key that a reader needs rights to, or must bring along.
    pub(crate) needs_key: bool,
    /// Whether encryption makes the ETag something else than an MD5, however it looks.
    pub(crate) hides_md5: bool,
    /// Whether it must be restored before it is read.
    pub(crate) is_archived: bool,
    /// What the reply shows that no write of these fields would bring back.
    pub(crate) unwritable: Vec<&'static str>,
}

impl ObjectMetadata {
    /// Reads the headers of a store's reply about an object.
    pub(crate) fn read(cloud: &Cloud, reply: &HeaderMap) -> Self {
        let (dialect, mut metadata) = (cloud.dialect, Self::default());
        let text = |name: &str| reply.get(name)?.to_str().ok();
        let own = |suffix: &str| text(&[dialect.prefix, suffix].concat());
        let class = own("storage-class").and_then(|word| dialect.traffic.storage_class(word));
        metadata.storage_class = class.filter(|it| *it != StorageClass::Standard);
        metadata.crc64 = dialect
            .traffic
            .crc64
            .and_then(|it| text(it.header)?.parse().ok());
        let kind = own("object-type")
            .or(text("x-rgw-object-type"))
            .map(str::to_lowercase);
        metadata.kind = kind.filter(|kind| !matches!(kind.as_str(), "" | "normal" | "multipart"));

        for (name, value) in reply {
            let value = match Field::of(dialect, name) {
                Some(Field::User) => (Field::User, cloud.profile().stored_metadata(value)),
                _ if value.is_empty() => continue,
                _ if name == CONTENT_DISPOSITION && forces_download(dialect, reply) => continue,
                _ if name == CONTENT_ENCODING => {
                    let coding = Self::own_encoding(value);
                    if coding.as_ref() != Some(value) {
                        metadata
                            .unwritable
                            .push("aws-chunked in its Content-Encoding");
                    }
                    let Some(coding) = coding else { continue };
                    (Field::Content, coding)
                }
                Some(field) => (field, value.clone()),
                None => continue,
            };
            let name = name.as_str().trim_start_matches(dialect.prefix);
            metadata.fields.push((value.0, name.to_owned(), value.1));
        }
        metadata.fields.sort_by(|one, other| one.1.cmp(&other.1));

        let cipher = own("server-side-encryption").unwrap_or_default();
        metadata.needs_key = cipher.to_lowercase().contains("kms")
            || own("server-side-encryption-customer-algorithm").is_some();
        // Only S3 promises an MD5 under its own key, which Amazon uses for every new object.
        let keeps_md5 = cipher == "AES256" && cloud.s3_profile().is_some();
        metadata.hides_md5 = metadata.has(Field::Encryption) && !keeps_md5;

        let is_cold = matches!(
            class,
            Some(StorageClass::Archive | StorageClass::DeepArchive)
        );
        let tier = own("archive-status").or(own("storage-tier"));
        let is_restored = own("restore").is_some_and(|state| state.contains("false"));
        metadata.is_archived =
            (is_cold || tier.is_some_and(|it| it.contains("ARCHIVE"))) && !is_restored;

        if own("object-lock-mode").is_some() || own("object-lock-legal-hold") == Some("ON") {
            metadata.unwritable.push("its retention or legal hold");
        }
        if own("missing-meta").is_some_and(|count| count != "0") {
            metadata
                .unwritable
                .push("metadata that the store cannot put in a header");
        }
        metadata
    }

    /// A `Content-Encoding` without `aws-chunked`. Amazon may store that word, though it describes
    /// only the upload. On another upload it would announce a framing that the body lacks.
    pub(crate) fn own_encoding(stored: &HeaderValue) -> Option<HeaderValue> {
        let is_framing = |coding: &&[u8]| coding.trim_ascii().eq_ignore_ascii_case(b"aws-chunked");
        let codings = stored.as_bytes().split(|byte| *byte == b',');
        let own = Vec::from_iter(codings.filter(|it| !is_framing(it))).join(&b',');
        HeaderValue::from_bytes(own.trim_ascii())
            .ok()
            .filter(|own| !own.is_empty())
    }

    /// The headers that give a write to a store of `dialect` these `fields`. Only a store of the
    /// same dialect knows the words of a storage class or of encryption.
    pub(crate) fn to_headers(
        &self,
        dialect: &Dialect,
        fields: &[Field],
    ) -> Result<HeaderMap, Error> {
        let mut headers = HeaderMap::new();
        for (name, value) in self.values(fields) {
            let name = match HeaderName::try_from(name) {
                Ok(plain) if is_content_header(name) => plain,
                _ => dialect.header(name)?,
            };
            headers.append(name, value.clone());
        }
        Ok(headers)
    }

    pub(crate) fn values(&self, fields: &[Field]) -> impl Iterator<Item = (&str, &HeaderValue)> {
        let wanted = self
            .fields
            .iter()
            .filter(|(field, ..)| fields.contains(field));
        wanted.map(|(_, name, value)| (name.as_str(), value))
    }

    pub(crate) fn has(&self, field: Field) -> bool {
        self.values(&[field]).next().is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Field {
    ContentType,
    /// The other standard headers that an object is served with.
    Content,
    User,
    /// The gateway's own metadata. It describes one write to one store.
    Gateway,
    StorageClass,
    /// Where a static website sends its readers.
    Redirect,
    Encryption,
}

impl Field {
    /// What a copy keeps of its source, or replaces.
    pub(crate) const COPIED: &[Self] = &[Self::ContentType, Self::Content, Self::User];

    pub(crate) fn of(dialect: &Dialect, name: &HeaderName) -> Option<Self> {
        let Some(suffix) = name.as_str().strip_prefix(dialect.prefix) else {
            return match name.as_str() {
                "content-type" => Some(Self::ContentType),
                name => is_content_header(name).then_some(Self::Content),
            };
        };
        match suffix {
            "storage-class" => Some(Self::StorageClass),
            "website-redirect-location" => Some(Self::Redirect),
            _ if suffix.starts_with("server-side-encryption") => Some(Self::Encryption),
            _ if suffix.starts_with(RESERVED_METADATA) && !suffix.starts_with(ESCAPED_METADATA) => {
                Some(Self::Gateway)
            }
            _ => suffix.starts_with("meta-").then_some(Self::User),
        }
    }

    pub(crate) fn is_among(fields: &[Self], dialect: &Dialect, name: &HeaderName) -> bool {
        Self::of(dialect, name).is_some_and(|field| fields.contains(&field))
    }
}

/// Whether a standard header is stored with an object and served with it.
pub(crate) fn is_content_header(name: &str) -> bool {
    matches!(
        name,
        "cache-control"
            | "content-disposition"
            | "content-encoding"
            | "content-language"
            | "content-type"
            | "expires"
    )
}

/// Whether a reply's `Content-Disposition` is one that the store adds to protect its own domain,
/// and so is not part of the object.
pub(crate) fn forces_download(store: &Dialect, reply: &HeaderMap) -> bool {
    let is_marker =
        |name: &HeaderName| name.as_str().strip_prefix(store.prefix) == Some(FORCE_DOWNLOAD);
    reply
        .get(CONTENT_DISPOSITION)
        .is_some_and(|value| value == "attachment")
        && reply.keys().any(is_marker)
}

pub(crate) const FORCE_DOWNLOAD: &str = "force-download";
