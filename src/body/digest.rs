//! The digests that a caller sends with a body. A store cannot check those of another dialect, so
//! they are checked here, before the store can commit.

use base64::prelude::{BASE64_STANDARD, Engine};
use http::{HeaderMap, HeaderName, HeaderValue};

use super::Body;
use super::checksum::{Algorithm, Checksum};
use crate::error::Error;

/// What a header says the body's checksum is.
#[derive(Clone, Debug)]
pub(crate) struct Digest {
    header: HeaderName,
    kind: Kind,
    expected: Checksum,
}

impl Digest {
    /// Every digest among a request's headers.
    pub(crate) fn all(headers: &HeaderMap) -> Result<Vec<Self>, Error> {
        Self::all_but(headers, |_, _| false)
    }

    /// The same without those that `is_left_out` picks. One that says that there is none is no digest.
    pub(crate) fn all_but(
        headers: &HeaderMap,
        is_left_out: impl Fn(&HeaderName, &HeaderValue) -> bool,
    ) -> Result<Vec<Self>, Error> {
        let mut digests = Vec::new();
        for (name, value) in headers {
            let Some(kind) = Kind::of(name.as_str()).filter(|_| !is_left_out(name, value)) else {
                continue;
            };
            let value = value.as_bytes().trim_ascii();
            let is_none = kind.notation == Notation::Hex
                && (value == b"UNSIGNED-PAYLOAD" || value.starts_with(b"STREAMING-"));
            if !is_none {
                digests.push(kind.read(name, value)?);
            }
        }
        Ok(digests)
    }

    pub(crate) fn algorithm(&self) -> Algorithm {
        self.kind.algorithm
    }

    pub(crate) fn check(&self, body: &[u8]) -> Result<(), Error> {
        self.compare(self.algorithm().of(body))
    }

    pub(super) fn compare(&self, actual: Checksum) -> Result<(), Error> {
        if actual == self.expected {
            return Ok(());
        }
        let code = match self.kind.notation {
            Notation::Hex => "XAmzContentSHA256Mismatch",
            _ => "BadDigest",
        };
        Err(Error::bad_request(
            code,
            format!("the body does not match its {}", self.header),
        ))
    }
}

impl Body {
    /// The same body, except that it fails short of its end unless it matches every digest.
    pub(crate) async fn checked(self, digests: Vec<Digest>) -> Result<Self, Error> {
        if digests.is_empty() {
            return Ok(self);
        }
        if digests.len() > MAX_DIGESTS {
            let message = format!("a request may have at most {MAX_DIGESTS} digest headers");
            return Err(Error::bad_request("InvalidRequest", message));
        }
        if let Self::Whole(bytes) = &self {
            digests.iter().try_for_each(|digest| digest.check(bytes))?;
            return Ok(self);
        }
        let check = |body: Self, digest: Digest| {
            body.hashed(digest.algorithm(), move |sum| digest.compare(sum))
        };
        let mut checked = digests.into_iter().fold(self, check);
        checked.judge_if_empty().await.map(|()| checked)
    }
}

/// What a digest header's name says about its value.
#[derive(Clone, Copy, Debug)]
pub(super) struct Kind {
    pub(super) algorithm: Algorithm,
    notation: Notation,
}

impl Kind {
    pub(super) fn of(header: &str) -> Option<Self> {
        let unprefixed = || Some(header.strip_prefix("x-")?.split_once('-')?.1);
        let (algorithm, notation) = match header {
            "content-md5" => (Algorithm::Md5, Notation::Base64),
            _ => match unprefixed()? {
                "content-sha256" => (Algorithm::Sha256, Notation::Hex),
                "checksum-crc32" => (Algorithm::Crc32, Notation::Base64),
                "checksum-crc32c" => (Algorithm::Crc32c, Notation::Base64),
                "checksum-crc64nvme" => (Algorithm::Crc64Nvme, Notation::Base64),
                "checksum-md5" => (Algorithm::Md5, Notation::Base64),
                "checksum-sha1" => (Algorithm::Sha1, Notation::Base64),
                "checksum-sha256" => (Algorithm::Sha256, Notation::Base64),
                "checksum-crc64ecma" | "hash-crc64ecma" => (Algorithm::Crc64Xz, Notation::Decimal),
                _ => return None,
            },
        };
        Some(Self {
            algorithm,
            notation,
        })
    }

