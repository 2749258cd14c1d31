//! How a vendor's everyday traffic differs from S3's. S3's spelling is the neutral form: each
//! vendor states only its differences from [`Traffic::S3`].

use super::api::Api;
use crate::dialect::OperationName;

mod features;
mod keys;
mod versioning;

pub(crate) use features::{Encryption, Lifecycle};
pub(crate) use keys::{CopySource, CopySourceForm, KeyEncoding, Plus, has_dot_segments};
pub(crate) use versioning::Versioning;

#[derive(Debug)]
pub(crate) struct Traffic {
    pub(crate) api: &'static Api,
    /// The S3 names of the operations that the vendor's stores do not have.
    pub(crate) lacks_operations: &'static [OperationName],
    /// The operations that the vendor has and S3 lacks.
    pub(crate) extra_operations: &'static [OperationName],
    /// The S3 headers, without their prefix, that the vendor's stores do not know.
    pub(crate) lacks_headers: &'static [&'static str],
    /// Whether its stores have object versions.
    pub(crate) versions: bool,
    /// Whether its stores honour `If-Match` and `If-None-Match` on a write.
    pub(crate) conditional_writes: bool,
    /// Whether its stores are known to honour `forbid-overwrite`, after the vendor's prefix.
    pub(crate) forbids_overwrite: bool,
    pub(crate) encryption: Encryption,
    pub(crate) lifecycle: Lifecycle,
    /// The value of `object-type` for an object that can be appended to.
    pub(crate) appendable: &'static str,
    /// The header in which SDKs expect the MD5 of what they appended, in hexadecimal.
    pub(crate) appended_md5_header: Option<&'static str>,
    /// The element around the `Tier` of a restore.
    pub(crate) restore_job: &'static str,
    /// The `Tier` to give a restore that names none, where its stores need one.
    pub(crate) restore_tier: Option<&'static str>,
    /// Whether its stores refuse a `Tier` for their warmest archive class.
    pub(crate) archive_has_no_tier: bool,
    /// Whether its CORS rules have `ResponseVary`.
    pub(crate) cors_vary: bool,
    /// Whether some of its buckets refuse the name of the standard class, which is also the default.
    pub(crate) omits_standard_class: bool,
    /// Whether its stores take an upload of unknown length.
    pub(crate) chunked_uploads: bool,
    /// Whether its stores are known to check `x-amz-content-sha256`, so that the gateway need not.
    pub(crate) checks_content_sha256: bool,
    /// The smallest part, other than the last, that a multipart upload may have.
    pub(crate) min_part_size: u64,
    /// Whether its stores refuse to complete an upload whose part numbers have gaps.
    pub(crate) consecutive_parts: bool,
    /// The listing that the gateway asks its stores for.
    pub(crate) listing: Listing,

    /// Whether a V4 signature must name the cloud's region.
    pub(crate) checks_region: bool,
    /// The header with which a completion asks for every uploaded part, in place of a list.
    pub(crate) complete_all_header: Option<&'static str>,
    /// The parameter of an unsigned `HEAD` with which SDKs choose a protocol, and the header and
    /// value that answer it.
    pub(crate) probe: Option<(&'static str, &'static str, &'static str)>,
    /// Parameters that ask for nothing that the plain operation does not give.
    pub(crate) idle_parameters: &'static [&'static str],
    /// A header in which an SDK sends the version id of an ACL call.
    pub(crate) version_header: Option<&'static str>,

    /// Whether SDKs percent-encode the quotes of an ETag in a condition.
    pub(crate) encodes_conditions: bool,
    pub(crate) keys: KeyEncoding,
    /// Whether an SDK repeats each header of a copy under `copy-source-` and that header's name.
    pub(crate) echoes_copy_headers: bool,
    /// The words for keeping and for replacing a copy's metadata.
    pub(crate) metadata_directives: [&'static str; 2],
    /// The same for its tags.
    pub(crate) tagging_directives: [&'static str; 2],
    /// The first word for a class is the one written, and the first class of a word the one read.
    pub(crate) storage_classes: &'static [(StorageClass, &'static str)],
    /// Where a range past the end yields the whole object: the header and value that ask for a 416.
    pub(crate) strict_range: Option<(&'static str, &'static str)>,
    /// Whether creating one's own bucket again succeeds.
    pub(crate) recreates_buckets: bool,
    /// Whether an upload with no Content-Type gets the one of its key's extension.
    pub(crate) guesses_content_type: bool,
    /// Whether a copy of an object onto itself replaces the metadata, whatever its directive says.
    pub(crate) self_copy_replaces_metadata: bool,
    /// Whether `DELETE ?tagging=a,b` on a bucket removes only those tags.
    pub(crate) deletes_named_tags: bool,
    /// Whether a bucket without tags has an empty set, where S3 answers `NoSuchTagSet`.
    pub(crate) empty_bucket_tags: bool,

    pub(crate) request_id_header: &'static str,
    /// Headers that every object is served with.
    pub(crate) object_headers: &'static [(&'static str, &'static str)],
    /// The header and value which say that an object was uploaded in parts, so its ETag is no MD5.
    pub(crate) multipart_header: Option<(&'static str, &'static str)>,
    /// Whether an SDK fails on a 304 that has no Content-Length.
    pub(crate) length_on_not_modified: bool,
    pub(crate) upper_case_etags: bool,
    pub(crate) crc64: Option<Crc64Names>,
    /// How the `User-Agent` starts in SDKs that need the whole object's CRC-64 at completion.
    pub(crate) object_crc64_agents: &'static [&'static str],
    /// Whether its SDKs look for an error document in a completion's 200.
    pub(crate) errors_after_200: bool,
    /// How the `User-Agent` starts in SDKs that take a completion's result from its headers alone.
    pub(crate) status_only_agents: &'static [&'static str],
    pub(crate) region: RegionNames,
    pub(crate) documents: Documents,
    pub(crate) errors: Errors,
}

