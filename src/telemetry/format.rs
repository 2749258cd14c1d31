//! Keeps each log record to one line of bounded size, whatever a caller or a store has put in it.

use std::fmt;
use std::io::{self, Write};

use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing_subscriber::field::RecordFields;
use tracing_subscriber::fmt::FormatFields;
use tracing_subscriber::fmt::format::Writer;

use crate::wire::{all_bytes, clip};

/// Writes the fields of a text record. No value can begin another record or drive a terminal.
pub(super) struct TextFields;

impl<'w> FormatFields<'w> for TextFields {
    fn format_fields<R: RecordFields>(&self, mut out: Writer<'w>, fields: R) -> fmt::Result {
        let mut line = Line(String::with_capacity(USUAL_RECORD));
        fields.record(&mut line);
        out.write_str(line.0.strip_prefix(' ').unwrap_or_default())
    }
}

struct Line(String);

impl Line {
    fn name(&mut self, field: &Field) {
        self.0.push(' ');
        self.0.push_str(field.name());
        self.0.push('=');
    }
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        let needs_no_escape = |byte| is_plain(byte) & (byte != b'"') & (byte != b'\\');
        if value.len() + 2 > MAX_FIELD || !all_bytes(value.as_bytes(), needs_no_escape) {
            return self.record_debug(field, &value);
        }
        self.name(field);
        self.0.push('"');
        self.0.push_str(value);
        self.0.push('"');
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match field.name() {
            "message" => self.0.push(' '),
            _ => self.name(field),
        }
        let start = self.0.len();
        let _ = fmt::write(&mut self.0, format_args!("{value:?}"));
        if self.0.len() - start > MAX_FIELD || !all_bytes(&self.0.as_bytes()[start..], is_plain) {
            let mut text = self.0.split_off(start);
            shorten(&mut text);
            text.chars().for_each(|character| match character {
                _ if character.is_control() => self.0.extend(character.escape_debug()),
                _ => self.0.push(character),
            });
        }
    }
}

fn is_plain(byte: u8) -> bool {
    matches!(byte, b' '..=b'~')
}

/// Shortens the fields of JSON records, which it is given one at a time.
pub(super) struct BoundedJson<W>(pub(super) W);

impl<W: Write> Write for BoundedJson<W> {
    fn write(&mut self, record: &[u8]) -> io::Result<usize> {
        if record.len() <= MAX_FIELD {
            return self.0.write_all(record).map(|()| record.len());
        }
        let mut fields: serde_json::Map<_, _> = serde_json::from_slice(record)?;
        for value in fields.values_mut() {
            if let Value::String(text) = value {
                shorten(text);
            }
        }
        let line = format!("{}\n", Value::Object(fields));
        self.0.write_all(line.as_bytes()).map(|()| record.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

fn shorten(text: &mut String) {
    if text.len() > MAX_FIELD {
        let quote = if text.starts_with('"') { "\"" } else { "" };
        *text = format!("{}...{quote}", clip(text, MAX_FIELD));
    }
}

const MAX_FIELD: usize = 16 << 10;
const USUAL_RECORD: usize = 1024;

#[cfg(test)]
mod tests {
    use std::fs;

    use tracing_subscriber::prelude::*;

    use super::*;
    use crate::config::LogFormat;
    use crate::telemetry::log;

    fn written(format: LogFormat, log: impl FnOnce()) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        let path = file.path().to_owned();
        let output = move || fs::File::options().append(true).open(&path).unwrap();
        let subscriber = tracing_subscriber::registry().with(log::formatter(format, output));
        tracing::subscriber::with_default(subscriber, log);
        fs::read_to_string(file.path()).unwrap()
    }

    /// The text record that `log` writes, without its time.
    fn record(log: impl FnOnce()) -> String {
        let written = written(LogFormat::Text, log);
        let (time, rest) = written.split_once(' ').unwrap();
        let parsed: jiff::Timestamp = time.parse().unwrap();
        assert_eq!(format!("{parsed:.6}"), time);
        rest.to_owned()
    }

    #[test]
    fn a_record_is_its_message_and_then_the_fields_that_have_values() {
        let log = || tracing::info!(target: "t", key = "a b", size = 3, id = None::<u8>, "sent");
        assert_eq!(record(log), " INFO t: sent key=\"a b\" size=3\n");
    }

    #[test]
    fn no_value_can_end_its_quotes_or_its_line() {
        let shown = "é\n\x1b[2J\u{9b}";
        let log = || tracing::warn!(target: "t", quote = "a\"", slash = "\\", line = "\n", %shown);
        let expected = r#" WARN t: quote="a\"" slash="\\" line="\n" shown=é\n\u{1b}[2J\u{9b}"#;
        assert_eq!(record(log), format!("{expected}\n"));
    }

    #[test]
    fn a_huge_field_is_cut_and_the_rest_of_its_record_stays() {
        let log = || tracing::warn!(huge = "中".repeat(1 << 20), last = 7);
        let (text, json) = (record(log), written(LogFormat::Json, log));
        assert!(text.len().max(json.len()) < MAX_FIELD + 200);
        assert!(text.ends_with("中...\" last=7\n"));
        assert_eq!(serde_json::from_str::<Value>(&json).unwrap()["last"], 7);
    }
}
