//! The signatures inside an `aws-chunked` body. Each signs the one before it, starting from the
//! request's, so no chunk can be dropped, moved or taken from another upload.

use std::fmt;

use hmac::Hmac;
use sha2::Sha256;

use super::key::Key;
use crate::error::Error;
use crate::signature::canonical::{Canonical, mismatch_because, signatures_match};

#[derive(Clone)]
pub(crate) struct ChunkSignatures {
    key: Hmac<Sha256>,
    algorithm: &'static str,
    /// The time and scope lines.
    context: String,
    previous: String,
}

impl ChunkSignatures {
    pub(super) fn new(key: &Key<'_>, time: &str, seed: String) -> Self {
        Self {
            key: key.mac.clone(),
            algorithm: key.scope.variant.algorithm,
            context: format!("{time}\n{}\n", key.scope.text()),
            previous: seed,
        }
    }

    /// Checks the next chunk, given the SHA-256 of its data.
    pub(crate) fn check_chunk(&mut self, hash: &[u8], signature: &str) -> Result<(), Error> {
        self.check("-PAYLOAD\n", NO_HEADERS, hash, signature)
    }

    /// Checks the trailer, given the SHA-256 of its `name:value\n` lines.
    pub(crate) fn check_trailer(&mut self, hash: &[u8], signature: &str) -> Result<(), Error> {
        self.check("-TRAILER\n", "", hash, signature)
    }

    fn check(
        &mut self,
        kind: &str,
        headers: &str,
        hash: &[u8],
        signature: &str,
    ) -> Result<(), Error> {
        let mut out = Canonical::new();
        out.text([self.algorithm, kind, &self.context]);
        out.text([&self.previous, "\n", headers, &hex::encode(hash)]);
        self.previous = hex::encode(out.finish(self.key.clone()));
        if signatures_match(&self.previous, signature) {
            Ok(())
        } else {
            Err(mismatch_because("part of the body is not what was signed"))
        }
    }
}

impl fmt::Debug for ChunkSignatures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChunkSignatures").finish_non_exhaustive()
    }
}

/// The SHA-256 of nothing, where the format leaves room for a chunk's own headers.
const NO_HEADERS: &str = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855\n";
