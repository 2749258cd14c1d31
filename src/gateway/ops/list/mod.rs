//! Listings. The gateway's own keys are hidden in all of them.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};

use crate::error::Error;
use crate::gateway::reserved::is_reserved_key;
use crate::reserved::RESERVED_PREFIX;
use crate::wire::Query;
use crate::wire::xml::Element;

mod history;
mod objects;

pub(in crate::gateway) use history::{history, merged_versions};
pub(in crate::gateway) use objects::{first_key, objects};

pub(in crate::gateway) fn is_listing(root: &Element) -> bool {
    matches!(
        &*root.name,
        "ListBucketResult" | "ListVersionsResult" | "ListMultipartUploadsResult"
    )
}

/// Removes the gateway's own keys from a listing, and moves a cursor among them past them all.
pub(in crate::gateway) fn hide_reserved(root: &mut Element) {
    let mut skips = false;
    root.children.retain_mut(|child| match &*child.name {
        "CommonPrefixes" => {
            child
                .children
                .retain(|prefix| !is_reserved_key(&prefix.text));
            !child.children.is_empty()
        }
        "NextMarker" | "NextKeyMarker" if child.text.starts_with(RESERVED_PREFIX) => {
            child.text = past(RESERVED_PREFIX);
            skips = true;
            true
        }
        _ => child
            .child("Key")
            .is_none_or(|key| !is_reserved_key(&key.text)),
    });
    if skips {
        root.remove("NextVersionIdMarker");
        root.remove("NextUploadIdMarker");
    }
}

/// A parameter that says how many entries are wanted.
pub(in crate::gateway) fn count(query: &Query, name: &str) -> Result<Option<usize>, Error> {
    let given = query.get(name).filter(|text| !text.is_empty());
    given
        .map(str::parse)
        .transpose()
        .map_err(|_| Error::invalid_argument(format!("{name} must be a whole number")))
}

/// An object, a version, an upload or a common prefix, already in the caller's terms.
#[derive(Debug)]
struct Entry {
    name: String,
    element: Element,
}

impl Entry {
    /// Takes the entries out of a listing, in order of name.
    fn take(root: &mut Element) -> Vec<Self> {
        let mut entries = Vec::new();
        for element in root.children.extract_if(.., |child| is_entry(child)) {
            match element.child("Key") {
                Some(key) => entries.push(Self {
                    name: key.text.clone(),
                    element,
                }),
                // A store may put several prefixes in one element.
                None => entries.extend(element.children.into_iter().map(|prefix| Self {
                    name: prefix.text.clone(),
                    element: Element::new("CommonPrefixes").with(prefix),
                })),
            }
        }
        entries.sort_by(|one, other| one.name.cmp(&other.name));
        entries
    }

    /// Puts entries into a listing as S3 does, with the common prefixes last.
    fn put(mut entries: Vec<Self>, root: &mut Element) {
        entries.sort_by_key(Self::is_prefix);
        root.children
            .extend(entries.into_iter().map(|entry| entry.element));
    }

    fn is_prefix(&self) -> bool {
        self.element.name == "CommonPrefixes"
    }
}

fn is_entry(element: &Element) -> bool {
    matches!(
        &*element.name,
        "Contents" | "Version" | "DeleteMarker" | "Upload" | "CommonPrefixes"
    )
}

/// A marker that sorts after the keys that start with `prefix`.
fn past(prefix: &str) -> String {
    format!("{prefix}{}", char::MAX)
}

/// Wraps a cursor so that no SDK's decoding can change it. No key can be mistaken for the result.
fn encode_cursor(cursor: &str) -> String {
    format!("{RESERVED_PREFIX}{}", BASE64_URL_SAFE_NO_PAD.encode(cursor))
}

fn decode_cursor(marker: &str) -> Option<String> {
    let sealed = marker.strip_prefix(RESERVED_PREFIX)?;
    String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(sealed).ok()?).ok()
}

fn endless() -> Error {
    Error::bad_gateway("the store's listing goes on without showing a key")
}

/// How many pages with nothing to show are read for one reply.
const MAX_EMPTY_PAGES: usize = 100;
