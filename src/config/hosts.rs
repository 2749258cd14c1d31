//! Which cloud and bucket a request's Host stands for: `domains`, `custom_domains`,
//! `sts_domains` and `unknown_hosts`.

use std::sync::Arc;

use foldhash::HashMap;

use super::ConfigError;
use super::cloud::Cloud;
use super::document::{Table, Value};
use super::endpoint::is_host;
use super::trie::Trie;

/// Each domain, with the position of its cloud.
#[derive(Debug, Default)]
pub(super) struct Domains {
    shared: Trie<usize>,
    /// The host names that stand for one bucket.
    custom: HashMap<String, (usize, String)>,
    /// The host names of token services.
    pub(super) token_services: HashMap<String, usize>,
}

impl Domains {
    /// The cloud that `host` belongs to, and the bucket that it names. A custom domain comes first,
    /// and then the longest domain that `host` is or is under.
    pub(super) fn find<'a>(&'a self, host: &'a str) -> Option<(usize, Option<&'a str>)> {
        if let Some((cloud, bucket)) = self.find_custom(host) {
            return Some((cloud, Some(bucket)));
        }
        let name = host_name(host);
        let reversed = name.bytes().rev().map(|byte| byte.to_ascii_lowercase());
        let matches = self
            .shared
            .prefixes(reversed)
            .filter_map(|(length, cloud)| match name.get(..name.len() - length)? {
                "" => Some((*cloud, None)),
                labels => Some((*cloud, Some(labels.strip_suffix('.')?))),
            });
        matches.last()
    }

    pub(super) fn find_custom(&self, host: &str) -> Option<(usize, &str)> {
        if self.custom.is_empty() {
            return None;
        }
        let (cloud, bucket) = self.custom.get(&host_name(host).to_ascii_lowercase())?;
        Some((*cloud, bucket))
    }

    pub(super) fn find_token_service(&self, host: &str) -> Option<usize> {
        let name = host_name(host).to_ascii_lowercase();
        self.token_services.get(&name).copied()
    }

    /// Adds the domains of `cloud`, which was read from `table` and is the last of `clouds`.
    pub(super) fn add(
        &mut self,
        clouds: &[Arc<Cloud>],
        cloud: &Cloud,
        table: &Table<'_>,
    ) -> Result<(), ConfigError> {
        let taken = |value: Value<'_>, domain: &str, other: usize| {
            let other = &clouds[other].name;
            value.error(format!(
                "{domain} is already a domain of {other}; a Host must tell one cloud"
            ))
        };
        for (domain, value) in cloud.domains.iter().zip(table.list("domains")) {
            let custom = self.find_custom(domain).map(|(other, _)| other);
            if let Some(other) = self
                .shared
                .slot(domain.bytes().rev())
                .replace(cloud.index)
                .or(custom)
                .or(self.token_services.get(domain).copied())
            {
                return Err(taken(value, domain, other));
            }
        }
        for value in table
            .optional("custom_domains", Value::named)?
            .unwrap_or_default()
        {
            let (domain, bucket) = read_custom_domain(value)?;
            let shared = self.find(&domain).filter(|(_, bucket)| bucket.is_none());
            let shared = shared
                .map(|(other, _)| other)
                .or(self.find_token_service(&domain));
            let custom = self.custom.insert(domain.clone(), (cloud.index, bucket));
            if let Some(other) = custom.map(|(other, _)| other).or(shared) {
                return Err(taken(value, &domain, other));
            }
        }
        for value in table.list("sts_domains") {
            let domain = read_domain(value)?;
            let shared = self.find(&domain).filter(|(_, bucket)| bucket.is_none());
            let other = shared.map(|(other, _)| other);
            let other = other.or(self.find_custom(&domain).map(|(other, _)| other));
            if let Some(other) = self
                .token_services
                .insert(domain.clone(), cloud.index)
                .or(other)
            {
                return Err(taken(value, &domain, other));
            }
        }
        Ok(())
    }
}

/// What becomes of a request whose Host is no cloud's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum UnknownHosts {
    /// The first segment of the path is the bucket.
    PathStyle,
    /// It is refused, unless the Host is an IP address or has no dot, and so names no bucket.
    Refuse,
}

impl UnknownHosts {
    pub(super) fn read(root: &Table<'_>) -> Result<Self, ConfigError> {
        let choices = [("path-style", Self::PathStyle), ("refuse", Self::Refuse)];
        let chosen = root.optional("unknown_hosts", |value| value.one_of(&choices))?;
        Ok(chosen.unwrap_or(Self::PathStyle))
    }
}

/// A Host without its port and its final dot.
pub(crate) fn host_name(host: &str) -> &str {
    let without_digits = host.trim_end_matches(|it: char| it.is_ascii_digit());
    let name = without_digits.strip_suffix(':').unwrap_or(host);
    name.strip_suffix('.').unwrap_or(name)
}

pub(super) fn read_domain(value: Value<'_>) -> Result<String, ConfigError> {
    parse_domain(value.text()?).ok_or_else(|| {
        value.must(
            "hold bare host names, without scheme, port or `*`; \
             \"cos.example.com\" covers every <bucket>.cos.example.com on any port",
        )
    })
}

fn read_custom_domain(value: Value<'_>) -> Result<(String, String), ConfigError> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    let bucket = value
        .text()
        .ok()
        .filter(|name| name.bytes().all(is_allowed));
    parse_domain(value.name)
        .zip(bucket.map(str::to_owned))
        .ok_or_else(|| {
            value.error(
                "each entry of `custom_domains` is a bare host name and a bucket's name, both in \
             quotes: \"img.example.com\" = \"photos\"",
            )
        })
}

fn parse_domain(text: &str) -> Option<String> {
    Some(text.trim_end_matches('.').to_ascii_lowercase()).filter(|domain| is_host(domain))
}
