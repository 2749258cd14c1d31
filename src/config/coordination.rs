//! `[coordination]`: where replicas share their locks.

use std::hash::DefaultHasher;
use std::sync::Arc;

use super::ConfigError;
use super::document::{Table, Value};
use super::tls::read_trust;
use crate::coordination::Redis;

#[derive(Debug, Default)]
pub(crate) struct Coordination {
    /// `None` keeps locks within this process.
    pub(crate) redis: Option<Arc<Redis>>,
}

impl Coordination {
    pub(super) fn read(root: &Table<'_>) -> Result<Self, ConfigError> {
        let Some(table) =
            root.optional("coordination", |value| value.table(&["redis", "ca_file"]))?
        else {
            return Ok(Self::default());
        };
        let value = table.require("redis")?;
        let url = value.secret()?;
        // What `{ env }` and `{ file }` stand for when the config is loaded offline.
        if url.starts_with("unresolved-") {
            return Ok(Self::default());
        }
        let is_tcp = url.starts_with("redis://") || url.starts_with("rediss://");
        // The URL may hold a password, so it is not repeated. `#insecure` would skip TLS checks.
        let ca_file = table.get("ca_file");
        if let Some(ca_file) = ca_file.filter(|_| !url.starts_with("rediss://")) {
            return Err(ca_file.must("go with a rediss:// URL"));
        }
        read_trust(ca_file, &mut DefaultHasher::new())?;
        let roots = ca_file.map(Value::file).transpose()?.flatten();
        let redis = Redis::new(&url, roots.map(String::into_bytes))
            .filter(|_| is_tcp && !url.contains('#'));
        let redis = redis.ok_or_else(|| {
            value.must(
                "look like \"redis://host:6379\" or \"rediss://user:password@host:6379/0\", \
                 with special characters in the password percent-encoded",
            )
        })?;
        Ok(Self {
            redis: Some(Arc::new(redis)),
        })
    }
}
