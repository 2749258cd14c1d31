//! What the gateway has to remember about a part. A receipt is the *name* of an empty object, so
//! one listing reads a thousand of them, and it appears whole or not at all.

use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::{Buf, BufMut};

use super::seal::{Id, Sealer};
use super::upload::Etag;
use crate::error::Error;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Receipt {
    pub(super) kind: Kind,
    pub(super) number: u16,
    pub(super) size: u64,
    pub(super) crc64: u64,
    /// Microseconds since 1970 by the gateway's clock, for when the store's is too coarse.
    pub(super) written: u64,
    pub(super) id: Id,
    pub(super) etag: Etag,
}

impl Receipt {
    /// A receipt dated now, with its other fields blank.
    pub(super) fn new(kind: Kind, number: u16, size: u64) -> Self {
        let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            kind,
            number,
            size,
            crc64: 0,
            written: since.as_micros() as u64,
            id: Id::default(),
            etag: Etag::default(),
        }
    }

    pub(super) fn to_name(&self, sealer: &Sealer) -> Result<String, Error> {
        let mut note = vec![self.kind as u8];
        note.put_u16(self.number);
        note.put_u64(self.size);
        note.put_u64(self.crc64);
        note.put_u64(self.written);
        note.put_slice(&self.id);
        note.put_slice(self.etag.bare().as_bytes());
        Ok(URL_SAFE_NO_PAD.encode(sealer.seal_note(note)?))
    }

    /// `None` for a name that this account did not write for this upload.
    pub(super) fn from_name(name: &str, sealer: &Sealer) -> Option<Self> {
        let mut sealed = URL_SAFE_NO_PAD.decode(name).ok()?;
        let mut note = sealer.open_note(&mut sealed)?;
        let kind = note.try_get_u8().ok()?;
        Some(Self {
            kind: KINDS.into_iter().find(|known| *known as u8 == kind)?,
            number: note.try_get_u16().ok()?,
            size: note.try_get_u64().ok()?,
            crc64: note.try_get_u64().ok()?,
            written: note.try_get_u64().ok()?,
            id: note.try_get_u128().ok()?.to_be_bytes(),
            etag: Etag::new(str::from_utf8(note).ok()?),
        })
    }
}

/// The values are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A caller's part, whose data is staged under `id`.
    Staged = 1,
    /// A caller's part that went straight into the upload. The receipt keeps its CRC-64.
    Direct = 2,
    /// A piece with the contents `id` is about to be written into the upload.
    PieceBegun = 3,
    /// That piece was written.
    PieceDone = 4,
}

const KINDS: [Kind; 4] = [
    Kind::Staged,
    Kind::Direct,
    Kind::PieceBegun,
    Kind::PieceDone,
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_receipt_survives_being_a_name() {
        let sealer = Sealer::new(b"account", b"upload");
        for kind in KINDS {
            let receipt = Receipt {
                crc64: u64::MAX,
                id: *b"0123456789abcdef",
                etag: Etag::new("5d41402abc4b2a76b9719d911017c592"),
                ..Receipt::new(kind, 10_000, 5 << 30)
            };
            let name = receipt.to_name(&sealer).unwrap();
            assert_eq!(Receipt::from_name(&name, &sealer), Some(receipt));
        }
    }

    #[test]
    fn a_name_that_someone_else_wrote_is_no_receipt() {
        let ours = Sealer::new(b"account", b"upload");
        let theirs = Receipt::new(Kind::Staged, 1, 1).to_name(&Sealer::new(b"other", b"upload"));
        for name in [&theirs.unwrap(), "", "not base64!", "AAAA"] {
            assert_eq!(Receipt::from_name(name, &ours), None);
        }
    }
}
