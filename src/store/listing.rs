//! Lists a bucket's objects, versions or open uploads, a page at a time.

use super::{Bucket, Resource, parse};
use crate::dialect::traffic;
use crate::error::Error;
use crate::upstream::StoreRequest;
use crate::wire::xml::Element;

mod key_order;

use key_order::KeyOrder;

#[derive(Clone, Debug)]
pub(crate) struct Listing<'a> {
    bucket: Bucket<'a>,
    form: &'static Form,
    prefix: &'a str,
    page_size: usize,
    /// The parameters that ask for the next page. `None` after the last.
    cursor: Option<Cursor>,
}

impl<'a> Listing<'a> {
    pub(crate) fn objects(bucket: Bucket<'a>, prefix: &'a str) -> Self {
        match bucket.dialect().traffic.listing {
            traffic::Listing::V1 => Self::new(bucket, &OBJECTS_V1, prefix),
            traffic::Listing::V2 => Self::new(bucket, &OBJECTS_V2, prefix),
        }
    }

    /// Delete markers are among them.
    pub(crate) fn versions(bucket: Bucket<'a>, prefix: &'a str) -> Self {
        Self::new(bucket, &VERSIONS, prefix)
    }

    pub(crate) fn uploads(bucket: Bucket<'a>, prefix: &'a str) -> Self {
        Self::new(bucket, &UPLOADS, prefix)
    }

    pub(crate) fn page_size(self, page_size: usize) -> Self {
        Self { page_size, ..self }
    }

    /// Starts after `key`, unless that is empty.
    pub(crate) fn after(self, key: &str) -> Self {
        let cursor = Some(vec![(self.form.after, key.to_owned())]);
        Self { cursor, ..self }
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.cursor.is_none()
    }

    /// The first entry of the first page.
    pub(crate) async fn first(self) -> Result<Option<Entry>, Error> {
        let listing = self.page_size(1);
        let page = listing.fetch(listing.call(false)).await?;
        Ok(listing.read(&page)?.into_iter().next())
    }

    /// The next page, which may be empty.
    pub(crate) async fn next_page(&mut self) -> Result<Vec<Entry>, Error> {
        if self.has_ended() {
            return Ok(Vec::new());
        }
        let root = match self.key_order("") {
            Some(order) => Box::pin(self.fetch_in_order(order)).await?,
            None => self.fetch(self.call(false)).await?,
        };
        let entries = self.read(&root)?;
        let next = self.cursor_after(&root, entries.last());
        // A listing that is cut short would hide objects.
        if is_truncated(&root) && (next.is_empty() || Some(&next) == self.cursor.as_ref()) {
            return Err(Error::bad_gateway(
                "a page does not say where the next one starts",
            ));
        }
        self.cursor = is_truncated(&root).then_some(next);
        Ok(entries)
    }

    /// The next page and the rest, for a reader that may have to try again.
    pub(crate) async fn split_page(&self) -> Result<(Vec<Entry>, Self), Error> {
        let mut rest = self.clone();
        Ok((rest.next_page().await?, rest))
    }

    /// Every entry, or `None` if they take more than `max_pages`.
    pub(crate) async fn all(mut self, max_pages: usize) -> Result<Option<Vec<Entry>>, Error> {
        let mut entries = Vec::new();
        for _ in 0..max_pages {
            entries.extend(self.next_page().await?);
        }
        Ok(self.has_ended().then_some(entries))
    }

