//! The `aws-chunked` framing: `size[;chunk-signature=…]`, data, and so on until a size of zero,
//! then a trailer. Data passes through uncopied, so a chunk may be of any size.

use bytes::{Buf, Bytes};
use http::HeaderName;

use super::invalid;
use crate::body::checksum::{Algorithm, Hasher};
use crate::body::digest::Kind;
use crate::body::filter::{Filter, incomplete};
use crate::error::Error;
use crate::signature::ChunkSignatures;

pub(super) struct Decoder {
    state: State,
    /// The line being read, or all of the trailer.
    text: Vec<u8>,
    signed: Option<Signed>,
    /// The name of the trailer's signature, if the form has a trailer.
    trailer_signature: Option<&'static str>,
    checksum: Option<(HeaderName, Kind, Hasher)>,
}

impl Decoder {
    pub(super) fn new(
        signatures: Option<ChunkSignatures>,
        trailer_signature: Option<&'static str>,
        checksum: Option<(HeaderName, Kind)>,
    ) -> Self {
        Self {
            state: State::Size,
            text: Vec::new(),
            signed: signatures.map(|signatures| Signed {
                signatures,
                hasher: Hasher::new(Algorithm::Sha256),
                presented: String::new(),
            }),
            trailer_signature,
            checksum: checksum.map(|(name, kind)| (name, kind, Hasher::new(kind.algorithm))),
        }
    }

    /// Moves input into `text`, and says whether that now holds a whole line.
    fn read_line(&mut self, input: &mut Bytes) -> Result<bool, Error> {
        let end = memchr::memchr(b'\n', input);
        let length = end.map_or(input.len(), |end| end + 1);
        self.keep(input, length, MAX_LINE)?;
        Ok(end.is_some())
    }

    fn keep(&mut self, input: &mut Bytes, length: usize, limit: usize) -> Result<(), Error> {
        if self.text.len() + length > limit {
            return Err(invalid(format!(
                "the aws-chunked body has over {limit} bytes of framing in one place"
            )));
        }
        self.text.extend_from_slice(&input[..length]);
        input.advance(length);
        Ok(())
    }

    fn start_chunk(&mut self) -> Result<State, Error> {
        let malformed = || invalid("a chunk of the aws-chunked body does not start with its size");
        let line = str::from_utf8(&self.text)
            .ok()
            .and_then(|line| line.strip_suffix("\r\n"));
        let line = line.ok_or_else(malformed)?;
        let size = match &mut self.signed {
            None => line,
            Some(signed) => {
                let (size, signature) = line.split_once(";chunk-signature=").ok_or_else(|| {
                    invalid("a chunk of the aws-chunked body has no chunk-signature")
                })?;
                signature.clone_into(&mut signed.presented);
                size
            }
        };
        match u64::from_str_radix(size, 16)
            .ok()
            .filter(|_| !size.starts_with('+'))
        {
            None => Err(malformed()),
            Some(0) => self.check_chunk().map(|()| State::Trailer),
            Some(size) => Ok(State::Data(size)),
        }
    }

    fn read_data(&mut self, input: &mut Bytes, left: u64) -> Bytes {
        let data = input.split_to(left.min(input.len() as u64) as usize);
        if let Some(signed) = &mut self.signed {
            signed.hasher.update(&data);
        }
        if let Some((_, _, hasher)) = &mut self.checksum {
            hasher.update(&data);
        }
        self.state = match left - data.len() as u64 {
            0 => State::DataEnd,
            left => State::Data(left),
        };
        data
    }

    fn end_chunk(&mut self) -> Result<State, Error> {
        if self.text != b"\r\n" {
            return Err(invalid(
                "a chunk of the aws-chunked body is longer than its size",
            ));
        }
        self.check_chunk().map(|()| State::Size)
    }

    fn check_chunk(&mut self) -> Result<(), Error> {
        let Some(signed) = &mut self.signed else {
            return Ok(());
        };
        let hash = signed.hasher.finish();
        signed
            .signatures
            .check_chunk(hash.as_bytes(), &signed.presented)
    }

    fn check_trailer(&mut self) -> Result<(), Error> {
        let text = str::from_utf8(&self.text).map_err(|_| malformed_trailer("is not text"))?;
        // MinIO's SDKs put a blank line before the signature.
        let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
        let mut next = |wanted: &str| {
            let field = lines.next().and_then(|line| line.split_once(':'));
            let field = field.filter(|(name, _)| name.eq_ignore_ascii_case(wanted));
            field
                .map(|(_, value)| value.trim())
                .ok_or_else(|| malformed_trailer(&format!("lacks {wanted}")))
        };

        let mut canonical = String::new();
        if let Some((name, kind, hasher)) = &mut self.checksum {
            let value = next(name.as_str())?;
            canonical = format!("{name}:{value}\n");
            kind.read(name, value.as_bytes())?
                .compare(hasher.finish())?;
        }
        if let (Some(signed), Some(name)) = (&mut self.signed, self.trailer_signature) {
            let signature = next(name)?;
            let hash = Algorithm::Sha256.of(canonical.as_bytes());
            signed
                .signatures
                .check_trailer(hash.as_bytes(), signature)?;
        }
        match lines.next() {
            Some(_) => Err(malformed_trailer("holds more than was announced")),
            None => Ok(()),
        }
    }
}

impl Filter for Decoder {
    fn feed(&mut self, input: &mut Bytes) -> Result<Bytes, Error> {
        match self.state {
            State::Data(left) => return Ok(self.read_data(input, left)),
            State::Trailer => self.keep(input, input.len(), MAX_TRAILER)?,
            State::Size | State::DataEnd => {
                if self.read_line(input)? {
                    self.state = match self.state {
                        State::Size => self.start_chunk()?,
                        _ => self.end_chunk()?,
                    };
                    self.text.clear();
                }
            }
        }
        Ok(Bytes::new())
    }

    fn finish(&mut self) -> Result<(), Error> {
        match self.state {
            State::Trailer => self.check_trailer(),
            _ => Err(incomplete(
                "the aws-chunked body ends before its last chunk",
            )),
        }
    }
}

#[derive(Clone, Copy)]
enum State {
    Size,
    /// With how much of the chunk is left.
    Data(u64),
    DataEnd,
    Trailer,
}

struct Signed {
    signatures: ChunkSignatures,
    /// Of the current chunk.
    hasher: Hasher,
    presented: String,
}

fn malformed_trailer(fault: &str) -> Error {
    Error::bad_request(
        "MalformedTrailerError",
        format!("the trailer of the aws-chunked body {fault}"),
    )
}

pub(super) const MAX_LINE: usize = 128;
pub(super) const MAX_TRAILER: usize = 512;
