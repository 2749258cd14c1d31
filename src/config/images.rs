//! `[images]`: the thumbor that processes images. Also a bucket's named styles.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use hmac::{Hmac, KeyInit};
use sha1::Sha1;
use tokio::sync::Semaphore;

use super::document::{Table, Value};
use super::settings::{read_count, read_timeout};
use super::{Cloud, ConfigError, Endpoint, Limits};
use crate::error::{Error, NOT_TRANSLATABLE};
use crate::image::Plan;

pub(crate) struct Images {
    pub(crate) thumbor: Endpoint,
    pub(crate) key: Hmac<Sha1>,
    /// For the wait and the call together.
    pub(crate) timeout: Duration,
    /// A permit for each call in flight.
    pub(crate) calls: Semaphore,
    /// A permit for each request that makes a call or waits to.
    pub(crate) queue: Semaphore,
}

impl Images {
    pub(super) fn read(value: Value<'_>, limits: &Limits) -> Result<Self, ConfigError> {
        let table = value.table(&["thumbor", "key", "ca_file", "concurrency", "timeout"])?;
        let key = table.require("key")?;
        let concurrency = table.optional("concurrency", |value| read_count(value, 1..=1024))?;
        let concurrency = concurrency.unwrap_or(8);
        let timeout = table.optional("timeout", read_timeout)?;
        Ok(Self {
            thumbor: Endpoint::read(table.require("thumbor")?, &table, limits)?,
            key: Hmac::new_from_slice(key.secret()?.as_bytes()).map_err(|it| key.error(it))?,
            timeout: timeout.unwrap_or(Duration::from_secs(20)),
            calls: Semaphore::new(concurrency),
            queue: Semaphore::new(concurrency * QUEUE_PER_CALL),
        })
    }
}

impl fmt::Debug for Images {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Images").finish_non_exhaustive()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Styles {
    /// A style that cannot be carried has the refusal that each request for it gets.
    pub(crate) plans: BTreeMap<String, Result<Plan, Error>>,
    separators: Vec<String>,
}

impl Styles {
    pub(super) fn read(bucket: &Table<'_>, cloud: &Cloud) -> Result<Self, ConfigError> {
        let mut styles = Self::default();
        for separator in bucket.list("style_separator") {
            let text = separator.text()?;
            if !text.bytes().all(|byte| byte.is_ascii_punctuation()) {
                return Err(separator.must("be punctuation, such as \"!\""));
            }
            styles.separators.push(text.to_owned());
        }
        let Some(table) = bucket.get("styles") else {
            return Ok(styles);
        };
        let rules = cloud.dialect.traffic.api.images.ok_or_else(|| {
            let title = cloud.dialect.title;
            table.error(format!(
                "the gateway does not read image instructions of {title}"
            ))
        })?;
        for style in table.named()? {
            let plan = match rules.plan(style.text()?) {
                Err(error) if error.code != NOT_TRANSLATABLE => {
                    let name = style.name;
                    return Err(style.error(format!("the style {name:?}: {}", error.message)));
                }
                plan => plan,
            };
            styles.plans.insert(style.name.to_owned(), plan);
        }
        Ok(styles)
    }

    /// The original's key and the style, if `key` ends in a separator and the name of a style.
    pub(crate) fn split<'k>(&self, key: &'k str) -> Option<(&'k str, &'k str)> {
        let splits = self.plans.keys().filter_map(|name| {
            let start = key.strip_suffix(name.as_str())?;
            let mut originals = self.separators.iter();
            let original = originals.find_map(|it| start.strip_suffix(it.as_str()))?;
            Some((original, key.get(start.len()..)?))
        });
        // A name may hold a separator, and end as another name does.
        let longest = splits.max_by_key(|(_, name)| name.len());
        longest.filter(|(original, _)| !original.is_empty())
    }
}

const QUEUE_PER_CALL: usize = 64;
