//! Amazon S3, and stores that follow it, such as Ceph.

use super::Dialect;

pub(super) mod acl;
pub(super) mod api;
pub(super) mod signing;
mod traffic;

pub(super) static DIALECT: Dialect =
    Dialect::spelled_as_s3("s3", "S3", &acl::RULES, &traffic::TRAFFIC);
