//! An upload as its caller knows it: the receipts, set against the parts that the store holds.

use std::collections::BTreeMap;

use super::manifest::Entry;
use super::receipt::{Kind, Receipt};
use super::seal::Id;
use super::upload::{Etag, Held};
use crate::body::combine_crc64;
use crate::error::Error;

#[derive(Debug, Default)]
pub(super) struct Ledger {
    /// By part number, each with the time at which the store took it.
    receipts: BTreeMap<u16, Vec<(Receipt, String)>>,
    /// What the listing alone says of each staged part. Emptied by [`Self::close`].
    data: BTreeMap<u16, (Receipt, String)>,
    has_unreadable: bool,
}

impl Ledger {
    pub(super) fn add(&mut self, receipt: Receipt, modified: &str) {
        let receipts = self.receipts.entry(receipt.number).or_default();
        receipts.push((receipt, modified.to_owned()));
    }

    pub(super) fn add_unreadable(&mut self) {
        self.has_unreadable = true;
    }

    pub(super) fn add_data(&mut self, data: Receipt, modified: &str) {
        self.data.insert(data.number, (data, modified.to_owned()));
    }

    /// Parts sealed with another secret are lost, but must stay listed: an SDK that completes with
    /// whatever is listed would store an object with holes. Naming one fails when it is read.
    pub(super) fn close(&mut self) {
        for (number, (mut data, modified)) in std::mem::take(&mut self.data) {
            if self.has_unreadable && self.of_kind(number, Kind::Staged).next().is_none() {
                data.etag = Etag::new(UNKNOWN_ETAG);
                self.add(data, &modified);
            }
        }
    }

    pub(super) fn has_staged_parts(&self) -> bool {
        let mut receipts = self.receipts.values().flatten();
        receipts.any(|(receipt, _)| receipt.kind == Kind::Staged)
    }

    /// The caller's latest part under each number, in order. `held` is in order too.
    pub(super) fn parts<'a>(&'a self, held: &'a [Held]) -> Vec<Part<'a>> {
        let mut numbers = self.receipts.keys().copied().collect::<Vec<_>>();
        numbers.extend(held.iter().map(|part| part.number));
        numbers.sort_unstable();
        numbers.dedup();
        let latest = |number| self.candidates(number, held).max_by_key(Part::age);
        numbers.into_iter().filter_map(latest).collect()
    }

    /// The part that an entry of a completion names.
    pub(super) fn find<'a>(&'a self, entry: &Entry, held: &'a [Held]) -> Result<Part<'a>, Error> {
        let candidates = || self.candidates(entry.number, held);
        // Where the store's clock cannot tell which came last, the caller's word decides.
        let latest = candidates().map(|part| part.modified()).max();
        let named = candidates()
            .filter(|part| Some(part.modified()) == latest && *part.etag() == entry.etag)
            .max_by_key(Part::age);
        // A part of the same size as an interrupted piece was taken for it.
        let mistaken = || {
            let part = find_held(held, entry.number)?;
            (part.etag == entry.etag).then_some(Part::Held(part))
        };
        named
            .or_else(|| mistaken().filter(|part| Some(part.modified()) >= latest))
            .ok_or_else(|| {
                let number = entry.number;
                let message = format!("part {number} was not uploaded, or has another ETag");
                Error::bad_request("InvalidPart", message)
            })
    }

    /// Whether an earlier try at completion wrote `part` with these contents.
    pub(super) fn is_written(&self, part: &Held, contents: &Id) -> bool {
        self.of_kind(part.number, Kind::PieceDone)
            .any(|piece| piece.id == *contents && piece.etag == part.etag)
    }

    /// The CRC-64 of the object, if that of every part is known.
    pub(super) fn crc64(&self, manifest: &[Entry]) -> Option<u64> {
        manifest.iter().try_fold(0, |crc64, entry| {
            let part = self
                .of_kind(entry.number, Kind::Staged)
                .chain(self.of_kind(entry.number, Kind::Direct))
                .find(|part| part.etag == entry.etag)?;
            Some(combine_crc64(crc64, part.crc64, part.size))
        })
    }

