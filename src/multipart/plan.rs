//! Decides how the parts named at completion become parts that the store accepts. Pure.
//!
//! Parts that the store holds stay as they are. Each run of staged parts between them is cut into
//! pieces, which take the numbers in between.

use std::collections::BTreeSet;

use sha2::{Digest, Sha256};

use super::MIB;
use super::ledger::Part;
use super::receipt::Receipt;
use super::seal::Id;
use super::upload::Held;
use crate::error::Error;

/// The smallest part, other than the last, on either side.
#[derive(Clone, Copy, Debug)]
pub(super) struct Minimums {
    pub(super) caller: u64,
    pub(super) store: u64,
}

/// One part of the finished upload.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Slot<'a> {
    Keep(&'a Held),
    Write(Piece<'a>),
}

/// Staged parts to be joined into one.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Piece<'a> {
    pub(super) number: u16,
    pub(super) parts: Vec<&'a Receipt>,
}

impl Piece<'_> {
    pub(super) fn size(&self) -> u64 {
        total(&self.parts)
    }

    /// The same for two pieces only if they hold the same data.
    pub(super) fn contents(&self) -> Id {
        let mut hash = Sha256::new();
        for part in &self.parts {
            hash.update(part.id);
        }
        hash.finalize().first_chunk().copied().unwrap_or_default()
    }
}

/// Plans an object of the `chosen` parts, given all that the store holds. A retry gets the same
/// pieces under the same numbers, so it can skip those already written.
pub(super) fn plan<'a>(
    chosen: &[Part<'a>],
    held: &[Held],
    minimums: Minimums,
) -> Result<Vec<Slot<'a>>, Error> {
    check_sizes(chosen, minimums)?;
    let mut slots = Vec::new();
    let mut run = Vec::new();
    let mut unused = held.iter().map(|part| part.number).peekable();
    for part in chosen {
        match *part {
            Part::Staged(staged, _) => run.push(staged),
            Part::Held(kept) => {
                let groups = group(&std::mem::take(&mut run), minimums.store, Some(kept))?;
                let below = std::iter::from_fn(|| unused.next_if(|number| *number < kept.number));
                slots.extend(pieces(groups, below.collect()));
                unused.next_if_eq(&kept.number);
                slots.push(Slot::Keep(kept));
            }
        }
    }
    slots.extend(pieces(group(&run, minimums.store, None)?, unused.collect()));
    Ok(slots)
}

fn check_sizes(chosen: &[Part<'_>], minimums: Minimums) -> Result<(), Error> {
    for part in chosen.iter().rev().skip(1) {
        let (number, size) = (part.number(), part.size());
        let minimum = match part {
            Part::Held(_) if size >= minimums.caller => minimums.store,
            _ => minimums.caller,
        };
        if size < minimum {
            return Err(too_small(format!(
                "part {number} has {size} bytes, but any part before the last needs {minimum}"
            )));
        }
    }
    Ok(())
}

/// Cuts a run into as many groups of at least `minimum` bytes as it can. What is left over joins
/// the last group if the part `next` follows, and may be a short group if not.
fn group<'a>(
    run: &[&'a Receipt],
    minimum: u64,
    next: Option<&Held>,
) -> Result<Vec<Vec<&'a Receipt>>, Error> {
    let mut groups = Vec::<Vec<_>>::new();
    let mut open = Vec::new();
    for part in run {
        open.push(*part);
        if total(&open) >= minimum {
            groups.push(std::mem::take(&mut open));
        }
    }
    match (next, groups.last_mut()) {
        _ if open.is_empty() => {}
        (None, _) => groups.push(open),
        (Some(_), Some(last)) => last.append(&mut open),
        (Some(next), None) => {
            return Err(too_small(format!(
                "the small parts before part {0} come to {1} bytes, but the store needs {minimum} \
                 and already holds part {0}, so they cannot be joined to it; upload part {0} again, \
                 in a size under 8 MiB or not a whole number of MiB",
                next.number,
                total(&open),
            )));
        }
    }
    Ok(groups)
}

/// Joins groups into pieces and numbers them.
///
/// `unused` is the numbers, in the run's gap, of parts that the store holds and the object will
/// not. Ceph refuses to complete an upload that has such a part, and a part cannot be deleted, so
/// pieces overwrite as many of them as the data allows.
fn pieces(groups: Vec<Vec<&Receipt>>, unused: Vec<u16>) -> impl Iterator<Item = Slot<'_>> {
    let own = groups.iter().flatten().map(|part| part.number);
    let own = own.collect::<Vec<_>>();

    let mut joined = Vec::<Vec<_>>::new();
    let mut groups = groups.into_iter();
    while let Some(mut group) = groups.next() {
        let can_spare = joined.len() + groups.len() >= unused.len();
        match joined.last_mut() {
            Some(last) if can_spare && total(last) + total(&group) <= PIECE => {
                last.append(&mut group);
            }
            _ => joined.push(group),
        }
    }

    let mut numbers = BTreeSet::new();
    for number in unused.into_iter().chain(own) {
        if numbers.len() < joined.len() {
            numbers.insert(number);
        }
    }
    let numbered = numbers.into_iter().zip(joined);
    numbered.map(|(number, parts)| Slot::Write(Piece { number, parts }))
}

