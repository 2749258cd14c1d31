//! Bounds the caller's text that an error or a log record repeats.

use std::fmt::{self, Display, Write};

/// `value` as text. Beyond `limit` bytes it is cut, and ends in `...`.
pub(crate) fn truncated(value: impl Display, limit: usize) -> String {
    let mut out = Bounded {
        text: String::with_capacity(limit.min(USUAL_TEXT)),
        limit,
    };
    if write!(out, "{value}").is_err() {
        out.text.push_str("...");
    }
    out.text
}

/// A caller's text for a message: quoted, escaped and short.
pub(crate) fn quoted(text: &str) -> String {
    truncated(format_args!("{text:?}"), MAX_QUOTED)
}

/// Fails when it is full, which stops the formatting.
struct Bounded {
    text: String,
    limit: usize,
}

impl Write for Bounded {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let fits = text.floor_char_boundary(self.limit - self.text.len());
        self.text.push_str(&text[..fits]);
        if fits == text.len() {
            Ok(())
        } else {
            Err(fmt::Error)
        }
    }
}

/// Longer than any vendor's id or group name.
const MAX_QUOTED: usize = 160;
const USUAL_TEXT: usize = 256;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_cut_between_characters() {
        assert_eq!(truncated("文件", 6), "文件");
        assert_eq!(truncated("文件", 5), "文...");
        assert_eq!(quoted(&"\n".repeat(1000)).len(), MAX_QUOTED + 3);
    }
}
