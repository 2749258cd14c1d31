//! The names in a request that a vendor acts on. The gateway carries or refuses those, and can drop
//! the rest, since the vendor would ignore them too.

use http::StatusCode;

use super::signing::starts_with_ignore_case;
use crate::image::Rules;

/// Each list holds only what the vendor adds to the names that all vendors share with S3.
#[derive(Debug)]
pub(crate) struct Api {
    /// Parameters that choose an operation on an object, and often on a bucket too.
    pub(super) subresources: Names,
    /// Parameters that choose or change some operation, but never the read of an object.
    pub(super) bucket_subresources: Names,
    /// Parameters that ask for a processed copy of the object: resized, blurred, watermarked.
    pub(super) processing: Names,
    /// How those about images are read, where the gateway can read them.
    pub(crate) images: Option<&'static Rules>,
    /// The other parameters that some operation reads.
    pub(super) parameters: Names,
    /// Without the vendor's prefix. A form takes the same names as fields.
    pub(super) headers: Names,
    /// Without the vendor's prefix: those that change neither the data nor who may see it.
    pub(super) ignored_headers: Names,
    /// The vendor's own headers that lack its prefix.
    pub(super) unprefixed_headers: Names,
    /// The fields of a browser upload that are not also headers.
    pub(super) form_fields: Names,
    /// The answer to a create-only write when the key exists.
    pub(crate) already_exists: (StatusCode, &'static str),
}

impl Api {
    /// What the vendor takes a query parameter for. `None` if it does not know the name.
    pub(crate) fn parameter(&self, name: &str) -> Option<Parameter> {
        let kinds = [
            (Parameter::Argument, PARAMETERS, self.parameters),
            (Parameter::Subresource, SUBRESOURCES, self.subresources),
            (
                Parameter::BucketSubresource,
                BUCKET_SUBRESOURCES,
                self.bucket_subresources,
            ),
            (Parameter::Processing, Names::NONE, self.processing),
            (Parameter::Ignored, IGNORED_PARAMETERS, Names::NONE),
        ];
        let mut kinds = kinds.into_iter();
        let found = kinds.find(|(_, shared, own)| shared.contains(name) || own.contains(name));
        found.map(|(kind, ..)| kind)
    }

    /// The usual spelling of a parameter that every vendor has, given it in any letter case.
    pub(crate) fn shared_parameter(name: &str) -> Option<&'static str> {
        let lists = [PARAMETERS, SUBRESOURCES, BUCKET_SUBRESOURCES];
        let mut names = lists.into_iter().flat_map(|names| names.0).copied();
        names.find(|known| known.eq_ignore_ascii_case(name))
    }

    /// Whether the vendor acts on the header or form field that is its prefix and then `suffix`.
    pub(crate) fn acts_on_header(&self, suffix: &str) -> bool {
        HEADERS.contains(suffix) || self.headers.contains(suffix)
    }

    /// Whether that header is known to be safe to drop, even from a write.
    pub(crate) fn ignores_header(&self, suffix: &str) -> bool {
        IGNORED_HEADERS.contains(suffix) || self.ignored_headers.contains(suffix)
    }

    pub(crate) fn acts_on_unprefixed_header(&self, name: &str) -> bool {
        self.unprefixed_headers.contains(name)
    }

