//! Bucket patterns, and an index that finds the first of many to match.

use std::borrow::Cow;
use std::fmt;

use super::trie::Trie;

/// A bucket name with at most one `*`, which stands for any run of characters.
#[derive(Clone, Debug)]
pub(super) struct Pattern {
    prefix: String,
    /// What follows the `*`, if there is one.
    suffix: Option<String>,
}

impl Pattern {
    pub(super) fn any() -> Self {
        Self {
            prefix: String::new(),
            suffix: Some(String::new()),
        }
    }

    /// The error completes "it must".
    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._*".contains(&byte);
        if !text.bytes().all(is_allowed) {
            return Err("hold only letters, digits, `-`, `.`, `_` and one `*`");
        }
        if text.len() > MAX_LENGTH {
            return Err("be no longer than a bucket name can be");
        }
        let (prefix, suffix) = match text.split_once('*') {
            Some((_, suffix)) if suffix.contains('*') => return Err("hold at most one `*`"),
            Some((prefix, suffix)) => (prefix, Some(suffix.to_owned())),
            None => (text, None),
        };
        let prefix = prefix.to_owned();
        Ok(Self { prefix, suffix })
    }

    pub(super) fn has_wildcard(&self) -> bool {
        self.suffix.is_some()
    }

    /// What the `*` stands for in `name`, if `name` matches.
    pub(super) fn capture<'n>(&self, name: &'n str) -> Option<&'n str> {
        let rest = name.strip_prefix(&self.prefix)?;
        match &self.suffix {
            Some(suffix) => rest.strip_suffix(suffix),
            None => rest.is_empty().then_some(rest),
        }
    }

    pub(super) fn fill<'n>(&self, capture: &'n str) -> Cow<'n, str> {
        match self.suffix.as_deref() {
            Some("") if self.prefix.is_empty() => capture.into(),
            Some(suffix) => [&self.prefix, capture, suffix].concat().into(),
            None => self.prefix.clone().into(),
        }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.fill("*"))
    }
}

/// Numbered patterns, by prefix and then by suffix.
#[derive(Debug, Default)]
pub(super) struct PatternIndex(Trie<Endings>);

impl PatternIndex {
    /// Numbers must be inserted in rising order.
    pub(super) fn insert(&mut self, pattern: &Pattern, number: usize) {
        let endings = self.0.slot(pattern.prefix.bytes()).get_or_insert_default();
        let slot = match &pattern.suffix {
            Some(suffix) => endings.suffixes.slot(suffix.bytes().rev()),
            None => &mut endings.exact,
        };
        slot.get_or_insert(number);
    }

    /// The lowest number of any pattern that matches `name`.
    pub(super) fn first_match(&self, name: &str) -> Option<usize> {
        let matches = self.0.prefixes(name.bytes()).flat_map(|(length, endings)| {
            let rest = name.bytes().rev().take(name.len() - length);
            let exact = endings.exact.filter(|_| length == name.len());
            let wild = endings.suffixes.prefixes(rest).map(|(_, number)| *number);
            wild.chain(exact)
        });
        matches.min()
    }
}

#[derive(Debug, Default)]
struct Endings {
    exact: Option<usize>,
    suffixes: Trie<usize>,
}

const MAX_LENGTH: usize = 255;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_index_agrees_with_trying_each_pattern_in_turn() {
        let mut random = fastrand::Rng::with_seed(7);
        let mut word = move || -> String {
            (0..random.usize(..4))
                .map(|_| random.char('a'..='b'))
                .collect()
        };
        for round in 0..300 {
            let mut index = PatternIndex::default();
            let mut patterns = Vec::new();
            for number in 0..6 {
                let star = if (round + number) % 3 == 0 { "" } else { "*" };
                let pattern = Pattern::parse(&(word() + star + &word())).unwrap();
                index.insert(&pattern, number);
                patterns.push(pattern);
            }
            for _ in 0..30 {
                let name = word() + &word();
                let first = patterns.iter().position(|p| p.capture(&name).is_some());
                assert_eq!(index.first_match(&name), first, "{name} in {patterns:?}");
            }
        }
    }
}
