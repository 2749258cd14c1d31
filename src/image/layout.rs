//! Folds the steps of a plan into what thumbor does once each: crop, resize, pad and turn.

use super::orientation::Orientation;
use super::plan::{Crop, Gravity, Limit, Mode, Resize, Step, Target};
use super::{Size, cannot_carry};
use crate::error::Error;

#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    /// The part of the original that is shown.
    area: Area,
    /// Of the result, after it is turned.
    pub(super) size: Size,
    pub(super) orientation: Orientation,
    /// The colour around the area, if that does not fill the result.
    pub(super) padding: Option<u32>,
    is_stretched: bool,
}

impl Layout {
    pub(super) fn new(size: Size) -> Self {
        Self {
            area: Area::WHOLE,
            size,
            orientation: Orientation::UPRIGHT,
            padding: None,
            is_stretched: false,
        }
    }

    pub(super) fn apply(&mut self, step: Step) -> Result<(), Error> {
        match step {
            Step::Turn(turn) => self.turn(turn),
            _ if self.padding.is_some() => {
                return Err(cannot_carry("a resize or a crop after m_pad"));
            }
            Step::Resize(resize) => self.resize(resize)?,
            Step::Crop(crop) => self.crop(crop)?,
        }
        Ok(())
    }

    pub(super) fn turn(&mut self, turn: Orientation) {
        self.orientation = self.orientation.then(turn);
        self.size = self.size.turned(turn);
    }

    /// The left, top, right and bottom edges of the area, in the pixels of the original.
    pub(super) fn edges(&self, original: Size) -> [u32; 4] {
        let span = |(start, end): (f64, f64), side: u32| {
            let pixel = |share: f64| (share * f64::from(side)).round() as u32;
            let start = pixel(start).min(side - 1);
            (start, pixel(end).clamp(start + 1, side))
        };
        let (left, right) = span(self.area.across, original.width);
        let (top, bottom) = span(self.area.down, original.height);
        [left, top, right, bottom]
    }

    fn resize(&mut self, resize: Resize) -> Result<(), Error> {
        let (width, height) = (f64::from(self.size.width), f64::from(self.size.height));
        let (across, down) = self.scales(resize);
        let (small, large) = (across.min(down), across.max(down));
        let (x_scale, y_scale) = match resize.mode {
            Mode::Fit | Mode::Pad(_) => (small, small),
            Mode::Cover | Mode::Fill => (large, large),
            Mode::Stretch => (across, down),
        };
        match resize.limit {
            Limit::OnlyShrink if x_scale.max(y_scale) > 1.0 => return Ok(()),
            Limit::OnlyEnlarge if x_scale.min(y_scale) < 1.0 => return Ok(()),
            _ => {}
        }

        let side = |length: f64| (length.round() as u32).max(1);
        let the_box = Size::new(side(width * across), side(height * down));
        self.size = Size::new(side(width * x_scale), side(height * y_scale));
        self.is_stretched |= x_scale != y_scale;
        match resize.mode {
            Mode::Fill => self.crop(Crop {
                width: Some(the_box.width),
                height: Some(the_box.height),
                gravity: Gravity(1, 1),
                ..Crop::default()
            })?,
            Mode::Pad(_) if self.is_stretched => return Err(cannot_carry("m_pad after m_fixed")),
            Mode::Pad(colour) if self.size != the_box => {
                (self.size, self.padding) = (the_box, Some(colour));
            }
            _ => {}
        }
        Ok(())
    }

    /// The width and the height of the box, each as a multiple of the image's.
    fn scales(&self, resize: Resize) -> (f64, f64) {
        let Size { width, height } = self.size;
        let sides = match resize.target {
            Target::WidthHeight(width, height) => (width, height),
            Target::LongShort(long, short) if width >= height => (long, short),
            Target::LongShort(long, short) => (short, long),
            Target::Percent(across, down) => {
                return (f64::from(across) / 100.0, f64::from(down) / 100.0);
            }
            Target::Pixels(pixels) => {
                // Rounding down keeps the result within the count.
                let scale = (f64::from(pixels) / self.size.pixels() as f64).sqrt();
                let whole = |side: u32| Some(((f64::from(side) * scale) as u32).max(1));
                (whole(width), whole(height))
            }
        };
        let scale = |wanted: u32, own: u32| f64::from(wanted) / f64::from(own);
        match (sides, resize.mode) {
            ((Some(w), None), Mode::Fit | Mode::Cover) => (scale(w, width), scale(w, width)),
            ((None, Some(h)), Mode::Fit | Mode::Cover) => (scale(h, height), scale(h, height)),
            // In the other modes, one side stands for both.
            ((w, h), _) => (
                scale(w.or(h).unwrap_or(width), width),
                scale(h.or(w).unwrap_or(height), height),
            ),
        }
    }

    fn crop(&mut self, crop: Crop) -> Result<(), Error> {
        let size = self.size;
        let span = |side: u32, wanted: Option<u32>, gravity: u8, offset: u32| {
            let wanted = wanted.map_or(side, |wanted| wanted.min(side));
            let start = u64::from(side - wanted) * u64::from(gravity) / 2 + u64::from(offset);
            let start = u32::try_from(start).ok().filter(|start| *start < side)?;
            let length = wanted.min(side - start);
            let share = |pixel: u32| f64::from(pixel) / f64::from(side);
            Some((length, (share(start), share(start + length))))
        };
        let across = span(size.width, crop.width, crop.gravity.0, crop.x);
        let down = span(size.height, crop.height, crop.gravity.1, crop.y);
        let ((width, across), (height, down)) = across.zip(down).ok_or_else(|| {
            Error::invalid_argument(format!(
                "the crop starts outside the image, which is {size}"
            ))
        })?;
        let part = Area { across, down }.before(self.orientation);
        self.area = self.area.part(part);
        self.size = Size::new(width, height);
        Ok(())
    }
}

/// Where a rectangle starts and ends, as shares of the sides of the image.
#[derive(Clone, Copy, Debug)]
struct Area {
    across: (f64, f64),
    down: (f64, f64),
}

impl Area {
    const WHOLE: Self = Self {
        across: (0.0, 1.0),
        down: (0.0, 1.0),
    };

    /// Where it was before the image was turned.
    fn before(mut self, orientation: Orientation) -> Self {
        let reversed = |(start, end): (f64, f64)| (1.0 - end, 1.0 - start);
        for _ in 0..orientation.quarter_turns {
            (self.across, self.down) = (self.down, reversed(self.across));
        }
        if orientation.mirrors {
            self.across = reversed(self.across);
        }
        self
    }

    fn part(self, part: Self) -> Self {
        let within = |(start, end): (f64, f64), (from, to): (f64, f64)| {
            (start + (end - start) * from, start + (end - start) * to)
        };
        Self {
            across: within(self.across, part.across),
            down: within(self.down, part.down),
        }
    }
}