    /// Whether the vendor acts on a form field that is not one of its headers.
    pub(crate) fn acts_on_form_field(&self, name: &str) -> bool {
        FORM_FIELDS.contains(name) || self.form_fields.contains(name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parameter {
    Subresource,
    /// Means nothing when an object is read, so a link to one may use the name for its own ends.
    BucketSubresource,
    Processing,
    /// Read by some operations, and ignored by the others.
    Argument,
    /// An SDK's label or a cache buster.
    Ignored,
}

/// Names in any letter case, as some vendors read them. A final `*` stands for any ending.
#[derive(Clone, Copy, Debug)]
pub(super) struct Names(pub(super) &'static [&'static str]);

impl Names {
    pub(super) const NONE: Self = Self(&[]);

    fn contains(self, name: &str) -> bool {
        self.0.iter().any(|known| match known.strip_suffix('*') {
            Some(start) => starts_with_ignore_case(name, start),
            None => name.eq_ignore_ascii_case(known),
        })
    }
}

#[rustfmt::skip]
const SUBRESOURCES: Names = Names(&[
    "acl", "append", "restore", "retention", "select", "tagging", "torrent", "uploadId", "uploads",
]);

#[rustfmt::skip]
const BUCKET_SUBRESOURCES: Names = Names(&[
    "cors", "delete", "encryption", "inventory", "lifecycle", "list-type", "location", "logging",
    "notification", "object-lock", "policy", "policyStatus", "publicAccessBlock", "replication",
    "requestPayment", "versioning", "versions", "website",
]);

#[rustfmt::skip]
const PARAMETERS: Names = Names(&[
    "continuation-token", "delimiter", "encoding-type", "fetch-owner", "id", "key-marker", "marker",
    "max-keys", "max-parts", "max-uploads", "part-number-marker", "partNumber", "position",
    "prefix", "response-cache-control", "response-content-disposition",
    "response-content-encoding", "response-content-language", "response-content-type",
    "response-expires", "select-type", "start-after", "upload-id-marker", "version-id-marker",
    "versionId",
]);

const IGNORED_PARAMETERS: Names = Names(&["x-id", "_", "t", "ts", "v"]);

#[rustfmt::skip]
const HEADERS: Names = Names(&[
    "acl", "checksum-*", "content-sha256", "copy-source*", "date", "decoded-content-length",
    "grant-*", "meta-*", "metadata-directive", "request-payer", "security-token",
    "server-side-encryption*", "storage-class", "tagging", "tagging-directive", "trailer",
    "website-redirect-location",
]);

/// The SDKs' own labels, and the headers of a reply. To change an object's metadata, Java
/// applications send back on a copy all that they got from a `HEAD`.
#[rustfmt::skip]
const IGNORED_HEADERS: Names = Names(&[
    "api-version", "sdk-*", "te", "user-agent",
    "expiration", "force-download", "id-2", "next-append-position", "object-type", "request-id",
    "restore", "server-time", "tagging-count", "trace-id", "version-id",
]);

#[rustfmt::skip]
const FORM_FIELDS: Names = Names(&[
    "acl", "file", "key", "redirect", "success_action_redirect", "success_action_status",
    "tagging",
]);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialect;

    fn api(name: &str) -> &'static Api {
        dialect::find(name).unwrap().traffic.api
    }

    #[test]
    fn image_processing_is_known_in_each_vendors_spelling() {
        for (dialect, name) in [
            ("cos", "imageMogr2/thumbnail/!50p|watermark/2/text/YQ"),
            ("cos", "imageView2/1/w/100"),
            ("cos", "IMAGEMOGR2/blur/8x5"),
            ("cos", "watermark/1/image/YQ"),
            ("cos", "ci-process"),
            ("oss", "x-oss-process"),
            // A link that was encoded once more, so that its `=` is part of the name.
            ("oss", "x-oss-process=image/blur,r_9"),
            ("obs", "x-image-process"),
            ("obs", "x-oss-process"),
            ("ks3", "x-kss-process"),
            ("jd", "x-oss-process"),
        ] {
            let found = api(dialect).parameter(name);
            assert_eq!(found, Some(Parameter::Processing), "{dialect} {name}");
        }
    }

    #[test]
    fn no_vendor_knows_what_apps_add_to_links() {
        for dialect in dialect::ALL {
            for name in ["1734567890123", "utm_source", "from", "spm", "", "图"] {
                assert_eq!(dialect.traffic.api.parameter(name), None, "{name}");
            }
        }
    }

    #[test]
    fn no_header_is_both_acted_on_and_ignored() {
        for api in dialect::ALL.iter().map(|dialect| dialect.traffic.api) {
            for name in IGNORED_HEADERS.0.iter().chain(api.ignored_headers.0) {
                assert!(!api.acts_on_header(name), "{name}");
            }
        }
    }
}
