//! Kingsoft Standard Storage Service.

use super::{Dialect, Scheme};

mod acl;
mod api;
mod policy;
pub(super) mod signing;
mod sts;
mod traffic;

pub(super) static DIALECT: Dialect = Dialect {
    name: "ks3",
    title: "KS3",
    prefix: "x-kss-",
    schemes: &[Scheme::KssV2, Scheme::KssV4],
    signs_with: Scheme::KssV2,
    compatible: Some(&COMPATIBLE),
    acl: &acl::RULES,
    traffic: &traffic::TRAFFIC,
    policy: &policy::GRAMMAR,
    sts: Some(&sts::SERVICE),
};

static COMPATIBLE: Dialect = Dialect::spelled_as_s3(
    "ks3",
    "KS3",
    &acl::COMPATIBLE,
    &traffic::COMPATIBLE,
    &policy::GRAMMAR,
    Some(&sts::SERVICE),
);
