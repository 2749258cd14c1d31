//! One test of one fact about a request.

use std::net::IpAddr;

use ipnet::IpNet;
use jiff::Timestamp;

use super::facts::Found;
use super::wildcard::Wildcard;
use super::{Request, Truth};
use crate::dialect::policy::{Comparison, Fact, Grammar, NULL, Operator};
use crate::dialect::signing::starts_with_ignore_case;
use crate::wire::{percent, quoted};

#[derive(Debug)]
pub(super) enum Condition {
    Known(Test),
    /// Its operator and its key. The gateway cannot judge one of them, or a value.
    Unknown(String),
}

impl Condition {
    pub(super) fn parse(
        grammar: &Grammar,
        operator: &str,
        key: &str,
        texts: &[String],
    ) -> Result<Self, String> {
        let plain = operator.strip_suffix(grammar.if_exists);
        let has_variable = texts.iter().any(|text| text.contains("${") && text != NULL);
        let (Some(found), Some(fact), false) = (
            find_operator(grammar, plain.unwrap_or(operator)),
            find_fact(grammar, key),
            has_variable,
        ) else {
            return Ok(Self::Unknown(format!("{operator} {key}")));
        };
        let (comparison, is_negated) = match found {
            Operator::Is(comparison) => (comparison, false),
            Operator::IsNot(comparison) => (comparison, true),
        };

        let mut values = Vec::new();
        for text in texts.iter().filter(|text| *text != NULL) {
            let value = Value::parse(grammar, comparison, fact, text);
            values.push(value.ok_or_else(|| {
                format!("{} cannot compare with {}", quoted(operator), quoted(text))
            })?);
        }
        let if_absent = if comparison == Comparison::Absent {
            texts
                .iter()
                .any(|it| it.eq_ignore_ascii_case("true"))
                .into()
        } else if plain.is_some() {
            Truth::Yes
        } else if texts.iter().any(|text| text.is_empty() || text == NULL) {
            Truth::from(!is_negated)
        } else if is_negated {
            grammar
                .negation_holds_if_absent
                .map_or(Truth::Unknown, Truth::from)
        } else {
            Truth::No
        };
        Ok(Self::Known(Test {
            fact,
            values,
            is_negated,
            if_absent,
        }))
    }

    pub(super) fn holds(&self, request: &Request<'_>) -> Truth {
        let Self::Known(test) = self else {
            return Truth::Unknown;
        };
        match request.find(test.fact) {
            Found::Unknown => Truth::Unknown,
            Found::Absent => test.if_absent,
            Found::Text(text) => {
                let truth = Truth::any(test.values.iter().map(|value| value.matches(&text)));
                if test.is_negated { !truth } else { truth }
            }
        }
    }

    pub(super) fn tests_acl(&self) -> bool {
        matches!(self, Self::Known(test) if test.fact == Fact::CannedAcl)
    }

    pub(super) fn doubt(&self) -> Option<&str> {
        match self {
            Self::Known(_) => None,
            Self::Unknown(text) => Some(text),
        }
    }
}

#[derive(Debug)]
pub(super) struct Test {
    fact: Fact,
    /// One match is enough.
    values: Vec<Value>,
    is_negated: bool,
    if_absent: Truth,
}

#[derive(Debug)]
enum Value {
    Text(String),
    /// In lower case, as is the next.
    TextInAnyCase(String),
    LikeInAnyCase(Wildcard),
    Like(Wildcard),
    Network(IpNet),
    Number(Comparison, f64),
    /// Whether the key is to be present.
    Presence(bool),
}

impl Value {
    fn parse(grammar: &Grammar, comparison: Comparison, fact: Fact, text: &str) -> Option<Self> {
        let text = match fact {
            Fact::Parameter(_) | Fact::Version if grammar.encodes_parameters => {
                percent::decode(text).ok()?
            }
            _ => text.into(),
        };
        // The gateway reads these words in any letter case, so a respelling must not pass a `Deny`.
        let is_word = matches!(
            fact,
            Fact::CannedAcl | Fact::VendorHeader(_) | Fact::IsSecure
        );
        let like = |text: &str| Wildcard::new(text, grammar.has_single_wildcard);
        Some(match comparison {
            Comparison::Equal if !is_word => Self::Text(text.into_owned()),
            Comparison::Equal | Comparison::EqualInAnyCase => {
                let text = text.to_lowercase();
                if fact == Fact::IsSecure {
                    text.parse::<bool>().ok()?;
                }
                Self::TextInAnyCase(text)
            }
            Comparison::Like if is_word => Self::LikeInAnyCase(like(&text.to_lowercase())),
            Comparison::Like => Self::Like(like(&text)),
            Comparison::InNetwork if text.contains('*') => Self::Like(like(&text)),
            Comparison::InNetwork => {
                let address = || text.trim().parse::<IpAddr>().map(IpNet::from).ok();
                Self::Network(text.trim().parse().ok().or_else(address)?)
            }
            Comparison::Absent => Self::Presence(!text.to_lowercase().parse::<bool>().ok()?),
            _ => {
                let date = || Some(text.parse::<Timestamp>().ok()?.as_second() as f64);
                Self::Number(comparison, number(&text).or_else(date)?)
            }
        })
    }

    fn matches(&self, text: &str) -> Truth {
        let known = |holds: Option<bool>| holds.map_or(Truth::Unknown, Truth::from);
        match self {
            Self::Text(own) => (own == text).into(),
            Self::TextInAnyCase(own) => (*own == text.to_lowercase()).into(),
            Self::LikeInAnyCase(wildcard) => wildcard.matches(&text.to_lowercase()),
            Self::Like(wildcard) => wildcard.matches(text),
            Self::Network(network) => {
                known(text.parse::<IpAddr>().ok().map(|it| network.contains(&it)))
            }
            Self::Number(comparison, limit) => known(number(text).map(|found| match comparison {
                Comparison::Less => found < *limit,
                Comparison::AtMost => found <= *limit,
                Comparison::Greater => found > *limit,
                Comparison::AtLeast => found >= *limit,
                _ => found == *limit,
            })),
            Self::Presence(is_wanted) => (*is_wanted).into(),
        }
    }
}

fn find_operator(grammar: &Grammar, name: &str) -> Option<Operator> {
    let mut operators = grammar.operators.iter().copied().flatten();
    let (_, operator) = operators.find(|(known, _)| known.eq_ignore_ascii_case(name))?;
    Some(*operator)
}

fn find_fact(grammar: &Grammar, key: &str) -> Option<Fact> {
    let prefixes = grammar.key_prefixes.iter();
    let mut prefixes = prefixes.filter(|prefix| starts_with_ignore_case(key, prefix));
    prefixes.find_map(|prefix| {
        let (name, mut keys) = (key.get(prefix.len()..)?, grammar.keys.iter());
        let (_, fact) = keys.find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        Some(*fact)
    })
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}
