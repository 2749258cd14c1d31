//! The language of AWS's policies. The other vendors' are described by how they differ from it.

use crate::dialect::OperationName::*;
use crate::dialect::policy::Comparison::*;
use crate::dialect::policy::Operator::{Is, IsNot};
use crate::dialect::policy::{
    Action, Fact, Field, Grammar, Operator, RefererHabits, RefererScope, Spared,
};

pub(in crate::dialect) const GRAMMAR: Grammar = Grammar {
    versions: &["2012-10-17", "2008-10-17"],
    max_length: 20 << 10,
    keeps_last_duplicate: false,
    object_prefixes: &["s3:"],
    bucket_prefixes: &["s3:"],
    actions: &[ACTIONS],
    version_actions: Some(VERSION_ACTIONS),
    actions_ignore_case: true,
    any_acl_needs_action: true,
    privileged_headers: &[
        "object-lock-",
        "bucket-object-lock-",
        "bypass-governance-",
        "object-ownership",
    ],
    resources: &[ARN],
    plain_path: |path| path.into(),
    bucket_is_prefix: false,
    has_single_wildcard: true,
    resource_is_optional: false,
    operators: &[OPERATORS],
    if_exists: "IfExists",
    key_prefixes: &["aws:", "s3:"],
    keys: KEYS,
    negation_holds_if_absent: Some(true),
    encodes_parameters: false,
    everyone: &["*"],
    empty_principal_is_everyone: false,
    has_loose_principal: false,
    has_bare_user_ids: false,
    spared: Spared::Nobody,
    session_falls_back: false,
    referers: RefererHabits {
        scope: RefererScope::Links,
        matches_loosely: false,
        read: None,
    },
};

#[rustfmt::skip]
pub(in crate::dialect) const ARN: &[Field] = &[
    Field::Word("arn"), Field::Ignored, Field::Word("s3"), Field::Region, Field::Owner,
];

#[rustfmt::skip]
pub(in crate::dialect) const ACTIONS: &[Action] = &[
    ("GetObject", &[GetObject, HeadObject]),
    ("PutObject", &[
        PutObject, PostObject, CopyObject, AppendObject, CreateMultipartUpload, UploadPart,
        UploadPartCopy, CompleteMultipartUpload,
    ]),
    ("DeleteObject", &[DeleteObject]),
    ("AbortMultipartUpload", &[AbortMultipartUpload]),
    ("ListMultipartUploadParts", &[ListParts]),
    ("GetObjectAcl", &[GetObjectAcl]),
    ("PutObjectAcl", &[PutObjectAcl]),
    ("GetObjectTagging", &[GetObjectTagging]),
    ("PutObjectTagging", &[PutObjectTagging]),
    ("DeleteObjectTagging", &[DeleteObjectTagging]),
    ("RestoreObject", &[RestoreObject]),
    ("ListBucket", &[ListObjects, ListObjectsV2, HeadBucket]),
    ("ListBucketVersions", &[ListObjectVersions]),
    ("ListBucketMultipartUploads", &[ListMultipartUploads]),
    ("ListAllMyBuckets", &[ListBuckets]),
    ("CreateBucket", &[CreateBucket]),
    ("DeleteBucket", &[DeleteBucket]),
    ("GetBucketLocation", &[GetBucketLocation]),
    ("GetBucketAcl", &[GetBucketAcl]),
    ("PutBucketAcl", &[PutBucketAcl]),
    ("GetBucketVersioning", &[GetBucketVersioning]),
    ("PutBucketVersioning", &[PutBucketVersioning]),
    ("GetBucketTagging", &[GetBucketTagging]),
    ("PutBucketTagging", &[PutBucketTagging, DeleteBucketTagging]),
    ("GetBucketCORS", &[GetBucketCors]),
    ("PutBucketCORS", &[PutBucketCors, DeleteBucketCors]),
    ("GetLifecycleConfiguration", &[GetBucketLifecycle]),
    ("PutLifecycleConfiguration", &[PutBucketLifecycle, DeleteBucketLifecycle]),
];

const VERSION_ACTIONS: &[Action] = &[
    ("GetObjectVersion", &[GetObject, HeadObject]),
    ("DeleteObjectVersion", &[DeleteObject]),
    ("GetObjectVersionAcl", &[GetObjectAcl]),
    ("PutObjectVersionAcl", &[PutObjectAcl]),
    ("GetObjectVersionTagging", &[GetObjectTagging]),
    ("PutObjectVersionTagging", &[PutObjectTagging]),
    ("DeleteObjectVersionTagging", &[DeleteObjectTagging]),
];

pub(in crate::dialect) const OPERATORS: &[(&str, Operator)] = &[
    ("StringEquals", Is(Equal)),
    ("StringNotEquals", IsNot(Equal)),
    ("StringEqualsIgnoreCase", Is(EqualInAnyCase)),
    ("StringNotEqualsIgnoreCase", IsNot(EqualInAnyCase)),
    ("StringLike", Is(Like)),
    ("StringNotLike", IsNot(Like)),
    ("NumericEquals", Is(Same)),
    ("NumericNotEquals", IsNot(Same)),
    ("NumericLessThan", Is(Less)),
    ("NumericLessThanEquals", Is(AtMost)),
    ("NumericGreaterThan", Is(Greater)),
    ("NumericGreaterThanEquals", Is(AtLeast)),
    ("DateEquals", Is(Same)),
    ("DateNotEquals", IsNot(Same)),
    ("DateLessThan", Is(Less)),
    ("DateLessThanEquals", Is(AtMost)),
    ("DateGreaterThan", Is(Greater)),
    ("DateGreaterThanEquals", Is(AtLeast)),
    ("Bool", Is(EqualInAnyCase)),
    ("IpAddress", Is(InNetwork)),
    ("NotIpAddress", IsNot(InNetwork)),
    ("Null", Is(Absent)),
];

#[rustfmt::skip]
const KEYS: &[(&str, Fact)] = &[
    ("SourceIp", Fact::Address),
    ("SecureTransport", Fact::IsSecure),
    ("CurrentTime", Fact::Time),
    ("EpochTime", Fact::Time),
    ("Referer", Fact::Header("referer")),
    ("UserAgent", Fact::Header("user-agent")),
    ("prefix", Fact::Parameter("prefix")),
    ("delimiter", Fact::Parameter("delimiter")),
    ("max-keys", Fact::Parameter("max-keys")),
    ("VersionId", Fact::Version),
    ("x-amz-acl", Fact::CannedAcl),
    ("x-amz-storage-class", Fact::VendorHeader("storage-class")),
    ("x-amz-server-side-encryption", Fact::VendorHeader("server-side-encryption")),
];