fn total(parts: &[&Receipt]) -> u64 {
    parts.iter().map(|part| part.size).sum()
}

fn too_small(message: String) -> Error {
    Error::bad_request("EntityTooSmall", message)
}

/// The size that pieces are joined up to: few calls, yet several at once and little to redo.
const PIECE: u64 = 32 * MIB;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::receipt::Kind;
    use super::super::upload::Etag;
    use super::*;

    const MINIMUMS: Minimums = Minimums {
        caller: MIB,
        store: 5 * MIB,
    };

    #[test]
    fn small_parts_are_joined_into_few_pieces() {
        let upload = Sample::new(&[Staged(1); 70]);
        assert_eq!(upload.layout(), Ok(vec![(1, 30), (2, 30), (3, 10)]));
    }

    #[test]
    fn held_parts_stay_and_runs_between_them_are_joined() {
        let upload = Sample::new(&[Kept(8), Staged(3), Staged(3), Staged(1), Kept(8), Staged(1)]);
        assert_eq!(upload.layout(), Ok(vec![(1, 8), (2, 7), (5, 8), (6, 1)]));
    }

    #[test]
    fn pieces_overwrite_held_parts_that_are_left_out() {
        let upload = Sample::new(&[Staged(3), Staged(3), LeftOut, Staged(1), LeftOut]);
        assert_eq!(upload.layout(), Ok(vec![(3, 6), (5, 1)]));
    }

    #[test]
    fn only_the_last_part_may_be_below_the_callers_minimum() {
        assert!(Sample::new(&[Staged(1), Staged(0)]).layout().is_ok());
        let error = Sample::new(&[Staged(0), Staged(9)]).layout().unwrap_err();
        assert_eq!(error.code, "EntityTooSmall");
    }

    #[test]
    fn a_short_run_before_a_held_part_names_the_part_to_send_again() {
        let error = Sample::new(&[Staged(1), Kept(8)]).layout().unwrap_err();
        assert_eq!(error.code, "EntityTooSmall");
        assert!(error.message.contains("upload part 2 again"), "{error}");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_plan_keeps_the_order_suits_the_store_and_repeats_on_a_retry(
            shapes in prop::collection::vec(
                prop_oneof![20 => (1..12u64).prop_map(Staged), 1 => Just(Kept(8)), 1 => Just(LeftOut)],
                1..60,
            ),
        ) {
            let upload = Sample::new(&shapes);
            let chosen = upload.chosen();
            let Ok(slots) = plan(&chosen, &upload.held, MINIMUMS) else {
                prop_assert!(shapes.contains(&Kept(8)));
                return Ok(());
            };

            let order = slots.iter().flat_map(|slot| match slot {
                Slot::Keep(part) => vec![part.number],
                Slot::Write(piece) => piece.parts.iter().map(|part| part.number).collect(),
            });
            prop_assert!(order.eq(chosen.iter().map(Part::number)));
            let layout = upload.layout().unwrap();
            prop_assert!(layout.windows(2).all(|pair| pair[0].0 < pair[1].0 && pair[0].1 >= 5));

            let mut after = upload.held.clone();
            after.extend(layout.iter().step_by(2).map(|(number, size)| held(*number, *size)));
            after.sort_by_key(|part| part.number);
            after.dedup_by_key(|part| part.number);
            prop_assert_eq!(plan(&chosen, &after, MINIMUMS), Ok(slots));
        }
    }

    /// A part, with its size in MiB.
    #[derive(Clone, Copy, Debug, PartialEq)]
    enum Shape {
        Staged(u64),
        Kept(u64),
        LeftOut,
    }
    use Shape::{Kept, LeftOut, Staged};

    #[derive(Default)]
    struct Sample {
        staged: Vec<Receipt>,
        kept: Vec<Held>,
        held: Vec<Held>,
    }

    impl Sample {
        fn new(shapes: &[Shape]) -> Self {
            let mut sample = Self::default();
            for (number, shape) in (1..).zip(shapes) {
                match *shape {
                    Staged(size) => {
                        let receipt = Receipt::new(Kind::Staged, number, size * MIB);
                        sample.staged.push(receipt);
                    }
                    Kept(size) => {
                        sample.kept.push(held(number, size));
                        sample.held.push(held(number, size));
                    }
                    LeftOut => sample.held.push(held(number, 8)),
                }
            }
            sample
        }

        fn chosen(&self) -> Vec<Part<'_>> {
            let staged = self.staged.iter().map(|part| Part::Staged(part, ""));
            let mut chosen = Vec::from_iter(staged.chain(self.kept.iter().map(Part::Held)));
            chosen.sort_by_key(Part::number);
            chosen
        }

        /// The number and the MiB of each part of the finished upload.
        fn layout(&self) -> Result<Vec<(u16, u64)>, Error> {
            let slots = plan(&self.chosen(), &self.held, MINIMUMS)?;
            let describe = |slot: &Slot<'_>| match slot {
                Slot::Keep(part) => (part.number, part.size / MIB),
                Slot::Write(piece) => (piece.number, piece.size() / MIB),
            };
            Ok(slots.iter().map(describe).collect())
        }
    }

    fn held(number: u16, size: u64) -> Held {
        Held {
            number,
            size: size * MIB,
            etag: Etag::default(),
            modified: String::new(),
        }
    }
}
