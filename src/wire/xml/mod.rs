//! A small XML tree. Vendors and SDKs disagree on namespaces, prefixes and element order, so
//! elements are known by local name alone.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};

/// An element. Parsing keeps no attributes, and no text in an element that has children.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Element {
    pub(crate) name: Cow<'static, str>,
    pub(crate) attributes: &'static [(&'static str, &'static str)],
    /// Exactly as written, since a key may begin or end with a space. See [`Self::value`].
    pub(crate) text: String,
    pub(crate) children: Vec<Element>,
}

impl Element {
    /// Parses a document in UTF-8, or in the encoding that its BOM or declaration names.
    pub(crate) fn parse(document: &[u8]) -> Result<Self, XmlError> {
        let text = decode(document)?;
        if text.contains('\0') {
            return Err(XmlError::syntax("it holds a NUL character"));
        }
        let mut reader = Reader::from_str(&text);
        reader.config_mut().expand_empty_elements = true;
        let mut open = Vec::<Self>::new();
        let mut root = None;

        loop {
            match reader.read_event().map_err(XmlError::syntax)? {
                Event::Start(_) if root.is_some() => return Err(XmlError::OutsideRoot),
                Event::Start(_) if open.len() == MAX_DEPTH => return Err(XmlError::TooDeep),
                Event::Start(start) => open.push(Self::open(&start)?),
                Event::End(_) => {
                    let mut element = open.pop().ok_or(XmlError::OutsideRoot)?;
                    if !element.children.is_empty() {
                        element.text.clear();
                    }
                    match open.last_mut() {
                        Some(parent) => parent.children.push(element),
                        None => root = Some(element),
                    }
                }
                Event::Text(text) => append(&mut open, &text)?,
                Event::CData(text) => append(&mut open, &text)?,
                Event::GeneralRef(reference) => append(&mut open, &resolve(&reference)?)?,
                Event::DocType(_) => return Err(XmlError::Doctype),
                Event::Eof => return root.ok_or(XmlError::Incomplete),
                Event::Empty(_) | Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
            }
        }
    }

    pub(crate) fn new(name: impl Into<Cow<'static, str>>) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }

    pub(crate) fn leaf(name: impl Into<Cow<'static, str>>, text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            ..Self::new(name)
        }
    }

    /// Adds a child.
    pub(crate) fn with(mut self, child: Self) -> Self {
        self.children.push(child);
        self
    }

    pub(crate) fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    pub(crate) fn child_mut(&mut self, name: &str) -> Option<&mut Self> {
        self.children.iter_mut().find(|child| child.name == name)
    }

    /// Every child of this name.
    pub(crate) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// A child's text without the whitespace around it.
    pub(crate) fn value(&self, name: &str) -> Option<&str> {
        self.child(name).map(|child| child.text.trim())
    }

    /// Sets a child's text, adding the child if there is none.
    pub(crate) fn set(&mut self, name: &'static str, text: impl Into<String>) {
        match self.child_mut(name) {
            Some(child) => child.text = text.into(),
            None => self.children.push(Self::leaf(name, text)),
        }
    }

    /// Removes every child of this name.
    pub(crate) fn remove(&mut self, name: &str) {
        self.children.retain(|child| child.name != name);
    }

