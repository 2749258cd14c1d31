//! Compares the metadata of an object and its copy.

use std::collections::{BTreeMap, BTreeSet};

use http::HeaderValue;

use crate::store::{Field, ObjectMetadata};

/// The names of what a copy lacks, adds or has otherwise.
pub(super) fn differences(original: &ObjectMetadata, copy: &ObjectMetadata) -> Vec<String> {
    let [ours, theirs] = [original, copy].map(|metadata| {
        let mut headers = Headers::new();
        for (name, value) in metadata.values(Field::COPIED) {
            // Some stores write `_` in a name as `-`.
            headers
                .entry(name.replace('_', "-"))
                .or_default()
                .push(value);
        }
        headers
    });
    let names = BTreeSet::from_iter(ours.keys().chain(theirs.keys()));
    let is_untyped = |headers: &Headers<'_>| {
        let mut types = headers.get("content-type").into_iter().flatten();
        types.all(|value| NO_TYPE.iter().any(|none| value == none))
    };
    let differs = |name: &&String| match ours.get(*name) {
        _ if *name == "content-type" && is_untyped(&ours) && is_untyped(&theirs) => false,
        None => !MAY_BE_ADDED.contains(&name.as_str()),
        value => value != theirs.get(*name),
    };
    let describe = |name: &String| match name.strip_prefix("meta-") {
        Some(name) => format!("the metadata {name:?}"),
        None => format!("the header {name}"),
    };
    names.into_iter().filter(differs).map(describe).collect()
}

type Headers<'a> = BTreeMap<String, Vec<&'a HeaderValue>>;

/// What stores call an object that was given no type.
const NO_TYPE: [&str; 2] = ["application/octet-stream", "binary/octet-stream"];
/// A store's default, and what rclone adds to its copies.
const MAY_BE_ADDED: [&str; 3] = ["content-type", "meta-mtime", "meta-md5chksum"];
