//! Log records, on standard error. None holds a query string, or any header but Host, since
//! signatures travel in those.

use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use http::StatusCode;
use http::request::Parts;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry};

use super::format::{BoundedJson, TextFields};
use super::output::Output;
use super::{RequestId, RequestRecord, Signer, fault_name};
use crate::config::{Config, Log, LogFormat};
use crate::error::{Error, Fault};
use crate::wire::{claimed_host, clip};

/// Starts logging for the process. Audit records, request lines and the addresses listened on come
/// out at any level; the libraries' own events never do.
pub(crate) fn start(settings: Log) {
    let targets = Targets::new()
        .with_target("aclbridge", settings.level)
        .with_target(AUDIT, Level::INFO)
        .with_target(REQUESTS, Level::INFO)
        .with_target(START, Level::INFO);
    // This fails only if logging has been started already.
    let _ = tracing_subscriber::registry()
        .with(formatter(settings.format, || Output))
        .with(targets)
        .try_init();
}

pub(super) fn formatter<W: Write>(
    format: LogFormat,
    output: impl Fn() -> W + Send + Sync + 'static,
) -> Box<dyn Layer<Registry> + Send + Sync> {
    let now: fn(&mut Writer<'_>) -> _ = |out| write!(out, "{:.6}", jiff::Timestamp::now());
    let layer = tracing_subscriber::fmt::layer()
        .with_timer(now)
        .with_ansi(false)
        .log_internal_errors(false);
    match format {
        LogFormat::Text => layer.fmt_fields(TextFields).with_writer(output).boxed(),
        LogFormat::Json => layer
            .json()
            .flatten_event(true)
            .with_writer(move || BoundedJson(output()))
            .boxed(),
    }
}

/// What the log can say of a request whose reply is ready.
pub(crate) struct RequestLine<'a> {
    pub(crate) id: RequestId,
    pub(crate) peer: SocketAddr,
    /// As trusted proxies have stated it.
    pub(crate) caller: Option<IpAddr>,
    pub(crate) head: &'a Parts,
    pub(crate) status: StatusCode,
    pub(crate) error: Option<&'a Error>,
    pub(crate) record: &'a RequestRecord,
    pub(crate) elapsed: Duration,
}

impl RequestLine<'_> {
    pub(crate) fn write(&self, config: &Config) {
        let (record, head) = (self.record, self.head);
        let host = || claimed_host(&head.uri, &head.headers);
        let route = || Some(config.routes.get(record.route?)?.label.as_str());
        let account = || Some(config.accounts.get(record.account?)?.name.as_str());
        // A level must be a constant where an event is written.
        macro_rules! line {
            ($level:expr, $message:literal, $skipped:expr) => {
                tracing::event!(
                    target: REQUESTS,
                    $level,
                    request_id = %self.id,
                    peer = %self.peer,
                    caller = self.caller.filter(|it| *it != self.peer.ip().to_canonical()).map(display),
                    method = clip(head.method.as_str(), MAX_NAME),
                    host = host().map(|host| clip(host, MAX_NAME)),
                    path = clip(head.uri.path(), MAX_TEXT),
                    route = route(),
                    account = account(),
                    operation = record.operation,
                    status = self.status.as_u16(),
                    fault = fault_name(record.fault),
                    code = self.error.map(|error| clip(&error.code, MAX_NAME)),
                    error = self.error.map(|error| clip(&error.message, MAX_TEXT)),
                    milliseconds = self.elapsed.as_micros() as f64 / 1000.0,
                    skipped = Some($skipped).filter(|skipped: &u64| *skipped > 0),
                    $message
                )
            };
        }
        if matches!(record.fault, Some(Fault::Upstream | Fault::Gateway)) {
            line!(Level::WARN, "request failed", 0);
        } else if config.log.requests {
            line!(Level::INFO, "request answered", 0);
        } else if record.refused
            && let Some(skipped) = admit_refusal()
        {
            line!(Level::WARN, "request refused", skipped);
        }
    }
}

/// What the log can say of a call that a policy or a Referer rule did not allow.
pub(crate) struct DenialLine<'a> {
    pub(crate) id: RequestId,
    pub(crate) caller: Option<IpAddr>,
    pub(crate) account: Option<&'a str>,
    pub(crate) signer: Signer<'a>,
    pub(crate) operation: &'static str,
    pub(crate) bucket: &'a str,
    pub(crate) key: &'a str,
    pub(crate) policy: &'static str,
    pub(crate) statement: &'a str,
    pub(crate) result: &'static str,
}

impl DenialLine<'_> {
    pub(crate) fn write(&self, config: &Config) {
        let Some(skipped) = config.log.requests.then_some(0).or_else(admit_refusal) else {
            return;
        };
        tracing::warn!(
            target: REQUESTS,
            request_id = %self.id,
            caller = self.caller.map(display),
            account = self.account,
            user = self.signer.user,
            role = self.signer.role,
            session = self.signer.session,
            temporary_key = self.signer.temporary_key,
            operation = self.operation,
            bucket = clip(self.bucket, MAX_NAME),
            key = Some(clip(self.key, MAX_TEXT)).filter(|key| !key.is_empty()),
            policy = self.policy,
            statement = self.statement,
            result = self.result,
            skipped = Some(skipped).filter(|skipped| *skipped > 0),
            "request denied"
        );
    }
}

/// A reply whose body failed after its status had been sent.
pub(crate) fn aborted(id: RequestId, error: &Error) {
    tracing::warn!(
        target: REQUESTS,
        request_id = %id,
        fault = fault_name(Some(error.fault)),
        error = error.message.as_str(),
        "transfer aborted"
    );
}

/// Anyone can cause a refusal, so only a few are logged each second.
fn admit_refusal() -> Option<u64> {
    static LIMITER: Mutex<RateLimiter> = Mutex::new(RateLimiter::NEW);
    let mut limiter = LIMITER.lock().unwrap_or_else(PoisonError::into_inner);
    limiter.admit(Instant::now())
}

struct RateLimiter {
    window_start: Option<Instant>,
    admitted: u64,
    skipped: u64,
}

impl RateLimiter {
    const NEW: Self = Self {
        window_start: None,
        admitted: 0,
        skipped: 0,
    };

    /// `None` over the limit. Otherwise, how many were skipped since the last one admitted.
    fn admit(&mut self, now: Instant) -> Option<u64> {
        if (self.window_start).is_none_or(|start| now - start >= Duration::from_secs(1)) {
            (self.window_start, self.admitted) = (Some(now), 0);
        }
        if self.admitted == REFUSALS_PER_SECOND {
            self.skipped += 1;
            return None;
        }
        self.admitted += 1;
        Some(std::mem::take(&mut self.skipped))
    }
}

/// The target of the lines that say where the gateway listens, and that it is ready.
pub(crate) const START: &str = "aclbridge::start";
pub(crate) const AUDIT: &str = "aclbridge::audit";
const REQUESTS: &str = "aclbridge::request";

const REFUSALS_PER_SECOND: u64 = 10;
const MAX_NAME: usize = 300;
/// Room for a key of 1,024 bytes with every byte escaped.
const MAX_TEXT: usize = 4096;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ten_refusals_a_second_are_logged_and_the_rest_are_counted() {
        let (mut limiter, start) = (RateLimiter::NEW, Instant::now());
        assert_eq!((0..25).filter_map(|_| limiter.admit(start)).count(), 10);
        let later = start + Duration::from_secs(1);
        assert_eq!(
            [limiter.admit(later), limiter.admit(later)],
            [Some(15), Some(0)]
        );
    }
}
