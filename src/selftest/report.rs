//! What a self-test found. These types are also its JSON.

use serde::Serialize;

#[derive(Debug, Default, Serialize)]
pub(crate) struct Report {
    /// Wider access first.
    pub(crate) differences: Vec<Difference>,
    /// Settings that would help with the differences.
    pub(crate) fixes: Vec<String>,
    pub(crate) steps: Vec<StepReport>,
    pub(crate) questions: Vec<Answer>,
    /// Why the test ended early.
    pub(crate) error: Option<String>,
    /// Why the scratch bucket is still there.
    pub(crate) cleanup_error: Option<String>,
}

impl Report {
    pub(crate) fn has_passed(&self) -> bool {
        self.differences.is_empty() && self.error.is_none() && self.cleanup_error.is_none()
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Difference {
    /// The step after which it first showed.
    pub(crate) step: String,
    #[serde(flatten)]
    pub(crate) mismatch: Mismatch,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Mismatch {
    pub(crate) kind: DifferenceKind,
    pub(crate) who: String,
    pub(crate) action: &'static str,
    pub(crate) key: Option<String>,
    pub(crate) expected: &'static str,
    pub(crate) observed: &'static str,
}

/// The worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DifferenceKind {
    Wider,
    Data,
    Narrower,
}

#[derive(Debug, Serialize)]
pub(crate) struct StepReport {
    pub(crate) name: String,
    #[serde(flatten)]
    pub(crate) outcome: Outcome,
    pub(crate) differences: usize,
}

/// The gateway's answer to a step.
#[derive(Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "outcome", content = "detail")]
pub(crate) enum Outcome {
    Done,
    /// With what the gateway said that it dropped.
    Narrowed(String),
    Refused(String),
    /// It accepted a create-only write to a key that exists.
    Overwrote,
    Failed(String),
    NotTried(String),
}

#[derive(Debug, Serialize)]
pub(crate) struct Answer {
    pub(crate) question: &'static str,
    pub(crate) answer: String,
}
