//! Bodies that arrive in pieces, for tests that need no runtime.

use bytes::Bytes;
use futures_util::{FutureExt, stream};
use http::{HeaderMap, HeaderName};

use super::Body;
use crate::error::Error;

/// A body of known length that arrives `size` bytes at a time.
pub(crate) fn pieces(bytes: &[u8], size: usize) -> Body {
    body(bytes, size, true, None)
}

/// The same with no length, as under `Transfer-Encoding: chunked`.
pub(crate) fn unsized_pieces(bytes: &[u8], size: usize) -> Body {
    body(bytes, size, false, None)
}

/// A body that fails with the code `Broken` where it should end.
#[cfg(test)]
pub(crate) fn broken(bytes: &[u8]) -> Body {
    body(bytes, 2, true, Some(Error::bad_request("Broken", "")))
}

/// All that a body yields, and the error that it ends in.
pub(crate) fn drain(mut body: Body) -> (Vec<u8>, Option<Error>) {
    let mut bytes = Vec::new();
    loop {
        match now(body.piece()) {
            Ok(Some(piece)) => bytes.extend_from_slice(&piece),
            ended => return (bytes, ended.err()),
        }
    }
}

#[allow(clippy::expect_used, reason = "only tests and fuzz targets call this")]
pub(crate) fn now<T>(future: impl Future<Output = T>) -> T {
    future.now_or_never().expect("these bodies never wait")
}

pub(crate) fn headers(pairs: &[(&str, &str)]) -> HeaderMap {
    let pair = |(name, value): &(&str, &str)| {
        Some((name.parse::<HeaderName>().ok()?, value.parse().ok()?))
    };
    pairs.iter().filter_map(pair).collect()
}

fn body(bytes: &[u8], size: usize, sized: bool, failure: Option<Error>) -> Body {
    let pieces = bytes.chunks(size.max(1)).map(Bytes::copy_from_slice);
    let pieces = Vec::from_iter(pieces.map(Ok).chain(failure.map(Err)));
    Body::from_pieces(sized.then_some(bytes.len() as u64), stream::iter(pieces))
}
