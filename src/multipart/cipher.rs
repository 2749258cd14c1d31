//! Encryption of what is staged. On some stores every object of a public bucket can be read, and
//! no ACL can say otherwise; encryption also keeps a bucket's other writers from altering a part.

use std::task::{Context, Poll, ready};

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::hmac;
use aws_lc_rs::rand::{SecureRandom, SystemRandom};
use bytes::{Buf, Bytes};
use futures_util::stream;

use crate::body::Body;
use crate::error::Error;

/// The secret of one upload.
#[derive(Debug)]
pub(super) struct Cipher(hmac::Key);

impl Cipher {
    pub(super) fn new(account_key: &[u8], upload: &[u8]) -> Self {
        let account_key = hmac::Key::new(hmac::HMAC_SHA256, account_key);
        let secret = hmac::sign(&account_key, upload);
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret.as_ref()))
    }

    /// A cipher that also needs `secret`.
    pub(super) fn with(&self, secret: &[u8]) -> Self {
        let secret = hmac::sign(&self.0, &[b"customer", secret].concat());
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret.as_ref()))
    }

    /// Encrypts `size` bytes as they stream. No two bodies may share an `id`.
    pub(super) fn encrypt(&self, id: &Id, body: Body, size: u64) -> Result<Body, Error> {
        let key = self.key(b"data", id)?;
        Ok(Segments::body(Direction::Encrypt, key, body, size))
    }

    /// The reverse of [`Self::encrypt`]. Each segment is checked before any of it is yielded.
    pub(super) fn decrypt(&self, id: &Id, encrypted: Body, size: u64) -> Result<Body, Error> {
        let key = self.key(b"data", id)?;
        Ok(Segments::body(Direction::Decrypt, key, encrypted, size))
    }

    /// Encrypts a few bytes under a random nonce, which leads the result.
    pub(super) fn encrypt_record(&self, mut record: Vec<u8>) -> Result<Vec<u8>, Error> {
        let nonce = random::<NONCE_LEN>()?;
        self.key(b"receipt", &[])?
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::empty(),
                &mut record,
            )
            .map_err(cipher_failed)?;
        Ok([&nonce[..], &record].concat())
    }

    /// `None` if the record was altered, or encrypted for another upload or with another secret.
    pub(super) fn decrypt_record<'n>(&self, encrypted: &'n mut [u8]) -> Option<&'n [u8]> {
        let (nonce, rest) = encrypted.split_first_chunk_mut()?;
        let nonce = Nonce::assume_unique_for_key(*nonce);
        let key = self.key(b"receipt", &[]).ok()?;
        Some(key.open_in_place(nonce, Aad::empty(), rest).ok()?)
    }

    fn key(&self, purpose: &[u8], id: &[u8]) -> Result<LessSafeKey, Error> {
        let bytes = hmac::sign(&self.0, &[purpose, id].concat());
        let key = UnboundKey::new(&AES_256_GCM, bytes.as_ref()).map_err(cipher_failed)?;
        Ok(LessSafeKey::new(key))
    }
}

/// Names the data of one attempt at a part, or the contents of a merged part.
pub(super) type Id = [u8; 16];

pub(super) fn encrypted_size(plain: u64) -> u64 {
    plain.saturating_add(plain.div_ceil(SEGMENT) * TAG as u64)
}

/// How many bytes were encrypted into `encrypted` bytes.
pub(super) fn plain_size(encrypted: u64) -> u64 {
    encrypted.saturating_sub(encrypted.div_ceil(SEGMENT + TAG as u64) * TAG as u64)
}

pub(super) fn random<const N: usize>() -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| Error::internal("the system gave no random bytes"))?;
    Ok(bytes)
}

/// A body encrypted or decrypted one segment at a time. The nonce is the segment's index, so none
/// can be moved, and the size is known from elsewhere, so none can be dropped.
struct Segments {
    direction: Direction,
    key: LessSafeKey,
    source: Body,
    /// Taken from the source, and not yet in `segment`.
    unread: Bytes,
    segment: Vec<u8>,
    index: u64,
    /// Plain bytes still to go.
    remaining: u64,
}

impl Segments {
    fn body(direction: Direction, key: LessSafeKey, source: Body, size: u64) -> Body {
        let mut segments = Self {
            direction,
            key,
            source,
            unread: Bytes::new(),
            segment: Vec::new(),
            index: 0,
            remaining: size,
        };
        let length = match direction {
            Direction::Encrypt => encrypted_size(size),
            Direction::Decrypt => size,
        };
        let pieces = stream::poll_fn(move |cx| match segments.remaining {
            0 => Poll::Ready(None),
            _ => segments.poll_segment(cx).map(Some),
        });
        Body::from_pieces(Some(length), pieces)
    }

    fn poll_segment(&mut self, cx: &mut Context<'_>) -> Poll<Result<Bytes, Error>> {
        let plain = self.remaining.min(SEGMENT) as usize;
        let wanted = match self.direction {
            Direction::Encrypt => plain,
            Direction::Decrypt => plain + TAG,
        };
        self.segment.reserve_exact(plain + TAG - self.segment.len());
        while self.segment.len() < wanted {
            if self.unread.is_empty() {
                let piece = ready!(self.source.poll_piece(cx));
                self.unread = piece.ok_or_else(|| self.direction.failure())??;
            }
            let taken = self.unread.len().min(wanted - self.segment.len());
            self.segment.extend_from_slice(&self.unread[..taken]);
            self.unread.advance(taken);
        }

        let mut segment = std::mem::take(&mut self.segment);
        let mut nonce = [0; NONCE_LEN];
        nonce[NONCE_LEN - 8..].copy_from_slice(&self.index.to_be_bytes());
        let nonce = Nonce::assume_unique_for_key(nonce);
        self.index += 1;
        match self.direction {
            Direction::Encrypt => self
                .key
                .seal_in_place_append_tag(nonce, Aad::empty(), &mut segment)
                .map_err(cipher_failed)?,
            Direction::Decrypt => {
                self.key
                    .open_in_place(nonce, Aad::empty(), &mut segment)
                    .map_err(|_| self.direction.failure())?;
                segment.truncate(plain);
            }
        }
        self.remaining -= plain as u64;
        Poll::Ready(Ok(segment.into()))
    }
}

