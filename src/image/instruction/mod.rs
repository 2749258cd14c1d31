//! Reads the vendors' instructions. Each is read whole, or refused by the name of the part that
//! cannot be carried.

use std::ops::RangeInclusive;

use super::orientation::Orientation;
use super::plan::{Gravity, Step};
use super::{Format, Plan, Rules, cannot_carry};
use crate::error::Error;
use crate::wire::quoted;

mod cos;
mod oss;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Grammar {
    /// `image/resize,w_200/format,webp`, as the value of one of these parameters.
    Oss(&'static [&'static str]),
    /// `imageMogr2/thumbnail/200x/format/webp`, as the name of a parameter.
    Cos,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Instruction<'a> {
    Plan(Plan),
    Style(&'a str),
}

impl Rules {
    /// Reads a parameter that asks for processing.
    pub(crate) fn instruction<'a>(
        &self,
        name: &'a str,
        value: &'a str,
    ) -> Result<Instruction<'a>, Error> {
        // A link that was encoded once more has its `=` in the name.
        let (name, value) = match name.split_once('=') {
            Some(parameter) if value.is_empty() => parameter,
            _ => (name, value),
        };
        let text = match self.grammar {
            Grammar::Oss(names) if names.iter().any(|it| it.eq_ignore_ascii_case(name)) => value,
            _ if value.is_empty() => name,
            _ => return Err(refused(&format!("{name}={value}"))),
        };
        match text.strip_prefix("style/") {
            Some(style) => Ok(Instruction::Style(style)),
            None => self.plan(text).map(Instruction::Plan),
        }
    }

    /// Whether a parameter is an instruction that has lost its name, as some applications send it.
    pub(crate) fn is_nameless(&self, name: &str) -> bool {
        matches!(self.grammar, Grammar::Oss(_)) && name.starts_with("image/")
    }

    /// Reads an instruction, or the text of a style.
    pub(crate) fn plan(&self, text: &str) -> Result<Plan, Error> {
        let mut plan = Plan::default();
        match self.grammar {
            Grammar::Oss(_) => oss::read(text, &mut plan)?,
            Grammar::Cos => cos::read(text, &mut plan)?,
        }
        if plan.steps.len() > self.max_steps {
            return Err(Error::invalid_argument(format!(
                "an image instruction may have at most {} steps",
                self.max_steps
            )));
        }
        Ok(plan)
    }
}

/// A part of an instruction, such as `w` and `200`.
#[derive(Clone, Copy)]
struct Argument<'a> {
    name: &'a str,
    value: &'a str,
}

impl Argument<'_> {
    fn number(self, range: RangeInclusive<u32>) -> Result<u32, Error> {
        let is_plain = self.value.bytes().all(|byte| byte.is_ascii_digit());
        let number = self.value.parse().ok();
        let number = number.filter(|number| is_plain && range.contains(number));
        number.ok_or_else(|| {
            let (first, last) = range.into_inner();
            self.must_be(&format!("a number from {first} to {last}"))
        })
    }

    fn side(self) -> Result<u32, Error> {
        self.number(1..=MAX_SIDE)
    }

    fn offset(self) -> Result<u32, Error> {
        self.number(0..=MAX_SIDE)
    }

    fn percent(self) -> Result<u32, Error> {
        self.number(1..=1000)
    }

    fn quality(self) -> Result<u32, Error> {
        self.number(0..=100).map(|quality| quality.max(1))
    }

    fn flag(self) -> Result<bool, Error> {
        self.number(0..=1).map(|number| number == 1)
    }

    fn one_of<T: Copy>(self, choices: &[(&str, T)]) -> Result<T, Error> {
        let is_it = |(name, _): &&(&str, T)| name.eq_ignore_ascii_case(self.value);
        let found = choices.iter().find(is_it);
        found.map(|(_, it)| *it).ok_or_else(|| self.refused())
    }

    fn format(self) -> Result<Option<Format>, Error> {
        self.one_of(&[
            ("jpg", Some(Format::Jpeg)),
            ("jpeg", Some(Format::Jpeg)),
            ("png", Some(Format::Png)),
            ("gif", Some(Format::Gif)),
            ("webp", Some(Format::Webp)),
            ("src", None),
        ])
    }

    /// `names` go through the grid row by row.
    fn gravity(self, names: [&str; 9]) -> Result<Gravity, Error> {
        let mut cells = (0..).zip(names);
        let found = cells.find(|(_, name)| name.eq_ignore_ascii_case(self.value));
        let (cell, _) = found.ok_or_else(|| self.refused())?;
        Ok(Gravity(cell % 3, cell / 3))
    }

    fn rotation(self) -> Result<Step, Error> {
        match self.number(0..=360)? {
            degrees if degrees % 90 == 0 => {
                Ok(Step::Turn(Orientation::new(false, (degrees / 90) as u8)))
            }
            _ => Err(self.refused()),
        }
    }

    fn flip(self) -> Result<Step, Error> {
        self.one_of(&[
            ("horizontal", Step::Turn(Orientation::FLIP_HORIZONTAL)),
            ("vertical", Step::Turn(Orientation::FLIP_VERTICAL)),
        ])
    }

    /// thumbor writes progressive JPEG, and cannot be asked not to.
    fn interlace(self) -> Result<(), Error> {
        self.flag()?.then_some(()).ok_or_else(|| self.refused())
    }

    fn must_be(self, what: &str) -> Error {
        let [name, value] = [self.name, self.value].map(quoted);
        Error::invalid_argument(format!(
            "in the image instruction, {name} must be {what}, not {value}"
        ))
    }

    fn refused(self) -> Error {
        refused(format!("{} {}", self.name, self.value).trim_end())
    }
}

fn refused(part: &str) -> Error {
    cannot_carry(format_args!("the image instruction {}", quoted(part)))
}

/// More than any vendor takes. The vendor's own limits apply to the result.
const MAX_SIDE: u32 = 100_000;
