//! The series that a scrape shows: their names, labels and sums.

use std::collections::BTreeMap;
use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType;

use super::tally::{BOUNDS, Latency, RouteCounts, Tally};
use crate::error::Fault;
use crate::telemetry::fault_name;

/// Every series at one moment, by family and label values.
#[derive(Debug, Default)]
pub(super) struct Snapshot {
    numbers: BTreeMap<&'static str, (&'static Family, Series<u64>)>,
    latencies: Series<Latency>,
}

type Series<T> = BTreeMap<Vec<String>, T>;

impl Snapshot {
    pub(super) fn add_worker(&mut self, tally: &Tally, routes: &[&str]) {
        let counts = tally.counts();
        self.add(&BYTES, &["received"], tally.bytes.received());
        self.add(&BYTES, &["sent"], tally.bytes.sent());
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

    pub(super) fn add(&mut self, family: &'static Family, values: &[&str], count: u64) {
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
pub(super) struct Family {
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
pub(super) static CONNECTIONS: Family = Family {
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
pub(super) static RELOADS: Family = Family {
    name: "reloads",
    kind: MetricType::Counter,
    labels: &["result"],
    help: "Attempts to reload the config.",
};
pub(super) static CONFIG_STALE: Family = Family {
    name: "config_stale",
    kind: MetricType::Gauge,
    labels: &[],
    help: "1 while the last reload has failed and an older config is in use.",
};
pub(super) static BUILD: Family = Family {
    name: "build_info",
    kind: MetricType::Gauge,
    labels: &["version"],
    help: "Always 1.",
};