    /// Everything that the caller has sent under this number and that still exists.
    fn candidates<'a>(&'a self, number: u16, held: &'a [Held]) -> impl Iterator<Item = Part<'a>> {
        let staged = self.receipts.get(&number).into_iter().flatten();
        let staged = staged
            .filter(|(receipt, _)| receipt.kind == Kind::Staged)
            .map(|(receipt, modified)| Part::Staged(receipt, modified));
        let held = find_held(held, number).filter(|part| !self.is_piece(part));
        staged.chain(held.map(Part::Held))
    }

    /// Whether a completion wrote this part, and not the caller.
    fn is_piece(&self, part: &Held) -> bool {
        let done = || self.of_kind(part.number, Kind::PieceDone);
        let interrupted = |begun: &Receipt| !done().any(|piece| piece.id == begun.id);
        done().any(|piece| piece.etag == part.etag)
            || self
                .of_kind(part.number, Kind::PieceBegun)
                .any(|begun| begun.size == part.size && interrupted(begun))
    }

    fn of_kind(&self, number: u16, kind: Kind) -> impl Iterator<Item = &Receipt> {
        let receipts = self.receipts.get(&number).into_iter().flatten();
        receipts.filter_map(move |(receipt, _)| (receipt.kind == kind).then_some(receipt))
    }
}

/// One of the caller's parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part<'a> {
    Held(&'a Held),
    /// With the time at which the store took the receipt.
    Staged(&'a Receipt, &'a str),
}

impl<'a> Part<'a> {
    pub(super) fn number(&self) -> u16 {
        match self {
            Self::Held(part) => part.number,
            Self::Staged(part, _) => part.number,
        }
    }

    pub(super) fn size(&self) -> u64 {
        match self {
            Self::Held(part) => part.size,
            Self::Staged(part, _) => part.size,
        }
    }

    pub(super) fn etag(&self) -> &'a Etag {
        match self {
            Self::Held(part) => &part.etag,
            Self::Staged(part, _) => &part.etag,
        }
    }

    pub(super) fn modified(&self) -> &'a str {
        match self {
            Self::Held(part) => &part.modified,
            Self::Staged(_, modified) => modified,
        }
    }

    /// Sorts the latest last. On a tie a staged part wins, since it can be joined to others.
    fn age(&self) -> (&'a str, Option<u64>) {
        match self {
            Self::Held(_) => (self.modified(), None),
            Self::Staged(part, _) => (self.modified(), Some(part.written)),
        }
    }
}

pub(super) fn find_held(held: &[Held], number: u16) -> Option<&Held> {
    held.get(
        held.binary_search_by_key(&number, |part| part.number)
            .ok()?,
    )
}

const UNKNOWN_ETAG: &str = "00000000000000000000000000000000";

#[cfg(test)]
mod tests {
    use super::*;
    use crate::body::Algorithm;

    #[test]
    fn the_latest_upload_of_a_part_is_the_one_that_counts() {
        let ledger = ledger([
            (receipt(Kind::Staged, 1, "old"), "t1"),
            (receipt(Kind::Staged, 1, "new"), "t2"),
            (receipt(Kind::Staged, 2, "small"), "t1"),
            (receipt(Kind::Staged, 3, "small"), "t3"),
        ]);
        let held = [held(2, "large", "t2"), held(3, "large", "t2")];
        assert_eq!(etags(&ledger, &held), ["new", "large", "small"]);
        for (number, stale) in [(1, "old"), (2, "small"), (3, "large"), (4, "new")] {
            let error = ledger.find(&entry(number, stale), &held).unwrap_err();
            assert_eq!(error.code, "InvalidPart");
        }
    }

