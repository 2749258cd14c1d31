//! Why a key on the follower is not equal to the primary's. Redis keeps it until it is.

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::migrate::diff::AclDiff;
use crate::migrate::report::Finding;
use crate::migrate::{Job, Reporter, Topic, describe};
use crate::wire::truncated;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Problem {
    pub(super) topic: Topic,
    text: String,
    fix: Option<String>,
    /// Whether the primary is known to be right, so that a later attempt may change the follower.
    pub(super) is_owed: bool,
}

impl Problem {
    pub(super) fn new(finding: Finding) -> Self {
        Self {
            topic: finding.topic,
            text: truncated(&finding.text, MAX_TEXT).into_owned(),
            fix: finding.fix,
            is_owed: false,
        }
    }

    pub(super) fn failed(error: &Error) -> Self {
        Self::new(Finding::new(Topic::Failed, &*error.message))
    }

    pub(super) fn past_gateway(text: String, fix: &str) -> Self {
        Self::new(Finding::new(Topic::PastGateway, text).fix(fix))
    }

    pub(super) fn refused(job: &Job<'_>, key: &str, diff: &AclDiff) -> Self {
        let found = Reporter::new(&|_| {});
        describe::causes(job, &found, key, diff);
        Self::gravest(found, "the follower cannot hold its ACL")
    }

    /// The first fault that a step has reported.
    pub(super) fn gravest(found: Reporter<'_>, otherwise: &str) -> Self {
        let group = found
            .finish()
            .findings
            .into_iter()
            .find(|it| it.topic.is_fault());
        Self::new(group.map_or_else(
            || Finding::new(Topic::Refused, otherwise),
            |group| group.finding(),
        ))
    }

    /// One that another release has written in another way still blocks.
    pub(super) fn read(text: &str) -> Self {
        serde_json::from_str(text).unwrap_or_else(|_| Self::new(Finding::new(Topic::Failed, text)))
    }

    pub(super) fn write(&self) -> String {
        serde_json::to_string(self).unwrap_or_else(|_| self.text.clone())
    }

    pub(super) fn finding(self) -> Finding {
        Finding {
            topic: self.topic,
            text: self.text,
            fix: self.fix,
        }
    }
}

const MAX_TEXT: usize = 600;
