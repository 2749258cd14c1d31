//! Counts what happens. Each worker has its own [`Tally`], reached by position rather than by
//! label, and only a scrape adds them up and names them.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use super::{Outcome, ReadFrom, Translation, fault_name};
use crate::config::Route;
use crate::error::Fault;
use crate::http1::Meter;

/// The whole process's metrics. Label values come from the config and the code, never from a caller.
#[derive(Debug)]
pub(crate) struct Metrics {
    tallies: Vec<Arc<Tally>>,
    process: Mutex<Process>,
}

impl Metrics {
    pub(crate) fn new(tallies: Vec<Arc<Tally>>) -> Self {
        let process = Mutex::default();
        Self { tallies, process }
    }

    /// Gives each route its place in the tallies. A route keeps its place, and so its counts,
    /// across reloads.
    pub(crate) fn slots(&self, routes: &[Route]) -> Vec<Slot> {
        let slots = &mut lock(&self.process).slots;
        let slot = |route: &Route| {
            let next = Slot(slots.len() + 1);
            *slots.entry(route.label.clone()).or_insert(next)
        };
        routes.iter().map(slot).collect()
    }

    pub(crate) fn count_reload(&self, succeeded: bool) {
        let mut process = lock(&self.process);
        process.is_stale = !succeeded;
        match succeeded {
            true => process.reloads += 1,
            false => process.failed_reloads += 1,
        }
    }

    /// Prometheus's text format. `connections` is how many are open now.
    pub(crate) fn render(&self, connections: usize) -> Result<String, fmt::Error> {
        let mut registry = Registry::with_prefix("aclbridge");
        registry.register_collector(Box::new(self.snapshot(connections)));
        let mut text = String::new();
        prometheus_text::encode(&mut text, &registry)?;
        Ok(text)
    }

    fn snapshot(&self, connections: usize) -> Snapshot {
        let process = lock(&self.process);
        let mut labels = vec!["none"; process.slots.len() + 1];
        for (label, slot) in &process.slots {
            labels[slot.0] = label;
        }
        let mut snapshot = Snapshot::default();
        snapshot.add(&CONNECTIONS, &[], connections as u64);
        snapshot.add(&RELOADS, &["success"], process.reloads);
        snapshot.add(&RELOADS, &["failure"], process.failed_reloads);
        snapshot.add(&CONFIG_STALE, &[], process.is_stale.into());
        snapshot.add(&BUILD, &[env!("CARGO_PKG_VERSION")], 1);
        for tally in &self.tallies {
            snapshot.add(&BYTES, &["received"], tally.bytes.received());
            snapshot.add(&BYTES, &["sent"], tally.bytes.sent());
            let counts = lock(&tally.counts).clone();
            snapshot.add_worker(&counts, &labels);
        }
        snapshot
    }
}

/// A route's place in the tallies. The default is that of requests which matched no route.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Slot(usize);

/// One worker's counts. Nothing but a scrape competes for the lock.
#[derive(Debug, Default)]
pub(crate) struct Tally {
    counts: Mutex<Counts>,
    /// For the connections of callers.
    pub(crate) bytes: Arc<Meter>,
}

impl Tally {
    pub(crate) fn count_request(&self, slot: Slot, outcome: &Outcome, elapsed: Duration) {
        let routes = &mut lock(&self.counts).routes;
        if routes.len() <= slot.0 {
            routes.resize_with(slot.0 + 1, RouteCounts::default);
        }
        let route = &mut routes[slot.0];
        let kind = (outcome.operation, outcome.fault);
        match route.requests.iter_mut().find(|(other, _)| *other == kind) {
            Some((_, latency)) => latency.observe(elapsed),
            None => route
                .requests
                .push_mut((kind, Latency::default()))
                .1
                .observe(elapsed),
        }
        match outcome.translation {
            Some(Translation::Exact) => route.exact += 1,
            Some(Translation::Narrowed) => route.narrowed += 1,
            Some(Translation::Refused) => route.refused += 1,
            None => {}
        }
        match outcome.read_from {
            Some(ReadFrom::Target) => route.target_reads += 1,
            Some(ReadFrom::Fallback) => route.fallback_reads += 1,
            None => {}
        }
    }

    pub(crate) fn count_abort(&self, fault: Fault) {
        lock(&self.counts).aborts[fault as usize] += 1;
    }

    pub(crate) fn count_shed_connection(&self) {
        lock(&self.counts).shed += 1;
    }
}

#[derive(Debug, Default)]
struct Process {
    slots: HashMap<String, Slot>,
    reloads: u64,
    failed_reloads: u64,
    is_stale: bool,
}

#[derive(Clone, Debug, Default)]
struct Counts {
    routes: Vec<RouteCounts>,
    /// By fault.
    aborts: [u64; 3],
    shed: u64,
}

#[derive(Clone, Debug, Default)]
struct RouteCounts {
    requests: Vec<(RequestKind, Latency)>,
    exact: u64,
    narrowed: u64,
    refused: u64,
    target_reads: u64,
    fallback_reads: u64,
}

type RequestKind = (Option<&'static str>, Option<Fault>);

#[derive(Clone, Debug, Default)]
struct Latency {
    total: Duration,
    buckets: [u64; BOUNDS.len()],
}

impl Latency {
    fn observe(&mut self, elapsed: Duration) {
        self.total = self.total.saturating_add(elapsed);
        let seconds = elapsed.as_secs_f64();
        if let Some(bucket) = BOUNDS.iter().position(|bound| seconds <= *bound) {
            self.buckets[bucket] += 1;
        }
    }

    fn count(&self) -> u64 {
        self.buckets.iter().sum()
    }
}

/// Every series at one moment, by family and label values.
#[derive(Debug, Default)]
struct Snapshot {
    numbers: BTreeMap<&'static str, (&'static Family, Series<u64>)>,
    latencies: Series<Latency>,
}

