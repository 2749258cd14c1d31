//! Writes a UTF-8 document with no whitespace between elements, which some SDKs cannot skip.

use crate::wire::all_bytes;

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
        self.0.push('<');
        self.0.push_str(name);
        for (name, value) in attributes {
            self.0.push(' ');
            self.0.push_str(name);
            self.0.push_str("=\"");
            self.0.push_str(value);
            self.0.push('"');
        }
        self.0.push('>');
        fill(self);
        self.0.push_str("</");
        self.0.push_str(name);
        self.0.push('>');
    }

    pub(crate) fn leaf(&mut self, name: &str, text: &str) {
        self.element(name, &[], |writer| writer.text(text));
    }

    pub(super) fn text(&mut self, text: &str) {
        if all_bytes(text.as_bytes(), |byte| !is_escaped(byte)) {
            return self.0.push_str(text);
        }
        escape(text, &mut self.0);
    }
}

/// Control characters become references, so that a key's `\r` survives the reader's normalising.
fn escape(mut text: &str, out: &mut String) {
    while let Some(index) = text.bytes().position(is_escaped) {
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

pub(super) fn is_escaped(byte: u8) -> bool {
    (byte < b' ') | (byte == b'<') | (byte == b'>') | (byte == b'&') | (byte == b'"')
}

const USUAL_DOCUMENT: usize = 2048;
