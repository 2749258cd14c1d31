//! Bounds the caller's text that an error or a log record repeats.

use std::borrow::Cow;

/// Beyond `limit` bytes the text is cut, and ends in `...`.
pub(crate) fn truncated(text: &str, limit: usize) -> Cow<'_, str> {
    match clip(text, limit) {
        start if start.len() < text.len() => format!("{start}...").into(),
        whole => whole.into(),
    }
}

/// A caller's text for a message: quoted, escaped and short.
pub(crate) fn quoted(text: &str) -> String {
    let start = &text[..text.ceil_char_boundary(MAX_QUOTED)];
    truncated(&format!("{start:?}"), MAX_QUOTED).into_owned()
}

/// The start of `text`, of at most `limit` bytes.
pub(crate) fn clip(text: &str, limit: usize) -> &str {
    &text[..text.floor_char_boundary(limit)]
}

/// Longer than any vendor's id or group name.
const MAX_QUOTED: usize = 160;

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
