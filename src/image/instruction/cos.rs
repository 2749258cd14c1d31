//! COS's grammar: `imageMogr2` or `imageView2`, and then names and values between slashes. A `|`
//! joins several.

use super::{Argument, refused};
use crate::error::Error;
use crate::image::Plan;
use crate::image::plan::{Crop, Gravity, Limit, Mode, Quality, Resize, Step, Target};

pub(super) fn read(text: &str, plan: &mut Plan) -> Result<(), Error> {
    for command in text.split('|') {
        let (name, rest) = command.split_once('/').unwrap_or((command, ""));
        match name.to_ascii_lowercase().as_str() {
            "imagemogr2" => mogr(rest, plan)?,
            "imageview2" => view(rest, plan)?,
            _ => return Err(refused(name)),
        }
    }
    Ok(())
}

fn mogr(text: &str, plan: &mut Plan) -> Result<(), Error> {
    // The gravity may stand before or after its crop.
    let gravity = arguments(text).find(|it| it.name == "gravity");
    let gravity = gravity.map(|it| it.gravity(GRAVITIES)).transpose()?;
    for argument in arguments(text) {
        let step = match argument.name {
            "thumbnail" => Step::Resize(thumbnail(argument)?),
            "cut" => Step::Crop(cut(argument, gravity.unwrap_or_default())?),
            "crop" => Step::Crop(crop(argument, gravity.unwrap_or(Gravity(1, 1)))?),
            "rotate" => argument.rotation()?,
            "flip" => argument.flip()?,
            "gravity" => continue,
            _ => {
                setting(argument, plan)?;
                continue;
            }
        };
        plan.steps.push(step);
    }
    Ok(())
}

fn view(text: &str, plan: &mut Plan) -> Result<(), Error> {
    let (value, rest) = text.split_once('/').unwrap_or((text, ""));
    let name = "imageView2";
    let (mode, is_long_short) = Argument { name, value }.one_of(VIEW_MODES)?;
    let (mut w, mut h) = (None, None);
    for argument in arguments(rest) {
        match argument.name {
            "w" => w = Some(argument.side()?),
            "h" => h = Some(argument.side()?),
            _ => setting(argument, plan)?,
        }
    }
    if mode != Mode::Fit {
        (w, h) = (w.or(h), h.or(w));
    }
    let target = if is_long_short {
        Target::LongShort(w, h)
    } else {
        Target::WidthHeight(w, h)
    };
    let resize = Resize {
        mode,
        target,
        limit: Limit::OnlyShrink,
    };
    plan.steps.extend(w.or(h).map(|_| Step::Resize(resize)));
    Ok(())
}

/// What applies to the whole result, in either command.
fn setting(argument: Argument<'_>, plan: &mut Plan) -> Result<(), Error> {
    match argument.name {
        "auto-orient" => plan.auto_orient = Some(true),
        "strip" => plan.strips = true,
        "format" => plan.format = argument.format()?,
        "interlace" => argument.interlace()?,
        "quality" | "q" => {
            plan.quality = Some(match argument.value.strip_suffix('!') {
                Some(value) => Quality::Exactly(Argument { value, ..argument }.quality()?),
                None => Quality::AtMost(argument.quality()?),
            });
        }
        "rquality" | "rq" => plan.quality = Some(Quality::PercentOfOriginal(argument.quality()?)),
        "lquality" | "lq" => plan.quality = Some(Quality::AtLeast(argument.quality()?)),
        // A failure is still an error, since the original is never served in place of the result.
        "ignore-error" => drop(argument.flag()?),
        name => return Err(refused(name)),
    }
    Ok(())
}

