//! Listing versions and unfinished uploads, whose cursor is a key and an id.

use http::Response;

use super::{
    Entry, MAX_EMPTY_PAGES, count, decode_cursor, encode_cursor, endless, hide_reserved, is_entry,
};
use crate::body::Body;
use crate::error::{Code, Error};
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::operation::OperationKind;
use crate::gateway::to_caller::XmlReply;
use crate::gateway::{to_caller, to_store};
use crate::store::{ErrorReply, Listing, MAX_PAGE, is_truncated};
use crate::wire::Query;
use crate::wire::xml::Element;

pub(in crate::gateway) async fn history(
    context: &RequestContext<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let shape = match request.operation.kind {
        OperationKind::ListUploads => &UPLOADS,
        _ => &VERSIONS,
    };
    let start = Cursor::read(&request.query, "key-marker", shape.id_parameter);
    let mut document = fetch(context, &request, shape, start).await?;
    if !context.is_native() {
        let entries = Entry::take(&mut document.root);
        Entry::put(entries, &mut document.root);
    }
    Ok(to_caller::xml_response(
        context,
        document,
        request.wants_encoding(),
    ))
}

/// The versions in two stores as one history, in which the old store's are the older.
///
/// A version id means nothing to the other store, so the cursor holds a position in each.
pub(in crate::gateway) async fn merged_versions(
    new: &RequestContext<'_>,
    old: &RequestContext<'_>,
    request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let given = Cursor::read(&request.query, "key-marker", VERSIONS.id_parameter);
    let mut cursors = given.split();
    let limit = count(&request.query, "max-keys")?.map_or(MAX_PAGE, |limit| limit.min(MAX_PAGE));
    let mut document = fetch(new, &request, &VERSIONS, cursors[0].clone()).await?;
    let mut older = match fetch(old, &request, &VERSIONS, cursors[1].clone()).await {
        Err(failure) if failure.error.is(Code::NoSuchBucket) => Element::default(),
        fetched => fetched?.root,
    };

    let root = &mut document.root;
    let mut pages = [&mut *root, &mut older]
        .map(|root| (is_truncated(root), Entry::take(root).into_iter().peekable()));
    let mut entries = Vec::<Entry>::new();
    let truncated = loop {
        let [(new_goes_on, newer), (old_goes_on, older)] = &mut pages;
        let side = match (newer.peek(), older.peek()) {
            (None, _) if *new_goes_on => break true,
            (_, None) if *old_goes_on => break true,
            (None, None) => break false,
            _ if entries.len() == limit => break true,
            (Some(newer), Some(older)) => usize::from(older.name < newer.name),
            (newer, _) => usize::from(newer.is_none()),
        };
        let Some(mut entry) = pages[side].1.next() else {
            break false;
        };
        cursors[side] = Cursor {
            key: entry.name.clone(),
            id: entry
                .element
                .value("VersionId")
                .unwrap_or_default()
                .to_owned(),
        };
        if side == 1 && cursors[0].key == entry.name {
            // An unversioned object's copy stands in its place, as a prefix does for its twin.
            if entry.is_prefix() || cursors[1].id == "null" {
                continue;
            }
            entry.element.set("IsLatest", "false");
        }
        entries.push(entry);
    };

    // Such a store leaves keys out of any page of versions but an only one.
    let goes_by_folder = [new, old]
        .iter()
        .any(|it| Listing::goes_by_folder(it.bucket()));
    if goes_by_folder && (truncated || !given.key.is_empty()) {
        return Err(Error::not_translatable(
            "one of this route's stores cannot list versions in pages; ask for a prefix whose \
             versions fit in one page",
        )
        .into());
    }

    root.set("KeyMarker", given.key);
    root.set("VersionIdMarker", given.id);
    root.set("IsTruncated", truncated.to_string());
    root.remove("NextKeyMarker");
    root.remove(VERSIONS.next_id);
    if truncated {
        root.set("NextKeyMarker", (&cursors[0].key).max(&cursors[1].key));
        root.set(VERSIONS.next_id, Cursor::join(&cursors));
    }
    Entry::put(entries, root);
    Ok(to_caller::xml_response(
        new,
        document,
        request.wants_encoding(),
    ))
}

/// One page without the gateway's own keys. If it is truncated, it has at least one entry.
async fn fetch(
    context: &RequestContext<'_>,
    request: &CallerRequest<'_>,
    shape: &Shape,
    mut cursor: Cursor,
) -> Result<XmlReply, ErrorReply> {
    for _ in 0..MAX_EMPTY_PAGES {
        let mut call = to_store::request(context, request)?;
        for (name, value) in [("key-marker", cursor.key), (shape.id_parameter, cursor.id)] {
            call.query.remove(name);
            if !value.is_empty() {
                call.query.push(name, value);
            }
        }
        let mut document = to_caller::fetch_xml(context, call, shape.root).await?;
        let root = &mut document.root;
        hide_reserved(root);
        let goes_on = is_truncated(root) && !root.children.iter().any(is_entry);
        let Some(key) = root.text("NextKeyMarker").filter(|_| goes_on) else {
            root.set(
                "KeyMarker",
                request.query.get("key-marker").unwrap_or_default(),
            );
            return Ok(document);
        };
        cursor = Cursor {
            key: key.to_owned(),
            id: root.text(shape.next_id).unwrap_or_default().to_owned(),
        };
    }
    Err(endless().into())
}

#[derive(Clone, Debug)]
struct Cursor {
    key: String,
    id: String,
}

impl Cursor {
    fn read(query: &Query, key: &str, id: &str) -> Self {
        let [key, id] = [key, id].map(|name| query.get(name).unwrap_or_default().to_owned());
        Self { key, id }
    }

    fn join([new, old]: &[Self; 2]) -> String {
        let mut both = Query::default();
        for (name, value) in [
            ("a", &new.key),
            ("b", &new.id),
            ("c", &old.key),
            ("d", &old.id),
        ] {
            both.push(name, value);
        }
        encode_cursor(&both.to_string())
    }

    /// The positions in the new and the old store. A cursor that the caller made is the new one's.
    fn split(&self) -> [Self; 2] {
        match decode_cursor(&self.id).and_then(|both| Query::parse(&both).ok()) {
            Some(both) => [Self::read(&both, "a", "b"), Self::read(&both, "c", "d")],
            None => {
                let (key, id) = (self.key.clone(), String::new());
                [self.clone(), Self { key, id }]
            }
        }
    }
}

struct Shape {
    root: &'static str,
    id_parameter: &'static str,
    next_id: &'static str,
}

const VERSIONS: Shape = Shape {
    root: "ListVersionsResult",
    id_parameter: "version-id-marker",
    next_id: "NextVersionIdMarker",
};
const UPLOADS: Shape = Shape {
    root: "ListMultipartUploadsResult",
    id_parameter: "upload-id-marker",
    next_id: "NextUploadIdMarker",
};
