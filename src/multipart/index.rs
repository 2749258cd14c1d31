//! An upload as its caller knows it: the records, set against the parts that the store holds.

use std::collections::BTreeMap;

use super::plan::MergedPart;
use super::record::{PartRecord, RecordKind, UNREADABLE_ETAG};
use crate::body::combine_crc64;
use crate::error::Error;
use crate::store::multipart::{CompletedPart, Etag, Uploaded, find_uploaded};

#[derive(Debug, Default)]
pub(super) struct PartIndex {
    /// By part number, each with the time at which the store took it.
    records: BTreeMap<u16, Vec<(PartRecord, String)>>,
}

impl PartIndex {
    pub(super) fn add(&mut self, record: PartRecord, modified: &str) {
        let records = self.records.entry(record.number).or_default();
        records.push((record, modified.to_owned()));
    }

    /// The latest records about what the upload itself holds under `number`.
    pub(super) fn history(&self, number: u16) -> Vec<PartRecord> {
        let records = self.records.get(&number).into_iter().flatten();
        let mut history = Vec::from_iter(records.map(|(record, _)| record.clone()));
        history.retain(|record| record.kind != RecordKind::Staged);
        history.split_off(history.len().saturating_sub(MAX_HISTORY))
    }

    pub(super) fn has_staged_parts(&self) -> bool {
        let mut records = self.records.values().flatten();
        records.any(|(record, _)| record.kind == RecordKind::Staged)
    }

    /// The caller's latest part under each number, in order. `uploaded` is in order too.
    pub(super) fn parts<'a>(&'a self, uploaded: &'a [Uploaded]) -> Vec<Part<'a>> {
        let mut numbers = self.records.keys().copied().collect::<Vec<_>>();
        numbers.extend(uploaded.iter().map(|part| part.number));
        numbers.sort_unstable();
        numbers.dedup();
        let latest = |number| self.candidates(number, uploaded).max_by_key(Part::age);
        numbers.into_iter().filter_map(latest).collect()
    }

    /// The part that an entry of a completion names.
    pub(super) fn find<'a>(
        &'a self,
        entry: &CompletedPart,
        uploaded: &'a [Uploaded],
    ) -> Result<Part<'a>, Error> {
        let candidates = || self.candidates(entry.number, uploaded);
        // Where the store's clock cannot tell which came last, the caller's word decides.
        let latest = candidates().map(|part| part.modified()).max();
        let named = candidates()
            .filter(|part| {
                Some(part.modified()) == latest
                    && *part.etag() == entry.etag
                    && entry.etag.bare() != UNREADABLE_ETAG
            })
            .max_by_key(Part::age);
        // A part of the same size as an interrupted merged part was taken for it.
        let mistaken = || {
            let part = find_uploaded(uploaded, entry.number)?;
            (part.etag == entry.etag).then_some(Part::Uploaded(part))
        };
        named
            .or_else(|| mistaken().filter(|part| Some(part.modified()) >= latest))
            .ok_or_else(|| {
                let number = entry.number;
                let message = if candidates().any(|part| part.etag().bare() == UNREADABLE_ETAG) {
                    format!(
                        "part {number} has expired, was altered, or was staged with a key that is \
                         no longer in the config; send it again"
                    )
                } else {
                    format!("part {number} was not uploaded, or has another ETag")
                };
                Error::bad_request("InvalidPart", message)
            })
    }

    /// The part that an earlier try at completion wrote for `merged`, if it is still there.
    pub(super) fn written<'u>(
        &self,
        merged: &MergedPart<'_>,
        uploaded: &'u [Uploaded],
    ) -> Option<&'u Uploaded> {
        let (part, contents) = (find_uploaded(uploaded, merged.number)?, merged.contents());
        let mut done = self.of_kind(part.number, RecordKind::MergeDone);
        done.any(|done| done.id == contents && done.etag == part.etag)
            .then_some(part)
    }

    /// The CRC-64 of the object, if that of every part is known.
    pub(super) fn crc64(&self, manifest: &[CompletedPart]) -> Option<u64> {
        manifest.iter().try_fold(0, |crc64, entry| {
            let part = self
                .of_kind(entry.number, RecordKind::Staged)
                .chain(self.of_kind(entry.number, RecordKind::Direct))
                .find(|part| part.etag == entry.etag)?;
            Some(combine_crc64(crc64, part.crc64, part.size))
        })
    }

    /// Everything that the caller has sent under this number and that still exists.
    fn candidates<'a>(
        &'a self,
        number: u16,
        uploaded: &'a [Uploaded],
    ) -> impl Iterator<Item = Part<'a>> {
        let staged = self.records.get(&number).into_iter().flatten();
        let staged = staged
            .filter(|(record, _)| record.kind == RecordKind::Staged)
            .map(|(record, modified)| Part::Staged(record, modified));
        let uploaded = find_uploaded(uploaded, number).filter(|part| !self.is_merged(part));
        staged.chain(uploaded.map(Part::Uploaded))
    }

    /// Whether a completion wrote this part, and not the caller.
    fn is_merged(&self, part: &Uploaded) -> bool {
        let done = || self.of_kind(part.number, RecordKind::MergeDone);
        let interrupted = |begun: &PartRecord| !done().any(|merged| merged.id == begun.id);
        done().any(|merged| merged.etag == part.etag)
            || self
                .of_kind(part.number, RecordKind::MergeBegun)
                .any(|begun| begun.size == part.size && interrupted(begun))
    }

    pub(super) fn of_kind(
        &self,
        number: u16,
        kind: RecordKind,
    ) -> impl Iterator<Item = &PartRecord> {
        let records = self.records.get(&number).into_iter().flatten();
        records.filter_map(move |(record, _)| (record.kind == kind).then_some(record))
    }
}