fn thumbnail(argument: Argument<'_>) -> Result<Resize, Error> {
    let between = |start: &str, end: &str| {
        let value = argument.value.strip_prefix(start)?.strip_suffix(end)?;
        Some(Argument { value, ..argument })
    };
    let (mode, target, limit) = if let Some(height) = between("!x", "p") {
        let target = Target::Percent(100, height.percent()?);
        (Mode::Stretch, target, Limit::None)
    } else if let Some(width) = between("!", "px") {
        let target = Target::Percent(width.percent()?, 100);
        (Mode::Stretch, target, Limit::None)
    } else if let Some(both) = between("!", "p") {
        let percent = both.percent()?;
        (Mode::Fit, Target::Percent(percent, percent), Limit::None)
    } else if let Some(count) = between("", "@") {
        let target = Target::Pixels(count.number(1..=u32::MAX)?);
        (Mode::Fit, target, Limit::None)
    } else {
        let mut forms = BOXES.iter();
        let found = forms.find_map(|form| Some((between(form.0, form.1)?, form.2, form.3)));
        let (the_box, mode, limit) = found.unwrap_or((argument, Mode::Fit, Limit::None));
        let (width, height) = sides(the_box)?;
        (mode, Target::WidthHeight(width, height), limit)
    };
    Ok(Resize {
        mode,
        target,
        limit,
    })
}

fn crop(argument: Argument<'_>, gravity: Gravity) -> Result<Crop, Error> {
    let (width, height) = sides(argument)?;
    Ok(Crop {
        width,
        height,
        gravity,
        ..Crop::default()
    })
}

fn cut(argument: Argument<'_>, gravity: Gravity) -> Result<Crop, Error> {
    let parts = argument.value.split('x');
    let numbers = parts.map(|value| Argument { value, ..argument }.offset());
    let (width, height, x, y) = match numbers.collect::<Result<Vec<_>, _>>()?[..] {
        [width, height] if width.min(height) > 0 => (width, height, 0, 0),
        [width, height, x, y] if width.min(height) > 0 => (width, height, x, y),
        _ => return Err(argument.must_be("WIDTHxHEIGHTxDXxDY")),
    };
    Ok(Crop {
        x,
        y,
        width: Some(width),
        height: Some(height),
        gravity,
    })
}

/// `WxH`, of which one side may be left out.
fn sides(argument: Argument<'_>) -> Result<(Option<u32>, Option<u32>), Error> {
    let side = |value: &str| (!value.is_empty()).then(|| Argument { value, ..argument }.side());
    match argument.value.split_once('x') {
        None | Some(("", "")) => Err(argument.must_be("WIDTHxHEIGHT")),
        Some((width, height)) => Ok((side(width).transpose()?, side(height).transpose()?)),
    }
}

fn arguments(text: &str) -> impl Iterator<Item = Argument<'_>> {
    let mut parts = text.split('/').filter(|part| !part.is_empty());
    std::iter::from_fn(move || {
        let name = parts.next()?;
        let value = match name {
            "auto-orient" | "strip" => "",
            _ => parts.next().unwrap_or_default(),
        };
        Some(Argument { name, value })
    })
}

/// What stands before and after `WxH`, and what that makes of it.
const BOXES: &[(&str, &str, Mode, Limit)] = &[
    ("", ">", Mode::Fit, Limit::OnlyShrink),
    ("", "<", Mode::Fit, Limit::OnlyEnlarge),
    ("!", "r", Mode::Cover, Limit::None),
    ("", "!", Mode::Stretch, Limit::None),
];

/// With whether `w` and `h` are the long and the short side.
const VIEW_MODES: &[(&str, (Mode, bool))] = &[
    ("0", (Mode::Fit, true)),
    ("1", (Mode::Fill, false)),
    ("2", (Mode::Fit, false)),
    ("3", (Mode::Cover, false)),
    ("4", (Mode::Cover, true)),
    ("5", (Mode::Fill, true)),
];

#[rustfmt::skip]
const GRAVITIES: [&str; 9] = [
    "northwest", "north", "northeast", "west", "center", "east", "southwest", "south", "southeast",
];
