//! Writes a plan as thumbor's URL. Every size is worked out here, so the vendor's rules hold and
//! the result can be checked.

use base64::prelude::{BASE64_URL_SAFE, Engine};
use bytes::Bytes;
use hmac::{Hmac, Mac};
use sha1::Sha1;

use super::layout::Layout;
use super::orientation::Orientation;
use super::{Format, Header, Plan, Rules, Size, cannot_carry};
use crate::error::Error;
use crate::wire::percent;

/// What thumbor is asked to do with one original.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Operation {
    /// The part of the URL between the signature and the source.
    pub(crate) path: String,
    pub(crate) format: Format,
    pub(crate) size: Size,
    /// The original's EXIF orientation, if the result keeps it. thumbor drops all EXIF data.
    tag: Orientation,
    is_from_gif: bool,
}

impl Operation {
    pub(crate) fn new(plan: &Plan, original: &Header, rules: &Rules) -> Result<Self, Error> {
        rules.check_input(original)?;
        let mut layout = Layout::new(original.size);
        let mut tag = original.orientation;
        if plan.auto_orient.unwrap_or(rules.auto_orients) {
            layout.turn(std::mem::take(&mut tag));
        }
        plan.steps.iter().try_for_each(|step| layout.apply(*step))?;

        let format = plan.format.unwrap_or(match original.format {
            // thumbor can write neither.
            Format::Bmp | Format::Tiff => Format::Png,
            own => own,
        });
        if plan.strips {
            tag = Orientation::UPRIGHT;
        } else if format != Format::Jpeg {
            // Viewers heed the tag only in a JPEG, so here the pixels are turned.
            let pending = std::mem::take(&mut tag);
            if plan.auto_orient.is_none() {
                layout.turn(pending);
            }
        }
        let bounds = rules.max_output;
        bounds.check("result", layout.size, original.frames)?;

        let is_from_gif = original.format == Format::Gif;
        if is_from_gif && (layout.padding.is_some() || layout.orientation.swaps_sides()) {
            return Err(cannot_carry("m_pad or rotate on a GIF"));
        }
        if original.frames > 1 && format == Format::Jpeg {
            return Err(cannot_carry("the format jpg for an animated GIF"));
        }
        let quality = plan.quality.map(|it| it.given(original.quality));
        Ok(Self {
            path: path(&layout, original.size, format, quality),
            format,
            size: layout.size,
            tag,
            is_from_gif,
        })
    }

    /// Differs for any two operations with different results.
    pub(crate) fn identity(&self) -> String {
        format!("{}/{}", self.path, self.tag.exif())
    }

    /// The image for the caller. thumbor skips what it does not know or may not do, without an error.
    pub(crate) fn finish(&self, result: Bytes) -> Result<Bytes, Error> {
        let Self { format, size, .. } = *self;
        let found = Header::read(&result, true).map(|it| (it.format, it.size));
        if self.is_from_gif && format != Format::Gif && found == Some((Format::Gif, size)) {
            return Err(Error::not_translatable(format!(
                "the format {} for a GIF needs USE_GIFSICLE_ENGINE = None in thumbor's config",
                format.name()
            )));
        }
        if found != Some((format, size)) {
            return Err(Error::bad_gateway(format!(
                "thumbor did not answer with the {} image of {size} that it was asked for",
                format.name()
            )));
        }
        if self.tag == Orientation::UPRIGHT {
            return Ok(result);
        }
        let (start, rest) = result.split_at_checked(2).unwrap_or_default();
        let tag = [self.tag.exif(), 0, 0, 0, 0, 0, 0];
        Ok([start, EXIF_ORIENTATION, &tag, rest].concat().into())
    }
}

/// `source` is the URL of the original.
pub(crate) fn signed_path(key: &Hmac<Sha1>, operation: &str, source: &str) -> String {
    let signed = format!("{operation}/{}", percent::encode(source));
    let signature = key.clone().chain_update(&signed).finalize().into_bytes();
    format!("/{}/{signed}", BASE64_URL_SAFE.encode(signature))
}

fn path(layout: &Layout, original: Size, format: Format, quality: Option<u32>) -> String {
    let crop = match layout.edges(original) {
        edges if edges == [0, 0, original.width, original.height] => String::new(),
        [left, top, right, bottom] => format!("{left}x{top}:{right}x{bottom}/"),
    };
    let (fit, mut filters) = match layout.padding {
        Some(colour) => ("fit-in/", format!("upscale():fill({colour:06x})")),
        None => ("", "stretch()".to_owned()),
    };
    // Half a turn is two flips, which need no filter.
    let turn = layout.orientation;
    let flips = turn.quarter_turns >= 2;
    let [across, down] = [turn.mirrors != flips, flips].map(|flips| if flips { "-" } else { "" });
    if turn.swaps_sides() {
        // thumbor turns anticlockwise.
        filters += ":rotate(270)";
    }
    filters += &format!(":format({})", format.name());
    match (quality, format) {
        (Some(quality), Format::Jpeg) => filters += &format!(":quality({quality})"),
        // At 100, thumbor writes another kind of WebP.
        (Some(quality), Format::Webp) => filters += &format!(":quality({})", quality.min(99)),
        _ => {}
    }
    let Size { width, height } = layout.size.turned(turn);
    format!("{crop}{fit}{across}{width}x{down}{height}/filters:{filters}")
}

/// A JPEG segment with one EXIF tag, up to the last byte of the tag's value.
const EXIF_ORIENTATION: &[u8] =
    b"\xff\xe1\0\x22Exif\0\0MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0";
