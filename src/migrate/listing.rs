//! Reads a bucket's keys in order, a page at a time, without the gateway's own.

use std::collections::VecDeque;

use futures_util::{Stream, stream};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::bucket::BucketClient;
use super::copy_check::Content;
use crate::error::Error;
use crate::reserved::RESERVED_PREFIX;
use crate::store::{self, Entry};

#[derive(Clone, Debug)]
pub(super) struct Item {
    pub(super) key: String,
    pub(super) content: Content,
    pub(super) modified: Timestamp,
    /// Only in a listing of non-current versions.
    pub(super) version: Option<String>,
}

impl Item {
    /// By two stores' clocks, of which one may show whole seconds only.
    pub(super) fn is_later_than(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.modified, other.modified);
        if ours.subsec_nanosecond() == 0 || theirs.subsec_nanosecond() == 0 {
            ours.as_second() > theirs.as_second()
        } else {
            ours > theirs
        }
    }
}

#[derive(Debug)]
pub(super) struct Listing<'a> {
    client: &'a BucketClient<'a>,
    /// `None` for a bucket which does not exist yet.
    pages: Option<store::Listing<'a>>,
    is_of_versions: bool,
    page: VecDeque<Item>,
    last_key: String,
}

impl<'a> Listing<'a> {
    pub(super) fn objects(client: &'a BucketClient<'a>, prefix: &'a str) -> Self {
        Self::new(client, Some(store::Listing::objects(client.at(), prefix)))
    }

    pub(super) fn non_current_versions(client: &'a BucketClient<'a>, prefix: &'a str) -> Self {
        Self {
            is_of_versions: true,
            ..Self::new(client, Some(store::Listing::versions(client.at(), prefix)))
        }
    }

    pub(super) fn new(client: &'a BucketClient<'a>, pages: Option<store::Listing<'a>>) -> Self {
        Self {
            client,
            pages,
            is_of_versions: false,
            page: VecDeque::new(),
            last_key: String::new(),
        }
    }

    pub(super) async fn first(
        client: &BucketClient<'_>,
        prefix: &str,
    ) -> Result<Option<Item>, Error> {
        let pages = store::Listing::objects(client.at(), prefix).page_size(1);
        Listing::new(client, Some(pages)).next().await
    }

    pub(super) fn into_stream(self) -> impl Stream<Item = Result<Item, Error>> {
        stream::try_unfold(self, |mut listing| async {
            Ok(listing.next().await?.map(|item| (item, listing)))
        })
    }

    pub(super) async fn next(&mut self) -> Result<Option<Item>, Error> {
        self.peek().await?;
        Ok(self.page.pop_front())
    }

    pub(super) async fn peek(&mut self) -> Result<Option<&Item>, Error> {
        while self.page.is_empty()
            && let Some(pages) = self.pages.as_ref().filter(|it| !it.has_ended())
        {
            let page = self.client.call(DOING, async |_| pages.split_page().await);
            let (entries, rest) = page.await?;
            self.pages = Some(rest);
            self.add(entries)
                .map_err(|fault| self.client.explain(DOING, Error::bad_gateway(fault)))?;
        }
        Ok(self.page.front())
    }

    /// A listing that is out of order would hide objects, so it is an error.
    fn add(&mut self, entries: Vec<Entry>) -> Result<(), &'static str> {
        for entry in entries.into_iter().filter(|entry| !entry.is_marker) {
            if !self.is_of_versions && entry.key <= self.last_key {
                return Err("the keys are not in order");
            }
            self.last_key.clone_from(&entry.key);
            if !entry.is_latest && !entry.key.starts_with(RESERVED_PREFIX) {
                self.page
                    .push_back(read_item(entry).ok_or("an entry lacks its key, size or time")?);
            }
        }
        Ok(())
    }
}

fn read_item(entry: Entry) -> Option<Item> {
    // One vendor's times have no zone.
    let in_utc = || Offset::UTC.to_timestamp(entry.modified.parse::<DateTime>()?);
    Some(Item {
        modified: entry.modified.parse().or_else(|_| in_utc()).ok()?,
        content: Content::new(&entry.etag, entry.size?),
        key: entry.key,
        version: entry.id,
    })
}

const DOING: &str = "list the bucket";
