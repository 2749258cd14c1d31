//! XML as a tree of local names, and the one way the test writes an element.

use std::fmt::Display;

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

#[derive(Debug, Default)]
pub(crate) struct Element {
    pub(crate) name: String,
    /// As written, quotes and prefixes included.
    pub(crate) attributes: String,
    pub(crate) text: String,
    pub(crate) children: Vec<Element>,
}

impl Element {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let mut reader = Reader::from_str(text);
        reader.config_mut().expand_empty_elements = true;
        let mut open: Vec<Self> = Vec::new();
        loop {
            match (reader.read_event().ok()?, open.last_mut()) {
                (Event::Start(start), _) => open.push(Self::opened_by(&start)),
                (Event::Text(text), Some(element)) => element.text += &text,
                (Event::GeneralRef(name), Some(element)) => {
                    element.text += &unescape(&format!("&{};", &*name)).ok()?;
                }
                (Event::End(_), _) => match (open.pop()?, open.last_mut()) {
                    (closed, Some(parent)) => parent.children.push(closed),
                    (root, None) => return Some(root),
                },
                (Event::Eof, _) => return None,
                _ => {}
            }
        }
    }

    pub(crate) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub(crate) fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    pub(crate) fn text_of(&self, name: &str) -> Option<&str> {
        Some(&self.child(name)?.text)
    }

    /// Every piece of text in document order, which is most of what a person needs to see.
    pub(crate) fn words(&self) -> Vec<&str> {
        let own = Some(self.text.trim()).filter(|text| !text.is_empty());
        let nested = self.children.iter().flat_map(Self::words);
        own.into_iter().chain(nested).collect()
    }

    fn opened_by(start: &BytesStart) -> Self {
        Self {
            name: start.local_name().into_inner().to_owned(),
            attributes: start.attributes_raw().to_owned(),
            ..Self::default()
        }
    }
}

/// `content` must be escaped already.
pub(crate) fn element(name: &str, content: impl Display) -> String {
    format!("<{name}>{content}</{name}>")
}

/// An element whose children each hold plain text.
pub(crate) fn record(name: &str, fields: &[(&str, &str)]) -> String {
    let children = fields
        .iter()
        .map(|(name, text)| element(name, quick_xml::escape::escape(*text)));
    element(name, children.collect::<String>())
}
