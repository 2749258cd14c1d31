//! The languages of Huawei's policies: a bucket's, IAM's, and S3's. No name means two things, so
//! one grammar holds all three.

use crate::dialect::OperationName::*;
use crate::dialect::policy::Comparison::*;
use crate::dialect::policy::Operator::{Is, IsNot};
use crate::dialect::policy::{Action, Fact, Field, Grammar, Operator, RefererHabits, RefererScope};
use crate::dialect::s3;

pub(super) const GRAMMAR: Grammar = Grammar {
    versions: &["1.1", "2008-10-17", "2012-10-17"],
    keeps_last_duplicate: true,
    object_prefixes: &["", "obs:object:", "s3:"],
    bucket_prefixes: &["", "obs:bucket:", "s3:"],
    actions: &[ACTIONS, s3::policy::ACTIONS],
    any_acl_needs_action: false,
    resources: &[
        &[Field::Word("obs"), Field::Region, Field::Owner, Field::Kind],
        s3::policy::ARN,
        &[],
    ],
    resource_is_optional: true,
    operators: &[s3::policy::OPERATORS, SHORT_OPERATORS],
    key_prefixes: &["", "obs:", "g:", "aws:", "s3:"],
    keys: KEYS,
    negation_holds_if_absent: None,
    referers: RefererHabits {
        scope: RefererScope::All,
        ..s3::policy::GRAMMAR.referers
    },
    ..s3::policy::GRAMMAR
};

const ACTIONS: &[Action] = &[
    ("ModifyObjectMetaData", &[SetObjectMetadata]),
    ("ListBucket", &[HeadBucket]),
    ("HeadBucket", &[HeadBucket]),
];

const SHORT_OPERATORS: &[(&str, Operator)] = &[
    ("streq", Is(Equal)),
    ("strneq", IsNot(Equal)),
    ("streqi", Is(EqualInAnyCase)),
    ("strneqi", IsNot(EqualInAnyCase)),
    ("strl", Is(Like)),
    ("strnl", IsNot(Like)),
    ("numeq", Is(Same)),
    ("numneq", IsNot(Same)),
    ("numlt", Is(Less)),
    ("numlteq", Is(AtMost)),
    ("numgt", Is(Greater)),
    ("numgteq", Is(AtLeast)),
    ("dateeq", Is(Same)),
    ("dateneq", IsNot(Same)),
    ("datelt", Is(Less)),
    ("datelteq", Is(AtMost)),
    ("dategt", Is(Greater)),
    ("dategteq", Is(AtLeast)),
];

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
    ("versionId", Fact::Version),
    ("acl", Fact::CannedAcl),
    ("x-obs-acl", Fact::CannedAcl),
    ("x-amz-acl", Fact::CannedAcl),
];
