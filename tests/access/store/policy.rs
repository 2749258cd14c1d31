//! S3 bucket policies: the part of the language that can carry an ACL, and the calls on it.

use std::sync::Arc;

use serde_json::Value;

use super::{Exchange, Outcome, error, invalid};
use crate::vendor::Party;
use crate::wire::{Response, find};

pub(crate) const SIZE_LIMIT: usize = 20 * 1024;
pub(crate) const TOO_LARGE: &str = "PolicyTooLarge";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Policy {
    pub(crate) text: Arc<str>,
    pub(crate) statements: Arc<[Statement]>,
}

impl Policy {
    pub(crate) fn parse(text: &str, bucket: &str) -> Result<Self, String> {
        let root: Value = serde_json::from_str(text).map_err(|error| error.to_string())?;
        only_fields(&root, &["Version", "Id", "Statement"])?;
        if root["Version"] != "2012-10-17" {
            return Err("unknown Version".into());
        }
        let statements: Arc<[Statement]> = (one_or_many(&root["Statement"])?.iter())
            .map(|source| Statement::parse(source, bucket))
            .collect::<Result<_, _>>()?;
        let mut sids = Vec::new();
        for sid in statements.iter().filter_map(|one| one.source.get("Sid")) {
            if sids.contains(&sid) {
                return Err(format!("two statements have the Sid {sid}"));
            }
            sids.push(sid);
        }
        Ok(Self {
            text: text.into(),
            statements,
        })
    }

    /// `Some(false)` for a denial, which wins, and `None` where the policy is silent.
    pub(super) fn verdict(
        &self,
        party: Party,
        action: &str,
        key: Option<&str>,
        tags: &[(String, String)],
    ) -> Option<bool> {
        (self.statements.iter())
            .filter(|statement| statement.applies(party, action, key, tags))
            .map(|statement| statement.allows)
            .min()
    }

