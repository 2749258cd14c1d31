//! A POST policy: the conditions under which its signer lets a browser upload.

use std::fmt;

use serde::Deserialize;
use serde_json::Value;

use super::clock;
use crate::error::Error;

pub(super) struct Policy {
    expiration: u64,
    conditions: Vec<Condition>,
}

impl Policy {
    /// A condition that is not understood is refused, since ignoring it would allow more.
    pub(super) fn parse(document: &[u8]) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Document {
            expiration: String,
            conditions: Vec<Value>,
        }

        let document: Document = serde_json::from_slice(&strict_json(document)).map_err(|_| {
            malformed("it must be JSON with an `expiration` and a list of `conditions`")
        })?;
        let expiration = document
            .expiration
            .parse()
            .ok()
            .and_then(clock::since_epoch);
        let mut conditions = Vec::new();
        for (index, condition) in document.conditions.iter().enumerate() {
            Condition::read(condition, &mut conditions).ok_or_else(|| {
                malformed(format_args!("condition {} is not understood", index + 1))
            })?;
        }
        Ok(Self {
            expiration: expiration
                .ok_or_else(|| malformed("its expiration must read like 2013-05-24T00:00:00Z"))?,
            conditions,
        })
    }

    /// `field` gives the value for a name in lower case.
    pub(super) fn check<'a>(
        &self,
        length: u64,
        now: u64,
        field: impl Fn(&str) -> Option<&'a str>,
    ) -> Result<(), Error> {
        if now > self.expiration {
            return Err(violated("Policy expired."));
        }
        self.conditions
            .iter()
            .try_for_each(|condition| match condition {
                Condition::Length(least, _) if length < *least => Err(Error::bad_request(
                    "EntityTooSmall",
                    format!("the file has {length} bytes, and the policy needs {least}"),
                )),
                Condition::Length(_, most) if length > *most => Err(Error::bad_request(
                    "EntityTooLarge",
                    format!("the file has {length} bytes, and the policy allows {most}"),
                )),
                Condition::Field(name, test) if !test.passes(name, field(name)) => {
                    Err(violated(format_args!("Policy Condition failed: {name:?}")))
                }
                _ => Ok(()),
            })
    }

    pub(super) fn names(&self, field: &str) -> bool {
        let mut conditions = self.conditions.iter();
        conditions.any(|condition| matches!(condition, Condition::Field(name, _) if name.eq_ignore_ascii_case(field)))
    }
}

/// A condition may hold a session token.
impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Policy")
            .field("expiration", &self.expiration)
            .finish_non_exhaustive()
    }
}

pub(super) fn malformed(cause: impl fmt::Display) -> Error {
    Error::bad_request(
        "InvalidPolicyDocument",
        format!("the form's policy cannot be read: {cause}"),
    )
}

pub(super) fn violated(cause: impl fmt::Display) -> Error {
    Error::access_denied(format!("Invalid according to Policy: {cause}"))
}

enum Condition {
    Field(String, Test),
    /// The least and the most that the file may hold.
    Length(u64, u64),
}

impl Condition {
    fn read(value: &Value, out: &mut Vec<Self>) -> Option<()> {
        if let Value::Object(pairs) = value {
            for (name, value) in pairs {
                out.push(Self::Field(
                    name.to_ascii_lowercase(),
                    Test::In(vec![text(value)?]),
                ));
            }
            return Some(());
        }
        let [operator, first, second] = value.as_array()?.as_slice() else {
            return None;
        };
        let list = || second.as_array()?.iter().map(text).collect::<Option<_>>();
        let test = match operator.as_str()?.to_ascii_lowercase().as_str() {
            "content-length-range" => {
                out.push(Self::Length(
                    text(first)?.parse().ok()?,
                    text(second)?.parse().ok()?,
                ));
                return Some(());
            }
            "eq" => Test::In(vec![text(second)?]),
            "starts-with" => Test::StartsWith(text(second)?),
            "in" => Test::In(list()?),
            "not-in" => Test::NotIn(list()?),
            _ => return None,
        };
        let name = first.as_str()?.strip_prefix('$')?;
        out.push(Self::Field(name.to_ascii_lowercase(), test));
        Some(())
    }
}

enum Test {
    In(Vec<String>),
    NotIn(Vec<String>),
    StartsWith(String),
}

