//! A browser's upload: `multipart/form-data` whose fields come first and whose file comes last.
//!
//! A store needs the file's length before its first byte, and a form does not give it. A small
//! file is read whole. For a large one the length is what is left of the request less the closing
//! boundary, and the file fails short of its end if that turns out wrong.

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, StatusCode};
use http_body::Body as _;

use super::budget::Holder;
use super::{Body, Buffer, budget};
use crate::error::Error;
use crate::wire::Query;

mod fields;
mod file;
#[cfg(test)]
mod tests;

use fields::{Fields, parameter};
use file::LargeFile;

#[derive(Debug)]
pub(crate) struct Form {
    /// The fields before the file. Names are in lower case, and `${filename}` in `key` is expanded.
    pub(crate) fields: Query,
    /// The type that the file's own part gives.
    pub(crate) content_type: Option<String>,
    pub(crate) file: Body,
    pub(crate) length: u64,
}

impl Form {
    pub(crate) fn is_form(headers: &HeaderMap) -> bool {
        let kind = content_type(headers).split(';').next().unwrap_or_default();
        kind.trim().eq_ignore_ascii_case("multipart/form-data")
    }

    #[cfg(any(test, feature = "fuzzing"))]
    pub(crate) async fn read(body: Body, headers: &HeaderMap) -> Result<Self, Error> {
        Self::read_with(body, headers, |_, _| Holder::Anonymous).await
    }

    /// Reads up to the start of the file, or all of it if it is small.
    ///
    /// `holder` is given the fields and the file's likely length, before the file is buffered.
    /// It decides only which share of the memory limit the file counts against.
    pub(crate) async fn read_with(
        mut body: Body,
        headers: &HeaderMap,
        holder: impl FnOnce(&Query, u64) -> Holder,
    ) -> Result<Self, Error> {
        let boundary = parameter(content_type(headers), "boundary")
            .filter(|boundary| (1..=MAX_BOUNDARY).contains(&boundary.len()))
            .ok_or_else(|| malformed("its Content-Type has no usable boundary"))?;
        let delimiter = format!("\r\n--{boundary}").into_bytes();
        let total = body.size_hint().exact();

        let mut fields = Fields::new(&delimiter);
        let (head, start) = loop {
            let mut input = body
                .piece()
                .await?
                .ok_or_else(|| malformed("it has no field named `file`"))?;
            if let Some(head) = fields.feed(&mut input)? {
                break (head, input);
            }
        };

        let left = total.map(|total| total.saturating_sub(head.size as u64));
        let (file, length) = match left.filter(|left| *left > MAX_SMALL_FILE as u64) {
            Some(left) => {
                let (filter, length) = LargeFile::new(&delimiter, left);
                (body.filtered(start, filter, Some(length)), length)
            }
            None => {
                let closing = delimiter.len() + "--\r\n".len();
                let likely_length = left.unwrap_or(0).saturating_sub(closing as u64);
                budget::charge(holder(&head.fields, likely_length));
                let file = file::cut_small(&delimiter, read_small(start, body).await?)?;
                let length = file.len() as u64;
                (file.into(), length)
            }
        };
        Ok(Self {
            fields: head.fields,
            content_type: head.content_type,
            file,
            length,
        })
    }
}

async fn read_small(start: Bytes, mut body: Body) -> Result<Bytes, Error> {
    let mut rest = Buffer::up_to(MAX_SMALL_FILE);
    let mut piece = Some(start);
    while let Some(bytes) = piece {
        if rest.len() + bytes.len() > MAX_SMALL_FILE {
            return Err(Error::caller(
                StatusCode::LENGTH_REQUIRED,
                "MissingContentLength",
                format!("a form with a file of over {MAX_SMALL_FILE} bytes needs a Content-Length"),
            ));
        }
        rest.extend(&bytes)?;
        piece = body.piece().await?;
    }
    Ok(rest.freeze())
}

fn content_type(headers: &HeaderMap) -> &str {
    let value = headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok());
    value.unwrap_or_default()
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::bad_request(
        "MalformedPOSTRequest",
        format!("the form cannot be read: {cause}"),
    )
}

/// RFC 2046's limit.
const MAX_BOUNDARY: usize = 70;

/// The most that is buffered of the file and whatever follows it.
const MAX_SMALL_FILE: usize = 1024 * 1024;
