//! Lays out reports for a terminal. Keys and ids are callers' text, so everything that goes onto a
//! [`Page`] is made inert first, and colour only ever repeats what the words say.

use std::fmt::Write as _;
use std::io::{self, Write};

use anstyle::{AnsiColor, Style};
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

pub(super) const PLAIN: Style = Style::new();
pub(super) const BOLD: Style = Style::new().bold();
pub(super) const DIM: Style = Style::new().dimmed();
pub(super) const GOOD: Style = AnsiColor::Green.on_default();
pub(super) const WARNING: Style = AnsiColor::Yellow.on_default().bold();
pub(super) const BAD: Style = AnsiColor::Red.on_default().bold();

/// Text that is printed in one piece.
#[derive(Debug, Default)]
pub(super) struct Page(String);

impl Page {
    /// Adds a line that is never wrapped.
    pub(super) fn line(&mut self, indent: usize, style: Style, text: &str) {
        self.spans(indent, &[(style, text)]);
    }

    /// Like [`Self::line`], in several styles.
    pub(super) fn spans(&mut self, indent: usize, spans: &[(Style, &str)]) {
        self.0.push_str(&" ".repeat(indent));
        for (style, text) in spans {
            self.span(*style, &inert(text));
        }
        self.blank();
    }

    pub(super) fn blank(&mut self) {
        self.0.truncate(self.0.trim_end_matches(' ').len());
        self.0.push('\n');
    }

    /// Starts a section.
    pub(super) fn heading(&mut self, text: &str) {
        self.blank();
        self.line(0, BOLD, text);
    }

    /// Adds wrapped text that hangs from a label, which may be empty.
    pub(super) fn item(&mut self, indent: usize, (style, label): (Style, &str), text: &str) {
        let label = inert(label);
        let margin = indent + label.width();
        self.0.push_str(&" ".repeat(indent));
        self.span(style, &label);
        let mut column = margin;
        for word in inert(text).split(' ') {
            if column > margin && column + 1 + word.width() > WIDTH {
                self.blank();
                self.0.push_str(&" ".repeat(margin));
                column = margin;
            } else if column > margin {
                self.0.push(' ');
                column += 1;
            }
            self.0.push_str(word);
            column += word.width();
        }
        self.blank();
    }

    /// Adds aligned columns, with a rule above each group of rows.
    pub(super) fn table<const N: usize>(
        &mut self,
        indent: usize,
        head: [String; N],
        groups: &[Vec<[Cell; N]>],
    ) {
        let head = head.map(|title| (BOLD, title));
        let mut widths = [0; N];
        for row in groups.iter().flatten().chain([&head]) {
            for (width, (_, text)) in widths.iter_mut().zip(row) {
                *width = (inert(text).width() + GUTTER).max(*width);
            }
        }
        let rule = "─".repeat(widths.iter().sum::<usize>().saturating_sub(GUTTER));
        self.row(indent, &widths, &head);
        for group in groups {
            self.line(indent, DIM, &rule);
            group.iter().for_each(|row| self.row(indent, &widths, row));
        }
    }

    /// Writes to standard output, in colour if that is a terminal which wants it.
    pub(super) fn print(self) -> io::Result<()> {
        write_to(anstream::stdout().lock(), self.0.as_bytes())
    }

    fn row(&mut self, indent: usize, widths: &[usize], cells: &[Cell]) {
        self.0.push_str(&" ".repeat(indent));
        for (width, (style, text)) in widths.iter().zip(cells) {
            let text = inert(text);
            self.span(*style, &text);
            self.0.push_str(&" ".repeat(width - text.width()));
        }
        self.blank();
    }

    fn span(&mut self, style: Style, text: &str) {
        if !text.is_empty() {
            // Writing to a string cannot fail.
            let _ = write!(self.0, "{style}{text}{style:#}");
        }
    }
}

pub(super) type Cell = (Style, String);

pub(super) fn print_json(value: &impl Serialize) -> io::Result<()> {
    print((inert_json(&serde_json::to_string_pretty(value)?) + "\n").as_bytes())
}

/// JSON that is as inert as a page, and still parses to the same value.
pub(super) fn inert_json(json: &str) -> String {
    let mut shown = String::with_capacity(json.len());
    for character in json.chars() {
        if character != '\n' && is_active(character) {
            shown += &format!("\\u{:04x}", u32::from(character))
        } else {
            shown.push(character)
        }
    }
    shown
}

pub(super) fn print(text: &[u8]) -> io::Result<()> {
    write_to(io::stdout().lock(), text)
}

/// Spells out the characters that a terminal would obey or hide.
pub(super) fn inert(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if is_active(character) {
            shown.extend(character.escape_default())
        } else {
            shown.push(character)
        }
    }
    shown
}

/// Such as `a, b or c`.
pub(super) fn series(items: &[impl AsRef<str>], conjunction: &str) -> String {
    let items: Vec<&str> = items.iter().map(AsRef::as_ref).collect();
    match items.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} {conjunction} {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

/// Such as `1 route` or `2 routes`.
pub(super) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A reader that has seen enough, such as `head`, changes neither the work nor its exit status.
fn write_to(mut output: impl Write, text: &[u8]) -> io::Result<()> {
    match output.write_all(text).and_then(|()| output.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}

/// Control characters, and those that are invisible or reorder their neighbours.
fn is_active(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{61c}'
                | '\u{200b}'..='\u{200f}'
                | '\u{2028}'..='\u{202e}'
                | '\u{2060}'..='\u{2069}'
                | '\u{feff}'
        )
}

const WIDTH: usize = 100;
const GUTTER: usize = 3;
