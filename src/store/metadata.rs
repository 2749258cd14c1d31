//! What is stored with an object besides its data, its tags and its ACL.

use http::header::CONTENT_DISPOSITION;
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
        let kind = own("object-type").map(str::to_lowercase);
        metadata.kind = kind.filter(|kind| !matches!(kind.as_str(), "" | "normal" | "multipart"));

        for (name, value) in reply.iter().filter(|(_, value)| !value.is_empty()) {
            let value = match Field::of(dialect, name) {
                _ if name == CONTENT_DISPOSITION && forces_download(dialect, reply) => continue,
                Some(Field::User) => (Field::User, cloud.profile.stored_metadata(value)),
                Some(field) => (field, value.clone()),
                None => continue,
            };
            let name = name.as_str().trim_start_matches(dialect.prefix);
            metadata.fields.push((value.0, name.to_owned(), value.1));
        }
        metadata.fields.sort_by(|one, other| one.1.cmp(&other.1));
        metadata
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
