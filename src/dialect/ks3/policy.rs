//! The language of Kingsoft's policies.

use crate::dialect::OperationName::{CreateBucket, ListBuckets};
use crate::dialect::policy::Field::{Owner, Region, Word};
use crate::dialect::policy::{Fact, Grammar};
use crate::dialect::s3;

pub(super) const GRAMMAR: Grammar = Grammar {
    versions: &["2015-11-01", "2008-10-17"],
    object_prefixes: &["ks3:"],
    bucket_prefixes: &["ks3:"],
    actions: &[
        &[
            ("ListBuckets", &[ListBuckets]),
            ("PutBucket", &[CreateBucket]),
        ],
        s3::policy::ACTIONS,
    ],
    version_actions: None,
    any_acl_needs_action: false,
    resources: &[
        &[Word("krn"), Word("ksc"), Word("ks3"), Region, Owner],
        &[Word("krn"), Word("ksc"), Word("ks3"), Region],
    ],
    key_prefixes: &["ksc:"],
    keys: &[("SourceIp", Fact::Address)],
    negation_holds_if_absent: None,
    ..s3::policy::GRAMMAR
};
