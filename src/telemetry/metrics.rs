//! The metrics of the server and its requests.

use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::Duration;

use foldhash::HashMap;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Metric;

use super::{RequestRecord, fault_name};
use crate::config::Route;
use crate::error::Fault;
use crate::metrics::{register, seconds};

pub(crate) struct ServerMetrics {
    pub(crate) bytes_received: Counter,
    pub(crate) bytes_sent: Counter,
    pub(crate) buffered_bytes: Gauge,
    pub(crate) connections: Gauge,
    pub(crate) shed_connections: Counter,
    /// By fault.
    aborts: [Counter; 3],
    /// Those that failed, and those that succeeded.
    reloads: [Counter; 2],
    config_stale: Gauge,
    requests: Family<Labels<3>, Counter>,
    durations: Family<Labels<3>, Histogram>,
    translations: Family<Labels<2>, Counter>,
    reads: Family<Labels<2>, Counter>,
}

impl ServerMetrics {
    pub(crate) fn count_abort(&self, fault: Fault) {
        self.aborts[fault as usize].inc();
    }

    pub(crate) fn count_reload(&self, succeeded: bool) {
        self.reloads[usize::from(succeeded)].inc();
        self.config_stale.set(i64::from(!succeeded));
    }

    fn register() -> Self {
        let build = register("build_info", "Always 1", Family::<_, Gauge>::default());
        (build.get_or_create(&[("version", env!("CARGO_PKG_VERSION"))])).set(1);
        let [bytes_received, bytes_sent] = counters(
            "caller_bytes",
            "HTTP bytes exchanged with callers, headers included",
            "direction",
            ["received", "sent"],
        );
        Self {
            bytes_received,
            bytes_sent,
            buffered_bytes: plain("buffered_bytes", "Memory that buffered bodies hold"),
            connections: plain("connections", "Callers' connections that are being served"),
            shed_connections: plain(
                "shed_connections",
                "Connections turned away for being over the limit",
            ),
            aborts: counters(
                "aborted_transfers",
                "Replies cut short after their status was chosen",
                "fault",
                [Fault::Caller, Fault::Upstream, Fault::Gateway].map(|it| fault_name(Some(it))),
            ),
            reloads: counters(
                "reloads",
                "Attempts to reload the config",
                "result",
                ["failure", "success"],
            ),
            config_stale: plain(
                "config_stale",
                "1 while the last reload has failed and an older config is in use",
            ),
            requests: plain("requests", "Requests answered"),
            durations: register(
                "request_duration_seconds",
                "Time from a request's headers to its reply's headers",
                Family::new_with_constructor(seconds as fn() -> Histogram),
            ),
            translations: plain("translations", "ACLs translated"),
            reads: plain(
                "migration_reads",
                "Reads on routes with a fallback, by the store that served them",
            ),
        }
    }
}

/// One worker's handles on the series of one config, so that a request builds no labels.
#[derive(Default)]
pub(crate) struct RequestMetrics(Mutex<HashMap<RequestRecord, Series>>);

impl RequestMetrics {
    pub(crate) fn count(&self, routes: &[Route], record: &RequestRecord, elapsed: Duration) {
        let key = RequestRecord {
            account: None,
            ..*record
        };
        let mut handles = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let series = (handles.entry(key)).or_insert_with(|| Series::of(routes, record));
        series.duration.observe(elapsed.as_secs_f64());
        for counter in &series.counters {
            counter.inc();
        }
    }
}

/// The series that one kind of request adds to.
struct Series {
    duration: Histogram,
    counters: Vec<Counter>,
}

impl Series {
    fn of(routes: &[Route], record: &RequestRecord) -> Self {
        let route = record.route.and_then(|index| routes.get(index));
        let route = label("route", route.map_or("none", |route| &route.label));
        let labels = [
            route.clone(),
            label("operation", record.operation.unwrap_or("Unknown")),
            label("fault", fault_name(record.fault)),
        ];
        let mut counters = vec![SERVER.requests.get_or_create_owned(&labels)];

        // Related series appear together, so that a ratio of them is never missing a side.
        // Their values are in the order of the enum's variants.
        let mut count = |family: &Family<_, Counter>, name, values: &[&str], chosen| {
            let series = |it: &&str| family.get_or_create_owned(&[route.clone(), label(name, it)]);
            counters.push(Vec::from_iter(values.iter().map(series)).swap_remove(chosen));
        };
        if let Some(result) = record.translation {
            let results = ["exact", "narrowed", "refused"];
            count(&SERVER.translations, "result", &results, result as usize);
        }
        if let Some(store) = record.read_from {
            let stores = ["target", "fallback"];
            count(&SERVER.reads, "store", &stores, store as usize);
        }
        Self {
            duration: SERVER.durations.get_or_create_owned(&labels),
            counters,
        }
    }
}

type Labels<const N: usize> = [(&'static str, String); N];

fn label(name: &'static str, value: &str) -> (&'static str, String) {
    (name, value.to_owned())
}

fn plain<M: Metric + Clone + Default>(name: &str, help: &str) -> M {
    register(name, help, M::default())
}

/// Registers a counter with one label, and returns a series for each of its values.
fn counters<const N: usize>(
    name: &str,
    help: &str,
    label: &'static str,
    values: [&'static str; N],
) -> [Counter; N] {
    let family: Family<_, Counter> = plain(name, help);
    values.map(|value| family.get_or_create_owned(&[(label, value)]))
}

pub(crate) static SERVER: LazyLock<ServerMetrics> = LazyLock::new(ServerMetrics::register);
