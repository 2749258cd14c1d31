//! What an instruction means, whichever vendor's it is.

use super::Format;
use super::orientation::Orientation;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Plan {
    /// In order. Each works on the result of the last.
    pub(super) steps: Vec<Step>,
    /// Whether the original is turned upright before the steps. `None` leaves it to the vendor.
    pub(super) auto_orient: Option<bool>,
    /// Whether the result must have no EXIF data.
    pub(super) strips: bool,
    pub(super) format: Option<Format>,
    pub(super) quality: Option<Quality>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Resize(Resize),
    Crop(Crop),
    Turn(Orientation),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Resize {
    pub(super) mode: Mode,
    pub(super) target: Target,
    pub(super) limit: Limit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    /// The largest size inside the box.
    Fit,
    /// The smallest size that covers the box.
    Cover,
    /// Covers the box, and crops to it at the centre.
    Fill,
    /// Fits the box, and fills the rest with this RGB colour.
    Pad(u32),
    Stretch,
}

/// The box of a resize. At least one of its sides is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Target {
    WidthHeight(Option<u32>, Option<u32>),
    LongShort(Option<u32>, Option<u32>),
    /// Of the width and of the height.
    Percent(u32, u32),
    Pixels(u32),
}

/// A resize that would go past its limit leaves the image as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Limit {
    None,
    OnlyShrink,
    OnlyEnlarge,
}

/// A side that is not given, or that passes the edge, ends at the edge.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Crop {
    pub(super) x: u32,
    pub(super) y: u32,
    pub(super) width: Option<u32>,
    pub(super) height: Option<u32>,
    /// Where the area is before `x` and `y` move it right and down.
    pub(super) gravity: Gravity,
}

/// A column and a row of a grid of three by three, each from 0 to 2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Gravity(pub(super) u8, pub(super) u8);

/// From 1 to 100.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quality {
    Exactly(u32),
    AtMost(u32),
    AtLeast(u32),
    PercentOfOriginal(u32),
}

impl Quality {
    /// Only a JPEG has a quality of its own.
    pub(super) fn given(self, original: Option<u32>) -> u32 {
        match (self, original) {
            (Self::AtMost(value), Some(own)) => value.min(own),
            (Self::AtLeast(value), Some(own)) => value.max(own),
            (Self::PercentOfOriginal(value), Some(own)) => (value * own / 100).max(1),
            (
                Self::Exactly(value)
                | Self::AtMost(value)
                | Self::AtLeast(value)
                | Self::PercentOfOriginal(value),
                _,
            ) => value,
        }
    }
}