type Series<T> = BTreeMap<Vec<String>, T>;

impl Snapshot {
    fn add_worker(&mut self, counts: &Counts, routes: &[&str]) {
        self.add(&SHED, &[], counts.shed);
        for fault in [Fault::Caller, Fault::Upstream, Fault::Gateway] {
            self.add(
                &ABORTS,
                &[fault_name(Some(fault))],
                counts.aborts[fault as usize],
            );
        }
        for (counts, route) in counts.routes.iter().zip(routes) {
            self.add_route(counts, route);
        }
    }

    /// Related series appear together, so that a ratio of them is never missing a side.
    fn add_route(&mut self, counts: &RouteCounts, route: &str) {
        for ((operation, fault), latency) in &counts.requests {
            let values = [route, operation.unwrap_or("Unknown"), fault_name(*fault)];
            self.add(&REQUESTS, &values, latency.count());
            let sum = self.latencies.entry(owned(&values)).or_default();
            sum.total = sum.total.saturating_add(latency.total);
            for (sum, count) in sum.buckets.iter_mut().zip(latency.buckets) {
                *sum += count;
            }
        }
        if counts.exact + counts.narrowed + counts.refused > 0 {
            self.add(&TRANSLATIONS, &[route, "exact"], counts.exact);
            self.add(&TRANSLATIONS, &[route, "narrowed"], counts.narrowed);
            self.add(&TRANSLATIONS, &[route, "refused"], counts.refused);
        }
        if counts.target_reads + counts.fallback_reads > 0 {
            self.add(&READS, &[route, "target"], counts.target_reads);
            self.add(&READS, &[route, "fallback"], counts.fallback_reads);
        }
    }

    fn add(&mut self, family: &'static Family, values: &[&str], count: u64) {
        let entry = self.numbers.entry(family.name);
        let (_, series) = entry.or_insert_with(|| (family, Series::new()));
        *series.entry(owned(values)).or_default() += count;
    }
}

impl Collector for Snapshot {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for (family, series) in self.numbers.values() {
            let mut encoder =
                encoder.encode_descriptor(family.name, family.help, None, family.kind)?;
            for (values, count) in series {
                let labels = family.label(values);
                let mut encoder = encoder.encode_family(&labels)?;
                match family.kind {
                    MetricType::Gauge => encoder.encode_gauge(count)?,
                    _ => encoder.encode_counter::<NoLabelSet, _, u64>(count, None)?,
                }
            }
        }
        let mut encoder =
            encoder.encode_descriptor(LATENCY.name, LATENCY.help, None, LATENCY.kind)?;
        for (values, latency) in &self.latencies {
            let buckets = Vec::from_iter(BOUNDS.into_iter().zip(latency.buckets));
            let seconds = latency.total.as_secs_f64();
            (encoder.encode_family(&LATENCY.label(values))?).encode_histogram::<NoLabelSet>(
                seconds,
                latency.count(),
                &buckets,
                None,
            )?;
        }
        Ok(())
    }
}

#[derive(Debug)]
struct Family {
    name: &'static str,
    kind: MetricType,
    labels: &'static [&'static str],
    help: &'static str,
}

impl Family {
    fn label<'v>(&self, values: &'v [String]) -> Vec<(&'static str, &'v String)> {
        self.labels.iter().copied().zip(values).collect()
    }
}

fn owned(values: &[&str]) -> Vec<String> {
    values.iter().copied().map(str::to_owned).collect()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// In seconds.
const BOUNDS: [f64; 14] = [
    0.001,
    0.0025,
    0.005,
    0.01,
    0.025,
    0.05,
    0.1,
    0.25,
    0.5,
    1.0,
    2.5,
    10.0,
    60.0,
    f64::INFINITY,
];

static REQUESTS: Family = Family {
    name: "requests",
    kind: MetricType::Counter,
    labels: &["route", "operation", "fault"],
    help: "Requests answered.",
};
static LATENCY: Family = Family {
    name: "request_duration_seconds",
    kind: MetricType::Histogram,
    labels: REQUESTS.labels,
    help: "Time from a request's headers to its reply's headers.",
};
static TRANSLATIONS: Family = Family {
    name: "translations",
    kind: MetricType::Counter,
    labels: &["route", "result"],
    help: "ACLs translated.",
};
static READS: Family = Family {
    name: "migration_reads",
    kind: MetricType::Counter,
    labels: &["route", "store"],
    help: "Reads on routes with a fallback, by the store that served them.",
};
static BYTES: Family = Family {
    name: "caller_bytes",
    kind: MetricType::Counter,
    labels: &["direction"],
    help: "HTTP bytes exchanged with callers, headers included.",
};
static ABORTS: Family = Family {
    name: "aborted_transfers",
    kind: MetricType::Counter,
    labels: &["fault"],
    help: "Replies cut short after their status was chosen.",
};
static CONNECTIONS: Family = Family {
    name: "connections",
    kind: MetricType::Gauge,
    labels: &[],
    help: "Callers' connections that are being served.",
};
static SHED: Family = Family {
    name: "shed_connections",
    kind: MetricType::Counter,
    labels: &[],
    help: "Connections turned away for being over the limit.",
};
static RELOADS: Family = Family {
    name: "reloads",
    kind: MetricType::Counter,
    labels: &["result"],
    help: "Attempts to reload the config.",
};
static CONFIG_STALE: Family = Family {
    name: "config_stale",
    kind: MetricType::Gauge,
    labels: &[],
    help: "1 while the last reload has failed and an older config is in use.",
};
static BUILD: Family = Family {
    name: "build_info",
    kind: MetricType::Gauge,
    labels: &["version"],
    help: "Always 1.",
};
