//! Makes a page in S3's order of keys from a store that lists folder by folder. Such a store sorts
//! `/` before every other character, so its pages can be neither merged with another store's nor
//! resumed from their greatest key.
//!
//! What is still unread is kept as ranges of the store's order, each with a floor that none of its
//! keys is below. The lowest is read until none can hold a key that belongs on the page.

use std::collections::{BTreeMap, BTreeSet};

use super::is_truncated;
use crate::error::Error;
use crate::store::{Bucket, Resource};
use crate::upstream::StoreRequest;
use crate::wire::xml::Element;

#[derive(Debug)]
pub(crate) struct KeyOrder {
    prefix: String,
    delimiter: String,
    after: String,
    limit: usize,
    /// The lowest entries so far. One more than the page holds shows that it is not the last.
    found: BTreeMap<String, Element>,
    reading: Range,
    unread: BTreeSet<Range>,
    calls: usize,
}

impl KeyOrder {
    pub(super) fn new(prefix: &str, delimiter: &str, after: &str, limit: usize) -> Self {
        let mut order = Self {
            prefix: prefix.to_owned(),
            delimiter: delimiter.to_owned(),
            after: after.to_owned(),
            limit,
            found: BTreeMap::new(),
            reading: Range::whole(prefix.to_owned()),
            unread: BTreeSet::new(),
            calls: 0,
        };
        if after.is_empty() || after < prefix {
            return order;
        }
        if !after.starts_with(prefix) {
            order.reading.marker = past(prefix);
            return order;
        }
        for mut range in Range::after(prefix, after) {
            // Inside `img/`, its neighbours up to `img.` are behind, though the store has them next.
            if range.floor.len() < after.len() {
                range.marker = past(&format!("{}/", past(&format!("{}.", range.floor))));
                range.floor = past(&format!("{}/", range.floor));
            }
            order.unread.insert(range);
        }
        // At `img.zip`, the folder `img/` is still ahead, though the store has passed it.
        let ends = after.match_indices(|character: char| character < '/');
        let names = ends.filter_map(|(end, _)| after.get(..end));
        let names = names.filter(|name| name.len() >= prefix.len() && is_name(name));
        let folders = names.map(|name| Range::whole(format!("{name}/")));
        order.unread.extend(folders);
        order.advance();
        order
    }

    pub(crate) fn call<'a>(&self, bucket: Bucket<'a>) -> StoreRequest<'a> {
        let mut call = bucket.get_call(Resource::BUCKET);
        // Any other delimiter is applied here, since the store's markers know only folders.
        let delimiter = if self.delimiter == "/" { "/" } else { "" };
        let Range { prefix, marker, .. } = &self.reading;
        for (name, value) in [
            ("prefix", &**prefix),
            ("marker", &**marker),
            ("delimiter", delimiter),
        ] {
            if !value.is_empty() {
                call.query.push(name, value);
            }
        }
        // Asked for one key, SeaweedFS takes a folder's own key for all that it holds.
        call.parameter("max-keys", &(self.limit + 2).to_string())
    }

    /// Takes the reply to [`Self::call`], and returns the page once it is complete.
    pub(crate) fn add(&mut self, reply: &Element) -> Result<Option<Element>, Error> {
        let objects = reply.all("Contents");
        let objects = objects.filter_map(|object| Some((object.text("Key")?, object)));
        let folders = reply.all("CommonPrefixes").flat_map(|it| it.all("Prefix"));
        let entries = Vec::from_iter(objects.chain(folders.map(|it| (it.text.as_str(), it))));
        for &(name, element) in &entries {
            let group = self.group(name);
            if group.unwrap_or(name) > self.after.as_str() {
                let common =
                    |name| Element::new("CommonPrefixes").with(Element::leaf("Prefix", name));
                let element = group.map_or_else(|| element.clone(), common);
                self.found.insert(group.unwrap_or(name).to_owned(), element);
            }
        }
        while self.found.len() > self.limit + 1 {
            self.found.pop_last();
        }

        self.calls += 1;
        if is_truncated(reply) {
            let names = entries.iter().map(|(name, _)| *name);
            let last = names.max_by(|one, other| one.split('/').cmp(other.split('/')));
            let last = last
                .or(reply.text("NextMarker"))
                .filter(|_| self.calls < MAX_CALLS);
            let last =
                last.ok_or_else(|| Error::bad_gateway("the store's listing does not advance"))?;
            let last = self.group(last).map_or_else(|| last.to_owned(), past);
            if last.starts_with(&self.reading.prefix) {
                self.unread
                    .extend(Range::after(&self.reading.prefix, &last));
            }
        }
        if self.advance() {
            return Ok(None);
        }
        let mut page = Element::new("ListBucketResult");
        page.set("IsTruncated", (self.found.len() > self.limit).to_string());
        let found = std::mem::take(&mut self.found);
        page.children.extend(found.into_values().take(self.limit));
        Ok(Some(page))
    }

    /// Moves on to the next range that matters, if there is one.
    fn advance(&mut self) -> bool {
        while let Some(range) = self.unread.pop_first() {
            let end = self
                .found
                .last_key_value()
                .filter(|_| self.found.len() > self.limit);
            if end.is_some_and(|(end, _)| range.floor >= *end) {
                break;
            }
            let is_known =
                |group: &str| group <= self.after.as_str() || self.found.contains_key(group);
            if !self.group(&range.prefix).is_some_and(is_known) {
                self.reading = range;
                return true;
            }
        }
        false
    }

    /// The common prefix that stands for a key.
    fn group<'k>(&self, key: &'k str) -> Option<&'k str> {
        let rest = key
            .strip_prefix(&self.prefix)
            .filter(|_| !self.delimiter.is_empty())?;
        key.get(..self.prefix.len() + rest.find(&self.delimiter)? + self.delimiter.len())
    }
}

