//! Turns a document's bytes into text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::XmlError;

/// From UTF-8, or from the encoding that the document's BOM or declaration names.
pub(crate) fn decode(document: &[u8]) -> Result<Cow<'_, str>, XmlError> {
    let (encoding, skip) = match (Encoding::for_bom(document), document) {
        (Some(marked), _) => marked,
        (None, [b'<', 0, ..]) => (UTF_16LE, 0),
        (None, [0, b'<', ..]) => (UTF_16BE, 0),
        (None, _) => (declared_encoding(document)?, 0),
    };
    encoding
        .decode_without_bom_handling_and_without_replacement(&document[skip..])
        .ok_or(XmlError::Undecodable(encoding.name()))
}

fn declared_encoding(document: &[u8]) -> Result<&'static Encoding, XmlError> {
    let Some(label) = encoding_label(document) else {
        return Ok(UTF_8);
    };
    // .NET declares UTF-16 on text that it then sends as UTF-8; `output_encoding` undoes that.
    Encoding::for_label_no_replacement(label.as_bytes())
        .map(Encoding::output_encoding)
        .ok_or_else(|| XmlError::UnknownEncoding(label.to_owned()))
}

fn encoding_label(document: &[u8]) -> Option<&str> {
    let rest = document.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = str::from_utf8(&rest[..memchr::memchr(b'>', rest)?]).ok()?;
    declaration
        .split_once("encoding")?
        .1
        .split(['"', '\''])
        .nth(1)
}
