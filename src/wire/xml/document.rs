//! A parsed document that borrows its text, for a reader who changes nothing.

use std::borrow::Cow;

use super::{Element, XmlError, read};

/// Each element is followed by those inside it.
pub(crate) struct Document<'a>(Vec<Entry<'a>>);

impl<'a> Document<'a> {
    pub(crate) fn parse(text: &'a str, max_elements: usize) -> Result<Self, XmlError> {
        read::read(text, max_elements).map(Self)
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

pub(super) struct Entry<'a> {
    pub(super) name: &'a str,
    pub(super) text: Cow<'a, str>,
    /// How many entries it takes, with those inside it.
    pub(super) size: usize,
}