    #[test]
    fn within_one_tick_of_the_stores_clock_the_caller_may_name_either() {
        let at = |written, etag| Receipt {
            written,
            ..receipt(Kind::Staged, 1, etag)
        };
        let ledger = ledger([(at(2, "second"), "t1"), (at(1, "first"), "t1")]);
        assert_eq!(etags(&ledger, &[]), ["second"]);
        assert!(ledger.find(&entry(1, "first"), &[]).is_ok());
    }

    #[test]
    fn pieces_of_a_failed_completion_are_not_the_callers_parts() {
        let ledger = ledger([
            (receipt(Kind::Staged, 1, "one"), "t1"),
            (receipt(Kind::Staged, 2, "two"), "t1"),
            (receipt(Kind::PieceBegun, 1, ""), "t2"),
            (receipt(Kind::PieceDone, 1, "piece"), "t2"),
            (receipt(Kind::PieceBegun, 2, ""), "t2"),
        ]);
        let pieces = [held(1, "piece", "t2"), held(2, "unknown", "t2")];
        assert_eq!(etags(&ledger, &pieces), ["one", "two"]);
        assert!(ledger.is_written(&pieces[0], &Id::default()));
        assert!(!ledger.is_written(&pieces[0], &[1; 16]));
        assert!(!ledger.is_written(&pieces[1], &Id::default()));

        let resent = [held(1, "resent", "t3"), held(2, "resent", "t3")];
        assert!(!ledger.is_written(&resent[0], &Id::default()));
        for part in &resent {
            let found = ledger.find(&entry(part.number, "resent"), &resent);
            assert_eq!(found, Ok(Part::Held(part)));
        }
    }

    #[test]
    fn data_without_a_receipt_is_a_part_only_if_its_receipt_may_be_unreadable() {
        for (unreadable, expected) in [(false, &["one"][..]), (true, &["one", UNKNOWN_ETAG])] {
            let mut ledger = ledger([(receipt(Kind::Staged, 1, "one"), "t1")]);
            ledger.add_data(receipt(Kind::Staged, 1, ""), "t2");
            ledger.add_data(receipt(Kind::Staged, 2, ""), "t2");
            if unreadable {
                ledger.add_unreadable();
            }
            ledger.close();
            assert_eq!(etags(&ledger, &[]), expected);
        }
    }

    #[test]
    fn the_objects_crc_is_given_only_if_every_parts_is_known() {
        let part = |kind, number, text: &str| Receipt {
            size: text.len() as u64,
            crc64: Algorithm::Crc64Xz.of(text.as_bytes()).to_u64(),
            ..receipt(kind, number, text)
        };
        let ledger = ledger([
            (part(Kind::Direct, 1, "replaced"), "t1"),
            (part(Kind::Direct, 1, "12345"), "t2"),
            (part(Kind::Staged, 2, "6789"), "t1"),
        ]);
        let known = [entry(1, "12345"), entry(2, "6789")];
        assert_eq!(ledger.crc64(&known), Some(11_051_210_869_376_104_954));
        assert_eq!(ledger.crc64(&[entry(1, "12345"), entry(3, "0")]), None);
        assert_eq!(ledger.crc64(&[entry(1, "other")]), None);
    }

    fn ledger<const N: usize>(receipts: [(Receipt, &str); N]) -> Ledger {
        let mut ledger = Ledger::default();
        for (receipt, modified) in receipts {
            ledger.add(receipt, modified);
        }
        ledger
    }

    fn receipt(kind: Kind, number: u16, etag: &str) -> Receipt {
        Receipt {
            etag: Etag::new(etag),
            ..Receipt::new(kind, number, 10)
        }
    }

    fn held(number: u16, etag: &str, modified: &str) -> Held {
        Held {
            number,
            size: 10,
            etag: Etag::new(etag),
            modified: modified.to_owned(),
        }
    }

    fn entry(number: u16, etag: &str) -> Entry {
        let etag = Etag::new(etag);
        Entry { number, etag }
    }

    fn etags<'a>(ledger: &'a Ledger, held: &'a [Held]) -> Vec<&'a str> {
        let parts = ledger.parts(held);
        parts.iter().map(|part| part.etag().bare()).collect()
    }
}