    /// The request for the next page.
    pub(crate) fn call(&self, with_owners: bool) -> StoreRequest<'a> {
        let mut call = self.bucket.get_call(Resource::BUCKET);
        self.form
            .selector
            .inspect(|(name, value)| call.query.push(*name, *value));
        if with_owners && call.query.contains("list-type") {
            call.query.push("fetch-owner", "true");
        }
        let cursor = self
            .cursor
            .iter()
            .flatten()
            .map(|(name, value)| (*name, value.as_str()));
        for (name, value) in [("prefix", self.prefix)].into_iter().chain(cursor) {
            if !value.is_empty() {
                call.query.push(name, value);
            }
        }
        call.parameter(self.form.limit, &self.page_size.to_string())
    }

    /// Whether the store lists folder by folder, and so `img/a` before `img.zip`.
    pub(crate) fn goes_by_folder(bucket: Bucket<'_>) -> bool {
        bucket
            .profile()
            .is_some_and(|it| BY_FOLDER.contains(&it.name))
    }

    /// The way to the next page of objects, if one call would not give it in order of key.
    pub(crate) fn key_order(&self, delimiter: &str) -> Option<KeyOrder> {
        if self.form.selector.is_some() || !Self::goes_by_folder(self.bucket) {
            return None;
        }
        let after = self.cursor.iter().flatten().next();
        let after = after.map_or("", |(_, key)| key);
        Some(KeyOrder::new(self.prefix, delimiter, after, self.page_size))
    }

    fn new(bucket: Bucket<'a>, form: &'static Form, prefix: &'a str) -> Self {
        Self {
            bucket,
            form,
            prefix,
            page_size: MAX_PAGE,
            cursor: Some(Vec::new()),
        }
    }

    async fn fetch(&self, call: StoreRequest<'_>) -> Result<Element, Error> {
        parse(&self.bucket.store.fetch(call).await?, self.form.root)
    }

    async fn fetch_in_order(&self, mut order: KeyOrder) -> Result<Element, Error> {
        loop {
            let reply = self.fetch(order.call(self.bucket)).await?;
            if let Some(page) = order.add(&reply)? {
                return Ok(page);
            }
        }
    }

    fn read(&self, root: &Element) -> Result<Vec<Entry>, Error> {
        let is_entry = |child: &&Element| self.form.entries.contains(&&*child.name);
        let entries = root.children.iter().filter(is_entry).map(Entry::read);
        entries
            .collect::<Option<_>>()
            .ok_or_else(|| Error::bad_gateway("an entry has no key"))
    }

    /// What the page says, or else the place of its last entry.
    fn cursor_after(&self, root: &Element, last: Option<&Entry>) -> Cursor {
        let stated = |&(parameter, element)| Some((parameter, root.text(element)?.to_owned()));
        let stated = Vec::from_iter(self.form.next.iter().filter_map(stated));
        match last {
            Some(last)
                if self.form.next.len() == 1
                    && (stated.is_empty() || self.form.selector.is_none()) =>
            {
                vec![(self.form.after, last.key.clone())]
            }
            _ => stated,
        }
    }
}

/// An object, a version, a delete marker or an upload.
#[derive(Clone, Debug, Default)]
pub(crate) struct Entry {
    pub(crate) key: String,
    /// Of the version or the upload.
    pub(crate) id: Option<String>,
    pub(crate) is_latest: bool,
    pub(crate) is_marker: bool,
    pub(crate) size: Option<u64>,
    pub(crate) etag: String,
    /// By the store's clock, in ISO 8601.
    pub(crate) modified: String,
}

impl Entry {
    fn read(entry: &Element) -> Option<Self> {
        let text = |name| entry.value(name).unwrap_or_default().to_owned();
        let id = entry.value("VersionId").or(entry.value("UploadId"));
        Some(Self {
            key: entry.text("Key")?.to_owned(),
            id: id.filter(|id| !id.is_empty()).map(str::to_owned),
            is_latest: entry.is_true("IsLatest"),
            is_marker: entry.name == "DeleteMarker",
            size: text("Size").parse().ok(),
            etag: text("ETag"),
            modified: text("LastModified"),
        })
    }
}

/// Whether more follows a page of any listing.
pub(crate) fn is_truncated(page: &Element) -> bool {
    page.is_true("IsTruncated")
}

type Cursor = Vec<(&'static str, String)>;

#[derive(Debug)]
struct Form {
    root: &'static str,
    entries: &'static [&'static str],
    selector: Option<(&'static str, &'static str)>,
    limit: &'static str,
    /// The parameter that starts a page after a key.
    after: &'static str,
    /// The parameters that go on from a page, and the elements that give their values.
    next: &'static [(&'static str, &'static str)],
}

const OBJECTS_V1: Form = Form {
    root: "ListBucketResult",
    entries: &["Contents"],
    selector: None,
    limit: "max-keys",
    after: "marker",
    next: &[("marker", "NextMarker")],
};
const OBJECTS_V2: Form = Form {
    selector: Some(("list-type", "2")),
    after: "start-after",
    next: &[("continuation-token", "NextContinuationToken")],
    ..OBJECTS_V1
};
const VERSIONS: Form = Form {
    root: "ListVersionsResult",
    entries: &["Version", "DeleteMarker"],
    selector: Some(("versions", "")),
    limit: "max-keys",
    after: "key-marker",
    next: &[
        ("key-marker", "NextKeyMarker"),
        ("version-id-marker", "NextVersionIdMarker"),
    ],
};
const UPLOADS: Form = Form {
    root: "ListMultipartUploadsResult",
    entries: &["Upload"],
    selector: Some(("uploads", "")),
    limit: "max-uploads",
    after: "key-marker",
    next: &[
        ("key-marker", "NextKeyMarker"),
        ("upload-id-marker", "NextUploadIdMarker"),
    ],
};

/// The most entries that a store lists or deletes in one call.
pub(crate) const MAX_PAGE: usize = 1000;

/// The profiles of the stores that list folder by folder.
const BY_FOLDER: [&str; 1] = ["seaweedfs"];