    pub(super) fn read(self, header: &HeaderName, value: &[u8]) -> Result<Digest, Error> {
        let length = self.algorithm.length();
        let mut buffer = [0; 48];
        let bytes = &mut buffer[..length];
        let (valid, code, form) = match self.notation {
            Notation::Hex => (
                hex::decode_to_slice(value, bytes).is_ok(),
                "InvalidArgument",
                "hex",
            ),
            Notation::Decimal => {
                let number = str::from_utf8(value)
                    .ok()
                    .and_then(|text| text.parse::<u64>().ok());
                let written = number.map(|number| bytes.copy_from_slice(&number.to_be_bytes()));
                (written.is_some(), "InvalidDigest", "decimal")
            }
            Notation::Base64 => {
                let written = BASE64_STANDARD.decode_slice(value, &mut buffer);
                (written == Ok(length), "InvalidDigest", "base64")
            }
        };
        if valid {
            Ok(Digest {
                header: header.clone(),
                kind: self,
                expected: Checksum::new(&buffer[..length]),
            })
        } else {
            Err(Error::bad_request(
                code,
                format!("{header} must be {length} bytes in {form}"),
            ))
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Notation {
    Base64,
    Hex,
    Decimal,
}

/// Each is a pass over the whole body.
const MAX_DIGESTS: usize = 4;

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering};

    use http_body::Body as _;
    use http_body_util::BodyExt;

    use super::*;
    use crate::body::testing::{broken, drain, headers, now, pieces, unsized_pieces};

    #[test]
    fn a_matching_body_passes_whole_and_keeps_its_length() {
        for header in CHECK_VALUES {
            for size in [1, 4, 9] {
                let body = checked(pieces(b"123456789", size), header).unwrap();
                assert_eq!(body.size_hint().exact(), Some(9));
                assert_eq!(drain(body), (b"123456789".into(), None), "{header:?}");
            }
        }
    }

    #[test]
    fn a_body_that_differs_never_yields_its_last_byte() {
        for header in CHECK_VALUES {
            for size in [1, 4, 9] {
                for source in [pieces, unsized_pieces] {
                    let (passed, error) =
                        drain(checked(source(b"123456780", size), header).unwrap());
                    assert!(passed.len() < 9);
                    assert!(error.unwrap().message.ends_with(header.0));
                }
            }
        }
    }

    #[test]
    fn an_empty_or_buffered_body_is_judged_before_anything_is_sent() {
        for body in [pieces(b"", 1), Body::default(), "1".to_owned().into()] {
            assert_eq!(
                checked(body, CHECK_VALUES[0]).unwrap_err().code,
                "BadDigest"
            );
        }
        let empty = checked(pieces(b"", 1), ("x-amz-checksum-crc32", "AAAAAA=="));
        assert!(empty.unwrap().is_end_stream());
    }

    #[test]
    fn a_caller_that_hangs_up_after_matching_bytes_still_fails() {
        let (passed, error) = drain(checked(broken(b"123456789"), CHECK_VALUES[0]).unwrap());
        assert!(passed.len() < 9);
        assert_eq!(error.unwrap().code, "Broken");
    }

    #[test]
    fn the_source_is_read_no_faster_than_the_result() {
        let read = Arc::new(AtomicUsize::new(0));
        let counter = read.clone();
        let source = pieces(b"123456789", 1).map_frame(move |frame| {
            counter.fetch_add(1, Ordering::Relaxed);
            frame
        });
        // `map_frame` forgets the length, so one piece is held back.
        let mut body = checked(Body::stream(source), CHECK_VALUES[0]).unwrap();
        for count in 1..8 {
            now(body.frame());
            assert!(read.load(Ordering::Relaxed) <= count + 1);
        }
    }

    #[test]
    fn a_malformed_digest_is_refused_by_name() {
        for (name, _) in CHECK_VALUES {
            for value in ["", "AAAA", "-1", &"A".repeat(200)] {
                let error = Digest::all(&headers(&[(name, value)])).unwrap_err();
                assert!(error.message.starts_with(name), "{name}: {value}");
            }
        }
    }

    #[test]
    fn headers_that_hold_no_digest_are_passed_over() {
        let headers = headers(&[
            ("x-amz-content-sha256", "UNSIGNED-PAYLOAD"),
            ("x-kss-content-sha256", "STREAMING-UNSIGNED-PAYLOAD-TRAILER"),
            ("x-amz-checksum-mode", "ENABLED"),
            ("x-amz-meta-checksum-crc32", "mine"),
        ]);
        assert!(Digest::all(&headers).unwrap().is_empty());
    }

    #[test]
    fn the_number_of_digests_is_capped() {
        let check = |count| {
            let digests = Digest::all(&headers(&CHECK_VALUES[..count]))?;
            now(pieces(b"123456789", 9).checked(digests))
        };
        assert_eq!(drain(check(MAX_DIGESTS).unwrap()).1, None);
        assert_eq!(check(MAX_DIGESTS + 1).unwrap_err().code, "InvalidRequest");
    }

    fn checked(body: Body, header: (&str, &str)) -> Result<Body, Error> {
        now(body.checked(Digest::all(&headers(&[header]))?))
    }

    /// Each algorithm's published check value, that of `123456789`.
    const CHECK_VALUES: [(&str, &str); 9] = [
        ("content-md5", "JfnnlDI7RTiF9RgfG2JNCw=="),
        (
            "x-amz-content-sha256",
            "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225",
        ),
        ("x-amz-checksum-crc32", "y/Q5Jg=="),
        ("x-amz-checksum-crc32c", "4waSgw=="),
        ("x-amz-checksum-crc64nvme", "rosUhgp5mIg="),
        ("x-amz-checksum-sha1", "98O8HYCOBHMq32eZZczDTKeuNEE="),
        (
            "x-amz-checksum-sha256",
            "FeKw08M4keuw8e9gnsQZQgwg4yDOlMZfvIwzEkSOsiU=",
        ),
        ("x-obs-checksum-crc64ecma", "11051210869376104954"),
        ("x-oss-hash-crc64ecma", "11051210869376104954"),
    ];
}