/// The keys with a prefix that the store lists after a marker.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Range {
    floor: String,
    prefix: String,
    marker: String,
}

impl Range {
    fn whole(prefix: String) -> Self {
        Self {
            floor: prefix.clone(),
            prefix,
            marker: String::new(),
        }
    }

    /// All that the store lists under `prefix` after `key`: the rest of each folder around it, and
    /// the folder of its own name.
    fn after(prefix: &str, key: &str) -> Vec<Self> {
        let folders = key.match_indices('/').filter_map(|(end, _)| key.get(..end));
        let names = folders
            .chain([key])
            .filter(|name| name.len() >= prefix.len());
        let rest = |name: &str| {
            let folder = name.trim_end_matches(|character| character != '/');
            Self {
                floor: name.to_owned(),
                prefix: folder.max(prefix).to_owned(),
                marker: if is_name(name) {
                    past(&format!("{name}/"))
                } else {
                    name.to_owned()
                },
            }
        };
        let inside = is_name(key).then(|| Self::whole(format!("{key}/")));
        names.map(rest).chain(inside).collect()
    }
}

/// Whether a path ends in the name of something.
fn is_name(path: &str) -> bool {
    !path.is_empty() && !path.ends_with('/')
}

/// Sorts after the keys that start with `prefix`.
fn past(prefix: &str) -> String {
    format!("{prefix}{}", char::MAX)
}

/// A page takes a call or two for each character of a key, at the worst.
const MAX_CALLS: usize = 4096;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn reply(keys: &BTreeSet<String>, range: &Range, size: usize) -> Element {
        let is_due = |key: &&String| {
            key.starts_with(&range.prefix) && key.split('/').gt(range.marker.split('/'))
        };
        let mut due = Vec::from_iter(keys.iter().filter(is_due));
        due.sort_by(|one, other| one.split('/').cmp(other.split('/')));
        let mut page = Element::new("ListBucketResult");
        page.set("IsTruncated", (due.len() > size).to_string());
        let entry = |key: &String| Element::new("Contents").with(Element::leaf("Key", key));
        page.children.extend(due.into_iter().take(size).map(entry));
        page
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_page_is_the_one_that_s3_would_give(
            keys in prop::collection::btree_set("[a.-]{1,2}(/[a0-]{1,2}){0,2}/?", 0..30),
            (prefix, delimiter, after) in ("[a/-]{0,2}", "[/-]?", "[a0./-]{0,4}"),
            (limit, size) in (1..6usize, 1..6usize),
        ) {
            let mut order = KeyOrder::new(&prefix, &delimiter, &after, limit);
            let names = keys.iter().filter(|key| key.starts_with(&prefix));
            let names = names.map(|key| order.group(key).unwrap_or(key));
            let names = BTreeSet::from_iter(names.filter(|name| *name > after.as_str()));
            let page = loop {
                let reply = reply(&keys, &order.reading, size);
                if let Some(page) = order.add(&reply).unwrap() {
                    break page;
                }
            };
            prop_assert_eq!(is_truncated(&page), names.len() > limit);
            let listed = page.children.iter().filter_map(|it| it.text("Key").or(it.text("Prefix")));
            prop_assert_eq!(Vec::from_iter(listed), Vec::from_iter(names.into_iter().take(limit)));
        }
    }
}
