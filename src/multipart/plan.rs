//! Decides how the parts named at completion become parts that the store accepts. Pure.
//!
//! Parts that the store holds stay as they are. Each run of staged parts between them is cut into
//! merged parts, which take the numbers in between.

use std::collections::BTreeSet;

use sha2::{Digest, Sha256};

use super::cipher::Id;
use super::index::Part;
use super::record::PartRecord;
use super::{MAX_PARTS, MIB};
use crate::error::Error;
use crate::store::multipart::Uploaded;

#[derive(Clone, Copy, Debug)]
pub(super) struct PartLimits {
    /// The smallest part other than the last, at the caller's vendor.
    pub(super) caller_minimum: u64,
    pub(super) store_minimum: u64,
    /// Whether the store refuses gaps in the part numbers.
    pub(super) consecutive: bool,
}

/// One part of the finished upload.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum FinalPart<'a> {
    Keep(&'a Uploaded),
    Write(MergedPart<'a>),
}

/// Staged parts to be merged into one.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct MergedPart<'a> {
    pub(super) number: u16,
    pub(super) parts: Vec<&'a PartRecord>,
}

impl MergedPart<'_> {
    pub(super) fn size(&self) -> u64 {
        total(&self.parts)
    }

    /// The same for two merged parts only if they hold the same data.
    pub(super) fn contents(&self) -> Id {
        let mut hash = Sha256::new();
        for part in &self.parts {
            hash.update(part.id);
        }
        hash.finalize().first_chunk().copied().unwrap_or_default()
    }
}

/// Plans an object of the `chosen` parts, given all that the store holds. A retry gets the same
/// merged parts under the same numbers, so it can skip those already written.
pub(super) fn plan<'a>(
    chosen: &[Part<'a>],
    uploaded: &[Uploaded],
    limits: PartLimits,
) -> Result<Vec<FinalPart<'a>>, Error> {
    check_sizes(chosen, limits)?;
    let mut finals = Vec::new();
    let mut run = Vec::new();
    let mut previous = 0;
    for part in chosen {
        match *part {
            Part::Staged(staged, _) => run.push(staged),
            Part::Uploaded(kept) => {
                finals.extend(plan_run(&run, previous, Some(kept), uploaded, limits)?);
                finals.push(FinalPart::Keep(kept));
                run.clear();
                previous = kept.number;
            }
        }
    }
    finals.extend(plan_run(&run, previous, None, uploaded, limits)?);
    Ok(finals)
}

/// Plans the staged parts that lie between the number `previous` and the part `next`.
fn plan_run<'a>(
    run: &[&'a PartRecord],
    previous: u16,
    next: Option<&Uploaded>,
    uploaded: &[Uploaded],
    limits: PartLimits,
) -> Result<Vec<FinalPart<'a>>, Error> {
    let groups = group(run, limits.store_minimum, next)?;
    let gap = previous + 1..next.map_or(MAX_PARTS + 1, |next| next.number);
    if !limits.consecutive {
        // Ceph refuses to complete an upload that holds a part which the list leaves out, and a
        // part cannot be deleted. So merged parts overwrite as many of those as the data allows.
        let after = &uploaded[uploaded.partition_point(|part| part.number <= previous)..];
        let unused = after
            .iter()
            .map(|part| part.number)
            .take_while(|it| gap.contains(it));
        return Ok(merge(
            groups,
            unused.collect(),
            run.iter().map(|part| part.number),
        ));
    }
    match next {
        None => Ok(merge(groups, Vec::new(), gap)),
        Some(_) if groups.len() == gap.len() => Ok(merge(groups, gap.collect(), [])),
        Some(next) => {
            let message = format!(
                "the store needs part numbers without gaps and already holds part {0}, but the \
                 parts before it cannot fill the numbers up to it; upload part {0} again, or \
                 {STAGE_ALL}",
                next.number
            );
            Err(Error::bad_request("InvalidPart", message))
        }
    }
}

fn check_sizes(chosen: &[Part<'_>], limits: PartLimits) -> Result<(), Error> {
    for part in chosen.iter().rev().skip(1) {
        let (number, size) = (part.number(), part.size());
        let minimum = match part {
            Part::Uploaded(_) if size >= limits.caller_minimum => limits.store_minimum,
            _ => limits.caller_minimum,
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
    run: &[&'a PartRecord],
    minimum: u64,
    next: Option<&Uploaded>,
) -> Result<Vec<Vec<&'a PartRecord>>, Error> {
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
                 and already holds part {0}, so they cannot be merged with it; upload part {0} \
                 again, in a size under 8 MiB or not a whole number of MiB, or {STAGE_ALL}",
                next.number,
                total(&open),
            )));
        }
    }
    Ok(groups)
}

/// Merges groups further, and numbers the results: with as many of the `wanted` numbers as the data
/// allows, and then with `spare` ones.
fn merge(
    groups: Vec<Vec<&PartRecord>>,
    wanted: Vec<u16>,
    spare: impl IntoIterator<Item = u16>,
) -> Vec<FinalPart<'_>> {
    let mut merged = Vec::<Vec<_>>::new();
    let mut groups = groups.into_iter();
    while let Some(mut group) = groups.next() {
        let can_spare = merged.len() + groups.len() >= wanted.len();
        match merged.last_mut() {
            Some(last) if can_spare && total(last) + total(&group) <= MERGED_SIZE => {
                last.append(&mut group);
            }
            _ => merged.push(group),
        }
    }

    let mut numbers = BTreeSet::new();
    for number in wanted.into_iter().chain(spare) {
        if numbers.len() == merged.len() {
            break;
        }
        numbers.insert(number);
    }
    let numbered = numbers.into_iter().zip(merged);
    numbered
        .map(|(number, parts)| FinalPart::Write(MergedPart { number, parts }))
        .collect()
}