impl Test {
    /// An absent field counts as empty.
    fn passes(&self, name: &str, value: Option<&str>) -> bool {
        let is_type = name == "content-type";
        let text = value.unwrap_or_default();
        match self {
            Self::In(allowed) => allowed.iter().any(|allowed| allowed == text),
            // Without the field, the file's own part would choose the type unchecked.
            Self::NotIn(_) if is_type && text.is_empty() => false,
            Self::NotIn(barred) => barred.iter().all(|barred| barred != text),
            // Browsers act on the last type in a list, so `image/png,text/html` must not pass.
            Self::StartsWith(start) if is_type => {
                text.split(',').all(|kind| kind.trim().starts_with(start))
            }
            Self::StartsWith(start) => text.starts_with(start),
        }
    }
}

fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

/// Policies also allow the escapes `\$` and `\v`, and OBS's SDKs end a list with a comma.
fn strict_json(document: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(document.len());
    let mut in_string = false;
    let mut bytes = document.iter().copied();
    while let Some(byte) = bytes.next() {
        match (in_string, byte) {
            (true, b'\\') => match bytes.next() {
                Some(b'$') => out.push(b'$'),
                Some(b'v') => out.extend(br"\u000b"),
                escaped => out.extend([byte].into_iter().chain(escaped)),
            },
            (false, b']' | b'}') => {
                out.truncate(out.trim_ascii_end().len());
                out.pop_if(|last| *last == b',');
                out.push(byte);
            }
            _ => {
                in_string ^= byte == b'"';
                out.push(byte);
            }
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_form_passes_only_if_it_meets_every_condition() {
        for (conditions, passes) in [
            (r#"{"Key": "up/$1", "status": 201}"#, true),
            (r#"{"key": "up/$1", "status": 200}"#, false),
            (r#"["eq", "$key", "up/\$1"] , "#, true),
            (r#"["eq", "$key", "up/"]"#, false),
            (r#"["eq", "$acl", "private"]"#, false),
            (
                r#"["starts-with", "$acl", ""], ["Starts-With", "$KEY", "up/"]"#,
                true,
            ),
            (r#"["starts-with", "$key", "down/"]"#, false),
            (r#"["starts-with", "$key", "up/,]"]"#, false),
            (r#"["starts-with", "$content-type", "image/"]"#, false),
            (r#"["in", "$status", ["200", "201"]]"#, true),
            (r#"["in", "$status", []]"#, false),
            (r#"["not-in", "$status", ["200"]]"#, true),
            (r#"["not-in", "$status", ["201"]]"#, false),
        ] {
            assert_eq!(check(conditions, 5, 0).is_ok(), passes, "{conditions}");
        }
    }

    #[test]
    fn a_barred_type_cannot_be_dodged_by_giving_none() {
        assert!(!Test::NotIn(vec!["text/html".into()]).passes("content-type", None));
    }

    #[test]
    fn the_length_range_and_the_expiration_include_their_ends() {
        let code = |length, now| {
            check(r#"["content-length-range", 2, "4"]"#, length, now)
                .err()
                .map(|error| error.code.clone())
        };
        assert_eq!(code(1, 0).unwrap(), "EntityTooSmall");
        assert_eq!((code(2, 0), code(4, 60)), (None, None));
        assert_eq!(code(5, 0).unwrap(), "EntityTooLarge");
        assert_eq!(code(4, 61).unwrap(), "AccessDenied");
    }

    #[test]
    fn what_is_not_understood_is_refused() {
        for conditions in [
            r#"["ends-with", "$key", "1"]"#,
            r#"["eq", "key", "up/$1"]"#,
            r#"["eq", "$key"]"#,
            r#"["content-length-range", -1, 9]"#,
            r#"{"key": null}"#,
            r#"], "conditions": ["#,
        ] {
            assert_eq!(
                check(conditions, 5, 0).unwrap_err().code,
                "InvalidPolicyDocument"
            );
        }
        assert!(Policy::parse(br#"{"conditions": []}"#).is_err());
        assert!(Policy::parse(br#"{"conditions": [], "expiration": "never"}"#).is_err());
    }

    fn check(conditions: &str, length: u64, now: u64) -> Result<(), Error> {
        let document = format!(
            r#"{{"expiration": "1970-01-01T00:01:00.000Z", "conditions": [{conditions}]}}"#
        );
        Policy::parse(document.as_bytes())?.check(length, now, |name| match name {
            "key" => Some("up/$1"),
            "status" => Some("201"),
            "content-type" => Some("image/png,text/html"),
            _ => None,
        })
    }
}
