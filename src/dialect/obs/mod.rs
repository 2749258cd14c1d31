//! Huawei Object Storage Service.

use super::{Dialect, Scheme};

mod acl;
mod api;
mod policy;
pub(super) mod signing;
mod sts;
mod traffic;

pub(super) static DIALECT: Dialect = Dialect {
    name: "obs",
    title: "OBS",
    prefix: "x-obs-",
    schemes: &[Scheme::Obs],
    signs_with: Scheme::Obs,
    compatible: Some(&COMPATIBLE),
    acl: &acl::RULES,
    traffic: &traffic::TRAFFIC,
    policy: &policy::GRAMMAR,
    sts: Some(&sts::SERVICE),
};

static COMPATIBLE: Dialect = Dialect::spelled_as_s3(
    "obs",
    "OBS",
    &acl::COMPATIBLE,
    &traffic::COMPATIBLE,
    &policy::GRAMMAR,
    Some(&sts::SERVICE),
);