/// One of the caller's parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part<'a> {
    Uploaded(&'a Uploaded),
    /// With the time at which the store took the record.
    Staged(&'a PartRecord, &'a str),
}

impl<'a> Part<'a> {
    pub(super) fn number(&self) -> u16 {
        match self {
            Self::Uploaded(part) => part.number,
            Self::Staged(part, _) => part.number,
        }
    }

    pub(super) fn size(&self) -> u64 {
        match self {
            Self::Uploaded(part) => part.size,
            Self::Staged(part, _) => part.size,
        }
    }

    pub(super) fn etag(&self) -> &'a Etag {
        match self {
            Self::Uploaded(part) => &part.etag,
            Self::Staged(part, _) => &part.etag,
        }
    }

    pub(super) fn modified(&self) -> &'a str {
        match self {
            Self::Uploaded(part) => &part.modified,
            Self::Staged(_, modified) => modified,
        }
    }

    /// Sorts the latest last. On a tie a staged part wins, since it can be merged to others.
    fn age(&self) -> (&'a str, Option<u64>) {
        match self {
            Self::Uploaded(_) => (self.modified(), None),
            Self::Staged(part, _) => (self.modified(), Some(part.written)),
        }
    }
}

/// Keeps the records of a part small, however often its completion is tried.
const MAX_HISTORY: usize = 8;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::Algorithm;

    #[test]
    fn the_latest_upload_of_a_part_is_the_one_that_counts() {
        let index = index([
            (record(RecordKind::Staged, 1, "old"), "t1"),
            (record(RecordKind::Staged, 1, "new"), "t2"),
            (record(RecordKind::Staged, 2, "small"), "t1"),
            (record(RecordKind::Staged, 3, "small"), "t3"),
        ]);
        let uploaded = [uploaded(2, "large", "t2"), uploaded(3, "large", "t2")];
        assert_eq!(etags(&index, &uploaded), ["new", "large", "small"]);
        for (number, stale) in [(1, "old"), (2, "small"), (3, "large"), (4, "new")] {
            let error = index.find(&entry(number, stale), &uploaded).unwrap_err();
            assert_eq!(error.code, "InvalidPart");
        }
    }

    #[test]
    fn within_one_tick_of_the_stores_clock_the_caller_may_name_either() {
        let at = |written, etag| PartRecord {
            written,
            ..record(RecordKind::Staged, 1, etag)
        };
        let index = index([(at(2, "second"), "t1"), (at(1, "first"), "t1")]);
        assert_eq!(etags(&index, &[]), ["second"]);
        assert!(index.find(&entry(1, "first"), &[]).is_ok());
    }

    #[test]
    fn merged_parts_of_a_failed_completion_are_not_the_callers_parts() {
        let (part, another) = (
            record(RecordKind::Staged, 1, ""),
            PartRecord {
                id: [1; 16],
                ..record(RecordKind::Staged, 1, "")
            },
        );
        let of = |number, part| MergedPart {
            number,
            parts: vec![part],
        };
        let (first, second, other) = (of(1, &part), of(2, &part), of(1, &another));
        let step = |kind, number, etag| PartRecord {
            id: first.contents(),
            ..record(kind, number, etag)
        };
        let index = index([
            (record(RecordKind::Staged, 1, "one"), "t1"),
            (record(RecordKind::Staged, 2, "two"), "t1"),
            (step(RecordKind::MergeBegun, 1, ""), "t2"),
            (step(RecordKind::MergeDone, 1, "merged"), "t2"),
            (step(RecordKind::MergeBegun, 2, ""), "t2"),
        ]);
        let merged = [uploaded(1, "merged", "t2"), uploaded(2, "unknown", "t2")];
        assert_eq!(etags(&index, &merged), ["one", "two"]);
        assert_eq!(index.written(&first, &merged), Some(&merged[0]));
        assert_eq!(index.written(&other, &merged), None);
        assert_eq!(index.written(&second, &merged), None);

        let resent = [uploaded(1, "resent", "t3"), uploaded(2, "resent", "t3")];
        assert_eq!(index.written(&first, &resent), None);
        for part in &resent {
            let found = index.find(&entry(part.number, "resent"), &resent);
            assert_eq!(found, Ok(Part::Uploaded(part)));
        }
    }

    #[test]
    fn the_objects_crc_is_given_only_if_every_parts_is_known() {
        let part = |kind, number, text: &str| PartRecord {
            size: text.len() as u64,
            crc64: Algorithm::Crc64Xz.of(text.as_bytes()).to_u64(),
            ..record(kind, number, text)
        };
        let index = index([
            (part(RecordKind::Direct, 1, "replaced"), "t1"),
            (part(RecordKind::Direct, 1, "12345"), "t2"),
            (part(RecordKind::Staged, 2, "6789"), "t1"),
        ]);
        let known = [entry(1, "12345"), entry(2, "6789")];
        assert_eq!(index.crc64(&known), Some(11_051_210_869_376_104_954));
        assert_eq!(index.crc64(&[entry(1, "12345"), entry(3, "0")]), None);
        assert_eq!(index.crc64(&[entry(1, "other")]), None);
    }

    fn index<const N: usize>(records: [(PartRecord, &str); N]) -> PartIndex {
        let mut index = PartIndex::default();
        for (record, modified) in records {
            index.add(record, modified);
        }
        index
    }

    fn record(kind: RecordKind, number: u16, etag: &str) -> PartRecord {
        PartRecord {
            etag: Etag::new(etag),
            ..PartRecord::new(kind, number, 10)
        }
    }

    fn uploaded(number: u16, etag: &str, modified: &str) -> Uploaded {
        Uploaded {
            number,
            size: 10,
            etag: Etag::new(etag),
            modified: modified.to_owned(),
        }
    }

    fn entry(number: u16, etag: &str) -> CompletedPart {
        let etag = Etag::new(etag);
        CompletedPart { number, etag }
    }

    fn etags<'a>(index: &'a PartIndex, uploaded: &'a [Uploaded]) -> Vec<&'a str> {
        let parts = index.parts(uploaded);
        parts.iter().map(|part| part.etag().bare()).collect()
    }
}
