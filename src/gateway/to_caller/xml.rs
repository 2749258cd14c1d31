//! Translates the XML of a store's reply by way of S3's elements, which every vendor shares.

use crate::dialect::traffic::{Documents, Filler, StorageClass};
use crate::gateway::context::RequestContext;
use crate::gateway::header::recase_etags;
use crate::gateway::operation;
use crate::wire::percent;
use crate::wire::xml::Element;

/// Puts the caller's names, ids and words in place of the store's.
pub(in crate::gateway) fn translate_xml(context: &RequestContext<'_>, root: &mut Element) {
    for child in &mut root.children {
        match &*child.name {
            "Name" | "Bucket" | "BucketName" => context.caller_bucket().clone_into(&mut child.text),
            "Location" if !context.key.is_empty() => {
                child.text = context
                    .address
                    .url(context.shared.peer.is_secure, context.key);
            }
            _ => {}
        }
    }
    translate_children(context, root);
}

/// Adds the elements that the caller's SDKs cannot do without.
pub(in crate::gateway) fn add_required(context: &RequestContext<'_>, element: &mut Element) {
    if element.children.is_empty() {
        return;
    }
    element
        .children
        .iter_mut()
        .for_each(|child| add_required(context, child));
    for &(parent, name, filler) in context.caller.dialect.traffic.documents.required {
        if element.name == parent && element.child(name).is_none() {
            let text = match filler {
                Filler::Text(text) => text.to_owned(),
                Filler::Location => super::location(context),
                Filler::Host => context.address.endpoint(context.caller.cloud).to_owned(),
            };
            element.children.push(Element::leaf(name, text));
        }
    }
}

fn translate_children(context: &RequestContext<'_>, parent: &mut Element) {
    let native = context.is_native();
    if !native {
        for child in &mut parent.children {
            // Ceph names some elements of an upload listing `Parent.Child`.
            if let Some((_, name)) = child.name.split_once('.') {
                child.name = name.to_owned().into();
            }
        }
        let has_vary = context.caller.dialect.traffic.cors_vary;
        parent
            .children
            .retain(|child| is_shared(&child.name) || (has_vary && child.name == "ResponseVary"));
    }
    for child in &mut parent.children {
        match &*child.name {
            "Owner" | "Initiator" => translate_account(context, child),
            _ if !child.children.is_empty() => translate_children(context, child),
            _ if !native => translate_value(context, child),
            _ => {}
        }
    }
}

fn translate_account(context: &RequestContext<'_>, account: &mut Element) {
    let Some(stored) = account.value("ID").filter(|id| !id.is_empty()) else {
        return;
    };
    let translator = context.acl_service().translator();
    let (id, name) = translator.listed_account(stored, account.value("DisplayName"));
    account.children = vec![Element::leaf("ID", id), Element::leaf("DisplayName", name)];
}

fn translate_value(context: &RequestContext<'_>, leaf: &mut Element) {
    let (store, caller) = (context.store_dialect(), context.caller.dialect);
    let text = leaf.text.trim();
    leaf.text = match &*leaf.name {
        "ETag" if !text.is_empty() => {
            let etag = format!("\"{}\"", text.trim_matches('"'));
            recase_etags(&etag, store, caller).unwrap_or(etag)
        }
        "StorageClass" => {
            let class = store.traffic.storage_class(text);
            let class = class.unwrap_or(StorageClass::Standard);
            caller.traffic.nearest_storage_word(class).to_owned()
        }
        "LastModified" | "CreationDate" | "Initiated" => {
            match timestamp(text, caller.traffic.documents.whole_seconds) {
                Some(timestamp) => timestamp,
                None => return,
            }
        }
        _ => return,
    };
}

/// Applies `encoding-type=url`. A space becomes `%20` and a plus `%2B`, which reads the same to
/// the SDKs that take `+` for a space and to those that do not.
pub(super) fn encode(root: &mut Element, documents: &Documents) {
    let is_v1 = root.name == "ListBucketResult" && root.child("KeyCount").is_none();
    for child in &mut root.children {
        if child.name != "Prefix" || !is_v1 || documents.encodes_v1_prefix {
            encode_names(child);
        }
    }
    // First, since streaming parsers decode only what follows it.
    root.remove("EncodingType");
    root.children
        .insert(0, Element::leaf("EncodingType", "url"));
}

fn encode_names(element: &mut Element) {
    match &*element.name {
        "Key" | "Prefix" | "Delimiter" | "Marker" | "NextMarker" | "StartAfter" | "KeyMarker"
        | "NextKeyMarker" => element.text = percent::encode_path(&element.text).to_string(),
        _ => element.children.iter_mut().for_each(encode_names),
    }
}

/// `2024-01-02T03:04:05.678Z`, from a UTC time whose fraction or zone may be missing.
fn timestamp(text: &str, whole_seconds: bool) -> Option<String> {
    let (seconds, rest) = text.split_at_checked("2024-01-02T03:04:05".len())?;
    let fraction = rest.trim_end_matches('Z').trim_start_matches('.');
    if seconds.as_bytes().get(10) != Some(&b'T') || !fraction.bytes().all(|b| b.is_ascii_digit()) {
        return None;
    }
    let fraction = if whole_seconds { "" } else { fraction };
    Some(format!("{seconds}.{fraction:0<3.3}Z"))
}

/// Whether an element means the same in every dialect. Others are one vendor's additions.
fn is_shared(name: &str) -> bool {
    #[rustfmt::skip]
    let shared = matches!(
        name,
        // Objects, versions, uploads and parts.
        "Contents" | "Key" | "LastModified" | "ETag" | "Size" | "StorageClass" | "Owner"
        | "Version" | "DeleteMarker" | "VersionId" | "IsLatest" | "Upload" | "UploadId"
        | "Initiator" | "Initiated" | "Part" | "PartNumber" | "Location"
        // Paging.
        | "Name" | "Bucket" | "Prefix" | "Delimiter" | "CommonPrefixes" | "IsTruncated"
        | "Marker" | "NextMarker" | "NextContinuationToken" | "ContinuationToken" | "MaxKeys"
        | "KeyMarker" | "NextKeyMarker" | "VersionIdMarker" | "NextVersionIdMarker"
        | "UploadIdMarker" | "NextUploadIdMarker" | "MaxUploads" | "PartNumberMarker"
        | "NextPartNumberMarker" | "MaxParts"
        // Batch deletes.
        | "Deleted" | "DeleteMarkerVersionId" | "Error" | "Code" | "Message"
        // Buckets.
        | "Buckets" | "CreationDate"
    );
    shared
        || operation::ALL
            .iter()
            .any(|operation| operation.schema.carried.contains(&name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timestamps_get_three_decimals_and_a_zone() {
        for (given, whole_seconds, expected) in [
            ("2024-01-02T03:04:05", false, "2024-01-02T03:04:05.000Z"),
            ("2024-01-02T03:04:05.6Z", false, "2024-01-02T03:04:05.600Z"),
            (
                "2024-01-02T03:04:05.678901Z",
                false,
                "2024-01-02T03:04:05.678Z",
            ),
            ("2024-01-02T03:04:05.678Z", true, "2024-01-02T03:04:05.000Z"),
        ] {
            assert_eq!(timestamp(given, whole_seconds).unwrap(), expected);
        }
        assert_eq!(timestamp("2024-01-02T03:04:05+08:00", false), None);
        assert_eq!(timestamp("yesterday", false), None);
    }
}
