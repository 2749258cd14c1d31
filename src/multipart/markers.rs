//! Finds the numbers of an upload's staged parts without a listing.
//!
//! Empty markers form a tree over the part numbers: one says that staging has begun, and each of
//! the others that a range of 1,024 or of 32 numbers is in use. The first range within a larger one
//! needs no marker. A marker is written before everything below it.

use std::ops::RangeInclusive;

use super::staging::{Found, Staging, concurrently};
use super::{MAX_PARTS, ledger};
use crate::body::Body;
use crate::error::Error;

impl Staging<'_> {
    pub(super) async fn has_begun(&self) -> Result<bool, Error> {
        self.exists(&self.key(BEGUN)).await
    }

    /// The marker, which holds the id of the ledger. `None` if staging has not begun.
    pub(super) async fn begun(&self) -> Result<Option<Found>, Error> {
        self.look_up(&self.key(BEGUN), None).await
    }

    pub(super) async fn begin(&self) -> Result<(), Error> {
        self.put(&self.key(BEGUN), ledger::start(self).await?.into())
            .await
    }

    /// Writes the markers that lead to a part, where they are missing.
    pub(super) async fn mark(&self, number: u16) -> Result<(), Error> {
        let markers = self.markers(number);
        if let Some(narrowest) = markers.last()
            && !self.exists(narrowest).await?
        {
            for marker in &markers {
                self.put(marker, Body::default()).await?;
            }
        }
        Ok(())
    }

    /// The keys of the markers that lead to a part, the widest range first.
    pub(super) fn markers(&self, number: u16) -> Vec<String> {
        let names = path(number).map(|range| marker_name(&range));
        names.map(|name| self.key(&name)).collect()
    }

    /// Every number above `after` under which a part may be staged, in order.
    pub(super) async fn marked_numbers(&self, after: u16) -> Result<Vec<u16>, Error> {
        let mut ranges = vec![0..=MAX_PARTS];
        for span in SPANS {
            let mut checks = Vec::new();
            for parent in ranges {
                for range in children(&parent, span).filter(|range| *range.end() > after) {
                    let is_first = range.start() == parent.start();
                    checks.push(self.if_marked(range, is_first));
                }
            }
            ranges = concurrently(checks).await?.into_iter().flatten().collect();
        }
        let numbers = ranges.into_iter().flatten();
        Ok(numbers.filter(|number| *number > after).collect())
    }

    async fn if_marked(
        &self,
        range: RangeInclusive<u16>,
        is_first: bool,
    ) -> Result<Option<RangeInclusive<u16>>, Error> {
        let is_marked = is_first || self.exists(&self.key(&marker_name(&range))).await?;
        Ok(is_marked.then_some(range))
    }
}

/// The ranges around `number` that have markers.
fn path(number: u16) -> impl Iterator<Item = RangeInclusive<u16>> {
    let mut parent_start = 0;
    SPANS.into_iter().filter_map(move |span| {
        let start = number - number % span;
        let is_first = start == std::mem::replace(&mut parent_start, start);
        (!is_first).then(|| range_from(start, span))
    })
}

fn children(
    parent: &RangeInclusive<u16>,
    span: u16,
) -> impl Iterator<Item = RangeInclusive<u16>> + use<> {
    let starts = parent.clone().step_by(span.into());
    starts.map(move |start| range_from(start, span))
}

fn range_from(start: u16, span: u16) -> RangeInclusive<u16> {
    start..=MAX_PARTS.min(start + span - 1)
}

fn marker_name(range: &RangeInclusive<u16>) -> String {
    format!("ranges/{:05}-{:05}", range.start(), range.end())
}

const BEGUN: &str = "begun";
const SPANS: [u16; 2] = [1024, 32];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_looks_for_the_markers_that_each_part_writes() {
        for number in 1..=MAX_PARTS {
            let (mut parent, mut needed) = (0..=MAX_PARTS, Vec::new());
            for span in SPANS {
                let range = children(&parent, span).find(|range| range.contains(&number));
                let range = range.unwrap();
                needed.extend((range.start() != parent.start()).then(|| range.clone()));
                parent = range;
            }
            assert_eq!(Vec::from_iter(path(number)), needed, "{number}");
        }
    }
}