fn total(parts: &[&PartRecord]) -> u64 {
    parts.iter().map(|part| part.size).sum()
}

fn too_small(message: String) -> Error {
    Error::bad_request("EntityTooSmall", message)
}

const STAGE_ALL: &str = "set stage_all_parts = true on the route and start the upload again";

/// The size that parts are merged up to: few calls, yet several at once and little to redo.
const MERGED_SIZE: u64 = 32 * MIB;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::record::RecordKind;
    use super::*;
    use crate::store::multipart::Etag;

    const LIMITS: PartLimits = PartLimits {
        caller_minimum: MIB,
        store_minimum: 5 * MIB,
        consecutive: false,
    };

    #[test]
    fn small_parts_are_merged_into_few_merged_parts() {
        let upload = Sample::new(&[Staged(1); 70]);
        assert_eq!(upload.layout(), Ok(vec![(1, 30), (2, 30), (3, 10)]));
    }

    #[test]
    fn uploaded_parts_stay_and_runs_between_them_are_merged() {
        let upload = Sample::new(&[Kept(8), Staged(3), Staged(3), Staged(1), Kept(8), Staged(1)]);
        assert_eq!(upload.layout(), Ok(vec![(1, 8), (2, 7), (5, 8), (6, 1)]));
    }

    #[test]
    fn merged_parts_overwrite_uploaded_parts_that_are_left_out() {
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
    fn a_short_run_before_an_uploaded_part_names_the_part_to_send_again() {
        let error = Sample::new(&[Staged(1), Kept(8)]).layout().unwrap_err();
        assert_eq!(error.code, "EntityTooSmall");
        assert!(error.message.contains("upload part 2 again"), "{error}");
    }

    #[test]
    fn a_store_that_refuses_gaps_gets_none() {
        let layout = |shapes: &[Shape]| {
            Sample::new(shapes).layout_for(PartLimits {
                consecutive: true,
                ..LIMITS
            })
        };
        assert_eq!(
            layout(&[Staged(1); 70]),
            Ok(vec![(1, 30), (2, 30), (3, 10)])
        );
        assert_eq!(
            layout(&[Kept(8), LeftOut, Staged(3), Staged(3)]),
            Ok(vec![(1, 8), (2, 6)])
        );
        assert_eq!(
            layout(&[Staged(6), Staged(6), Kept(8)]),
            Ok(vec![(1, 6), (2, 6), (3, 8)])
        );
        let error = layout(&[Staged(3), Staged(3), Kept(8)]).unwrap_err();
        assert!(error.message.contains("upload part 3 again"), "{error}");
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
            let Ok(finals) = plan(&chosen, &upload.uploaded, LIMITS) else {
                prop_assert!(shapes.contains(&Kept(8)));
                return Ok(());
            };

            let order = finals.iter().flat_map(|final_part| match final_part {
                FinalPart::Keep(part) => vec![part.number],
                FinalPart::Write(merged) => merged.parts.iter().map(|part| part.number).collect(),
            });
            prop_assert!(order.eq(chosen.iter().map(Part::number)));
            let layout = upload.layout().unwrap();
            prop_assert!(layout.windows(2).all(|pair| pair[0].0 < pair[1].0 && pair[0].1 >= 5));

            let mut after = upload.uploaded.clone();
            after.extend(layout.iter().step_by(2).map(|(number, size)| uploaded(*number, *size)));
            after.sort_by_key(|part| part.number);
            after.dedup_by_key(|part| part.number);
            prop_assert_eq!(plan(&chosen, &after, LIMITS), Ok(finals));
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
        staged: Vec<PartRecord>,
        kept: Vec<Uploaded>,
        uploaded: Vec<Uploaded>,
    }

    impl Sample {
        fn new(shapes: &[Shape]) -> Self {
            let mut sample = Self::default();
            for (number, shape) in (1..).zip(shapes) {
                match *shape {
                    Staged(size) => {
                        let record = PartRecord::new(RecordKind::Staged, number, size * MIB);
                        sample.staged.push(record);
                    }
                    Kept(size) => {
                        sample.kept.push(uploaded(number, size));
                        sample.uploaded.push(uploaded(number, size));
                    }
                    LeftOut => sample.uploaded.push(uploaded(number, 8)),
                }
            }
            sample
        }

        fn chosen(&self) -> Vec<Part<'_>> {
            let staged = self.staged.iter().map(|part| Part::Staged(part, ""));
            let mut chosen = Vec::from_iter(staged.chain(self.kept.iter().map(Part::Uploaded)));
            chosen.sort_by_key(Part::number);
            chosen
        }

        /// The number and the MiB of each part of the finished upload.
        fn layout(&self) -> Result<Vec<(u16, u64)>, Error> {
            self.layout_for(LIMITS)
        }

        fn layout_for(&self, limits: PartLimits) -> Result<Vec<(u16, u64)>, Error> {
            let finals = plan(&self.chosen(), &self.uploaded, limits)?;
            let describe = |final_part: &FinalPart<'_>| match final_part {
                FinalPart::Keep(part) => (part.number, part.size / MIB),
                FinalPart::Write(merged) => (merged.number, merged.size() / MIB),
            };
            Ok(finals.iter().map(describe).collect())
        }
    }

    fn uploaded(number: u16, size: u64) -> Uploaded {
        Uploaded {
            number,
            size: size * MIB,
            etag: Etag::default(),
            modified: String::new(),
        }
    }
}
