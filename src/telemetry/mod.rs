//! Logs, metrics and request ids.

use std::fmt;

use crate::wire::Hex;

mod format;
pub(crate) mod log;
pub(crate) mod metrics;
pub(crate) mod output;

use crate::error::Fault;

/// What became of a request, for its log line and the metrics.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct RequestRecord {
    /// The position in `Config::routes`.
    pub(crate) route: Option<usize>,
    /// The position in `Config::accounts`.
    pub(crate) account: Option<usize>,
    /// The S3 name of the operation, such as `PutObjectAcl`.
    pub(crate) operation: Option<&'static str>,
    pub(crate) fault: Option<Fault>,
    /// Whether the gateway itself turned the request down, for a reason that an operator can mend.
    pub(crate) refused: bool,
    pub(crate) translation: Option<Translation>,
    /// Which store answered a read on a route that has a fallback.
    pub(crate) read_from: Option<ReadFrom>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Translation {
    Exact,
    Narrowed,
    Refused,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ReadFrom {
    Target,
    Fallback,
}

/// Which of an account's keys signed a request. It is all `None` for the account's own.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Signer<'a> {
    pub(crate) user: Option<&'a str>,
    pub(crate) role: Option<&'a str>,
    pub(crate) session: Option<&'a str>,
    /// The id of a session's key, which tells apart sessions of one name.
    pub(crate) temporary_key: Option<&'a str>,
}

/// Names one request in the logs and in the caller's reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RequestId(u64);

impl RequestId {
    pub(crate) fn new() -> Self {
        Self(fastrand::u64(..))
    }

    pub(crate) fn digits(self) -> Hex<8> {
        Hex::of(self.0.to_be_bytes())
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.digits().fmt(f)
    }
}

/// How logs and metrics spell whose fault a request's end was.
fn fault_name(fault: Option<Fault>) -> &'static str {
    match fault {
        None => "none",
        Some(Fault::Caller) => "caller",
        Some(Fault::Upstream) => "upstream",
        Some(Fault::Gateway) => "gateway",
    }
}
