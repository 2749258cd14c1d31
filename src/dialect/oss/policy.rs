//! The language of Alibaba's policies.

use crate::dialect::OperationName::*;
use crate::dialect::policy::{
    Action, Fact, Field, Grammar, RefererHabits, RefererSetting, Spared, entries,
};
use crate::dialect::s3;
use crate::wire::xml::Element;

pub(super) const GRAMMAR: Grammar = Grammar {
    versions: &["1"],
    max_length: 16 << 10,
    object_prefixes: &["oss:"],
    bucket_prefixes: &["oss:"],
    actions: &[ACTIONS, s3::policy::ACTIONS],
    actions_ignore_case: false,
    any_acl_needs_action: false,
    resources: &[&[
        Field::Word("acs"),
        Field::Word("oss"),
        Field::Region,
        Field::Owner,
    ]],
    key_prefixes: &["acs:", "oss:"],
    keys: KEYS,
    negation_holds_if_absent: None,
    empty_principal_is_everyone: true,
    has_bare_user_ids: true,
    spared: Spared::OwnerWithoutCondition,
    referers: RefererHabits {
        read: Some(read_referers),
        ..s3::policy::GRAMMAR.referers
    },
    ..s3::policy::GRAMMAR
};

fn read_referers(root: &Element) -> RefererSetting {
    let allows_empty = root.value("AllowEmptyReferer");
    RefererSetting {
        allowed: entries(root, "RefererList"),
        blocked: entries(root, "RefererBlacklist"),
        refuses_empty: allows_empty.is_some_and(|it| it.eq_ignore_ascii_case("false")),
        scope: None,
    }
}

const ACTIONS: &[Action] = &[
    ("ListParts", &[ListParts]),
    ("ListObjects", &[ListObjects, ListObjectsV2]),
    ("ListObjectVersions", &[ListObjectVersions]),
    ("ListMultipartUploads", &[ListMultipartUploads]),
    ("GetBucketInfo", &[GetBucketInfo, HeadBucket]),
    ("ListBuckets", &[ListBuckets]),
    ("PutBucket", &[CreateBucket]),
    ("DeleteBucketTagging", &[DeleteBucketTagging]),
    ("GetBucketCors", &[GetBucketCors]),
    ("PutBucketCors", &[PutBucketCors]),
    ("DeleteBucketCors", &[DeleteBucketCors]),
    ("GetBucketLifecycle", &[GetBucketLifecycle]),
    ("PutBucketLifecycle", &[PutBucketLifecycle]),
    ("DeleteBucketLifecycle", &[DeleteBucketLifecycle]),
];

const KEYS: &[(&str, Fact)] = &[
    ("SourceIp", Fact::Address),
    ("SecureTransport", Fact::IsSecure),
    ("CurrentTime", Fact::Time),
    ("UserAgent", Fact::Header("user-agent")),
    ("Prefix", Fact::Parameter("prefix")),
    ("Delimiter", Fact::Parameter("delimiter")),
];