#[derive(Clone, Copy)]
enum Direction {
    Encrypt,
    Decrypt,
}

impl Direction {
    /// What it means when the source does not hold what it should.
    fn failure(self) -> Error {
        match self {
            Self::Encrypt => Error::bad_request("IncompleteBody", "the part ended early"),
            Self::Decrypt => Error::bad_request(
                "InvalidPart",
                "its staged data was altered, or encrypted with another key; send it again",
            ),
        }
    }
}

fn cipher_failed(_: aws_lc_rs::error::Unspecified) -> Error {
    Error::internal("a part could not be encrypted")
}

/// The plain bytes in a segment, which is all that is ever buffered.
const SEGMENT: u64 = 64 * 1024;
const TAG: usize = 16;

#[cfg(test)]
mod tests {
    use http_body::Body as _;
    use http_body_util::BodyExt;

    use super::*;
    use crate::body::testing::unsized_pieces as framed;

    const WHOLE: usize = SEGMENT as usize;

    #[tokio::test]
    async fn any_size_comes_back_however_it_is_framed() {
        for size in [0, 1, WHOLE - 1, WHOLE, WHOLE + 1, 3 * WHOLE + 7] {
            let data = sample(size);
            let body = cipher().encrypt(&[1; 16], framed(&data, 1000), size as u64);
            let promised = body.as_ref().unwrap().size_hint().exact();
            let encrypted = read(body).await.unwrap();
            assert_eq!(promised, Some(encrypted.len() as u64));
            assert_eq!(plain_size(encrypted.len() as u64), size as u64);
            assert_eq!(decrypt(&encrypted, size).await.unwrap(), data);
        }
    }

    #[tokio::test]
    async fn no_frame_is_larger_than_a_segment() {
        let data = Bytes::from(sample(3 * WHOLE));
        let mut body = cipher()
            .encrypt(&[1; 16], data.into(), 3 * SEGMENT)
            .unwrap();
        for _ in 0..3 {
            let frame = body.frame().await.unwrap().unwrap();
            assert_eq!(frame.into_data().unwrap().len(), WHOLE + TAG);
        }
        assert!(body.frame().await.is_none());
    }

    #[tokio::test]
    async fn altered_reordered_and_shortened_data_is_refused() {
        let body = cipher().encrypt(&[1; 16], framed(&sample(2 * WHOLE), WHOLE), 2 * SEGMENT);
        let encrypted = read(body).await.unwrap();
        let (first, second) = encrypted.split_at(WHOLE + TAG);
        let mut flipped = encrypted.clone();
        flipped[5] ^= 1;
        for bad in [flipped, [second, first].concat(), first.to_vec()] {
            let error = decrypt(&bad, 2 * WHOLE).await.unwrap_err();
            assert_eq!(error.code, "InvalidPart");
        }
        let as_another = cipher().decrypt(&[2; 16], framed(&encrypted, WHOLE), 2 * SEGMENT);
        assert_eq!(read(as_another).await.unwrap_err().code, "InvalidPart");
    }

    #[tokio::test]
    async fn a_part_that_ends_early_is_an_error() {
        let body = cipher().encrypt(&[1; 16], framed(b"abc", 1), 4);
        assert_eq!(read(body).await.unwrap_err().code, "IncompleteBody");
    }

    #[test]
    fn a_record_decrypts_only_with_its_own_secret_and_upload() {
        let encrypted = cipher().encrypt_record(b"note".to_vec()).unwrap();
        assert_eq!(
            cipher().decrypt_record(&mut encrypted.clone()),
            Some(&b"note"[..])
        );
        for other in [Cipher::new(b"x", b"upload"), Cipher::new(b"account", b"x")] {
            assert_eq!(other.decrypt_record(&mut encrypted.clone()), None);
        }
        assert_eq!(cipher().decrypt_record(&mut [0; 3]), None);
    }

    /// The values are from Python's `cryptography`. Open uploads hold such bytes.
    #[tokio::test]
    async fn the_stored_form_still_opens() {
        let data = hex::decode("fb6bcbfeabda74732695caaf9a2f66d03131baa0").unwrap();
        assert_eq!(decrypt(&data, 4).await.unwrap(), b"part");
        let record = "02020202020202020202020227342b76eb3ff1d213fff556e8423e897a2e524c";
        assert_eq!(
            cipher().decrypt_record(&mut hex::decode(record).unwrap()),
            Some(&b"note"[..])
        );
    }

    fn cipher() -> Cipher {
        Cipher::new(b"account", b"upload")
    }

    fn sample(size: usize) -> Vec<u8> {
        (0..size).map(|index| (index % 251) as u8).collect()
    }

    async fn decrypt(encrypted: &[u8], size: usize) -> Result<Vec<u8>, Error> {
        read(cipher().decrypt(&[1; 16], framed(encrypted, 70_001), size as u64)).await
    }

    async fn read(body: Result<Body, Error>) -> Result<Vec<u8>, Error> {
        Ok(body?.collect().await?.to_bytes().into())
    }
}
