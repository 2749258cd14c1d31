//! Every operation that the gateway translates. A new one whose kind exists is one row here.

use super::Level::{Bucket, Object, Service};
use super::{Operation, OperationKind};
use crate::dialect::OperationName as Name;
use crate::gateway::schema::Schema;
use crate::multipart::Step;

/// Anything else, which passes untranslated within one dialect and is refused across dialects.
pub(super) static OTHER: Operation = Operation::new(Name::Other, OperationKind::Other, "", Object);

/// The most frequent come first.
#[rustfmt::skip]
pub(in crate::gateway) static ALL: &[Operation] = {
    use OperationKind::*;
    &[
        Operation::new(Name::GetObject, Read, "GET", Object).with(READ),
        Operation::new(Name::HeadObject, Read, "HEAD", Object).with(READ),
        Operation::new(Name::CopyObject, Copy, "PUT", Object),
        Operation::new(Name::PutObject, Upload, "PUT", Object),
        Operation::new(Name::PostObject, PostUpload, "POST", Bucket),
        Operation::new(Name::DeleteObject, Delete, "DELETE", Object).with(VERSION),
        Operation::new(Name::DeleteObjects, DeleteBatch, "POST", Bucket).on("delete").with(ENCODING),
        Operation::new(Name::GetObjectAcl, GetAcl, "GET", Object).on("acl").with(VERSION),
        Operation::new(Name::PutObjectAcl, PutAcl, "PUT", Object).on("acl").with(VERSION),
        Operation::new(Name::GetBucketAcl, GetAcl, "GET", Bucket).on("acl"),
        Operation::new(Name::PutBucketAcl, PutAcl, "PUT", Bucket).on("acl"),
        Operation::new(Name::CreateMultipartUpload, Multipart(Step::Initiate), "POST", Object)
            .on("uploads").with(ENCODING),
        Operation::new(Name::UploadPartCopy, Multipart(Step::CopyPart), "PUT", Object)
            .on("uploadId").with(&["partNumber"]),
        Operation::new(Name::UploadPart, Multipart(Step::UploadPart), "PUT", Object)
            .on("uploadId").with(&["partNumber"]),
        Operation::new(Name::ListParts, Multipart(Step::ListParts), "GET", Object)
            .on("uploadId").with(&["max-parts", "part-number-marker", "encoding-type"]),
        Operation::new(Name::CompleteMultipartUpload, Multipart(Step::Complete), "POST", Object)
            .on("uploadId").with(ENCODING),
        Operation::new(Name::AbortMultipartUpload, Multipart(Step::Abort), "DELETE", Object)
            .on("uploadId"),
        Operation::new(Name::ListObjects, List, "GET", Bucket).with(LIST),
        Operation::new(Name::ListObjectsV2, List, "GET", Bucket).on("list-type").with(LIST),
        Operation::new(Name::ListObjectVersions, ListVersions, "GET", Bucket).on("versions").with(&[
            "prefix", "delimiter", "key-marker", "version-id-marker", "max-keys", "encoding-type",
        ]),
        Operation::new(Name::ListMultipartUploads, ListUploads, "GET", Bucket).on("uploads").with(&[
            "prefix", "delimiter", "key-marker", "upload-id-marker", "max-uploads", "encoding-type",
        ]),
        Operation::new(Name::ListBuckets, ListBuckets, "GET", Service)
            .with(&["prefix", "marker", "max-keys", "continuation-token", "max-buckets"]),
        Operation::new(Name::CreateBucket, CreateBucket, "PUT", Bucket),
        Operation::new(Name::HeadBucket, HeadBucket, "HEAD", Bucket),
        Operation::new(Name::GetBucketLocation, Locate, "GET", Bucket).on("location"),
        Operation::new(Name::DeleteBucket, DeleteBucket, "DELETE", Bucket),
        Operation::new(Name::GetBucketVersioning, GetSetting, "GET", Bucket)
            .on("versioning").xml(&Schema::VERSIONING),
        Operation::new(Name::PutBucketVersioning, PutSetting, "PUT", Bucket)
            .on("versioning").xml(&Schema::VERSIONING),
        Operation::new(Name::GetObjectTagging, GetSetting, "GET", Object)
            .on("tagging").with(VERSION).xml(&Schema::TAGGING),
        Operation::new(Name::PutObjectTagging, PutSetting, "PUT", Object)
            .on("tagging").with(VERSION).xml(&Schema::TAGGING),
        Operation::new(Name::DeleteObjectTagging, DeleteSetting, "DELETE", Object)
            .on("tagging").with(VERSION),
        Operation::new(Name::GetBucketTagging, GetSetting, "GET", Bucket)
            .on("tagging").xml(&Schema::TAGGING),
        Operation::new(Name::PutBucketTagging, PutSetting, "PUT", Bucket)
            .on("tagging").xml(&Schema::TAGGING),
        Operation::new(Name::DeleteBucketTagging, DeleteSetting, "DELETE", Bucket).on("tagging"),
        Operation::new(Name::GetBucketCors, GetSetting, "GET", Bucket)
            .on("cors").xml(&Schema::CORS),
        Operation::new(Name::PutBucketCors, PutSetting, "PUT", Bucket)
            .on("cors").xml(&Schema::CORS),
        Operation::new(Name::DeleteBucketCors, DeleteSetting, "DELETE", Bucket).on("cors"),
        Operation::new(Name::GetBucketLifecycle, GetLifecycle, "GET", Bucket).on("lifecycle"),
        Operation::new(Name::PutBucketLifecycle, PutLifecycle, "PUT", Bucket).on("lifecycle"),
        Operation::new(Name::DeleteBucketLifecycle, DeleteSetting, "DELETE", Bucket).on("lifecycle"),
        Operation::new(Name::RestoreObject, Restore, "POST", Object).on("restore").with(VERSION),
        Operation::new(Name::AppendObject, Append, "POST", Object)
            .on("append").with(&["position"]).extra(),
        Operation::new(Name::SetObjectMetadata, SetMetadata, "PUT", Object)
            .on("metadata").with(VERSION).extra(),
        Operation::new(Name::GetBucketInfo, BucketInfo, "GET", Bucket).on("bucketInfo").extra(),
        Operation::new(Name::OptionsObject, Preflight, "OPTIONS", Object),
        Operation::new(Name::OptionsBucket, Preflight, "OPTIONS", Bucket),
    ]
};

const VERSION: &[&str] = &["versionId"];
const ENCODING: &[&str] = &["encoding-type"];
const READ: &[&str] = &[
    "versionId",
    "partNumber",
    "response-cache-control",
    "response-content-disposition",
    "response-content-encoding",
    "response-content-language",
    "response-content-type",
    "response-expires",
];
pub(super) const LIST: &[&str] = &[
    "prefix",
    "delimiter",
    "marker",
    "max-keys",
    "encoding-type",
    "list-type",
    "continuation-token",
    "start-after",
    "fetch-owner",
];
