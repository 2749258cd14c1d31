//! Dates as signatures write them, and the checks on them. Signing again erases a caller's dates,
//! so the store cannot make these checks. Times are Unix seconds.

use std::cell::Cell;
use std::time::{SystemTime, UNIX_EPOCH};

use http::{HeaderValue, StatusCode};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::fmt::strtime;
use jiff::tz::Offset;

use super::Scheme;
use crate::error::Error;

pub(super) fn seconds(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH)
        .map_or(0, |elapsed| elapsed.as_secs())
}

/// `Fri, 24 May 2013 00:00:00 GMT`
pub(super) fn http_date(time: u64) -> Result<HeaderValue, Error> {
    format(time, "%a, %d %b %Y %H:%M:%S GMT")
}

/// `20130524T000000Z`
pub(super) fn compact_date(time: u64) -> Result<HeaderValue, Error> {
    // A busy thread asks for the same second many times.
    thread_local!(static LAST: Cell<Option<(u64, HeaderValue)>> = const { Cell::new(None) });
    let text = match LAST.take() {
        Some((last, text)) if last == time => text,
        _ => format(time, "%Y%m%dT%H%M%SZ")?,
    };
    LAST.set(Some((time, text.clone())));
    Ok(text)
}

/// Reads an HTTP date, or one that ends in `+0000` or `UTC` as s3cmd's and rclone's do.
pub(super) fn parse_http_date(text: &str) -> Option<u64> {
    match httpdate::parse_http_date(text) {
        Ok(time) => Some(seconds(time)),
        Err(_) => since_epoch(jiff::fmt::rfc2822::parse(text).ok()?.timestamp()),
    }
}

pub(super) fn parse_compact_date(text: &str) -> Option<u64> {
    let (date, time) = text.strip_suffix('Z')?.split_once('T')?;
    if (date.len(), time.len()) != (8, 6) {
        return None;
    }
    let (date, time) = (parse_seconds(date)?, parse_seconds(time)?);
    let pair = |number: u64| (number % 100) as i8;
    let civil = DateTime::new(
        (date / 10_000) as i16,
        pair(date / 100),
        pair(date),
        pair(time / 10_000),
        pair(time / 100),
        pair(time),
        0,
    );
    since_epoch(Offset::UTC.to_timestamp(civil.ok()?).ok()?)
}

/// Reads digits and nothing else.
pub(super) fn parse_seconds(text: &str) -> Option<u64> {
    text.parse().ok().filter(|_| !text.starts_with('+'))
}

pub(super) fn since_epoch(time: Timestamp) -> Option<u64> {
    time.as_second().try_into().ok()
}

/// Checks the date of a request that is meant to be sent at once.
pub(super) fn check_skew(signed: u64, now: u64) -> Result<(), Error> {
    if signed.abs_diff(now) <= MAX_SKEW {
        return Ok(());
    }
    Err(Error::caller(
        StatusCode::FORBIDDEN,
        "RequestTimeTooSkewed",
        "The difference between the request time and the current time is too large.",
    ))
}

/// Checks the start of a signature that stays valid for a while.
pub(super) fn check_started(start: u64, now: u64) -> Result<(), Error> {
    check_skew(start.max(now), now)
}

pub(super) fn check_expiry(scheme: Scheme, end: u64, now: u64) -> Result<(), Error> {
    if now <= end {
        return Ok(());
    }
    let (code, message) = scheme.vendor().expired;
    Err(Error::caller(StatusCode::FORBIDDEN, code, message))
}

pub(super) fn undated(scheme: Scheme) -> Error {
    let header = &scheme.vendor().date;
    let message = format!("a signed request needs a valid Date or {header} header");
    let (status, code) = scheme.vendor().undated;
    Error::caller(status, code, message)
}

fn format(time: u64, layout: &str) -> Result<HeaderValue, Error> {
    i64::try_from(time)
        .ok()
        .and_then(|time| Timestamp::from_second(time).ok())
        .and_then(|time| strtime::format(layout, time).ok())
        .and_then(|text| HeaderValue::try_from(text).ok())
        .ok_or_else(|| Error::internal("the system clock is out of range"))
}

pub(super) const MAX_SKEW: u64 = 15 * 60;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_are_written_in_both_forms() {
        assert_eq!(http_date(MAY_24).unwrap(), "Fri, 24 May 2013 00:00:00 GMT");
        assert_eq!(compact_date(MAY_24 + 1).unwrap(), "20130524T000001Z");
    }

    #[test]
    fn every_client_s_time_zone_is_read() {
        for time in ["00:00:00 GMT", "00:00:00 UTC", "08:00:00 +0800"] {
            let text = format!("Fri, 24 May 2013 {time}");
            assert_eq!(parse_http_date(&text), Some(MAY_24), "{text}");
        }
    }

    #[test]
    fn impossible_compact_dates_are_refused() {
        assert_eq!(parse_compact_date("20130524T000102Z"), Some(MAY_24 + 62));
        for text in ["20130231T000000Z", "+0130524T000000Z", "20130524T0000Z", ""] {
            assert_eq!(parse_compact_date(text), None, "{text}");
        }
    }

    const MAY_24: u64 = 1_369_353_600;
}
