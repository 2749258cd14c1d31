//! A statement's actions. They are resolved to operations once, so that a request tests one bit.

use super::Truth;
use super::wildcard::Wildcard;
use crate::dialect::OperationName;
use crate::dialect::policy::Grammar;

/// An operation, with or without a version.
#[derive(Clone, Copy, Debug)]
pub(super) struct Action {
    pub(super) operation: OperationName,
    has_version: bool,
}

impl Action {
    pub(super) fn new(operation: OperationName, has_version: bool) -> Self {
        Self {
            operation,
            has_version,
        }
    }

    /// Its names in a grammar, without their prefix.
    pub(super) fn names(self, grammar: &Grammar) -> impl Iterator<Item = &'static str> + use<> {
        grammar.actions_of(self.operation, self.has_version)
    }

    fn all() -> impl Iterator<Item = Self> {
        let both = |operation: &_| [false, true].map(|version| Self::new(*operation, version));
        OperationName::ALL.iter().flat_map(both)
    }

    fn bit(self) -> u128 {
        const { assert!(2 * OperationName::ALL.len() <= u128::BITS as usize) };
        1 << (2 * self.operation as u32 + u32::from(self.has_version))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Actions(u128);

impl Actions {
    pub(super) fn contains(self, action: Action) -> bool {
        self.0 & action.bit() != 0
    }

    pub(super) fn iter(self) -> impl Iterator<Item = Action> {
        Action::all().filter(move |action| self.contains(*action))
    }

    pub(super) fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(super) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl FromIterator<Action> for Actions {
    fn from_iter<I: IntoIterator<Item = Action>>(actions: I) -> Self {
        Self(actions.into_iter().fold(0, |all, it| all | it.bit()))
    }
}

/// Every whole name that a grammar has for an action.
pub(super) struct ActionNames(Vec<(String, Action)>);

impl ActionNames {
    pub(super) fn of(grammar: &Grammar) -> Self {
        let mut names = Vec::new();
        for action in Action::all() {
            for name in action.names(grammar) {
                let prefixes = grammar.prefixes_of(action.operation).iter();
                names.extend(prefixes.map(|prefix| ([prefix, name].concat(), action)));
            }
        }
        Self(names)
    }

    pub(super) fn all(&self) -> Actions {
        self.0.iter().map(|(_, action)| *action).collect()
    }

    pub(super) fn matching(&self, pattern: &str, ignores_case: bool) -> Actions {
        let fold = |text: &str| {
            if ignores_case {
                text.to_ascii_lowercase()
            } else {
                text.to_owned()
            }
        };
        let wildcard = (pattern.contains(['*', '?'])).then(|| Wildcard::new(&fold(pattern), true));
        let matches = |name: &str| match &wildcard {
            Some(wildcard) => wildcard.matches(&fold(name)) == Truth::Yes,
            None if ignores_case => name.eq_ignore_ascii_case(pattern),
            None => name == pattern,
        };
        let found = self.0.iter().filter(|(name, _)| matches(name));
        found.map(|(_, action)| *action).collect()
    }
}
