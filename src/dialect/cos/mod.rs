//! Tencent Cloud Object Storage.

use super::signing::{Signing, signing};
use super::{Dialect, Scheme};

mod acl;
mod api;
mod policy;
mod sts;
mod traffic;

pub(super) static DIALECT: Dialect = Dialect {
    name: "cos",
    title: "COS",
    prefix: "x-cos-",
    schemes: &[Scheme::Cos],
    signs_with: Scheme::Cos,
    compatible: Some(&COMPATIBLE),
    acl: &acl::RULES,
    traffic: &traffic::TRAFFIC,
    policy: &policy::GRAMMAR,
    sts: Some(&sts::SERVICE),
};

static COMPATIBLE: Dialect = Dialect::spelled_as_s3(
    "cos",
    "COS",
    &acl::COMPATIBLE,
    &traffic::COMPATIBLE,
    &policy::GRAMMAR,
    Some(&sts::SERVICE),
);

pub(super) static SIGNING: Signing = signing!("x-cos-", policy_names_every_field: false);
