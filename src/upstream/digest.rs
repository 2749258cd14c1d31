//! A bucket with default retention refuses an upload or a part that has no digest, and most SDKs
//! send none. A small body gets a `Content-MD5`, and a large one streams with a checksum at its end.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use futures_util::{StreamExt, future, stream};
use http::header::CONTENT_ENCODING;
use http::{HeaderValue, Method};
use http_body::Body as _;
use http_body_util::BodyExt;

use super::StoreRequest;
use crate::body::{Algorithm, Body};
use crate::error::Error;
use crate::wire::CONTENT_MD5;

pub(super) async fn add_digest(request: &mut StoreRequest<'_>) -> Result<(), Error> {
    let has_digest_or_no_data = request.headers.keys().any(|name| {
        name == CONTENT_MD5
            || name == "x-amz-copy-source"
            || name.as_str().starts_with("x-amz-checksum-")
    });
    let is_upload =
        request.method == Method::PUT && !request.key.is_empty() && !request.query.contains("acl");
    let Some(length) = request
        .body
        .size_hint()
        .exact()
        .filter(|_| is_upload && !has_digest_or_no_data)
    else {
        return Ok(());
    };
    let (body, headers) = (std::mem::take(&mut request.body), &mut request.headers);
    let invalid = |_| Error::internal("a digest cannot be written in a header");

    if length <= MAX_BUFFERED as u64 {
        let too_long = || Error::internal("a body is longer than it declared");
        let data = body.buffer(MAX_BUFFERED, too_long).await?;
        let md5 = BASE64_STANDARD.encode(Algorithm::Md5.of(&data).as_bytes());
        headers.insert(CONTENT_MD5, md5.try_into().map_err(invalid)?);
        request.body = data.into();
        return Ok(());
    }

    let mut codings = vec![&b"aws-chunked"[..]];
    codings.extend(headers.get(CONTENT_ENCODING).map(HeaderValue::as_bytes));
    headers.insert(
        CONTENT_ENCODING,
        codings.join(&b',').try_into().map_err(invalid)?,
    );
    headers.insert(
        "x-amz-content-sha256",
        HeaderValue::from_static("STREAMING-UNSIGNED-PAYLOAD-TRAILER"),
    );
    headers.insert("x-amz-decoded-content-length", length.into());
    headers.insert("x-amz-trailer", HeaderValue::from_static(TRAILER));
    let (data, checksum) = body.tap(Algorithm::Crc32);
    let start = Bytes::from(format!("{length:x}\r\n"));
    let framed = length + (start.len() + end(&[0; 4]).len()) as u64;
    let trailer = future::lazy(move |_| {
        let cut_short = || Error::internal("a body ended without its checksum");
        Ok(end(checksum.get().ok_or_else(cut_short)?.as_bytes()))
    });
    let chunk = stream::iter([Ok(start)]).chain(data.into_data_stream());
    request.body = Body::from_pieces(Some(framed), chunk.chain(stream::once(trailer)));
    Ok(())
}

fn end(checksum: &[u8]) -> Bytes {
    let checksum = BASE64_STANDARD.encode(checksum);
    format!("\r\n0\r\n{TRAILER}:{checksum}\r\n\r\n").into()
}

const TRAILER: &str = "x-amz-checksum-crc32";
const MAX_BUFFERED: usize = 256 << 10;
