//! Image processing as one more dialect. A vendor's instruction is read into a neutral [`Plan`].
//! With the [`Header`] of the original, the plan becomes thumbor's [`Operation`].
//!
//! Everything here is pure, and nothing decodes pixels.

use crate::error::Error;

mod header;
mod instruction;
mod layout;
mod orientation;
mod plan;
#[cfg(test)]
mod tests;
mod thumbor;

pub(crate) use header::{Format, Header, Size};
pub(crate) use instruction::{Grammar, Instruction};
pub(crate) use plan::Plan;
pub(crate) use thumbor::{Operation, signed_path};

/// What a vendor's image processing takes.
#[derive(Debug)]
pub(crate) struct Rules {
    pub(crate) grammar: Grammar,
    /// The size of the original, in bytes.
    pub(crate) max_length: usize,
    pub(crate) max_input: Bounds,
    pub(crate) max_output: Bounds,
    pub(crate) max_frames: u32,
    pub(crate) max_steps: usize,
    /// Whether the original is turned upright first, unless the instruction says otherwise.
    pub(crate) auto_orients: bool,
    /// The error code for a file that is no image.
    pub(crate) not_an_image: &'static str,
    /// The parameter that lists a bucket's styles at its own host.
    pub(crate) lists_styles: Option<&'static str>,
}

impl Rules {
    pub(crate) fn check_length(&self, length: u64) -> Result<(), Error> {
        let limit = self.max_length;
        if length <= limit as u64 {
            return Ok(());
        }
        Err(too_large(format!(
            "the original has {length} bytes, and the limit is {limit}"
        )))
    }

    pub(crate) fn unreadable(&self) -> Error {
        let message =
            "the object is not a JPEG, PNG, BMP, GIF, WebP or TIFF image that can be read";
        Error::bad_request(self.not_an_image, message)
    }

    fn check_input(&self, original: &Header) -> Result<(), Error> {
        let (frames, limit) = (original.frames, self.max_frames);
        if frames > limit {
            return Err(too_large(format!(
                "the original has {frames} frames, and the limit is {limit}"
            )));
        }
        self.max_input.check("original", original.size, frames)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub(crate) side: u32,
    pub(crate) pixels: u64,
}

impl Bounds {
    fn check(self, what: &str, size: Size, frames: u32) -> Result<(), Error> {
        let Self { side, pixels } = self;
        let total = size.pixels().saturating_mul(frames.into());
        if size.width.max(size.height) <= side && total <= pixels {
            return Ok(());
        }
        Err(too_large(format!(
            "the {what} is {size}, and the limits are {side} pixels a side and {pixels} in all frames"
        )))
    }
}

fn too_large(message: String) -> Error {
    Error::bad_request("ImageTooLarge", message)
}

/// The refusal of a part of an instruction. None is ever skipped.
pub(crate) fn cannot_carry(what: impl std::fmt::Display) -> Error {
    Error::not_translatable(format!("{what} cannot be carried to thumbor"))
}