    /// Every tag, and value, that a condition looks for.
    pub(crate) fn tags(&self) -> impl Iterator<Item = (String, String)> {
        let conditions = self.statements.iter().flat_map(|one| &one.conditions);
        conditions.flat_map(|condition| {
            let values = condition.values.iter();
            values.map(|value| (condition.tag.clone(), value.replace(['*', '?'], "")))
        })
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct Statement {
    pub(crate) source: Value,
    allows: bool,
    parties: Vec<Party>,
    actions: Vec<String>,
    on_bucket: bool,
    key_patterns: Vec<String>,
    /// The resources were given as `NotResource`.
    inverted: bool,
    conditions: Vec<Condition>,
}

impl Statement {
    fn parse(source: &Value, bucket: &str) -> Result<Self, String> {
        let fields = [
            "Sid",
            "Effect",
            "Principal",
            "Action",
            "Resource",
            "NotResource",
            "Condition",
        ];
        only_fields(source, &fields)?;
        let mut statement = Self {
            source: source.clone(),
            allows: match source["Effect"].as_str() {
                Some("Allow") => true,
                Some("Deny") => false,
                _ => return Err("unknown Effect".into()),
            },
            parties: parse_principal(&source["Principal"])?,
            actions: strings(&source["Action"])?,
            on_bucket: false,
            key_patterns: Vec::new(),
            inverted: source.get("Resource").is_none(),
            conditions: parse_conditions(&source["Condition"])?,
        };
        let own = format!("arn:aws:s3:::{bucket}");
        for resource in strings(source.get("Resource").unwrap_or(&source["NotResource"]))? {
            match resource.split_once('/') {
                None if resource == own => statement.on_bucket = true,
                Some((arn, pattern)) if arn == own => statement.key_patterns.push(pattern.into()),
                _ => return Err(format!("{resource} is outside the bucket")),
            }
        }
        Ok(statement)
    }

    fn applies(
        &self,
        party: Party,
        action: &str,
        key: Option<&str>,
        tags: &[(String, String)],
    ) -> bool {
        let listed = || key.map_or(self.on_bucket, |key| any_matches(&self.key_patterns, key));
        self.parties.contains(&party)
            && any_matches(&self.actions, action)
            && listed() != self.inverted
            && (self.conditions.iter()).all(|condition| condition.holds(tags))
    }
}

/// How policies name an account, here and in the gateway's config.
pub(crate) fn principal(party: Party) -> String {
    format!("arn:aws:iam::50000000000{}:root", party as usize)
}

/// An account that only the operator's own statements name.
pub(crate) const AUDITOR: &str = "arn:aws:iam::600000000000:root";

impl Exchange<'_> {
    pub(super) fn policy_call(&mut self) -> Outcome {
        let request = self.request;
        let (action, policy) = match request.method.as_str() {
            "GET" => {
                self.require_action("s3:GetBucketPolicy", None)?;
                let policy = self.store.policy();
                let policy = policy.ok_or_else(|| error(404, "NoSuchBucketPolicy", "no policy"))?;
                let reply = Response::new(200, &*policy.text);
                return Ok(reply.with_header("content-type", "application/json"));
            }
            "PUT" if request.body.len() > SIZE_LIMIT => {
                return Err(error(400, TOO_LARGE, "the policy exceeds 20480 bytes"));
            }
            "PUT" => {
                let policy = Policy::parse(&request.body, &request.bucket);
                let policy = policy.map_err(|reason| error(400, "MalformedPolicy", &reason))?;
                ("s3:PutBucketPolicy", Some(policy))
            }
            "DELETE" => ("s3:DeleteBucketPolicy", None),
            _ => return Err(invalid("no such operation")),
        };
        self.require_action(action, None)?;
        self.bucket_mut().policy = policy;
        Ok(Response::new(204, ""))
    }
}

#[derive(Debug, PartialEq)]
struct Condition {
    operator: Operator,
    tag: String,
    values: Vec<String>,
}

impl Condition {
    fn holds(&self, tags: &[(String, String)]) -> bool {
        let listed = |text: &str| self.values.iter().any(|value| value == text);
        let tag = find(tags, &self.tag);
        match self.operator {
            Operator::StringEquals => tag.is_some_and(listed),
            Operator::StringLike => tag.is_some_and(|tag| any_matches(&self.values, tag)),
            Operator::Null => listed(if tag.is_none() { "true" } else { "false" }),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Operator {
    StringEquals,
    StringLike,
    Null,
}

fn parse_conditions(block: &Value) -> Result<Vec<Condition>, String> {
    let mut conditions = Vec::new();
    for (operator, tests) in block.as_object().into_iter().flatten() {
        let operator = match operator.as_str() {
            "StringEquals" => Operator::StringEquals,
            "StringLike" => Operator::StringLike,
            "Null" => Operator::Null,
            other => return Err(format!("unknown operator {other}")),
        };
        for (key, values) in tests.as_object().ok_or("a condition is not an object")? {
            let tag = key.strip_prefix("s3:ExistingObjectTag/");
            conditions.push(Condition {
                operator,
                tag: tag.ok_or_else(|| format!("unknown key {key}"))?.to_owned(),
                values: strings(values)?,
            });
        }
    }
    Ok(conditions)
}

fn parse_principal(value: &Value) -> Result<Vec<Party>, String> {
    if value == "*" {
        return Ok(Party::ALL.to_vec());
    }
    only_fields(value, &["AWS"])?;
    let mut parties = Vec::new();
    for name in strings(&value["AWS"])? {
        match Party::MAPPED.into_iter().find(|it| principal(*it) == name) {
            Some(party) => parties.push(party),
            None if name == "*" => parties.extend(Party::ALL),
            None if name == AUDITOR => {}
            None => return Err(format!("unknown principal {name}")),
        }
    }
    Ok(parties)
}

fn only_fields(value: &Value, known: &[&str]) -> Result<(), String> {
    let mut fields = value.as_object().ok_or("expected an object")?.keys();
    match fields.find(|field| !known.contains(&field.as_str())) {
        Some(field) => Err(format!("unknown field {field}")),
        None => Ok(()),
    }
}

fn one_or_many(value: &Value) -> Result<&[Value], String> {
    match value {
        Value::Array(values) if values.is_empty() => Err("a list is empty".into()),
        Value::Array(values) => Ok(values),
        one => Ok(std::slice::from_ref(one)),
    }
}

fn strings(value: &Value) -> Result<Vec<String>, String> {
    (one_or_many(value)?.iter())
        .map(|one| Ok(one.as_str().ok_or("expected a string")?.to_owned()))
        .collect()
}

fn any_matches(patterns: &[String], text: &str) -> bool {
    (patterns.iter()).any(|pattern| wildcard(pattern.as_bytes(), text.as_bytes()))
}

fn wildcard(pattern: &[u8], text: &[u8]) -> bool {
    match (pattern, text) {
        ([b'*'], _) | ([], []) => true,
        ([b'*', rest @ ..], _) => (0..=text.len()).any(|skip| wildcard(rest, &text[skip..])),
        ([wanted, pattern @ ..], [found, text @ ..]) => {
            (wanted == found || *wanted == b'?') && wildcard(pattern, text)
        }
        _ => false,
    }
}
