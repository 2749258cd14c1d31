//! All that `translate` has to say. `--json` prints this as it is, so its fields are a promise.

use std::collections::BTreeMap;

use http::HeaderMap;
use serde::Serialize;

use super::case::Case;
use super::comparison::{self, Access, Party};
use super::notes;
use crate::access::ResourceInfo;
use crate::acl::{Acl, Capabilities, ResourceKind, TranslatedAcl};
use crate::cli::dry_run::{DryRun, Outcome, Recorded};
use crate::config::{Account, Cloud};
use crate::error::Error;

#[derive(Debug, Serialize)]
pub(super) struct Report {
    pub(super) result: Verdict,
    pub(super) operation: &'static str,
    pub(super) from: Side,
    pub(super) to: Side,
    /// `None` for a bucket.
    pub(super) key: Option<String>,
    pub(super) requests: Vec<Request>,
    /// What the gateway adds to its reply.
    pub(super) reply_headers: BTreeMap<String, String>,
    pub(super) error: Option<Refusal>,
    pub(super) access: Vec<Access>,
    /// Whether an object gets its bucket's inheritable grants. `None` for a bucket.
    pub(super) inherits: Option<Inherits>,
    pub(super) losses: Vec<Lost>,
    pub(super) notes: Vec<String>,
}

impl Report {
    /// Fails if the request is not a valid one in its own dialect.
    pub(super) async fn of(case: &Case<'_>) -> Result<Self, Error> {
        let Case {
            translator,
            request,
            ..
        } = case;
        let kind = request.resource().kind();
        let asked = read_acl(case, kind)?;
        let bucket = translator.route.rename(&case.bucket);
        let assumed = Account::assumed(translator.target, &case.owner);
        let dry_run = DryRun {
            translator: *translator,
            bucket: &bucket,
            caller: case.caller.unwrap_or(&assumed),
            owner: &case.owner,
            is_open: false,
        };
        let outcome = dry_run.run(request).await;
        let known = ResourceInfo {
            key: &request.key,
            owner: Some(&case.owner),
            bucket: None,
        };
        // A refusal that no loss explains leaves nothing that could be applied.
        let fit = translator.fit(&asked, known).ok();
        let fit = fit.filter(|fit| outcome.result.is_ok() || !fit.losses.is_empty());
        if let Err(error) = &outcome.result
            && error.code.starts_with("Invalid")
            && fit.is_none()
        {
            return Err(error.clone());
        }
        let asked = comparison::restate(*translator, &asked, &case.owner);
        let mut notes = notes::on_meaning(case, &asked, fit.as_ref());
        notes.extend(notes::on_bucket(dry_run, request, &outcome).await);
        notes.extend(case.notes.iter().cloned());

        Ok(Self {
            result: Verdict::of(&outcome),
            operation: case.name,
            from: Side::new(&translator.route.from, &case.bucket),
            to: Side::new(translator.target, &bucket),
            key: (kind == ResourceKind::Object).then(|| request.key.clone()),
            requests: outcome.calls.iter().map(Request::new).collect(),
            reply_headers: outcome.result.as_ref().map(texts).unwrap_or_default(),
            error: outcome.result.err().map(Refusal::new),
            access: Access::compare(*translator, &asked, fit.as_ref()),
            inherits: (kind == ResourceKind::Object).then(|| Inherits {
                before: asked.inherits,
                after: fit.as_ref().map(|fit| fit.acl.inherits),
            }),
            losses: fit.map(|fit| Lost::all(case, &fit)).unwrap_or_default(),
            notes,
        })
    }

    pub(super) fn kind(&self) -> ResourceKind {
        match self.key {
            Some(_) => ResourceKind::Object,
            None => ResourceKind::Bucket,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Verdict {
    Exact,
    Narrowed,
    Refused,
}

impl Verdict {
    pub(super) fn of(outcome: &Outcome) -> Self {
        match &outcome.result {
            Ok(dropped) if dropped.is_empty() => Self::Exact,
            Ok(_) => Self::Narrowed,
            Err(_) => Self::Refused,
        }
    }
}

#[derive(Debug, Serialize)]
pub(super) struct Side {
    pub(super) cloud: String,
    pub(super) dialect: &'static str,
    #[serde(skip)]
    pub(super) title: &'static str,
    pub(super) bucket: String,
}

impl Side {
    fn new(cloud: &Cloud, bucket: &str) -> Self {
        Self {
            cloud: cloud.name.clone(),
            dialect: cloud.dialect.name,
            title: cloud.dialect.title,
            bucket: bucket.to_owned(),
        }
    }
}

/// A call to the store, before it is dated and signed.
#[derive(Debug, Serialize)]
pub(super) struct Request {
    pub(super) method: String,
    pub(super) target: String,
    pub(super) headers: BTreeMap<String, String>,
    pub(super) body: String,
    /// For a lookup, what the store was taken to answer.
    pub(super) assumed: Option<&'static str>,
}

impl Request {
    fn new(call: &Recorded) -> Self {
        let mut headers = texts(&call.head.headers);
        // A creating call has the caller's body, which is not shown.
        if !call.head.uri.query().is_some_and(|it| it.ends_with("acl")) && call.body.is_empty() {
            headers.remove("content-length");
        }
        Self {
            method: call.head.method.to_string(),
            target: call.head.uri.to_string(),
            headers,
            body: String::from_utf8_lossy(&call.body).into_owned(),
            assumed: call.assumed,
        }
    }
}

#[derive(Debug, Serialize)]
pub(super) struct Refusal {
    pub(super) status: u16,
    pub(super) code: String,
    pub(super) message: String,
}

impl Refusal {
    fn new(error: Error) -> Self {
        Self {
            status: error.status.as_u16(),
            code: error.code.to_string(),
            message: error.into_message(),
        }
    }
}

#[derive(Debug, Serialize)]
pub(super) struct Inherits {
    pub(super) before: bool,
    pub(super) after: Option<bool>,
}

#[derive(Debug, Serialize)]
pub(super) struct Lost {
    #[serde(flatten)]
    pub(super) party: Party,
    #[serde(serialize_with = "comparison::names")]
    pub(super) capabilities: Capabilities,
    pub(super) reason: String,
    #[serde(rename = "cure")]
    pub(super) fix: Option<String>,
}

impl Lost {
    fn all(case: &Case<'_>, fit: &TranslatedAcl) -> Vec<Self> {
        let (translator, kind) = (case.translator, fit.acl.kind);
        let mut losses = fit.losses.clone();
        losses.sort_by(|one, other| one.grantee.cmp(&other.grantee));
        let lost = losses.iter().map(|loss| Self {
            party: Party::of(translator, &loss.grantee, None),
            capabilities: loss.capabilities,
            reason: translator.reason(kind, loss),
            fix: translator.fix(kind, loss),
        });
        lost.collect()
    }
}

fn read_acl(case: &Case<'_>, kind: ResourceKind) -> Result<Acl, Error> {
    let (rules, request) = (case.translator.caller.acl, &case.request);
    match request.operation {
        None => rules.read_request(kind, &request.headers, &request.body),
        Some(operation) => {
            let stated = rules.read_create_acl(operation, kind, &request.headers)?;
            Ok(stated.unwrap_or_else(|| rules.unstated(kind)))
        }
    }
}

fn texts(headers: &HeaderMap) -> BTreeMap<String, String> {
    let text = |value: &[u8]| String::from_utf8_lossy(value).into_owned();
    let pairs = headers.iter();
    pairs
        .map(|(name, value)| (name.to_string(), text(value.as_bytes())))
        .collect()
}
