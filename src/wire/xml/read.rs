//! Reads a document into a tree. It keeps no attributes, and no text in an element that has children.

use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};

use super::{Element, XmlError};

pub(super) fn read(text: &str, max_elements: usize) -> Result<Element, XmlError> {
    if text.contains('\0') {
        return Err(XmlError::syntax("it holds a NUL character"));
    }
    let mut reader = Reader::from_str(text);
    let mut tree = Tree::default();
    loop {
        match reader.read_event().map_err(XmlError::syntax)? {
            Event::Start(start) => tree.begin(&start)?,
            Event::Empty(start) => tree.begin(&start).and_then(|()| tree.end())?,
            Event::End(_) => tree.end()?,
            Event::Text(text) => tree.append(&text.into_inner())?,
            Event::CData(text) => tree.append(&text.into_inner())?,
            Event::GeneralRef(reference) => tree.append(&resolve(&reference)?)?,
            Event::DocType(_) => return Err(XmlError::Doctype),
            Event::Eof => return tree.root.ok_or(XmlError::Incomplete),
            Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
        }
        if tree.elements > max_elements {
            return Err(XmlError::TooManyElements(max_elements));
        }
    }
}

#[derive(Default)]
struct Tree {
    /// The elements that have not ended, outermost first.
    open: Vec<Element>,
    /// Set once it has ended.
    root: Option<Element>,
    elements: usize,
}

impl Tree {
    fn begin(&mut self, start: &BytesStart<'_>) -> Result<(), XmlError> {
        if self.root.is_some() {
            return Err(XmlError::OutsideRoot);
        }
        if self.open.len() == MAX_DEPTH {
            return Err(XmlError::TooDeep);
        }
        for (index, attribute) in start.attributes().enumerate() {
            if index == MAX_ATTRIBUTES {
                return Err(XmlError::TooManyAttributes);
            }
            attribute.map_err(XmlError::syntax)?;
        }
        let name = start.local_name().into_inner();
        self.open.push(Element::new(name.to_owned()));
        self.elements += 1;
        Ok(())
    }

    fn end(&mut self) -> Result<(), XmlError> {
        let element = self.open.pop().ok_or(XmlError::OutsideRoot)?;
        match self.open.last_mut() {
            Some(parent) => {
                if parent.children.is_empty() {
                    parent.text = String::new();
                    // It would start with room for four, which `memory_to_rewrite` does not allow for.
                    parent.children = Vec::with_capacity(2);
                }
                parent.children.push(element);
            }
            None => self.root = Some(element),
        }
        Ok(())
    }

    fn append(&mut self, text: &str) -> Result<(), XmlError> {
        match self.open.last_mut() {
            Some(element) if element.children.is_empty() => element.text.push_str(text),
            None if !text.trim().is_empty() => return Err(XmlError::OutsideRoot),
            _ => {}
        }
        Ok(())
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
