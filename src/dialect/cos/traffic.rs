//! How COS's everyday traffic differs from S3's.

use crate::dialect::OperationName;
use crate::dialect::traffic::{
    CopySourceForm, Crc64Names, Documents, Encryption, Errors, Filler, KeyEncoding, Plus,
    RegionNames, StorageClass, Traffic,
};

pub(super) const TRAFFIC: Traffic = Traffic {
    api: &super::api::API,
    conditional_writes: false,
    extra_operations: &[OperationName::AppendObject],
    forbids_overwrite: true,
    appendable: "appendable",
    appended_md5_header: Some("x-cos-content-sha1"),
    encryption: Encryption {
        kms: Some("cos/kms"),
        kms_key_header: "server-side-encryption-cos-kms-key-id",
        ..Encryption::S3
    },
    restore_job: "CASJobParameters",
    restore_tier: Some("Standard"),
    cors_vary: true,
    // A multi-AZ bucket calls it MAZ_STANDARD.
    omits_standard_class: true,
    chunked_uploads: true,
    min_part_size: 1 << 20,
    consecutive_parts: true,
    version_header: Some("versionid"),
    // No SDK writes `+` for a space, and those for PHP and Node leave a copy source unencoded.
    keys: KeyEncoding {
        plus_in_path: Plus::Literal,
        plus_in_copy_source: Plus::Literal,
        literal_plus_agents: &[],
        copy_source: CopySourceForm::Host,
    },
    metadata_directives: ["Copy", "Replaced"],
    tagging_directives: ["Copy", "Replaced"],
    storage_classes: &[
        (StorageClass::Standard, "STANDARD"),
        (StorageClass::Infrequent, "STANDARD_IA"),
        (StorageClass::Tiered, "INTELLIGENT_TIERING"),
        (StorageClass::Archive, "ARCHIVE"),
        (StorageClass::DeepArchive, "DEEP_ARCHIVE"),
        (StorageClass::Standard, "MAZ_STANDARD"),
        (StorageClass::Infrequent, "MAZ_STANDARD_IA"),
        (StorageClass::Tiered, "MAZ_INTELLIGENT_TIERING"),
        (StorageClass::Archive, "MAZ_ARCHIVE"),
    ],
    guesses_content_type: true,
    request_id_header: "x-cos-request-id",
    length_on_not_modified: true,
    crc64: Some(Crc64Names {
        header: "x-cos-hash-crc64ecma",
        checked: true,
        element: None,
    }),
    object_crc64_agents: &["cos-go-sdk-v5"],
    region: RegionNames {
        in_domain: "cos.",
        header: "x-cos-bucket-region",
        unnamed: None,
        on_create: None,
        ..Traffic::S3.region
    },
    documents: Documents {
        namespace: None,
        required: &[("Bucket", "Location", Filler::Location)],
        encodes_v1_prefix: true,
        ..Traffic::S3.documents
    },
    errors: Errors {
        merged_codes: &[("MalformedACLError", "MalformedXML")],
        missing_copy_source: "NoSuchCopySource",
        trace_element: "TraceId",
        ..Traffic::S3.errors
    },
    ..Traffic::S3
};

/// For AWS's SDKs, which need S3's documents and errors.
pub(super) const COMPATIBLE: Traffic = Traffic {
    api: TRAFFIC.api,
    min_part_size: TRAFFIC.min_part_size,
    checks_region: false,
    keys: KeyEncoding {
        plus_in_path: TRAFFIC.keys.plus_in_path,
        ..Traffic::S3.keys
    },
    storage_classes: TRAFFIC.storage_classes,
    guesses_content_type: TRAFFIC.guesses_content_type,
    ..Traffic::S3
};