impl Traffic {
    pub(super) const S3: Self = Self {
        api: &super::s3::api::API,
        lacks_operations: &[],
        extra_operations: &[],
        lacks_headers: &[],
        versions: true,
        conditional_writes: true,
        forbids_overwrite: false,
        encryption: Encryption::S3,
        lifecycle: Lifecycle::S3,
        appendable: "Appendable",
        appended_md5_header: None,
        restore_job: "GlacierJobParameters",
        restore_tier: None,
        archive_has_no_tier: false,
        cors_vary: false,
        omits_standard_class: false,
        chunked_uploads: false,
        checks_content_sha256: false,
        min_part_size: 5 << 20,
        consecutive_parts: false,
        listing: Listing::V1,
        checks_region: true,
        complete_all_header: None,
        probe: None,
        idle_parameters: &[],
        version_header: None,

        encodes_conditions: false,
        // AWS's SDKs leave a copy source to the application, which often form-encodes it.
        keys: KeyEncoding {
            plus_in_path: Plus::Space,
            plus_in_copy_source: Plus::Space,
            literal_plus_agents: &[],
            copy_source: CopySourceForm::Path,
        },
        echoes_copy_headers: false,
        metadata_directives: ["COPY", "REPLACE"],
        tagging_directives: ["COPY", "REPLACE"],
        storage_classes: &[
            (StorageClass::Standard, "STANDARD"),
            (StorageClass::Infrequent, "STANDARD_IA"),
            (StorageClass::Tiered, "INTELLIGENT_TIERING"),
            (StorageClass::Archive, "GLACIER"),
            (StorageClass::DeepArchive, "DEEP_ARCHIVE"),
            (StorageClass::Reduced, "REDUCED_REDUNDANCY"),
            (StorageClass::Infrequent, "ONEZONE_IA"),
            (StorageClass::Infrequent, "GLACIER_IR"),
        ],
        strict_range: None,
        recreates_buckets: false,
        guesses_content_type: false,
        self_copy_replaces_metadata: false,
        deletes_named_tags: false,
        empty_bucket_tags: false,
        request_id_header: "x-amz-request-id",
        object_headers: &[],
        multipart_header: None,
        length_on_not_modified: false,
        upper_case_etags: false,
        crc64: None,
        object_crc64_agents: &[],
        errors_after_200: true,
        status_only_agents: &[],
        region: RegionNames {
            header: "x-amz-bucket-region",
            prefix: "",
            in_domain: "s3.",
            unnamed: Some("us-east-1"),
            on_create: Some("LocationConstraint"),
            reply: &["LocationConstraint"],
        },
        documents: Documents {
            namespace: Some("http://s3.amazonaws.com/doc/2006-03-01/"),
            required: &[],
            whole_seconds: false,
            encodes_v1_prefix: false,
            decodes_next_marker: false,
            reads_batch_errors: true,
        },
        errors: Errors {
            codes: &[],
            merged_codes: &[],
            missing_copy_source: "NoSuchKey",
            trace_element: "HostId",
            head_header: None,
        },
    };

