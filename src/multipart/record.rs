//! What the gateway has to remember about a part.

use std::fmt;
use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::{Buf, BufMut};

use super::cipher::{Cipher, Id};
use crate::error::Error;
use crate::store::multipart::Etag;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct PartRecord {
    pub(super) kind: RecordKind,
    pub(super) number: u16,
    pub(super) size: u64,
    pub(super) crc64: u64,
    /// Microseconds since 1970 by the gateway's clock, for when the store's is too coarse.
    pub(super) written: u64,
    pub(super) id: Id,
    pub(super) etag: Etag,
    /// Whether the data's encryption also takes the customer's key.
    pub(super) has_customer_key: bool,
    /// Where it was found. Not stored.
    pub(super) origin: Origin,
}

impl PartRecord {
    /// A record dated now, with its other fields blank.
    pub(super) fn new(kind: RecordKind, number: u16, size: u64) -> Self {
        let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            kind,
            number,
            size,
            crc64: 0,
            written: since.as_micros() as u64,
            id: Id::default(),
            etag: Etag::default(),
            has_customer_key: false,
            origin: Origin::default(),
        }
    }

    /// A part that none of the account's keys can decrypt. It must stay listed: an SDK that
    /// completes with whatever is listed would otherwise store an object with holes.
    pub(super) fn unreadable(number: u16, size: u64) -> Self {
        Self {
            etag: Etag::new(UNREADABLE_ETAG),
            ..Self::new(RecordKind::Staged, number, size)
        }
    }

    pub(super) fn to_text(&self, cipher: &Cipher) -> Result<String, Error> {
        Ok(URL_SAFE_NO_PAD.encode(self.encrypt(cipher)?))
    }

    pub(super) fn from_text(text: &str, cipher: &Cipher) -> Option<Self> {
        Self::decrypt(&URL_SAFE_NO_PAD.decode(text).ok()?, cipher)
    }

    pub(super) fn encrypt(&self, cipher: &Cipher) -> Result<Vec<u8>, Error> {
        let mut fields = vec![
            self.kind as u8
                | if self.has_customer_key {
                    CUSTOMER_KEY
                } else {
                    0
                },
        ];
        fields.put_u16(self.number);
        fields.put_u64(self.size);
        fields.put_u64(self.crc64);
        fields.put_u64(self.written);
        fields.put_slice(&self.id);
        fields.put_slice(self.etag.bare().as_bytes());
        cipher.encrypt_record(fields)
    }

    /// `None` unless it was written with this secret for this upload.
    pub(super) fn decrypt(encrypted: &[u8], cipher: &Cipher) -> Option<Self> {
        let mut encrypted = encrypted.to_vec();
        let mut fields = cipher.decrypt_record(&mut encrypted)?;
        let kind = fields.try_get_u8().ok()?;
        Some(Self {
            kind: KINDS
                .into_iter()
                .find(|known| *known as u8 == kind & !CUSTOMER_KEY)?,
            has_customer_key: kind & CUSTOMER_KEY != 0,
            number: fields.try_get_u16().ok()?,
            size: fields.try_get_u64().ok()?,
            crc64: fields.try_get_u64().ok()?,
            written: fields.try_get_u64().ok()?,
            id: fields.try_get_u128().ok()?.to_be_bytes(),
            etag: Etag::new(str::from_utf8(fields).ok()?),
            origin: Origin::default(),
        })
    }
}

/// The format that something was stored in, and the position of its secret among the account's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Origin {
    pub(super) format: Format,
    pub(super) secret: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Format {
    V1,
    #[default]
    V2,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::V1 => "v1",
            Self::V2 => "v2",
        })
    }
}

/// The values are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RecordKind {
    /// A caller's part, whose data is staged under `id`.
    Staged = 1,
    /// A caller's part that went straight into the upload. The record keeps its CRC-64.
    Direct = 2,
    /// A merged part with the contents `id` is about to be written into the upload.
    MergeBegun = 3,
    /// That merged part was written.
    MergeDone = 4,
}

/// Of the encrypted record of a staged part, whose ETag is always an MD5.
pub(super) const STAGED_RECORD_SIZE: usize = 103;

pub(super) const UNREADABLE_ETAG: &str = "00000000000000000000000000000000";

/// A flag in the byte that holds the kind.
const CUSTOMER_KEY: u8 = 0x80;

const KINDS: [RecordKind; 4] = [
    RecordKind::Staged,
    RecordKind::Direct,
    RecordKind::MergeBegun,
    RecordKind::MergeDone,
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_survives_being_stored() {
        let cipher = Cipher::new(b"account", b"upload");
        for kind in KINDS {
            let record = PartRecord {
                crc64: u64::MAX,
                has_customer_key: kind == RecordKind::Staged,
                id: *b"0123456789abcdef",
                etag: Etag::new("5d41402abc4b2a76b9719d911017c592"),
                ..PartRecord::new(kind, 10_000, 5 << 30)
            };
            assert_eq!(record.encrypt(&cipher).unwrap().len(), STAGED_RECORD_SIZE);
            let name = record.to_text(&cipher).unwrap();
            assert_eq!(PartRecord::from_text(&name, &cipher), Some(record));
        }
    }

    #[test]
    fn text_that_someone_else_wrote_is_no_record() {
        let ours = Cipher::new(b"account", b"upload");
        let theirs =
            PartRecord::new(RecordKind::Staged, 1, 1).to_text(&Cipher::new(b"other", b"upload"));
        for name in [&theirs.unwrap(), "", "not base64!", "AAAA"] {
            assert_eq!(PartRecord::from_text(name, &ours), None);
        }
    }
}
