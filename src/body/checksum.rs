//! The checksums that vendors put on bodies, and computing one while a body streams past.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use crc_fast::CrcAlgorithm;
use http_body::Body as _;
use md5::Md5;
use sha1::Sha1;
use sha2::{Digest as _, Sha256};

use super::Body;
use super::filter::Filter;
use crate::error::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Algorithm {
    Md5,
    Sha1,
    Sha256,
    Crc32,
    Crc32c,
    Crc64Nvme,
    /// What COS, OBS, KS3 and OSS call `crc64ecma`.
    Crc64Xz,
}

impl Algorithm {
    pub(crate) fn of(self, bytes: &[u8]) -> Checksum {
        let mut hasher = Hasher::new(self);
        hasher.update(bytes);
        hasher.finish()
    }

    /// In bytes.
    pub(super) fn length(self) -> usize {
        match self {
            Self::Crc32 | Self::Crc32c => 4,
            Self::Crc64Nvme | Self::Crc64Xz => 8,
            Self::Md5 => 16,
            Self::Sha1 => 20,
            Self::Sha256 => MAX_LENGTH,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Checksum {
    bytes: [u8; MAX_LENGTH],
    length: usize,
}

impl Checksum {
    /// A CRC is big-endian.
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }

    /// A CRC as a number.
    pub(crate) fn to_u64(self) -> u64 {
        let bytes = self.as_bytes().iter();
        bytes.fold(0, |number, byte| number << 8 | u64::from(*byte))
    }

    pub(super) fn new(value: &[u8]) -> Self {
        let mut bytes = [0; MAX_LENGTH];
        let length = value.len().min(MAX_LENGTH);
        bytes[..length].copy_from_slice(&value[..length]);
        Self { bytes, length }
    }
}

/// The CRC-64/XZ of two pieces in a row, from the CRC of each.
pub(crate) fn combine_crc64(first: u64, second: u64, second_length: u64) -> u64 {
    crc_fast::checksum_combine(CrcAlgorithm::Crc64Xz, first, second, second_length)
}

impl Body {
    /// Computes a checksum of the body as it is read.
    pub(crate) fn tap(self, algorithm: Algorithm) -> (Self, Tap) {
        let known = |bytes: &[u8]| Tap(Arc::new(algorithm.of(bytes).into()));
        match (&self, self.size_hint().exact()) {
            (Self::Whole(bytes), _) => {
                let tap = known(bytes);
                (self, tap)
            }
            (_, Some(0)) => (self, known(&[])),
            _ => {
                let tap = Tap::default();
                let Tap(slot) = tap.clone();
                let keep = move |checksum| {
                    slot.get_or_init(|| checksum);
                    Ok(())
                };
                (self.hashed(algorithm, keep), tap)
            }
        }
    }

    /// Holds back the last bytes until `judge` has accepted the checksum.
    pub(super) fn hashed(
        self,
        algorithm: Algorithm,
        judge: impl Fn(Checksum) -> Result<(), Error> + Send + Sync + Unpin + 'static,
    ) -> Self {
        let length = self.size_hint().exact();
        self.filtered(Bytes::new(), Hashing(Hasher::new(algorithm), judge), length)
    }
}

/// Where a body's checksum appears, just before its last bytes are read.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tap(Arc<OnceLock<Checksum>>);

impl Tap {
    /// `None` while the body is unfinished, and for ever if it failed.
    pub(crate) fn get(&self) -> Option<Checksum> {
        self.0.get().copied()
    }
}

pub(super) enum Hasher {
    Md5(Md5),
    Sha1(Sha1),
    Sha256(Sha256),
    /// With the CRC's length in bytes.
    Crc(Box<crc_fast::Digest>, usize),
}

impl Hasher {
    pub(super) fn new(algorithm: Algorithm) -> Self {
        let crc = |kind| Self::Crc(Box::new(crc_fast::Digest::new(kind)), algorithm.length());
        match algorithm {
            Algorithm::Md5 => Self::Md5(Md5::new()),
            Algorithm::Sha1 => Self::Sha1(Sha1::new()),
            Algorithm::Sha256 => Self::Sha256(Sha256::new()),
            Algorithm::Crc32 => crc(CrcAlgorithm::Crc32IsoHdlc),
            Algorithm::Crc32c => crc(CrcAlgorithm::Crc32Iscsi),
            Algorithm::Crc64Nvme => crc(CrcAlgorithm::Crc64Nvme),
            Algorithm::Crc64Xz => crc(CrcAlgorithm::Crc64Xz),
        }
    }

    pub(super) fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Md5(hasher) => hasher.update(bytes),
            Self::Sha1(hasher) => hasher.update(bytes),
            Self::Sha256(hasher) => hasher.update(bytes),
            Self::Crc(hasher, _) => hasher.update(bytes),
        }
    }

    /// Returns the checksum, and starts afresh.
    pub(super) fn finish(&mut self) -> Checksum {
        match self {
            Self::Md5(hasher) => Checksum::new(&hasher.finalize_reset()),
            Self::Sha1(hasher) => Checksum::new(&hasher.finalize_reset()),
            Self::Sha256(hasher) => Checksum::new(&hasher.finalize_reset()),
            Self::Crc(hasher, length) => {
                Checksum::new(&hasher.finalize_reset().to_be_bytes()[8 - *length..])
            }
        }
    }
}

struct Hashing<J>(Hasher, J);

impl<J: Fn(Checksum) -> Result<(), Error> + Send + Sync + Unpin + 'static> Filter for Hashing<J> {
    fn feed(&mut self, input: &mut Bytes) -> Result<Bytes, Error> {
        self.0.update(input);
        Ok(std::mem::take(input))
    }

    fn finish(&mut self) -> Result<(), Error> {
        self.1(self.0.finish())
    }
}

const MAX_LENGTH: usize = 32;

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;

    use super::*;
    use crate::body::testing::{broken, drain, now, pieces};

    #[test]
    fn a_tap_has_its_value_when_the_last_byte_is_read_and_not_before() {
        let (mut body, tap) = pieces(b"123456789", 5).tap(Algorithm::Crc64Xz);
        assert_eq!(body.size_hint().exact(), Some(9));
        now(body.frame());
        assert_eq!(tap.get(), None);
        now(body.frame());
        assert_eq!(tap.get().unwrap().to_u64(), CHECK);
        assert!(body.is_end_stream());
    }

    #[test]
    fn a_body_that_no_one_will_read_has_its_value_at_once() {
        let value = |body: Body| body.tap(Algorithm::Crc64Xz).1.get().map(Checksum::to_u64);
        assert_eq!(value(pieces(b"", 1)), Some(0));
        assert_eq!(value("123456789".to_owned().into()), Some(CHECK));
    }

    #[test]
    fn a_body_that_fails_has_no_value() {
        let (body, tap) = broken(b"1234").tap(Algorithm::Crc64Xz);
        assert_eq!(drain(body).1.unwrap().code, "Broken");
        assert_eq!(tap.get(), None);
    }

    #[test]
    fn crcs_combine_at_any_split() {
        let crc = |bytes| Algorithm::Crc64Xz.of(bytes).to_u64();
        for split in 0..=9 {
            let (first, second) = b"123456789".split_at(split);
            assert_eq!(
                combine_crc64(crc(first), crc(second), second.len() as u64),
                CHECK
            );
        }
    }

    const CHECK: u64 = 11_051_210_869_376_104_954;
}
