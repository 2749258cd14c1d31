//! How a vendor's everyday traffic differs from S3's.

#[derive(Debug)]
pub(crate) struct Traffic {
    /// The smallest part, other than the last, that a multipart upload may have.
    pub(crate) min_part_size: u64,
}
