//! How KS3's everyday traffic differs from S3's.

use crate::dialect::OperationName;
use crate::dialect::traffic::{
    CopySourceForm, Crc64Names, Documents, Encryption, Filler, KeyEncoding, Lifecycle, Plus,
    RegionNames, StorageClass, Traffic,
};

pub(super) const TRAFFIC: Traffic = Traffic {
    api: &super::api::API,
    conditional_writes: false,
    extra_operations: &[OperationName::AppendObject],
    forbids_overwrite: true,
    encryption: Encryption {
        kms: None,
        ..Encryption::S3
    },
    lifecycle: Lifecycle {
        acts_from_date: false,
        ..Lifecycle::S3
    },
    restore_job: "JobParameters",
    min_part_size: 100 << 10,
    // Python, Go and Android write `+` for a space. Java does not encode a part copy's source.
    keys: KeyEncoding {
        plus_in_path: Plus::Literal,
        plus_in_copy_source: Plus::Space,
        literal_plus_agents: &["ks3-kss-java-sdk"],
        copy_source: CopySourceForm::EscapedSlashes,
    },
    storage_classes: &[
        (StorageClass::Standard, "STANDARD"),
        (StorageClass::Infrequent, "STANDARD_IA"),
        (StorageClass::Archive, "ARCHIVE"),
        (StorageClass::DeepArchive, "COLD_ARCHIVE"),
        (StorageClass::Infrequent, "DEEP_IA"),
        (StorageClass::DeepArchive, "DEEP_COLD_ARCHIVE"),
    ],
    request_id_header: "x-kss-request-id",
    crc64: Some(CRC64),
    object_crc64_agents: &[""],
    region: RegionNames {
        in_domain: "ks3-",
        header: "x-kss-bucket-region",
        unnamed: None,
        on_create: None,
        ..Traffic::S3.region
    },
    documents: Documents {
        required: &[
            ("Bucket", "Region", Filler::Location),
            ("Bucket", "Type", Filler::Text("NORMAL")),
        ],
        encodes_v1_prefix: true,
        decodes_next_marker: true,
        ..Traffic::S3.documents
    },
    ..Traffic::S3
};

pub(super) const COMPATIBLE: Traffic = Traffic {
    request_id_header: Traffic::S3.request_id_header,
    crc64: Some(Crc64Names {
        header: "x-amz-checksum-crc64ecma",
        ..CRC64
    }),
    region: RegionNames {
        header: Traffic::S3.region.header,
        ..TRAFFIC.region
    },
    documents: Documents {
        encodes_v1_prefix: false,
        decodes_next_marker: false,
        ..TRAFFIC.documents
    },
    ..TRAFFIC
};

const CRC64: Crc64Names = Crc64Names {
    header: "x-kss-checksum-crc64ecma",
    checked: true,
    element: Some("ChecksumCRC64ECMA"),
};
