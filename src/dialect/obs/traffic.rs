//! How OBS's everyday traffic differs from S3's.

use crate::dialect::OperationName;
use crate::dialect::traffic::{
    Crc64Names, Documents, Encryption, Errors, Filler, KeyEncoding, Lifecycle, RegionNames,
    StorageClass, Traffic,
};

pub(super) const TRAFFIC: Traffic = Traffic {
    api: &super::api::API,
    conditional_writes: false,
    extra_operations: &[
        OperationName::AppendObject,
        OperationName::SetObjectMetadata,
    ],
    encryption: Encryption {
        kms: Some("kms"),
        kms_key_header: "server-side-encryption-kms-key-id",
        ..Encryption::S3
    },
    lifecycle: Lifecycle {
        filter: false,
        tags: false,
        acts_from_date: false,
        ..Lifecycle::S3
    },
    restore_job: "RestoreJob",
    chunked_uploads: true,
    min_part_size: 100 << 10,
    probe: Some(("apiversion", "x-obs-api", "3.0")),
    encodes_conditions: true,
    // Go writes `+` for a space in a copy source, and its older releases do in a path.
    keys: KeyEncoding {
        literal_plus_agents: &["obs-sdk-php/", "obs-sdk-.net/"],
        ..Traffic::S3.keys
    },
    errors_after_200: false,
    storage_classes: &[
        (StorageClass::Standard, "STANDARD"),
        (StorageClass::Infrequent, "WARM"),
        (StorageClass::Archive, "COLD"),
        (StorageClass::DeepArchive, "DEEP_ARCHIVE"),
        (StorageClass::Tiered, "INTELLIGENT_TIERING"),
    ],
    recreates_buckets: true,
    request_id_header: "x-obs-request-id",
    crc64: Some(Crc64Names {
        header: "x-obs-checksum-crc64ecma",
        checked: false,
        element: None,
    }),
    region: RegionNames {
        in_domain: "obs.",
        header: "x-obs-bucket-location",
        prefix: "",
        unnamed: None,
        on_create: Some("Location"),
        reply: &["Location"],
    },
    documents: Documents {
        namespace: Some("http://obs.myhuaweicloud.com/doc/2015-06-30/"),
        required: &[
            ("Bucket", "Location", Filler::Location),
            ("Bucket", "BucketType", Filler::Text("OBJECT")),
        ],
        encodes_v1_prefix: true,
        ..Traffic::S3.documents
    },
    errors: Errors {
        codes: &[("NotImplemented", "ServiceNotImplemented")],
        ..Traffic::S3.errors
    },
    ..Traffic::S3
};

pub(super) const COMPATIBLE: Traffic = Traffic {
    storage_classes: Traffic::S3.storage_classes,
    encryption: Encryption::S3,
    restore_job: Traffic::S3.restore_job,
    request_id_header: Traffic::S3.request_id_header,
    crc64: None,
    region: RegionNames {
        in_domain: TRAFFIC.region.in_domain,
        unnamed: None,
        reply: &["CreateBucketConfiguration", "LocationConstraint"],
        ..Traffic::S3.region
    },
    documents: Documents {
        namespace: Traffic::S3.documents.namespace,
        ..TRAFFIC.documents
    },
    ..TRAFFIC
};
