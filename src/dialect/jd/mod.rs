//! JD Cloud Object Storage.

use super::Dialect;

mod acl;
mod api;
mod traffic;

pub(super) static DIALECT: Dialect =
    Dialect::spelled_as_s3("jd", "JD", &acl::RULES, &traffic::TRAFFIC);
