//! The grammar of OSS and OBS: `image/`, and then steps such as `resize,m_fill,w_200,h_100`.

use super::{Argument, refused};
use crate::error::Error;
use crate::image::Plan;
use crate::image::plan::{Crop, Limit, Mode, Quality, Resize, Step, Target};

pub(super) fn read(text: &str, plan: &mut Plan) -> Result<(), Error> {
    let steps = text.strip_prefix("image/").ok_or_else(|| refused(text))?;
    for step in steps.split('/').filter(|step| !step.is_empty()) {
        let (name, value) = step.split_once(',').unwrap_or((step, ""));
        let whole = Argument { name, value };
        match name {
            "resize" => {
                // OpenIM joins the format to the resize with a comma.
                let (value, format) = value.split_once(",format,").unwrap_or((value, ""));
                plan.steps.push(Step::Resize(resize(value)?));
                if !format.is_empty() {
                    let (name, value) = ("format", format);
                    plan.format = Argument { name, value }.format()?;
                }
            }
            "crop" => plan.steps.push(Step::Crop(crop(value)?)),
            "rotate" => plan.steps.push(whole.rotation()?),
            "auto-orient" => plan.auto_orient = Some(whole.flag()?),
            "flip" => plan.steps.push(whole.flip()?),
            "format" => plan.format = whole.format()?,
            "interlace" => whole.interlace()?,
            "quality" => plan.quality = Some(quality(whole)?),
            _ => return Err(refused(name)),
        }
    }
    Ok(())
}

fn resize(text: &str) -> Result<Resize, Error> {
    let (mut mode, mut limit, mut colour) = (Mode::Fit, Limit::OnlyShrink, WHITE);
    let [mut width, mut height, mut long, mut short, mut percent] = [None; 5];
    for argument in arguments(text) {
        match argument.name {
            "m" => mode = argument.one_of(MODES)?,
            "w" => width = Some(argument.side()?),
            "h" => height = Some(argument.side()?),
            "l" => long = Some(argument.side()?),
            "s" => short = Some(argument.side()?),
            "p" => percent = Some(argument.percent()?),
            "limit" if argument.flag()? => limit = Limit::OnlyShrink,
            "limit" => limit = Limit::None,
            "color" => colour = read_colour(argument)?,
            _ => return Err(argument.refused()),
        }
    }
    if let Mode::Pad(own) = &mut mode {
        *own = colour;
    }
    let target = match (width.or(height), long.or(short), percent) {
        (None, None, None) => return Err(Error::invalid_argument("resize needs w, h, l, s or p")),
        // A percent over 100 asks for a larger image in so many words.
        (None, None, Some(percent)) => {
            (mode, limit) = (Mode::Fit, Limit::None);
            Target::Percent(percent, percent)
        }
        (Some(_), None, None) => Target::WidthHeight(width, height),
        (None, Some(_), None) => Target::LongShort(long, short),
        _ => return Err(refused(&format!("resize,{text}"))),
    };
    Ok(Resize {
        mode,
        target,
        limit,
    })
}

fn crop(text: &str) -> Result<Crop, Error> {
    let mut crop = Crop::default();
    for argument in arguments(text) {
        let side = || argument.offset().map(|side| (side > 0).then_some(side));
        match argument.name {
            "x" => crop.x = argument.offset()?,
            "y" => crop.y = argument.offset()?,
            "w" => crop.width = side()?,
            "h" => crop.height = side()?,
            "g" => crop.gravity = (argument.gravity(COMPASS)).or(argument.gravity(CORNERS))?,
            _ => return Err(argument.refused()),
        }
    }
    Ok(crop)
}

fn quality(step: Argument<'_>) -> Result<Quality, Error> {
    let mut found = None;
    for argument in arguments(step.value) {
        found = Some(match argument.name {
            // Of the two together, the absolute one counts.
            "q" => found.unwrap_or(Quality::PercentOfOriginal(argument.quality()?)),
            "Q" => Quality::AtMost(argument.quality()?),
            _ => return Err(argument.refused()),
        });
    }
    found.ok_or_else(|| step.must_be("q_N or Q_N"))
}

fn read_colour(argument: Argument<'_>) -> Result<u32, Error> {
    match hex::decode(argument.value).as_deref() {
        Ok(&[red, green, blue]) => Ok(u32::from_be_bytes([0, red, green, blue])),
        _ => Err(argument.must_be("six hexadecimal digits")),
    }
}

fn arguments(text: &str) -> impl Iterator<Item = Argument<'_>> {
    let parts = text.split(',').filter(|part| !part.is_empty());
    parts.map(|part| {
        let (name, value) = part.split_once('_').unwrap_or((part, ""));
        Argument { name, value }
    })
}

const WHITE: u32 = 0xff_ffff;

const MODES: &[(&str, Mode)] = &[
    ("lfit", Mode::Fit),
    ("mfit", Mode::Cover),
    ("fill", Mode::Fill),
    ("pad", Mode::Pad(WHITE)),
    ("fixed", Mode::Stretch),
];

/// OSS's names.
#[rustfmt::skip]
const COMPASS: [&str; 9] = ["nw", "north", "ne", "west", "center", "east", "sw", "south", "se"];
/// OBS's names.
#[rustfmt::skip]
const CORNERS: [&str; 9] = ["tl", "top", "tr", "left", "center", "right", "bl", "bottom", "br"];
