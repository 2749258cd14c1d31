//! `[[buckets]]`: the settings of one bucket, under the caller's name for it.

use std::sync::Arc;

use foldhash::HashMap;

use super::cloud::Cloud;
use super::document::{Table, Value};
use super::policy::{Policy, RefererRules, Subject};
use super::user::Known;
use super::{ConfigError, Styles};

#[derive(Debug)]
pub(crate) struct BucketSettings {
    pub(crate) cloud: Arc<Cloud>,
    pub(crate) name: String,
    /// The position in `Config::accounts` of the account that owns it, if that is known.
    pub(crate) owner: Option<usize>,
    /// Only its `Deny` statements are enforced.
    pub(crate) policy: Option<Policy>,
    pub(crate) referers: Option<RefererRules>,
    pub(crate) styles: Styles,
}

impl BucketSettings {
    /// Whether the gateway has anything to enforce on it.
    pub(crate) fn has_rules(&self) -> bool {
        self.policy.is_some() || self.referers.is_some()
    }

    fn read(table: &Table<'_>, known: &Known<'_>) -> Result<Self, ConfigError> {
        let cloud = known.cloud(table)?;
        let grammar = cloud.dialect.policy;
        let subject = Subject {
            region: cloud.region.as_deref(),
            account: None,
        };
        let owner = table.optional("owner", |value| known.account(value, cloud))?;
        Ok(Self {
            name: read_name(table.require("name")?)?,
            styles: Styles::read(table, cloud)?,
            cloud: cloud.clone(),
            owner: owner
                .map(|account| account.index)
                .or_else(|| only_account(known, cloud)),
            policy: table.optional("policy", |value| Policy::read(grammar, subject, value))?,
            referers: RefererRules::read(table, grammar.referers)?,
        })
    }
}

#[derive(Debug)]
pub(super) struct Buckets {
    /// In the file's order.
    pub(super) all: Vec<BucketSettings>,
    pub(super) has_rules: bool,
    /// For each cloud, the position of each bucket by its name in lower case.
    names: Vec<HashMap<String, usize>>,
}

impl Buckets {
    pub(super) fn read(root: &Table<'_>, known: &Known<'_>) -> Result<Self, ConfigError> {
        let mut buckets = Self {
            all: Vec::new(),
            has_rules: false,
            names: vec![HashMap::default(); known.clouds.len()],
        };
        for value in root.list("buckets") {
            let bucket = BucketSettings::read(&value.table(KEYS)?, known)?;
            let names = &mut buckets.names[bucket.cloud.index];
            let name = bucket.name.to_ascii_lowercase();
            if names.insert(name, buckets.all.len()).is_some() {
                return Err(value.error(format!(
                    "the bucket {} of {} already has a [[buckets]] table",
                    bucket.name, bucket.cloud.name
                )));
            }
            buckets.has_rules |= bucket.has_rules();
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

/// Where a cloud knows one account, the buckets are taken to be that account's.
fn only_account(known: &Known<'_>, cloud: &Cloud) -> Option<usize> {
    let mut accounts = known
        .accounts
        .iter()
        .filter(|it| it.identity(cloud).is_some());
    let first = accounts.next()?;
    accounts.next().is_none().then_some(first.index)
}

fn read_name(value: Value<'_>) -> Result<String, ConfigError> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    match value.text()? {
        name if name.bytes().all(is_allowed) => Ok(name.to_owned()),
        _ => Err(value.must("be one bucket's name, with only letters, digits, `-`, `.` and `_`")),
    }
}

const KEYS: &[&str] = &[
    "cloud",
    "name",
    "owner",
    "policy",
    "referers",
    "blocked_referers",
    "allow_empty_referer",
    "referer_scope",
    "styles",
    "style_separator",
];
