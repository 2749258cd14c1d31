//! A statement's resources, each reduced from its vendor's spelling to a pattern for `bucket/key`.

use super::wildcard::Wildcard;
use super::{Request, Subject, Truth};
use crate::dialect::policy::{Field, Grammar};
use crate::wire::quoted;

#[derive(Debug)]
pub(super) struct Resources {
    pub(super) listed: Vec<Resource>,
    /// Whether the statement is about all but these.
    pub(super) is_negated: bool,
}

impl Resources {
    pub(super) fn parse(
        grammar: &Grammar,
        subject: &Subject<'_>,
        texts: &[String],
        is_negated: bool,
    ) -> Result<Self, String> {
        let mut listed = Vec::new();
        for text in texts {
            listed.extend(Resource::parse(grammar, subject, text)?);
        }
        Ok(Self { listed, is_negated })
    }

    /// `path` is the request's `bucket` or `bucket/key`.
    pub(super) fn contain(&self, grammar: &Grammar, request: &Request<'_>, path: &str) -> Truth {
        let has = |path: &str| Truth::any(self.listed.iter().map(|it| it.matches(request, path)));
        let truth = if grammar.bucket_is_prefix && request.key.is_empty() && !path.is_empty() {
            let is_listing = request.operation.is_listing();
            let prefix = request.facts.query.get("prefix").filter(|_| is_listing);
            has(&format!("{path}/")).max(has(&format!("{path}/{}", prefix.unwrap_or_default())))
        } else {
            has(path)
        };
        if self.is_negated { !truth } else { truth }
    }

    pub(super) fn doubts(&self) -> impl Iterator<Item = &str> {
        self.listed.iter().filter_map(|it| it.doubt.as_deref())
    }
}

#[derive(Debug)]
pub(super) struct Resource {
    /// `bucket` or `bucket/key`, with wildcards.
    pub(super) path: String,
    wildcard: Wildcard,
    /// `Some(true)` if it means only objects, and `Some(false)` if only buckets.
    pub(super) is_object: Option<bool>,
    /// What the bucket's name must end in.
    pub(super) bucket_suffix: String,
    /// The whole text, if a match of the path leaves it in doubt.
    pub(super) doubt: Option<String>,
}

impl Resource {
    /// `None` for another service's resource, which matches nothing.
    fn parse(grammar: &Grammar, subject: &Subject<'_>, text: &str) -> Result<Option<Self>, String> {
        if text == "*" {
            return Ok(Some(Self::new(grammar, subject, text, &[], text)));
        }
        let mut is_malformed = !text.contains(':');
        for form in grammar.resources {
            let mut parts = Vec::from_iter(text.splitn(form.len() + 1, ':'));
            let is_other = |(field, part): (&Field, &&str)| match field {
                Field::Word(word) => *part != "*" && !part.eq_ignore_ascii_case(word),
                _ => false,
            };
            let first = text.split('/').next().unwrap_or_default();
            if form.iter().zip(&parts).any(is_other) || (form.is_empty() && first.contains(':')) {
                continue;
            }
            if parts.last() == Some(&"*") {
                parts.resize(form.len() + 1, "*");
            }
            match parts.split_last() {
                Some((path, parts)) if parts.len() == form.len() && !path.is_empty() => {
                    let fields = Vec::from_iter(form.iter().copied().zip(parts.iter().copied()));
                    return Ok(Some(Self::new(grammar, subject, text, &fields, path)));
                }
                _ => is_malformed = true,
            }
        }
        if is_malformed {
            return Err(format!("the resource {} lacks a part", quoted(text)));
        }
        Ok(None)
    }

    fn new(
        grammar: &Grammar,
        subject: &Subject<'_>,
        text: &str,
        fields: &[(Field, &str)],
        path: &str,
    ) -> Self {
        let mut is_certain = !path.contains("${");
        let path = without_variables(&(grammar.plain_path)(path));
        // A bucket's name is unique, so its region and its owner add nothing to it.
        let names_bucket = !path
            .split('/')
            .next()
            .unwrap_or_default()
            .contains(['*', '?']);
        let (mut is_object, mut bucket_suffix) = (None, String::new());
        for &(field, part) in fields.iter().filter(|(_, part)| !matches!(*part, "" | "*")) {
            match field {
                Field::Kind if part.eq_ignore_ascii_case("object") => is_object = Some(true),
                Field::Kind if part.eq_ignore_ascii_case("bucket") => is_object = Some(false),
                Field::Kind => is_certain = false,
                Field::Word(_) | Field::Ignored => {}
                _ if names_bucket => {}
                Field::Region => is_certain &= subject.region == Some(part),
                Field::Owner => is_certain &= subject.account == Some(part),
                Field::BucketSuffix(start) => match part.strip_prefix(start) {
                    Some("*") => {}
                    Some(id) if !id.contains('*') => bucket_suffix = format!("-{id}"),
                    _ => is_certain = false,
                },
            }
        }
        Self {
            wildcard: Wildcard::new(&path, grammar.has_single_wildcard),
            path,
            is_object,
            bucket_suffix,
            doubt: (!is_certain).then(|| text.to_owned()),
        }
    }

    fn matches(&self, request: &Request<'_>, path: &str) -> Truth {
        if self.is_object == Some(request.key.is_empty())
            || !request.bucket.ends_with(&self.bucket_suffix)
        {
            return Truth::No;
        }
        let limit = self.doubt.as_ref().map_or(Truth::Yes, |_| Truth::Unknown);
        self.wildcard.matches(path).min(limit)
    }
}

/// A variable, such as `${aws:username}`, could stand for anything.
fn without_variables(path: &str) -> String {
    let mut pieces = path.split("${");
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        plain.extend(["*", piece.split_once('}').map_or("", |(_, rest)| rest)]);
    }
    plain
}
