//! How JD's everyday traffic differs from S3's.

use crate::dialect::OperationName;
use crate::dialect::traffic::{
    Encryption, KeyEncoding, Listing, Plus, RegionNames, StorageClass, Traffic,
};

pub(super) const TRAFFIC: Traffic = Traffic {
    api: &super::api::API,
    // Undocumented there. A store that ignored `?tagging` would overwrite or delete the object.
    lacks_operations: &[
        OperationName::GetBucketVersioning,
        OperationName::PutBucketVersioning,
        OperationName::ListObjectVersions,
        OperationName::GetBucketTagging,
        OperationName::PutBucketTagging,
        OperationName::DeleteBucketTagging,
        OperationName::GetObjectTagging,
        OperationName::PutObjectTagging,
        OperationName::DeleteObjectTagging,
        OperationName::GetBucketLifecycle,
        OperationName::PutBucketLifecycle,
        OperationName::DeleteBucketLifecycle,
        OperationName::RestoreObject,
    ],
    lacks_headers: &[
        "tagging",
        "tagging-directive",
        "copy-source-if-match",
        "copy-source-if-none-match",
        "copy-source-if-modified-since",
        "copy-source-if-unmodified-since",
    ],
    versions: false,
    conditional_writes: false,
    encryption: Encryption {
        managed: None,
        kms: None,
        customer_keys: false,
        ..Encryption::S3
    },
    listing: Listing::V2,
    keys: KeyEncoding {
        plus_in_path: Plus::Literal,
        ..Traffic::S3.keys
    },
    storage_classes: &[
        (StorageClass::Standard, "STANDARD"),
        (StorageClass::Reduced, "REDUCED_REDUNDANCY"),
        (StorageClass::Infrequent, "STANDARD_IA"),
        (StorageClass::Archive, "GLACIER"),
    ],
    region: RegionNames {
        on_create: None,
        ..Traffic::S3.region
    },
    ..Traffic::S3
};
