//! How the process runs: its addresses, limits and logs.

use std::net::{Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use tracing::Level;

use super::ConfigError;
use super::document::{Table, Value};

/// What is settled at start, and which a reload cannot change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Listeners {
    pub(crate) plain: Vec<SocketAddr>,
    pub(crate) tls: Vec<SocketAddr>,
    pub(crate) admin: Option<SocketAddr>,
    /// `None` is one for each core that the process may use.
    pub(crate) workers: Option<usize>,
}

impl Listeners {
    pub(super) fn read(root: &Table<'_>) -> Result<Self, ConfigError> {
        let mut taken = Vec::new();
        let mut read = |value: Value<'_>| {
            let address = read_address(value)?;
            if address.port() != 0 && taken.contains(&address) {
                return Err(value.must("differ from every other address to listen on"));
            }
            taken.push(address);
            Ok(address)
        };
        let mut list =
            |key| -> Result<Vec<_>, _> { root.list(key).into_iter().map(&mut read).collect() };
        let (mut plain, tls) = (list("listen")?, list("tls_listen")?);
        if plain.is_empty() && tls.is_empty() {
            plain.push((Ipv4Addr::LOCALHOST, 8080).into());
        }
        if !tls.is_empty() && root.list("certificates").is_empty() {
            let value = root.require("tls_listen")?;
            return Err(value.must("go with a [[certificates]] table that has `chain` and `key`"));
        }
        Ok(Self {
            plain,
            tls,
            admin: root.optional("admin_listen", read)?,
            workers: root.optional("workers", |value| read_count(value, 1..=1024))?,
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Limits {
    /// The largest request line and headers, together.
    pub(crate) header_size: usize,
    /// The largest XML body, other than an ACL, that is read into memory.
    pub(crate) buffered_body: usize,
    /// How much memory all buffered bodies may take together.
    pub(crate) buffer_memory: usize,
    /// How many callers' connections are served at once.
    pub(crate) connections: usize,
    /// How long a caller may take over a TLS handshake, or a request's headers.
    pub(crate) header_timeout: Duration,
    /// How long a caller may move no byte, between requests or within a body.
    pub(crate) idle_timeout: Duration,
    pub(crate) connect_timeout: Duration,
    /// How long a store may move no byte while the gateway waits for it.
    pub(crate) upstream_timeout: Duration,
    /// How long connections are still accepted once readiness is off.
    pub(crate) drain_delay: Duration,
    /// How long requests then have to finish.
    pub(crate) drain_timeout: Duration,
}

impl Limits {
    pub(super) fn read(root: &Table<'_>) -> Result<Self, ConfigError> {
        let table = root.optional("limits", |value| value.table(LIMIT_KEYS))?;
        let get = |key| table.as_ref()?.get(key);
        let size = |key, default, range| get(key).map_or(Ok(default), |it| read_size(it, range));
        let timeout =
            |key, seconds| get(key).map_or(Ok(Duration::from_secs(seconds)), read_timeout);
        // Without an admin listener nothing can see readiness go off, so waiting gains nothing.
        let drain_delay = Duration::from_secs(root.get("admin_listen").map_or(0, |_| 5));
        let buffered_body = size("buffered_body", 4 << 20, 1 << 10..=1 << 30)?;
        let buffer_memory = buffered_body.max(4 << 20).saturating_mul(24);
        Ok(Self {
            header_size: size("header_size", 64 << 10, 1 << 10..=256 << 10)?,
            buffered_body,
            buffer_memory: size("buffer_memory", buffer_memory, 1 << 20..=1 << 40)?,
            connections: get("connections")
                .map_or(Ok(10_000), |value| read_count(value, 1..=10_000_000))?,
            header_timeout: timeout("header_timeout", 10)?,
            idle_timeout: timeout("idle_timeout", 75)?,
            connect_timeout: timeout("connect_timeout", 5)?,
            upstream_timeout: timeout("upstream_timeout", 60)?,
            drain_delay: get("drain_delay").map_or(Ok(drain_delay), read_duration)?,
            drain_timeout: timeout("drain_timeout", 300)?,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Log {
    pub(crate) format: LogFormat,
    pub(crate) level: Level,
    /// Whether every request gets a line, rather than only those that fail through no fault of theirs.
    pub(crate) requests: bool,
}

impl Log {
    pub(super) fn read(root: &Table<'_>) -> Result<Self, ConfigError> {
        let table = root.optional("log", |value| value.table(&["format", "level", "requests"]))?;
        let get = |key| table.as_ref()?.get(key);
        let formats = [("text", LogFormat::Text), ("json", LogFormat::Json)];
        let levels = [
            ("error", Level::ERROR),
            ("warn", Level::WARN),
            ("info", Level::INFO),
            ("debug", Level::DEBUG),
        ];
        Ok(Self {
            format: get("format").map_or(Ok(LogFormat::Text), |value| value.one_of(&formats))?,
            level: get("level").map_or(Ok(Level::INFO), |value| value.one_of(&levels))?,
            requests: get("requests").map_or(Ok(false), Value::flag)?,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

fn read_address(value: Value<'_>) -> Result<SocketAddr, ConfigError> {
    let address = value
        .text()
        .ok()
        .and_then(|text| match text.strip_prefix("localhost:") {
            Some(port) => Some((Ipv4Addr::LOCALHOST, port.parse().ok()?).into()),
            None => text.parse().ok(),
        });
    address.ok_or_else(|| {
        value.must(r#"be an IP address and a port, such as "127.0.0.1:8080" or "[::]:8080""#)
    })
}

pub(super) fn read_count(
    value: Value<'_>,
    range: RangeInclusive<usize>,
) -> Result<usize, ConfigError> {
    within(value.number(), &range).ok_or_else(|| {
        let (least, most) = range.into_inner();
        value.must(format!(
            "be a number from {least} to {most}, without quotes"
        ))
    })
}

fn read_size(value: Value<'_>, range: RangeInclusive<usize>) -> Result<usize, ConfigError> {
    let units = [
        ("B", 1),
        ("KiB", 1 << 10),
        ("MiB", 1 << 20),
        ("GiB", 1 << 30),
    ];
    let bytes = value.number().or_else(|| quantity(value, &units));
    within(bytes, &range).ok_or_else(|| {
        let (least, most) = (range.start() >> 10, range.end() >> 10);
        value.must(format!(
            "be a size from \"{least}KiB\" to \"{most}KiB\": a whole number and B, KiB, MiB or GiB"
        ))
    })
}

pub(super) fn read_timeout(value: Value<'_>) -> Result<Duration, ConfigError> {
    match read_duration(value)? {
        timeout if timeout < MIN_TIMEOUT => Err(value.must(format!("be at least {MIN_TIMEOUT:?}"))),
        timeout => Ok(timeout),
    }
}

pub(super) fn read_duration(value: Value<'_>) -> Result<Duration, ConfigError> {
    let units = [("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000)];
    quantity(value, &units)
        .map(Duration::from_millis)
        .filter(|duration| *duration <= Duration::from_hours(24))
        .ok_or_else(|| value.must(r#"be a time such as "500ms", "30s" or "5m", at most "24h""#))
}

fn quantity(value: Value<'_>, units: &[(&str, u64)]) -> Option<u64> {
    let text = value.text().ok()?;
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let (_, scale) = units.iter().find(|(name, _)| *name == unit.trim_start())?;
    number.parse::<u64>().ok()?.checked_mul(*scale)
}

fn within(number: Option<u64>, range: &RangeInclusive<usize>) -> Option<usize> {
    let number = usize::try_from(number?).ok()?;
    range.contains(&number).then_some(number)
}

const MIN_TIMEOUT: Duration = Duration::from_millis(100);

const LIMIT_KEYS: &[&str] = &[
    "header_size",
    "buffered_body",
    "buffer_memory",
    "connections",
    "header_timeout",
    "idle_timeout",
    "connect_timeout",
    "upstream_timeout",
    "drain_delay",
    "drain_timeout",
];
