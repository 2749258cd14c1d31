//! What the XML body of each operation may hold. Every vendor uses S3's shapes, with additions of
//! its own.

use crate::error::Error;
use crate::wire::xml::{self, Element};

/// Across dialects, an element that is in none of these lists is refused by name.
#[derive(Debug)]
pub(in crate::gateway) struct Schema {
    pub(in crate::gateway) root: &'static str,
    /// The most that a legal document has. It bounds the memory of the parsed tree.
    max_elements: usize,
    pub(in crate::gateway) carried: &'static [&'static str],
    /// Elements whose loss changes nothing.
    dropped: &'static [&'static str],
    /// Elements that can be dropped when they have this value, or none.
    defaults: &'static [(&'static str, &'static str)],
}

#[rustfmt::skip]
impl Schema {
    pub(in crate::gateway) const NONE: Self =
        Self { root: "", max_elements: 50, carried: &[], dropped: &[], defaults: &[] };
    pub(in crate::gateway) const BUCKET: Self = Self {
        root: "CreateBucketConfiguration",
        // The route decides where the bucket is, and the store in how many zones.
        dropped: &["Location", "LocationConstraint", "DataRedundancyType", "BucketAZConfig"],
        defaults: &[("StorageClass", "Standard")],
        max_elements: 200,
        ..Self::NONE
    };
    pub(in crate::gateway) const COMPLETION: Self = Self {
        root: "CompleteMultipartUpload",
        max_elements: xml::MAX_ELEMENTS,
        carried: &["Part", "PartNumber", "ETag"],
        dropped: &["Size", "LastModified", "Crc64", "HashCrc64ecma"],
        ..Self::NONE
    };
    pub(in crate::gateway) const CORS: Self = Self {
        root: "CORSConfiguration",
        max_elements: 5_000,
        carried: &[
            "CORSRule", "ID", "AllowedOrigin", "AllowedMethod", "AllowedHeader", "ExposeHeader",
            "MaxAgeSeconds",
        ],
        dropped: &["ResponseVary"],
        ..Self::NONE
    };
    pub(in crate::gateway) const DELETION: Self = Self {
        root: "Delete",
        max_elements: 8_000,
        carried: &["Quiet", "Object", "Key", "VersionId", "EncodingType"],
        ..Self::NONE
    };
    /// `ops::lifecycle` checks each element in its place.
    pub(in crate::gateway) const LIFECYCLE: Self =
        Self { root: "LifecycleConfiguration", max_elements: 40_000, ..Self::NONE };
    pub(in crate::gateway) const RESTORE: Self = Self {
        root: "RestoreRequest",
        carried: &[
            "Days", "Tier", "GlacierJobParameters", "CASJobParameters", "JobParameters",
            "RestoreJob",
        ],
        ..Self::NONE
    };
    pub(in crate::gateway) const TAGGING: Self = Self {
        root: "Tagging",
        max_elements: 200,
        carried: &["TagSet", "Tag", "Key", "Value"],
        ..Self::NONE
    };
    pub(in crate::gateway) const VERSIONING: Self = Self {
        root: "VersioningConfiguration",
        carried: &["Status"],
        defaults: &[("MfaDelete", "Disabled")],
        ..Self::NONE
    };
}

impl Schema {
    pub(in crate::gateway) fn parse(&self, body: &[u8]) -> Result<Element, Error> {
        let root = Element::parse_at_most(body, self.max_elements).map_err(malformed)?;
        if root.name != self.root {
            let (found, expected) = (&root.name, self.root);
            return Err(malformed(format!(
                "the root element is {found}, not {expected}"
            )));
        }
        Ok(root)
    }

    /// Whether an element that no other dialect has may go to any store of S3's.
    pub(in crate::gateway) fn is_for_s3_stores(&self, element: &Element) -> bool {
        element.name == "MfaDelete" || self.can_drop(element)
    }

    /// Whether a store of another dialect can do without this element.
    pub(in crate::gateway) fn can_drop(&self, element: &Element) -> bool {
        let text = element.text.trim();
        let is_default = |(name, value): &(&str, &str)| {
            element.name == *name && (text.is_empty() || text.eq_ignore_ascii_case(value))
        };
        self.dropped.contains(&&*element.name) || self.defaults.iter().any(is_default)
    }
}

pub(in crate::gateway) fn malformed(cause: impl ToString) -> Error {
    Error::bad_request("MalformedXML", cause.to_string())
}
