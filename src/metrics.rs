//! The registry behind `/metrics`. Label values come from the config and the code, never from a
//! caller.

use std::fmt;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::{Metric, Registry};

/// Adds `aclbridge_<name>` to `/metrics`, and returns its handle. Call it once, from a `LazyLock`.
pub(crate) fn register<M: Metric + Clone>(name: &str, help: &str, metric: M) -> M {
    registry().register(name, help, metric.clone());
    metric
}

/// A histogram of durations in seconds.
pub(crate) fn seconds() -> Histogram {
    Histogram::new([
        0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0,
    ])
}

/// Every metric, in Prometheus's text format.
pub(crate) fn render() -> Result<String, fmt::Error> {
    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry())?;
    Ok(text)
}

fn registry() -> MutexGuard<'static, Registry> {
    static REGISTRY: LazyLock<Mutex<Registry>> =
        LazyLock::new(|| Mutex::new(Registry::with_prefix("aclbridge")));
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}
