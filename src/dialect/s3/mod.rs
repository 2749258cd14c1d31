//! Amazon S3, and stores that follow it, such as Ceph.

use super::Dialect;
use super::traffic::{Lifecycle, Traffic};

pub(super) mod acl;
pub(super) mod api;
pub(super) mod policy;
pub(super) mod signing;
pub(super) mod sts;

pub(super) static DIALECT: Dialect = Dialect::spelled_as_s3(
    "s3",
    "S3",
    &acl::RULES,
    &TRAFFIC,
    &policy::GRAMMAR,
    Some(&sts::SERVICE),
);

const TRAFFIC: Traffic = Traffic {
    checks_content_sha256: true,
    lifecycle: Lifecycle {
        one_filter: true,
        ..Lifecycle::S3
    },
    ..Traffic::S3
};
