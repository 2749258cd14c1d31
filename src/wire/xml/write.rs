//! Writes a UTF-8 document with no whitespace between elements, which some SDKs cannot skip.

use crate::wire::text::all;

/// Names and attributes are the code's own, and are written as they are. Text is escaped.
pub(crate) struct Writer(String);

impl Writer {
    /// A whole document, whose root has the content that `fill` writes.
    pub(crate) fn document(
        root: &str,
        namespace: Option<&str>,
        fill: impl FnOnce(&mut Self),
    ) -> String {
        let mut writer = Self(String::with_capacity(USUAL_DOCUMENT));
        writer
            .0
            .push_str(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
        let namespace = namespace.map(|namespace| ("xmlns", namespace));
        writer.element(root, namespace.as_slice(), fill);
        writer.0
    }

    #[inline]
    pub(crate) fn element(
        &mut self,
        name: &str,
        attributes: &[(&str, &str)],
        fill: impl FnOnce(&mut Self),
    ) {
        self.markup(["<", name]);
        for (name, value) in attributes {
            self.markup([" ", name, "=\"", value, "\""]);
        }
        self.markup([">"]);
        fill(self);
        self.markup(["</", name, ">"]);
    }

    #[inline]
    pub(crate) fn leaf(&mut self, name: &str, text: &str) {
        self.element(name, &[], |writer| writer.text(text));
    }

    pub(super) fn text(&mut self, text: &str) {
        escape(text, &mut self.0);
    }

    #[inline]
    fn markup<const N: usize>(&mut self, pieces: [&str; N]) {
        for piece in pieces {
            self.0.push_str(piece);
        }
    }
}

/// Control characters become references, so that a key's `\r` survives the reader's normalising.
fn escape(mut text: &str, out: &mut String) {
    let is_special = |byte: u8| matches!(byte, b'<' | b'>' | b'&' | b'"' | ..b' ');
    if all(text, |byte| !is_special(byte)) {
        return out.push_str(text);
    }
    while let Some(index) = text.bytes().position(is_special) {
        out.push_str(&text[..index]);
        match text.as_bytes()[index] {
            b'<' => out.push_str("&lt;"),
            b'>' => out.push_str("&gt;"),
            b'&' => out.push_str("&amp;"),
            b'"' => out.push_str("&quot;"),
            control => out.push_str(&format!("&#{control};")),
        }
        text = &text[index + 1..];
    }
    out.push_str(text);
}

const USUAL_DOCUMENT: usize = 2048;
