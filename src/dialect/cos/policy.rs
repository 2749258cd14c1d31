//! The language of Tencent's policies.

use std::borrow::Cow;

use crate::dialect::OperationName::*;
use crate::dialect::policy::Comparison::*;
use crate::dialect::policy::Operator::{Is, IsNot};
use crate::dialect::policy::{
    Action, Fact, Field, Grammar, Operator, RefererHabits, RefererScope, RefererSetting, Spared,
    entries,
};
use crate::dialect::s3;
use crate::wire::xml::Element;

pub(super) const GRAMMAR: Grammar = Grammar {
    versions: &["2.0"],
    object_prefixes: PREFIXES,
    bucket_prefixes: PREFIXES,
    actions: &[ACTIONS, s3::policy::ACTIONS],
    version_actions: Some(&[]),
    actions_ignore_case: false,
    any_acl_needs_action: false,
    resources: &[&[
        Field::Word("qcs"),
        Field::Ignored,
        Field::Word("cos"),
        Field::Region,
        Field::BucketSuffix("uid/"),
    ]],
    plain_path,
    bucket_is_prefix: true,
    has_single_wildcard: false,
    operators: &[OPERATORS],
    if_exists: "_if_exist",
    key_prefixes: &["qcs:", "cos:"],
    keys: KEYS,
    negation_holds_if_absent: Some(false),
    encodes_parameters: true,
    everyone: &[
        "*",
        "qcs::cam::anyone:anyone",
        "qcs::cam::anonymous:anonymous",
    ],
    has_loose_principal: true,
    spared: Spared::Signed,
    session_falls_back: true,
    referers: RefererHabits {
        scope: RefererScope::Anonymous,
        matches_loosely: true,
        read: Some(read_referers),
    },
    ..s3::policy::GRAMMAR
};

/// The older forms are `prefix//APPID/NAME/key` and `BUCKET.REGION.myqcloud.com/key`.
fn plain_path(path: &str) -> Cow<'_, str> {
    if let Some((id, rest)) = path
        .strip_prefix("prefix//")
        .and_then(|it| it.split_once('/'))
    {
        return match rest.split_once('/') {
            Some((name, key)) => format!("{name}-{id}/{key}").into(),
            None if rest.ends_with('*') => format!("{rest}-{id}/*").into(),
            None => format!("{rest}-{id}/").into(),
        };
    }
    let (first, key) = path.split_once('/').unwrap_or((path, ""));
    match first.split_once('.') {
        Some((bucket, _)) if first.ends_with(".myqcloud.com") => format!("{bucket}/{key}").into(),
        _ if first == path && !path.ends_with('*') => format!("{path}/").into(),
        _ => path.into(),
    }
}

fn read_referers(root: &Element) -> RefererSetting {
    let says = |name, word| {
        root.value(name)
            .is_some_and(|it| it.eq_ignore_ascii_case(word))
    };
    if !says("Status", "Enabled") {
        return RefererSetting::default();
    }
    let domains = entries(root, "DomainList");
    let (allowed, blocked) = if says("RefererType", "Black-List") {
        (Vec::new(), domains)
    } else {
        (domains, Vec::new())
    };
    RefererSetting {
        allowed,
        blocked,
        refuses_empty: !says("EmptyReferConfiguration", "Allow"),
        scope: says("VerifySignatureURL", "Enabled").then_some(RefererScope::Links),
    }
}

const PREFIXES: &[&str] = &["name/cos:", "cos:"];

const ACTIONS: &[Action] = &[
    ("HeadObject", &[HeadObject]),
    ("PostObject", &[PostObject]),
    ("AppendObject", &[AppendObject]),
    ("InitiateMultipartUpload", &[CreateMultipartUpload]),
    ("UploadPart", &[UploadPart]),
    ("CompleteMultipartUpload", &[CompleteMultipartUpload]),
    ("ListParts", &[ListParts]),
    ("GetObjectACL", &[GetObjectAcl]),
    ("PutObjectACL", &[PutObjectAcl]),
    // The manual has the first name, and the JavaScript SDKs ask for the second.
    ("PostObjectRestore", &[RestoreObject]),
    ("RestoreObject", &[RestoreObject]),
    ("OptionsObject", &[OptionsObject]),
    ("GetBucket", &[ListObjects, ListObjectsV2]),
    ("GetBucketObjectVersions", &[ListObjectVersions]),
    ("ListMultipartUploads", &[ListMultipartUploads]),
    ("HeadBucket", &[HeadBucket]),
    ("GetService", &[ListBuckets]),
    ("PutBucket", &[CreateBucket]),
    ("GetBucketACL", &[GetBucketAcl]),
    ("PutBucketACL", &[PutBucketAcl]),
    ("DeleteBucketTagging", &[DeleteBucketTagging]),
    ("DeleteBucketCORS", &[DeleteBucketCors]),
    ("GetBucketLifecycle", &[GetBucketLifecycle]),
    ("PutBucketLifecycle", &[PutBucketLifecycle]),
    ("DeleteBucketLifecycle", &[DeleteBucketLifecycle]),
];

const OPERATORS: &[(&str, Operator)] = &[
    ("string_equal", Is(Equal)),
    ("string_not_equal", IsNot(Equal)),
    ("string_equal_ignore_case", Is(EqualInAnyCase)),
    ("string_not_equal_ignore_case", IsNot(EqualInAnyCase)),
    ("string_like", Is(Like)),
    ("string_not_like", IsNot(Like)),
    ("ip_equal", Is(InNetwork)),
    ("ip_not_equal", IsNot(InNetwork)),
    ("numeric_equal", Is(Same)),
    ("numeric_not_equal", IsNot(Same)),
    ("numeric_less_than", Is(Less)),
    ("numeric_less_than_equal", Is(AtMost)),
    ("numeric_greater_than", Is(Greater)),
    ("numeric_greater_than_equal", Is(AtLeast)),
    ("bool_equal", Is(EqualInAnyCase)),
];

#[rustfmt::skip]
const KEYS: &[(&str, Fact)] = &[
    ("ip", Fact::Address),
    ("secure-transport", Fact::IsSecure),
    ("prefix", Fact::Parameter("prefix")),
    ("response-content-type", Fact::Parameter("response-content-type")),
    ("versionid", Fact::Version),
    ("content-length", Fact::ContentLength),
    ("content-type", Fact::Header("content-type")),
    ("x-cos-acl", Fact::CannedAcl),
    ("x-cos-storage-class", Fact::VendorHeader("storage-class")),
    ("x-cos-forbid-overwrite", Fact::VendorHeader("forbid-overwrite")),
];
