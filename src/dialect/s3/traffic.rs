//! S3's everyday traffic, which is the neutral form.

use crate::dialect::traffic::Traffic;

pub(super) const TRAFFIC: Traffic = Traffic {
    checks_content_sha256: true,
    ..Traffic::S3
};
