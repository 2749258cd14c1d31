//! Percent-encoding as all the vendors' signatures define it: only `A-Za-z0-9-_.~` stay literal.

use std::borrow::Cow;

use http::HeaderValue;
use percent_encoding::{
    AsciiSet, NON_ALPHANUMERIC, PercentEncode, percent_decode_str, percent_encode,
    utf8_percent_encode,
};

use super::{all_bytes, has_byte};
use crate::error::Error;

/// Encodes a query name or value, `/` included.
pub(crate) fn encode(text: &str) -> PercentEncode<'_> {
    utf8_percent_encode(text, COMPONENT)
}

/// The same for a header's value, which may be any bytes.
pub(crate) fn write_component(bytes: &[u8], out: &mut Vec<u8>) {
    if all_bytes(bytes, is_unreserved) {
        return out.extend_from_slice(bytes);
    }
    percent_encode(bytes, COMPONENT).for_each(|piece| out.extend_from_slice(piece.as_bytes()));
}

/// Encodes a key, keeping its slashes.
pub(crate) fn encode_path(text: &str) -> Cow<'_, str> {
    if all_bytes(text.as_bytes(), |byte| is_unreserved(byte) | (byte == b'/')) {
        return text.into();
    }
    utf8_percent_encode(text, PATH).into()
}

/// Testing a text with this is much faster than encoding it.
fn is_unreserved(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() | (byte == b'-') | (byte == b'_') | (byte == b'.') | (byte == b'~')
}

/// Decodes once. A `+` stays a plus, as in a path.
pub(crate) fn decode(text: &str) -> Result<Cow<'_, str>, Error> {
    if !has_byte(text, b'%') {
        return Ok(text.into());
    }
    percent_decode_str(text).decode_utf8().map_err(|_| {
        Error::bad_request("InvalidURI", "a percent-encoded name or value is not UTF-8")
    })
}

/// The same, where the result need not be text.
pub(crate) fn decode_bytes(text: &str) -> Cow<'_, [u8]> {
    if !has_byte(text, b'%') {
        return text.as_bytes().into();
    }
    percent_decode_str(text).into()
}

/// Decodes once. A `+` is a space, as in a query.
pub(crate) fn decode_form(text: &str) -> Result<Cow<'_, str>, Error> {
    if has_byte(text, b'+') {
        Ok(decode(&text.replace('+', " "))?.into_owned().into())
    } else {
        decode(text)
    }
}

const COMPONENT: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');
const PATH: &AsciiSet = &COMPONENT.remove(b'/');

/// Tags as the value of a header.
pub(crate) fn encode_pairs<'t>(
    pairs: impl Iterator<Item = (&'t str, &'t str)>,
) -> Result<HeaderValue, Error> {
    let pair = |(name, value)| format!("{}={}", encode(name), encode(value));
    HeaderValue::try_from(Vec::from_iter(pairs.map(pair)).join("&"))
        .map_err(|it| Error::internal(it.to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_byte_is_encoded_wherever_it_stands() {
        for (length, byte) in (1..40).flat_map(|length| (0..128).map(move |byte| (length, byte))) {
            for place in 0..length {
                let mut text = "a".repeat(length - 1);
                text.insert(place, char::from(byte));
                let (encoded, mut written) = (encode(&text).to_string(), Vec::new());
                write_component(text.as_bytes(), &mut written);
                assert_eq!(written, encoded.as_bytes());
                assert_eq!(encode_path(&text), encoded.replace("%2F", "/"));
            }
        }
    }
}