    pub(crate) fn lacks(&self, operation: OperationName) -> bool {
        self.lacks_operations.contains(&operation)
    }

    pub(crate) fn has_append(&self) -> bool {
        self.extra_operations.contains(&OperationName::AppendObject)
    }

    /// The class that this vendor means by `word`.
    pub(crate) fn storage_class(&self, word: &str) -> Option<StorageClass> {
        self.storage_classes
            .iter()
            .find(|(_, own)| own.eq_ignore_ascii_case(word))
            .map(|(class, _)| *class)
    }

    /// This vendor's word for a class, if it has that class.
    pub(crate) fn storage_word(&self, class: StorageClass) -> Option<&'static str> {
        self.storage_classes
            .iter()
            .find(|(own, _)| *own == class)
            .map(|(_, word)| *word)
    }

    /// The word that describes an object stored in `class`: its own, or the nearest warmer one's.
    pub(crate) fn nearest_storage_word(&self, class: StorageClass) -> &'static str {
        let warmer = match class {
            StorageClass::DeepArchive => StorageClass::Archive,
            _ => StorageClass::Standard,
        };
        self.storage_word(class)
            .or_else(|| self.storage_word(warmer))
            .unwrap_or("STANDARD")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Listing {
    V1,
    V2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StorageClass {
    Standard,
    Reduced,
    Tiered,
    /// Cheaper to keep, and still readable at once.
    Infrequent,
    /// Must be restored before it is read.
    Archive,
    DeepArchive,
}

/// Where a vendor reports CRC-64/XZ, always as an unsigned decimal.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Crc64Names {
    pub(crate) header: &'static str,
    /// Whether its stores send it for every upload, and its SDKs check it.
    pub(crate) checked: bool,
    /// Its element in the reply that completes a multipart upload.
    pub(crate) element: Option<&'static str>,
}

/// How a vendor says where a bucket is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RegionNames {
    /// The header in a reply to `HEAD` on a bucket.
    pub(crate) header: &'static str,
    /// What a location has before the name of the region.
    pub(crate) prefix: &'static str,
    /// What comes before the region in the vendor's domain names.
    pub(crate) in_domain: &'static str,
    /// The region whose location is empty.
    pub(crate) unnamed: Option<&'static str>,
    /// The element that places a new bucket, where the endpoint alone does not.
    pub(crate) on_create: Option<&'static str>,
    /// The elements around the text of a `?location` reply, outermost first.
    pub(crate) reply: &'static [&'static str],
}

impl RegionNames {
    /// The region that one of the vendor's domains names, such as `ap-beijing`.
    pub(crate) fn of_domain<'d>(&self, domain: &'d str) -> Option<&'d str> {
        let (region, _) = domain.strip_prefix(self.in_domain)?.split_once('.')?;
        Some(region.trim_end_matches("-internal")).filter(|region| region.contains('-'))
    }
}

/// What a vendor's SDKs need of the XML in replies.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Documents {
    pub(crate) namespace: Option<&'static str>,
    /// A parent, a child that it must have, and what to put there if the store gave none.
    pub(crate) required: &'static [(&'static str, &'static str, Filler)],
    /// Whether a timestamp must end in `.000Z`.
    pub(crate) whole_seconds: bool,
    /// Whether `encoding-type=url` applies to the `Prefix` that a V1 listing repeats.
    pub(crate) encodes_v1_prefix: bool,
    /// Whether an SDK percent-decodes `NextMarker` although it asked for no encoding.
    pub(crate) decodes_next_marker: bool,
    /// Whether SDKs see the keys that a batch delete failed on.
    pub(crate) reads_batch_errors: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Filler {
    Text(&'static str),
    /// The location of the caller's cloud.
    Location,
    /// The host that the caller used.
    Host,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Errors {
    /// S3's code and the vendor's for the same error.
    pub(crate) codes: &'static [(&'static str, &'static str)],
    /// S3's code, and the wider one that the vendor uses for it.
    pub(crate) merged_codes: &'static [(&'static str, &'static str)],
    pub(crate) missing_copy_source: &'static str,
    /// The element that holds a second id beside `RequestId`.
    pub(crate) trace_element: &'static str,
    /// The header that holds the error document, in base64, in a reply to `HEAD`.
    pub(crate) head_header: Option<&'static str>,
}
