//! Reads the elements of a document. It keeps no attributes, and no text in an element that has children.
//!
//! Nearly all of an S3 document is bare tags and plain text, which are cut out here at a fraction of
//! a full parser's cost. quick-xml reads everything else.

use std::borrow::Cow;

use memchr::{memchr, memchr_iter, memchr2};
use quick_xml::Reader;
use quick_xml::errors::IllFormedError;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};

use super::XmlError;
use super::document::Entry;

/// The root comes first.
pub(super) fn read(text: &str, max_elements: usize) -> Result<Vec<Entry<'_>>, XmlError> {
    if memchr(0, text.as_bytes()).is_some() {
        return Err(XmlError::syntax("it holds a NUL character"));
    }
    let tags = memchr_iter(b'<', text.as_bytes()).count();
    let mut parser = Parser {
        entries: Vec::with_capacity(tags.min(max_elements + 1)),
        open: Vec::with_capacity(MAX_DEPTH),
        last_start: (USUAL_GRANTEE, Name::bare("Grantee")),
    };
    let mut rest = text.strip_prefix('\u{feff}').unwrap_or(text);
    while !rest.is_empty() {
        rest = parser.read_next(rest)?;
        if parser.entries.len() > max_elements {
            return Err(XmlError::TooManyElements(max_elements));
        }
    }
    if !parser.has_ended() {
        return Err(XmlError::Incomplete);
    }
    Ok(parser.entries)
}

struct Parser<'a> {
    entries: Vec<Entry<'a>>,
    /// The position and whole name of each element that has not ended, outermost first.
    open: Vec<(usize, &'a str)>,
    /// A start tag that is known to be well formed, and its name: the last that quick-xml read.
    /// The grantees of an ACL repeat one.
    last_start: (&'a str, Name<'a>),
}

impl<'a> Parser<'a> {
    /// Reads one tag, reference or run of text, and returns what follows it.
    fn read_next(&mut self, text: &'a str) -> Result<&'a str, XmlError> {
        let Some(tag) = text.strip_prefix('<') else {
            let length = memchr2(b'<', b'&', text.as_bytes()).unwrap_or(text.len());
            return match text.split_at(length) {
                ("", _) => self.read_markup(text),
                (plain, rest) => self.append(plain.into()).map(|()| rest),
            };
        };
        if let Some((tag, (_, name))) = tag.strip_prefix('/').zip(self.open.last())
            && let Some(rest) = tag.strip_prefix(name).and_then(|it| it.strip_prefix('>'))
        {
            self.end();
            return Ok(rest);
        }
        let (whole, rest) = tag.split_at(tag.bytes().take_while(u8::is_ascii_alphanumeric).count());
        if let Some(rest) = rest.strip_prefix('>') {
            return self.begin(Name::bare(whole)).map(|()| rest);
        }
        match text.strip_prefix(self.last_start.0) {
            Some(rest) => self.begin(self.last_start.1).map(|()| rest),
            None => self.read_markup(text),
        }
    }

    fn read_markup(&mut self, text: &'a str) -> Result<&'a str, XmlError> {
        let mut reader = Reader::from_str(text);
        reader.config_mut().allow_unmatched_ends = true;
        let event = reader.read_event().map_err(XmlError::syntax)?;
        let (markup, rest) = (text.split_at_checked(reader.buffer_position() as usize))
            .filter(|(markup, _)| !markup.is_empty())
            .ok_or(XmlError::Incomplete)?;
        match event {
            Event::Start(start) => self.last_start = (markup, self.begin_tag(markup, &start)?),
            Event::Empty(start) => self.begin_tag(markup, &start).map(|_| self.end())?,
            Event::End(end) => self
                .check_end(end.name().into_inner())
                .map(|()| self.end())?,
            Event::Text(text) => self.append(text.into_inner())?,
            Event::CData(text) => self.append(text.into_inner())?,
            Event::GeneralRef(reference) => self.append(resolve(&reference)?.into())?,
            Event::DocType(_) => return Err(XmlError::Doctype),
            Event::Comment(_) | Event::Decl(_) | Event::PI(_) | Event::Eof => {}
        }
        Ok(rest)
    }

    fn has_ended(&self) -> bool {
        self.open.is_empty() && !self.entries.is_empty()
    }

    /// `start` is what quick-xml made of `tag`.
    fn begin_tag(&mut self, tag: &'a str, start: &BytesStart<'_>) -> Result<Name<'a>, XmlError> {
        let whole = tag
            .get(1..=start.name().into_inner().len())
            .unwrap_or_default();
        let local = whole.split_once(':').map_or(whole, |(_, local)| local);
        let name = Name { whole, local };
        self.begin(name)?;
        for (index, attribute) in start.attributes().enumerate() {
            if index == MAX_ATTRIBUTES {
                return Err(XmlError::TooManyAttributes);
            }
            attribute.map_err(XmlError::syntax)?;
        }
        Ok(name)
    }

    fn begin(&mut self, name: Name<'a>) -> Result<(), XmlError> {
        if self.has_ended() {
            return Err(XmlError::OutsideRoot);
        }
        if self.open.len() == MAX_DEPTH {
            return Err(XmlError::TooDeep);
        }
        self.open.push((self.entries.len(), name.whole));
        self.entries.push(Entry {
            name: name.local,
            text: Cow::Borrowed(""),
            size: 1,
        });
        Ok(())
    }

    fn check_end(&self, found: &str) -> Result<(), XmlError> {
        let fault = match self.open.last() {
            Some((_, name)) if *name == found => return Ok(()),
            Some((_, name)) => IllFormedError::MismatchedEndTag {
                expected: (*name).to_owned(),
                found: found.to_owned(),
            },
            None => IllFormedError::UnmatchedEndTag(found.to_owned()),
        };
        Err(XmlError::syntax(quick_xml::Error::from(fault)))
    }

    fn end(&mut self) {
        let ended = self.open.pop().map(|(at, _)| &mut self.entries[at..]);
        if let Some([entry, inside @ ..]) = ended
            && !inside.is_empty()
        {
            (entry.text, entry.size) = (Cow::Borrowed(""), 1 + inside.len());
        }
    }

    fn append(&mut self, text: Cow<'a, str>) -> Result<(), XmlError> {
        match self.open.last().map(|(at, _)| &mut self.entries[*at..]) {
            Some([leaf]) => leaf.text += text,
            None if !text.trim().is_empty() => return Err(XmlError::OutsideRoot),
            _ => {}
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Name<'a> {
    whole: &'a str,
    /// Without the prefix of its namespace.
    local: &'a str,
}

impl<'a> Name<'a> {
    fn bare(whole: &'a str) -> Self {
        Self {
            whole,
            local: whole,
        }
    }
}

pub(super) fn resolve(reference: &BytesRef<'_>) -> Result<String, XmlError> {
    if let Some(character) = reference.resolve_char_ref().map_err(XmlError::syntax)? {
        return Ok(character.to_string());
    }
    let name: &str = reference;
    resolve_xml_entity(name)
        .map(str::to_owned)
        .ok_or_else(|| XmlError::Syntax(format!("unknown entity {name:?}")))
}

/// As S3 and its SDKs write it.
const USUAL_GRANTEE: &str =
    r#"<Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="CanonicalUser">"#;
pub(super) const MAX_DEPTH: usize = 16;
pub(super) const MAX_ATTRIBUTES: usize = 16;
