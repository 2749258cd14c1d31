//! What is valid in a config, and yet is probably not what was meant.

use std::collections::BTreeSet;

use crate::acl::Inheritance;
use crate::cli::terminal::series;
use crate::config::{Account, Cloud, Config, Route};
use crate::migrate::serves;

pub(super) fn all(config: &Config) -> Vec<String> {
    let mut warnings = Vec::new();
    if config.routes.is_empty() {
        warnings.push("there is no route, so `aclbridge serve` will not start.".to_owned());
    }
    let mut seen = BTreeSet::new();
    for route in &config.routes {
        for store in route.stores() {
            if seen.insert((route.from.index, store.index)) {
                warnings.extend(unmapped_accounts(config, &route.from, store));
            }
        }
        let mut earlier = config.routes.iter().take(route.index);
        warnings.extend(earlier.find_map(|other| disagreement(config, other, route)));
    }
    warnings.extend(unusable_styles(config));
    let has_writer = |route: &Route| config.accounts.iter().any(|it| has_keys(it, &route.to));
    if config.coordination.redis.is_none() && config.routes.iter().any(has_writer) {
        warnings.push(
            "there is no [coordination] redis, so writes are ordered within one process only. With \
             a second replica, a sidecar or `migrate` on the same buckets, a revocation can be \
             lost; see docs/coordination.md."
                .to_owned(),
        );
    }
    warnings
}

fn unusable_styles(config: &Config) -> impl Iterator<Item = String> {
    config.buckets().iter().flat_map(|bucket| {
        bucket.styles.plans.iter().filter_map(|(name, plan)| {
            let reason = match plan {
                Err(error) => &error.message,
                Ok(_) if config.images.is_none() => "there is no [images] table",
                Ok(_) => return None,
            };
            Some(format!(
                "the style {name:?} of {} is not served: {reason}.",
                bucket.name
            ))
        })
    })
}

/// The accounts that callers know and a store does not.
fn unmapped_accounts(config: &Config, from: &Cloud, store: &Cloud) -> Vec<String> {
    let without_id = names(config, |account| {
        account.identity(from).is_some() && account.identity(store).is_none()
    });
    let without_keys = names(config, |account| {
        has_keys(account, from) && !has_keys(account, store)
    });
    let (from, store) = (&from.name, &store.name);
    let lost = without_id.map(|names| {
        format!("a grant to {names} is lost: the account has an id on {from}, but none on {store}.")
    });
    let denied = without_keys.map(|names| {
        format!(
            "a request from {names} is denied: the account has keys on {from}, but none on {store}."
        )
    });
    lost.into_iter().chain(denied).collect()
}

fn has_keys(account: &Account, cloud: &Cloud) -> bool {
    let identity = account.identity(cloud);
    identity.is_some_and(|identity| !identity.credentials.is_empty())
}

fn names(config: &Config, wanted: impl Fn(&Account) -> bool) -> Option<String> {
    let mut accounts = config.accounts.iter().filter(|account| wanted(account));
    let named = accounts.by_ref().take(MAX_NAMED);
    let mut names: Vec<String> = named.map(|account| account.name.clone()).collect();
    match accounts.count() {
        0 => {}
        more => names.push(format!("any of {more} more")),
    }
    (!names.is_empty()).then(|| series(&names, "or"))
}

/// The gateway keeps an object private by what its own caller could later do to the bucket. Where
/// the store does not record that for each object, another dialect's caller can do more.
fn disagreement(config: &Config, one: &Route, other: &Route) -> Option<String> {
    let store = &one.to;
    let relies_on_callers = store.enforce_with.uses_policy()
        || matches!(
            store.dialect.acl.inheritance,
            Inheritance::Always | Inheritance::BesideGrants
        );
    if store.index != other.to.index || !relies_on_callers || inheritance(one) == inheritance(other)
    {
        return None;
    }
    let bucket = common_pattern(&one.target_pattern(), &other.target_pattern());
    (serves(config, one, &bucket) && serves(config, other, &bucket)).then_some(())?;
    Some(format!(
        "the routes {} and {} reach the same buckets on {} ({bucket}), and disagree about \
         inheritance: on {} objects {} inherit their bucket's grants, and on {} they {} do. A \
         bucket ACL set through one may expose, or fail to open, objects written through the \
         other. Give each dialect its own buckets with `bucket` and `rename`.",
        one.label,
        other.label,
        store.name,
        one.from.dialect.title,
        inheritance(one),
        other.from.dialect.title,
        inheritance(other),
    ))
}

fn inheritance(route: &Route) -> &'static str {
    match route.from.dialect.acl.inheritance {
        Inheritance::Never => "never",
        Inheritance::InsteadOfGrants | Inheritance::BesideGrants => "optionally",
        Inheritance::Always => "always",
    }
}

/// What both patterns match, if they have any name in common. Only a `*` matches a `*`, so the
/// result can be tried against them like a name.
fn common_pattern(one: &str, other: &str) -> String {
    match (one.split_once('*'), other.split_once('*')) {
        (None, _) => one.to_owned(),
        (_, None) => other.to_owned(),
        (Some(one), Some(other)) => {
            let longer = |one, other| std::cmp::max_by_key(one, other, |text: &&str| text.len());
            format!("{}*{}", longer(one.0, other.0), longer(one.1, other.1))
        }
    }
}

const MAX_NAMED: usize = 5;
