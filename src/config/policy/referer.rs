//! A bucket's Referer rules, which keep other sites from linking to its objects.

use http::HeaderMap;
use http::header::REFERER;

use super::Truth;
use super::wildcard::Wildcard;
use crate::config::ConfigError;
use crate::config::document::{Table, Value};
use crate::dialect::policy::{RefererHabits, RefererScope};

#[derive(Debug)]
pub(crate) struct RefererRules {
    pub(crate) scope: RefererScope,
    /// Empty if any site is allowed.
    allowed: Vec<Site>,
    blocked: Vec<Site>,
    allows_empty: bool,
}

impl RefererRules {
    /// `None` if the bucket's table has no such rules.
    pub(in crate::config) fn read(
        table: &Table<'_>,
        habits: RefererHabits,
    ) -> Result<Option<Self>, ConfigError> {
        let sites = |key, is_blocked| {
            let read = |value| Site::read(value, habits.matches_loosely, is_blocked);
            table
                .list(key)
                .into_iter()
                .map(read)
                .collect::<Result<Vec<_>, _>>()
        };
        let (allowed, blocked) = (sites("referers", false)?, sites("blocked_referers", true)?);
        let allows_empty = table.optional("allow_empty_referer", Value::flag)?;
        let scope = table.optional("referer_scope", |value| value.one_of(&RefererScope::NAMES))?;
        let rules = Self {
            scope: scope.unwrap_or(habits.scope),
            allows_empty: allows_empty.unwrap_or(allowed.is_empty()),
            allowed,
            blocked,
        };
        let allows_all = rules.allows_empty && rules.allowed.is_empty() && rules.blocked.is_empty();
        Ok((!allows_all).then_some(rules))
    }

    /// The key of the config that refuses a request with these headers.
    pub(crate) fn refusing_key(&self, headers: &HeaderMap) -> Option<&'static str> {
        let referer = headers.get(REFERER).map(|it| it.as_bytes().trim_ascii());
        let Some(referer) = referer.filter(|it| !it.is_empty()) else {
            return (!self.allows_empty).then_some("allow_empty_referer");
        };
        let referer = String::from_utf8_lossy(referer).to_ascii_lowercase();
        let url = Url::split(&referer);
        let has = |sites: &[Site]| Truth::any(sites.iter().map(|site| site.matches(&url)));
        if has(&self.blocked) != Truth::No {
            return Some("blocked_referers");
        }
        (!self.allowed.is_empty() && has(&self.allowed) != Truth::Yes).then_some("referers")
    }
}

/// A host. A scheme, a port and the start of a path count only where the entry has them.
#[derive(Debug)]
struct Site {
    scheme: Option<Wildcard>,
    hosts: Vec<Wildcard>,
    port: Option<Wildcard>,
    path: Option<Wildcard>,
}

impl Site {
    fn read(value: Value<'_>, is_loose: bool, is_blocked: bool) -> Result<Self, ConfigError> {
        let text = value.text()?.to_ascii_lowercase();
        let (scheme, rest) = split_scheme(&text);
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (host, port) = split_port(authority);
        if host.is_empty() || !host.is_ascii() || host.contains([' ', ',', ';', '@']) {
            return Err(value.must(
                "list hosts such as \"*.example.com\", each in quotes of its own and in ASCII",
            ));
        }
        let mut hosts = vec![host];
        hosts.extend(host.strip_prefix("*.").filter(|_| is_loose));
        let ending = if is_loose && is_blocked { "*" } else { "" };
        let wildcard = |text: &str| Wildcard::new(text, true);
        Ok(Self {
            scheme: scheme.map(wildcard),
            hosts: Vec::from_iter(
                hosts
                    .iter()
                    .map(|host| wildcard(&format!("{host}{ending}"))),
            ),
            port: port.map(wildcard),
            path: (path.len() > 1).then(|| wildcard(&format!("{path}*"))),
        })
    }

    fn matches(&self, url: &Url<'_>) -> Truth {
        let has_host = Truth::any(self.hosts.iter().map(|host| host.matches(url.host)));
        let parts = [
            (&self.scheme, url.scheme),
            (&self.port, url.port),
            (&self.path, url.path),
        ];
        let parts = parts.into_iter();
        let truths = parts.filter_map(|(own, text)| Some(own.as_ref()?.matches(text)));
        truths.fold(has_host, Truth::min)
    }
}

struct Url<'a> {
    scheme: &'a str,
    host: &'a str,
    port: &'a str,
    path: &'a str,
}

impl<'a> Url<'a> {
    fn split(text: &'a str) -> Self {
        let (scheme, rest) = split_scheme(text);
        let end = rest.find(['/', '?', '#', '\\']).unwrap_or(rest.len());
        let (authority, path) = rest.split_at(end);
        let (host, port) = split_port(authority.rsplit('@').next().unwrap_or_default());
        let usual_port = if scheme == Some("https") { "443" } else { "80" };
        Self {
            scheme: scheme.unwrap_or_default(),
            host: host.trim_end_matches('.'),
            port: port.unwrap_or(usual_port),
            path,
        }
    }
}

fn split_scheme(text: &str) -> (Option<&str>, &str) {
    match text.split_once("://") {
        Some((scheme, rest)) if !scheme.contains(['/', '#']) => (Some(scheme), rest),
        _ => (None, text),
    }
}

fn split_port(authority: &str) -> (&str, Option<&str>) {
    match authority.rsplit_once(':') {
        Some((host, port)) if !port.contains(']') => (host, Some(port)),
        _ => (authority, None),
    }
}
