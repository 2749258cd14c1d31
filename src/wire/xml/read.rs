//! Reads a document into a list of elements that borrow its text. It keeps no attributes, and no
//! text in an element that has children.

use std::borrow::Cow;

use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use smallvec::SmallVec;

use super::{Element, XmlError};
use crate::wire::has_byte;

/// A document to be read but not changed. Each element is followed by those inside it.
pub(crate) struct Document<'a>(Vec<Entry<'a>>);

impl<'a> Document<'a> {
    pub(crate) fn parse(text: &'a str, max_elements: usize) -> Result<Self, XmlError> {
        if memchr::memchr(0, text.as_bytes()).is_some() {
            return Err(XmlError::syntax("it holds a NUL character"));
        }
        let tags = memchr::memchr_iter(b'<', text.as_bytes()).count();
        let mut parser = Parser {
            text,
            entries: Vec::with_capacity(tags.min(max_elements + 1)),
            open: SmallVec::new(),
            checked_attributes: "",
        };
        let mut reader = Reader::from_str(text);
        loop {
            match reader.read_event().map_err(XmlError::syntax)? {
                Event::Start(start) => parser.begin(&start)?,
                Event::Empty(start) => parser.begin(&start).and_then(|()| parser.end())?,
                Event::End(_) => parser.end()?,
                Event::Text(text) => parser.append(text.into_inner())?,
                Event::CData(text) => parser.append(text.into_inner())?,
                Event::GeneralRef(reference) => parser.append(resolve(&reference)?.into())?,
                Event::DocType(_) => return Err(XmlError::Doctype),
                Event::Eof if parser.has_ended() => return Ok(Self(parser.entries)),
                Event::Eof => return Err(XmlError::Incomplete),
                Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
            }
            if parser.entries.len() > max_elements {
                return Err(XmlError::TooManyElements(max_elements));
            }
        }
    }

    pub(crate) fn root(&self) -> Node<'_> {
        Node(&self.0)
    }
}

/// An element of a [`Document`], and then those inside it. The methods are as an [`Element`]'s.
#[derive(Clone, Copy)]
pub(crate) struct Node<'a>(&'a [Entry<'a>]);

impl<'a> Node<'a> {
    pub(crate) fn name(self) -> &'a str {
        self.0[0].name
    }

    /// Its text without the whitespace around it.
    pub(crate) fn trimmed(self) -> &'a str {
        self.0[0].text.trim()
    }

    pub(crate) fn children(self) -> impl Iterator<Item = Self> {
        let mut rest = &self.0[1..];
        std::iter::from_fn(move || rest.split_off(..rest.first()?.size).map(Node))
    }

    pub(crate) fn all(self, name: &str) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.name() == name)
    }

    pub(crate) fn child(self, name: &str) -> Option<Self> {
        self.all(name).next()
    }

    pub(crate) fn value(self, name: &str) -> Option<&'a str> {
        self.child(name).map(Self::trimmed)
    }

    pub(super) fn to_element(self) -> Element {
        let mut element = Element::leaf(self.name().to_owned(), &*self.0[0].text);
        element.children.reserve_exact(self.children().count());
        element
            .children
            .extend(self.children().map(Self::to_element));
        element
    }
}

struct Entry<'a> {
    name: &'a str,
    text: Cow<'a, str>,
    /// How many entries it takes, with those inside it.
    size: usize,
}

struct Parser<'a> {
    text: &'a str,
    entries: Vec<Entry<'a>>,
    /// The positions of the elements that have not ended, outermost first.
    open: SmallVec<[usize; MAX_DEPTH]>,
    /// The last that were found valid. Each grantee of an ACL has the same.
    checked_attributes: &'a str,
}

impl<'a> Parser<'a> {
    fn has_ended(&self) -> bool {
        self.open.is_empty() && !self.entries.is_empty()
    }

    fn begin(&mut self, start: &BytesStart<'_>) -> Result<(), XmlError> {
        if self.has_ended() {
            return Err(XmlError::OutsideRoot);
        }
        if self.open.len() == MAX_DEPTH {
            return Err(XmlError::TooDeep);
        }
        let attributes = start.attributes_raw();
        if !attributes.is_empty() && attributes != self.checked_attributes {
            for (index, attribute) in start.attributes().enumerate() {
                if index == MAX_ATTRIBUTES {
                    return Err(XmlError::TooManyAttributes);
                }
                attribute.map_err(XmlError::syntax)?;
            }
            self.checked_attributes = self.in_text(attributes)?;
        }
        let name = match start.name().into_inner() {
            name if has_byte(name, b':') => start.local_name().into_inner(),
            name => name,
        };
        self.open.push(self.entries.len());
        self.entries.push(Entry {
            name: self.in_text(name)?,
            text: Cow::Borrowed(""),
            size: 1,
        });
        Ok(())
    }

    fn end(&mut self) -> Result<(), XmlError> {
        let position = self.open.pop().ok_or(XmlError::OutsideRoot)?;
        let size = self.entries.len() - position;
        self.entries[position].size = size;
        if size > 1 {
            self.entries[position].text = Cow::Borrowed("");
        }
        Ok(())
    }

    fn append(&mut self, text: Cow<'a, str>) -> Result<(), XmlError> {
        match self
            .open
            .last()
            .map(|position| &mut self.entries[*position..])
        {
            Some([leaf]) => leaf.text += text,
            None if !text.trim().is_empty() => return Err(XmlError::OutsideRoot),
            _ => {}
        }
        Ok(())
    }

    /// The same part of the document, for as long as that lives. quick-xml lends it only with its event.
    fn in_text(&self, part: &str) -> Result<&'a str, XmlError> {
        let start = part.as_ptr().addr().checked_sub(self.text.as_ptr().addr());
        let found = start.and_then(|start| self.text.get(start..start + part.len()));
        found.ok_or_else(|| XmlError::syntax("a tag cannot be read"))
    }
}

fn resolve(reference: &BytesRef<'_>) -> Result<String, XmlError> {
    if let Some(character) = reference.resolve_char_ref().map_err(XmlError::syntax)? {
        return Ok(character.to_string());
    }
    let name: &str = reference;
    resolve_xml_entity(name)
        .map(str::to_owned)
        .ok_or_else(|| XmlError::Syntax(format!("unknown entity {name:?}")))
}

pub(super) const MAX_DEPTH: usize = 16;
pub(super) const MAX_ATTRIBUTES: usize = 16;