    /// Writes a UTF-8 document with no whitespace between elements, which some SDKs cannot skip.
    pub(crate) fn to_document(&self, namespace: Option<&str>) -> String {
        let mut out = String::with_capacity(1024);
        out.push_str(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
        self.write(namespace, &mut out);
        out
    }

    fn open(start: &BytesStart<'_>) -> Result<Self, XmlError> {
        for attribute in start.attributes() {
            attribute.map_err(XmlError::syntax)?;
        }
        let name = start.local_name();
        let name: &str = name.as_ref();
        Ok(match USUAL_NAMES.iter().find(|usual| **usual == name) {
            Some(usual) => Self::new(*usual),
            None => Self::new(name.to_owned()),
        })
    }

    fn write(&self, namespace: Option<&str>, out: &mut String) {
        out.push('<');
        out.push_str(&self.name);
        let namespace = namespace.map(|namespace| ("xmlns", namespace));
        for (name, value) in namespace.into_iter().chain(self.attributes.iter().copied()) {
            out.push(' ');
            out.push_str(name);
            out.push_str("=\"");
            out.push_str(value);
            out.push('"');
        }
        out.push('>');
        escape(&self.text, out);
        for child in &self.children {
            child.write(None, out);
        }
        out.push_str("</");
        out.push_str(&self.name);
        out.push('>');
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum XmlError {
    #[error("the XML is not well formed: {0}")]
    Syntax(String),
    #[error("the XML ends before its root element is complete")]
    Incomplete,
    #[error("the XML has content outside its root element")]
    OutsideRoot,
    #[error("the XML has a DOCTYPE, which is not allowed")]
    Doctype,
    #[error("the XML is nested more than {MAX_DEPTH} elements deep")]
    TooDeep,
    #[error("the XML declares the unknown encoding {0:?}")]
    UnknownEncoding(String),
    #[error("the XML is not valid {0}; name its encoding in an XML declaration")]
    Undecodable(&'static str),
}

impl XmlError {
    fn syntax(cause: impl ToString) -> Self {
        Self::Syntax(cause.to_string())
    }
}

fn append(open: &mut [Element], text: &str) -> Result<(), XmlError> {
    match open.last_mut() {
        Some(element) if element.children.is_empty() => element.text.push_str(text),
        None if !text.trim().is_empty() => return Err(XmlError::OutsideRoot),
        _ => {}
    }
    Ok(())
}

fn resolve(reference: &BytesRef<'_>) -> Result<Cow<'static, str>, XmlError> {
    if let Some(character) = reference.resolve_char_ref().map_err(XmlError::syntax)? {
        return Ok(character.to_string().into());
    }
    let name: &str = reference;
    resolve_xml_entity(name)
        .map(Cow::Borrowed)
        .ok_or_else(|| XmlError::Syntax(format!("unknown entity {name:?}")))
}

fn decode(document: &[u8]) -> Result<Cow<'_, str>, XmlError> {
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

/// Control characters become references, so that a key's `\r` survives the reader's normalising.
fn escape(mut text: &str, out: &mut String) {
    let is_special = |byte: u8| matches!(byte, b'<' | b'>' | b'&' | b'"' | ..b' ');
    // Most text has none, and a scan that never stops early compiles to vector instructions.
    if !text.bytes().fold(false, |any, byte| any | is_special(byte)) {
        return out.push_str(text);
    }
    while let Some(index) = text.bytes().position(is_special) {
        out.push_str(&text[..index]);
        match text.as_bytes()[index] {
            b'<' => out.push_str("&lt;"),
            b'>' => out.push_str("&gt;"),
            b'&' => out.push_str("&amp;"),
            b'"' => out.push_str("&quot;"),
            control => out.push_str(&format!("&#{control};")),
        }
        text = &text[index + 1..];
    }
    out.push_str(text);
}

const MAX_DEPTH: usize = 16;

/// The names that an ACL repeats, which are then not allocated.
const USUAL_NAMES: [&str; 4] = ["ID", "Grant", "Grantee", "Permission"];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_declared_or_marked_encoding_reads_the_same() {
        let document = |name: &str| {
            format!(
                "<?xml version='1.0' encoding='{name}'?>\r\n<s:A xmlns:s='x'>\r\n<s:B>中文</s:B></s:A>"
            )
        };
        let utf16 = |text: String, bytes: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
        };
        for bytes in [
            format!("\u{feff}{}", document("UTF-8")).into_bytes(),
            document("utf-16").into_bytes(),
            encoding_rs::GBK.encode(&document("GBK")).0.into_owned(),
            utf16(format!("\u{feff}{}", document("UTF-16")), u16::to_le_bytes),
            utf16(document("UTF-16BE"), u16::to_be_bytes),
        ] {
            assert_eq!(
                Element::parse(&bytes),
                Ok(Element::new("A").with(Element::leaf("B", "中文")))
            );
        }
    }

    #[test]
    fn text_survives_writing_and_reading() {
        let element = Element::leaf("Key", " <a> & \"b\" \r\n\t\u{1} ]]> ");
        assert_eq!(
            Element::parse(element.to_document(Some("urn:x")).as_bytes()),
            Ok(element)
        );
    }

    #[test]
    fn what_is_not_one_plain_document_is_refused() {
        let nested = |depth: usize| format!("{}{}", "<a>".repeat(depth), "</a>".repeat(depth));
        assert!(Element::parse(nested(16).as_bytes()).is_ok());
        for (document, error) in [
            (nested(17).as_bytes(), XmlError::TooDeep),
            (
                b"<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>",
                XmlError::Doctype,
            ),
            (b"<a/><a/>", XmlError::OutsideRoot),
            (b"<a>\0</a>", XmlError::syntax("it holds a NUL character")),
            (b"<a><b></b>", XmlError::Incomplete),
            (b"<a>\xd6\xd0</a>", XmlError::Undecodable("UTF-8")),
            (
                b"<?xml version='1.0' encoding='x'?><a/>",
                XmlError::UnknownEncoding("x".into()),
            ),
            (
                b"<a>&b;</a>",
                XmlError::Syntax("unknown entity \"b\"".into()),
            ),
        ] {
            assert_eq!(Element::parse(document), Err(error));
        }
    }
}
