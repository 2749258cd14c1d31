//! How OBS's everyday traffic differs from S3's.

use crate::dialect::traffic::Traffic;

pub(super) const TRAFFIC: Traffic = Traffic {
    min_part_size: 100 << 10,
};
pub(super) const COMPATIBLE: Traffic = TRAFFIC;
