//! The phases of a mirror, and the record that says which one a bucket is in.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::Error;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Phase {
    #[default]
    Old,
    New,
    Done,
}

impl Phase {
    pub(super) const ALL: [Self; 3] = [Self::Old, Self::New, Self::Done];

    pub(crate) fn primary(self) -> Side {
        match self {
            Self::Old => Side::Old,
            Self::New | Self::Done => Side::New,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Old => "old",
            Self::New => "new",
            Self::Done => "done",
        }
    }
}

/// One of the two stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Old,
    New,
}

impl Side {
    pub(crate) fn other(self) -> Self {
        match self {
            Self::Old => Self::New,
            Self::New => Self::Old,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Old => "old",
            Self::New => "new",
        }
    }
}

/// Of two records, the greater is the later. The default is that of a bucket which has not moved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Record {
    /// How often the phase has changed.
    pub(crate) number: u64,
    pub(crate) phase: Phase,
    /// When the stores were last equal for a switch, by the old one's clock and by the new one's,
    /// in seconds since 1970.
    pub(crate) equal_at: [i64; 2],
}

impl Record {
    pub(crate) fn primary(&self) -> Side {
        self.phase.primary()
    }

    /// Whether a store had an object that was last changed at `second` when the stores were equal.
    pub(crate) fn covers(&self, side: Side, second: i64) -> bool {
        self.number > 0 && second <= self.equal_at[side as usize]
    }
}

/// It has only characters that every vendor allows in a tag.
impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [old, new] = self.equal_at;
        write!(f, "v1-{}-{}-{old}-{new}", self.phase.name(), self.number)
    }
}

impl FromStr for Record {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let read = || {
            let ["v1", phase, number, old, new] = Vec::from_iter(text.trim().split('-'))[..] else {
                return None;
            };
            Some(Self {
                number: number.parse::<u32>().ok()?.into(),
                phase: Phase::ALL.into_iter().find(|it| it.name() == phase)?,
                equal_at: [old.parse().ok()?, new.parse().ok()?],
            })
        };
        read().ok_or_else(|| {
            Error::internal("the record of the bucket's phase is damaged, or of a later release")
        })
    }
}

impl TryFrom<String> for Record {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_is_read_and_written() {
        let record: Record = "v1-new-3-1700000000-1700000002".parse().unwrap();
        assert_eq!((record.phase, record.number), (Phase::New, 3));
        assert!(
            record.covers(Side::New, 1_700_000_002) && !record.covers(Side::Old, 1_700_000_002)
        );
        assert_eq!(record.to_string(), "v1-new-3-1700000000-1700000002");
    }

    #[test]
    fn another_format_is_not_taken_for_no_record() {
        for text in [
            "",
            "v2-new-3-0-0",
            "v1-later-3-0-0",
            "v1-new-3-0",
            "v1-new-x-0-0",
        ] {
            assert!(text.parse::<Record>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_rollback_is_later_than_its_cut_over() {
        let [new, old] = ["v1-new-1-9-9", "v1-old-2-5-5"].map(|it| it.parse::<Record>().unwrap());
        assert!(Record::default() < new && new < old);
    }
}
