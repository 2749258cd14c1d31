//! `[[buckets]]`: the settings of one bucket, under the caller's name for it.

use std::sync::Arc;

use foldhash::HashMap;

use super::cloud::{self, Cloud};
use super::document::{Table, Value};
use super::{ConfigError, Styles};

#[derive(Debug)]
pub(crate) struct BucketSettings {
    pub(crate) cloud: Arc<Cloud>,
    pub(crate) name: String,
    pub(crate) styles: Styles,
}

impl BucketSettings {
    fn read(table: &Table<'_>, clouds: &[Arc<Cloud>]) -> Result<Self, ConfigError> {
        let cloud = table.require("cloud")?;
        let cloud = cloud::find(clouds, cloud.text()?, cloud)?;
        Ok(Self {
            name: read_name(table.require("name")?)?,
            styles: Styles::read(table, cloud)?,
            cloud: cloud.clone(),
        })
    }
}

#[derive(Debug)]
pub(super) struct Buckets {
    /// In the file's order.
    pub(super) all: Vec<BucketSettings>,
    /// For each cloud, the position of each bucket by its name in lower case.
    names: Vec<HashMap<String, usize>>,
}

impl Buckets {
    pub(super) fn read(root: &Table<'_>, clouds: &[Arc<Cloud>]) -> Result<Self, ConfigError> {
        let mut buckets = Self {
            all: Vec::new(),
            names: vec![HashMap::default(); clouds.len()],
        };
        for value in root.list("buckets") {
            let bucket = BucketSettings::read(&value.table(KEYS)?, clouds)?;
            let names = &mut buckets.names[bucket.cloud.index];
            let name = bucket.name.to_ascii_lowercase();
            if names.insert(name, buckets.all.len()).is_some() {
                return Err(value.error(format!(
                    "the bucket {} of {} already has a [[buckets]] table",
                    bucket.name, bucket.cloud.name
                )));
            }
            buckets.all.push(bucket);
        }
        Ok(buckets)
    }

    /// Letter case does not count: a store that is addressed by host name would not tell `Photos`
    /// from `photos`.
    pub(super) fn find(&self, cloud: &Cloud, name: &str) -> Option<&BucketSettings> {
        let names = self.names.get(cloud.index).filter(|it| !it.is_empty())?;
        let position = if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
            names.get(&name.to_ascii_lowercase())
        } else {
            names.get(name)
        };
        self.all.get(*position?)
    }
}

fn read_name(value: Value<'_>) -> Result<String, ConfigError> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    match value.text()? {
        name if name.bytes().all(is_allowed) => Ok(name.to_owned()),
        _ => Err(value.must("be one bucket's name, with only letters, digits, `-`, `.` and `_`")),
    }
}

const KEYS: &[&str] = &["cloud", "name", "styles", "style_separator"];
