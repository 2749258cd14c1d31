//! Text with wildcards, as actions, resources, conditions and Referer rules have it.

use wildmatch::WildMatchPattern;

use super::Truth;

/// `*` stands for any run of characters. A `?` that stands for one is kept as NUL, which no key has.
#[derive(Debug)]
pub(super) struct Wildcard(WildMatchPattern<'*', '\0'>);

impl Wildcard {
    pub(super) fn new(text: &str, has_single: bool) -> Self {
        if has_single {
            Self(WildMatchPattern::new(&text.replace('?', "\0")))
        } else {
            Self(WildMatchPattern::new(text))
        }
    }

    pub(super) fn matches(&self, text: &str) -> Truth {
        if text.len() > MAX_TEXT {
            return Truth::Unknown;
        }
        self.0.matches(text).into()
    }
}

/// Bounds the work of a match. No vendor has a longer key, and no browser sends a longer Referer.
const MAX_TEXT: usize = 4096;
