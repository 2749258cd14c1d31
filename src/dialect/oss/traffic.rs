//! How OSS's everyday traffic differs from S3's.

use crate::dialect::OperationName;
use crate::dialect::traffic::{
    Crc64Names, Documents, Encryption, Errors, Filler, KeyEncoding, Lifecycle, RegionNames,
    StorageClass, Traffic,
};

pub(super) const TRAFFIC: Traffic = Traffic {
    api: &super::api::API,
    conditional_writes: false,
    extra_operations: &[OperationName::AppendObject, OperationName::GetBucketInfo],
    forbids_overwrite: true,
    encryption: Encryption {
        kms: Some("KMS"),
        kms_key_header: "server-side-encryption-key-id",
        customer_keys: false,
        ..Encryption::S3
    },
    lifecycle: Lifecycle {
        filter: false,
        acts_from_date: false,
        abort: ("AbortMultipartUpload", "Days"),
        ..Lifecycle::S3
    },
    restore_job: "JobParameters",
    archive_has_no_tier: true,
    cors_vary: true,
    chunked_uploads: true,
    min_part_size: 100 << 10,
    // `sequential` promises that parts come in order, which a store need not know.
    idle_parameters: &["objectMeta", "sequential"],
    // Go writes `+` for a space in a copy source. Ruby and older Go releases do in a path.
    keys: KeyEncoding {
        literal_plus_agents: &["aliyun-sdk-ruby/", "aliyun-sdk-php/"],
        ..Traffic::S3.keys
    },
    complete_all_header: Some("x-oss-complete-all"),
    errors_after_200: false,
    status_only_agents: &["aliyun-sdk-python/", "aliyun-sdk-js/", "aliyun-sdk-nodejs/"],
    echoes_copy_headers: true,
    tagging_directives: ["Copy", "Replace"],
    storage_classes: &[
        (StorageClass::Standard, "Standard"),
        (StorageClass::Infrequent, "IA"),
        (StorageClass::Archive, "Archive"),
        (StorageClass::DeepArchive, "ColdArchive"),
        (StorageClass::DeepArchive, "DeepColdArchive"),
    ],
    strict_range: Some(("x-oss-range-behavior", "standard")),
    guesses_content_type: true,
    self_copy_replaces_metadata: true,
    deletes_named_tags: true,
    empty_bucket_tags: true,
    request_id_header: "x-oss-request-id",
    object_headers: &[
        ("x-oss-object-type", "Normal"),
        ("x-oss-storage-class", "Standard"),
    ],
    multipart_header: Some(("x-oss-object-type", "Multipart")),
    upper_case_etags: true,
    crc64: Some(Crc64Names {
        header: "x-oss-hash-crc64ecma",
        checked: true,
        element: None,
    }),
    region: RegionNames {
        in_domain: "oss-",
        header: "x-oss-bucket-region",
        prefix: "oss-",
        unnamed: None,
        on_create: None,
        ..Traffic::S3.region
    },
    // The Python SDK fails on a namespace, and on each of these elements if it is missing.
    documents: Documents {
        namespace: None,
        required: &[
            ("Bucket", "Location", Filler::Location),
            ("Bucket", "ExtranetEndpoint", Filler::Host),
            ("Bucket", "IntranetEndpoint", Filler::Host),
            ("Bucket", "StorageClass", Filler::Text("Standard")),
            ("Contents", "Type", Filler::Text("Normal")),
            ("Contents", "StorageClass", Filler::Text("Standard")),
            ("Version", "Type", Filler::Text("Normal")),
            ("Version", "StorageClass", Filler::Text("Standard")),
            ("ListVersionsResult", "Prefix", EMPTY),
            ("ListVersionsResult", "Delimiter", EMPTY),
            ("ListVersionsResult", "KeyMarker", EMPTY),
            ("ListVersionsResult", "VersionIdMarker", EMPTY),
            ("ListVersionsResult", "NextVersionIdMarker", EMPTY),
            ("ListMultipartUploadsResult", "NextKeyMarker", EMPTY),
            ("ListMultipartUploadsResult", "NextUploadIdMarker", EMPTY),
            ("ListPartsResult", "NextPartNumberMarker", EMPTY),
        ],
        whole_seconds: true,
        encodes_v1_prefix: true,
        decodes_next_marker: false,
        reads_batch_errors: false,
    },
    errors: Errors {
        codes: &[("NoSuchLifecycleConfiguration", "NoSuchLifecycle")],
        merged_codes: &[
            ("BucketAlreadyOwnedByYou", "BucketAlreadyExists"),
            ("BadDigest", "InvalidDigest"),
        ],
        head_header: Some("x-oss-err"),
        ..Traffic::S3.errors
    },
    ..Traffic::S3
};

/// For AWS's SDKs, which need S3's documents and errors.
pub(super) const COMPATIBLE: Traffic = Traffic {
    api: TRAFFIC.api,
    min_part_size: TRAFFIC.min_part_size,
    checks_region: false,
    guesses_content_type: TRAFFIC.guesses_content_type,
    ..Traffic::S3
};

const EMPTY: Filler = Filler::Text("");
