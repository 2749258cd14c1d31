//! A small XML tree. Vendors and SDKs disagree on namespaces, prefixes and element order, so
//! elements are known by local name alone.

use std::borrow::Cow;

mod document;
mod encoding;
mod read;
#[cfg(test)]
mod tests;
mod write;

pub(crate) use document::{Document, Node};
pub(crate) use encoding::decode;
use read::{MAX_ATTRIBUTES, MAX_DEPTH};
pub(crate) use write::Writer;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Element {
    pub(crate) name: Cow<'static, str>,
    /// Exactly as written, since a key may begin or end with a space. See [`Self::value`].
    pub(crate) text: String,
    pub(crate) children: Vec<Element>,
}

impl Element {
    /// Parses a document in any encoding that [`decode`] takes.
    pub(crate) fn parse(document: &[u8]) -> Result<Self, XmlError> {
        Self::parse_at_most(document, MAX_ELEMENTS)
    }

    /// The same for a caller's document, whose operation can need only so many elements.
    pub(crate) fn parse_at_most(document: &[u8], max_elements: usize) -> Result<Self, XmlError> {
        Ok(Document::parse(&decode(document)?, max_elements)?
            .root()
            .to_element())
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

    /// A child's text exactly as written, if there is any.
    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        Some(self.child(name)?.text.as_str()).filter(|text| !text.is_empty())
    }

    pub(crate) fn is_true(&self, name: &str) -> bool {
        self.value(name)
            .is_some_and(|text| text.eq_ignore_ascii_case("true"))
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

    pub(crate) fn to_document(&self, namespace: Option<&str>) -> String {
        Writer::document(&self.name, namespace, |writer| self.write_content(writer))
    }

    fn write_content(&self, writer: &mut Writer) {
        writer.text(&self.text);
        for child in &self.children {
            writer.element(&child.name, &[], |writer| child.write_content(writer));
        }
    }
}

/// About the most memory that it takes to parse `document` and write it again.
pub(crate) fn memory_to_rewrite(document: &[u8]) -> usize {
    let elements = count_pairs(document, 1, |byte, next| (byte == b'<') & (next != b'/'));
    let tree = elements.min(MAX_ELEMENTS) * size_of::<Element>();
    let escapes = count_pairs(document, 0, |byte, _| write::is_escaped(byte));
    let written = document.len() + escapes * "quot;".len();
    // The tree is made from a list of less than its size. A string may have twice the room that it needs.
    document.len() + 2 * (tree + written)
}

/// How many bytes pass `test`, which is also given the byte that is `distance` further on.
fn count_pairs(bytes: &[u8], distance: usize, test: impl Fn(u8, u8) -> bool) -> usize {
    // A sum that fits in a byte lets the compiler count many at once.
    let count = |(chunk, later): (&[u8], &[u8])| {
        let pairs = chunk.iter().zip(later);
        usize::from(pairs.map(|it| u8::from(test(*it.0, *it.1))).sum::<u8>())
    };
    let later = bytes.get(distance..).unwrap_or_default();
    bytes.chunks(128).zip(later.chunks(128)).map(count).sum()
}

/// Room for 10,000 parts, each with its number, its ETag and every checksum.
pub(crate) const MAX_ELEMENTS: usize = 100_000;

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
    #[error("the XML has more than {0} elements")]
    TooManyElements(usize),
    #[error("an XML element has more than {MAX_ATTRIBUTES} attributes")]
    TooManyAttributes,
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
