//! Alibaba Cloud Object Storage Service.

use super::{Dialect, Scheme};

mod acl;
mod api;
mod policy;
pub(super) mod signing;
mod sts;
mod traffic;

pub(super) static DIALECT: Dialect = Dialect {
    name: "oss",
    title: "OSS",
    prefix: "x-oss-",
    schemes: &[Scheme::OssV1, Scheme::OssV4],
    signs_with: Scheme::OssV4,
    compatible: Some(&COMPATIBLE),
    acl: &acl::RULES,
    traffic: &traffic::TRAFFIC,
    policy: &policy::GRAMMAR,
    sts: Some(&sts::SERVICE),
};

static COMPATIBLE: Dialect = Dialect::spelled_as_s3(
    "oss",
    "OSS",
    &acl::COMPATIBLE,
    &traffic::COMPATIBLE,
    &policy::GRAMMAR,
    Some(&sts::SERVICE),
);
