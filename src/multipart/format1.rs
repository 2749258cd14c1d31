//! Reads parts that an earlier release staged. There each record is the name of an empty object,
//! and the secret comes from the store's key.

use std::collections::BTreeMap;

use super::MAX_PARTS;
use super::cipher::plain_size;
use super::index::PartIndex;
use super::record::{Format, PartRecord, RecordKind};
use super::staging::{Staging, permitted};
use crate::error::Error;
use crate::store::{Entry, Listing, MAX_PAGE};

impl Staging<'_> {
    pub(super) async fn has_format1_parts(&self) -> Result<bool, Error> {
        let folder = self.folder(Format::V1) + DATA;
        Ok(Listing::objects(self.upload.bucket, &folder)
            .first()
            .await?
            .is_some())
    }

    pub(super) async fn load_format1(&self) -> Result<PartIndex, Error> {
        let (folder, mut reader) = (self.folder(Format::V1), Reader::default());
        let listing = Listing::objects(self.upload.bucket, &folder).all(MAX_PAGES);
        let Some(objects) = permitted(listing.await)? else {
            return Ok(PartIndex::default());
        };
        let message = "the parts of this upload were sent too many times; abort it and start again";
        for object in objects.ok_or_else(|| Error::bad_request("InvalidRequest", message))? {
            if let Some(name) = object.key.strip_prefix(&folder) {
                self.known().insert(object.key.clone());
                reader.add(self, name, &object);
            }
        }
        Ok(reader.finish())
    }

    pub(super) fn format1_data_key(&self, part: &PartRecord) -> String {
        let (folder, id) = (self.folder(Format::V1), hex::encode(part.id));
        format!("{folder}{DATA}{:05}-{id}", part.number)
    }
}

#[derive(Default)]
struct Reader {
    index: PartIndex,
    /// The size and time of each part's data.
    data: BTreeMap<u16, (u64, String)>,
    has_unreadable_record: bool,
}

impl Reader {
    /// `None` if the object is neither a record nor data.
    fn add(&mut self, staging: &Staging<'_>, name: &str, object: &Entry) -> Option<()> {
        let modified = &object.modified;
        if let Some(name) = name.strip_prefix(RECORDS) {
            match staging.decrypt(Format::V1, |cipher| PartRecord::from_text(name, cipher)) {
                Some(record) => self.index.add(record, modified),
                None => self.has_unreadable_record = true,
            }
            return Some(());
        }
        let (number, _id) = name.strip_prefix(DATA)?.split_once('-')?;
        let size = plain_size(object.size?);
        self.data
            .insert(number.parse().ok()?, (size, modified.to_owned()));
        Some(())
    }

    /// Data without a record is an upload that was cut short, unless its record is unreadable.
    fn finish(mut self) -> PartIndex {
        for (number, (size, modified)) in self.data {
            let has_record = self
                .index
                .of_kind(number, RecordKind::Staged)
                .next()
                .is_some();
            if self.has_unreadable_record && !has_record {
                self.index
                    .add(PartRecord::unreadable(number, size), &modified);
            }
        }
        self.index
    }
}

const DATA: &str = "data/";
const RECORDS: &str = "receipts/";

/// Room for every part to be staged five times, at two keys a time.
pub(super) const MAX_PAGES: usize = MAX_PARTS as usize * 5 * 2 / MAX_PAGE;
