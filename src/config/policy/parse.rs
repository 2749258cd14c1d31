//! Reads a policy's text into statements.

use serde_json::Value;

use super::action::{ActionNames, Actions};
use super::condition::Condition;
use super::json::{self, Object, list, texts};
use super::principal::Principals;
use super::resource::Resources;
use super::{Effect, Policy, Statement};
use crate::config::{ConfigError, document};
use crate::dialect::policy::{Grammar, SERVICE_PRINCIPALS};
use crate::wire::quoted;

/// What a policy is attached to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subject<'a> {
    /// The region of the caller's cloud, if the config gives one.
    pub(crate) region: Option<&'a str>,
    /// The id of the account whose user, role or session it limits. `None` for a bucket's policy.
    pub(crate) account: Option<&'a str>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum PolicyError {
    #[error("it has more than {0} characters")]
    TooLong(usize),
    #[error("{0}")]
    Malformed(String),
}

impl Policy {
    pub(crate) fn parse(
        grammar: &'static Grammar,
        subject: Subject<'_>,
        text: &str,
    ) -> Result<Self, PolicyError> {
        if text.chars().filter(|it| !it.is_whitespace()).count() > grammar.max_length {
            return Err(PolicyError::TooLong(grammar.max_length));
        }
        let text = text.trim_start_matches('\u{feff}');
        let root = json::parse(text, grammar.keeps_last_duplicate)
            .map_err(|error| PolicyError::Malformed(format!("it is not valid JSON: {error}")))?;
        let reader = Reader {
            grammar,
            subject,
            names: ActionNames::of(grammar),
        };
        Ok(Self {
            grammar,
            known: reader.names.all(),
            statements: reader.statements(&root).map_err(PolicyError::Malformed)?,
        })
    }

    /// Reads a `policy` of the config. When no file is read, the result allows nothing.
    pub(in crate::config) fn read(
        grammar: &'static Grammar,
        subject: Subject<'_>,
        value: document::Value<'_>,
    ) -> Result<Self, ConfigError> {
        let text = value.text_or_file()?;
        Self::parse(
            grammar,
            subject,
            text.as_deref().unwrap_or(r#"{"Statement": []}"#),
        )
        .map_err(|error| value.error(format!("this policy cannot be read: {error}")))
    }
}

struct Reader<'a> {
    grammar: &'static Grammar,
    subject: Subject<'a>,
    names: ActionNames,
}

impl Reader<'_> {
    fn statements(&self, root: &Value) -> Result<Vec<Statement>, String> {
        let root = Object::new(root, &["Version", "Id", "Statement", "Principal"])?;
        let versions = self.grammar.versions;
        if let Some(version) = root.get("Version")
            && !matches!(&texts("Version", version)?[..], [it] if versions.contains(&it.as_str()))
        {
            return Err(format!("its Version must be {}", versions.join(" or ")));
        }
        let shared = root.get("Principal");
        if shared.is_some() && !self.grammar.has_loose_principal {
            return Err("a Principal belongs in a statement".to_owned());
        }
        let statements = list(root.get("Statement").ok_or("it has no Statement")?);
        let read = |(value, number): (&Value, usize)| {
            self.statement(value, number, shared)
                .map_err(|cause| format!("statement {number}: {cause}"))
        };
        statements.iter().zip(1..).map(read).collect()
    }

    fn statement(
        &self,
        value: &Value,
        number: usize,
        shared: Option<&Value>,
    ) -> Result<Statement, String> {
        let statement = Object::new(value, ELEMENTS)?;
        let effect = match statement.get("Effect").and_then(Value::as_str) {
            Some(word) if word.eq_ignore_ascii_case("allow") => Effect::Allow,
            Some(word) if word.eq_ignore_ascii_case("deny") => Effect::Deny,
            _ => return Err("its Effect must be Allow or Deny".to_owned()),
        };
        let label = match statement.get("Sid").and_then(Value::as_str) {
            None | Some("") => format!("statement {number}"),
            Some(id) => format!("statement {number} ({})", quoted(id)),
        };
        let (resources, is_negated) = match statement.either("Resource")? {
            Some((value, is_negated)) => (texts("Resource", value)?, is_negated),
            None if self.grammar.resource_is_optional => (vec!["*".to_owned()], false),
            None => return Err("it has no Resource".to_owned()),
        };
        let principal = statement.either("Principal")?;
        let (actions, has_other_actions) = self.actions(&statement, effect)?;
        Ok(Statement {
            label,
            effect,
            principals: self.principals(principal.or(shared.map(|value| (value, false))))?,
            actions,
            has_other_actions,
            resources: Resources::parse(self.grammar, &self.subject, &resources, is_negated)?,
            conditions: self.conditions(statement.get("Condition"))?,
        })
    }

    /// The known actions, and whether others may be meant too.
    fn actions(&self, statement: &Object<'_>, effect: Effect) -> Result<(Actions, bool), String> {
        let (value, is_negated) = statement.either("Action")?.ok_or("it has no Action")?;
        // A name in another letter case counts wherever that takes rights away.
        let ignores_case =
            self.grammar.actions_ignore_case || (effect == Effect::Deny) != is_negated;
        let (mut actions, mut has_others) = (Actions::default(), is_negated);
        for pattern in texts("Action", value)? {
            let found = self.names.matching(&pattern, ignores_case);
            has_others |= found == Actions::default() || pattern.contains('*');
            actions = actions.with(found);
        }
        if is_negated {
            actions = self.names.all().without(actions);
        }
        Ok((actions, has_others))
    }

    fn principals(&self, element: Option<(&Value, bool)>) -> Result<Principals, String> {
        let grammar = self.grammar;
        let (value, is_negated) = match (element, self.subject.account) {
            (Some(element), None) => element,
            (None, None) => return Err("a bucket's statement needs a Principal".to_owned()),
            (Some(_), Some(_)) if !grammar.has_loose_principal => {
                return Err("only a bucket's policy has a Principal".to_owned());
            }
            (_, Some(_)) => return Ok(Principals::default()),
        };
        let mut named = Vec::new();
        match value {
            Value::Object(kinds) if !kinds.is_empty() => {
                for (kind, names) in kinds {
                    if !SERVICE_PRINCIPALS.contains(&kind.to_ascii_lowercase().as_str()) {
                        named.extend(texts("Principal", names)?);
                    }
                }
            }
            _ if list(value).is_empty() && grammar.empty_principal_is_everyone => {
                named.push("*".to_owned());
            }
            _ => named = texts("Principal", value)?,
        }
        let (everyone, named): (Vec<_>, _) =
            (named.into_iter()).partition(|name| grammar.everyone.contains(&name.as_str()));
        Ok(Principals {
            has_everyone: !everyone.is_empty(),
            named,
            is_negated,
        })
    }

    fn conditions(&self, element: Option<&Value>) -> Result<Vec<Condition>, String> {
        const SHAPE: &str = "a Condition must read {operator: {key: values}}";
        let mut conditions = Vec::new();
        // PHP writes an empty object as a list.
        let Some(element) = element.filter(|it| !list(it).is_empty()) else {
            return Ok(conditions);
        };
        for (operator, keys) in element.as_object().ok_or(SHAPE)? {
            for (key, values) in keys.as_object().ok_or(SHAPE)? {
                let values = texts(key, values)?;
                conditions.push(Condition::parse(self.grammar, operator, key, &values)?);
            }
        }
        Ok(conditions)
    }
}

#[rustfmt::skip]
const ELEMENTS: &[&str] = &[
    "Sid", "Effect", "Principal", "NotPrincipal", "Action", "NotAction", "Resource", "NotResource",
    "Condition",
];
