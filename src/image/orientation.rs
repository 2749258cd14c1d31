//! The eight ways to turn and mirror an image.

/// Mirrors left and right first, and then turns clockwise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Orientation {
    pub(super) mirrors: bool,
    /// From 0 to 3.
    pub(super) quarter_turns: u8,
}

impl Orientation {
    pub(super) const UPRIGHT: Self = Self::new(false, 0);
    pub(super) const FLIP_HORIZONTAL: Self = Self::new(true, 0);
    pub(super) const FLIP_VERTICAL: Self = Self::new(true, 2);

    pub(super) const fn new(mirrors: bool, quarter_turns: u8) -> Self {
        Self {
            mirrors,
            quarter_turns: quarter_turns % 4,
        }
    }

    /// What a viewer does for the value of an EXIF `Orientation` tag.
    pub(super) fn of_exif(value: u32) -> Self {
        let found = (1..).zip(EXIF).find(|(known, _)| *known == value);
        found.map_or(Self::UPRIGHT, |(_, orientation)| orientation)
    }

    pub(super) fn exif(self) -> u8 {
        let found = (1..).zip(EXIF).find(|(_, known)| *known == self);
        found.map_or(1, |(value, _)| value)
    }

    pub(super) fn then(self, next: Self) -> Self {
        // A mirror reverses the turns before it.
        let own = if next.mirrors {
            4 - self.quarter_turns
        } else {
            self.quarter_turns
        };
        Self::new(self.mirrors != next.mirrors, own + next.quarter_turns)
    }

    pub(super) fn swaps_sides(self) -> bool {
        self.quarter_turns % 2 == 1
    }
}

const EXIF: [Orientation; 8] = [
    Orientation::new(false, 0),
    Orientation::new(true, 0),
    Orientation::new(false, 2),
    Orientation::new(true, 2),
    Orientation::new(true, 3),
    Orientation::new(false, 1),
    Orientation::new(true, 1),
    Orientation::new(false, 3),
];
