//! What the gateway makes of the policies and Referer rules in a config.

use crate::cli::terminal::{BOLD, DIM, GOOD, PLAIN, Page, WARNING, count, series};
use crate::config::policy::{Effect, Name, Policy, Statement};
use crate::config::{BucketSettings, Config};
use crate::dialect::policy::{RefererScope, Spared};

pub(super) fn describe_buckets(config: &Config, page: &mut Page) {
    for bucket in config.buckets().iter().filter(|it| it.has_rules()) {
        page.heading(&format!("Bucket {} of {}", bucket.name, bucket.cloud.name));
        let mut enforced = Vec::new();
        if let Some(policy) = &bucket.policy {
            enforced.push(count(policy.denying().count(), "Deny statement"));
        }
        enforced.extend(bucket.referers.as_ref().map(|rules| {
            let whose = match rules.scope {
                RefererScope::Anonymous => "anonymous requests",
                RefererScope::Links => "anonymous requests, links and forms",
                RefererScope::All => "all requests",
            };
            format!("the Referer rules for {whose}")
        }));
        let text = format!(
            "{}, but only on what passes through the gateway. Whoever can reach the store itself \
             is not held to them.",
            series(&enforced, "and")
        );
        page.item(2, (GOOD, "Enforced     "), &text);
        if let Some(policy) = &bucket.policy {
            describe_allows(config, bucket, policy, page);
        }
    }
}

pub(super) fn warnings(config: &Config) -> Vec<String> {
    let mut warnings = Vec::new();
    for user in config.users() {
        warnings.extend(doubts(
            &format!("the user {}", user.label()),
            user.policy.statements(),
        ));
    }
    for role in config.roles() {
        warnings.extend(doubts(
            &format!("the role {}", role.name),
            role.policy.statements(),
        ));
        if !config.has_token_host(&role.cloud) {
            let (name, cloud) = (&role.name, &role.cloud.name);
            warnings.push(format!(
                "nobody can assume the role {name}: {cloud} has no sts_domains."
            ));
        }
    }
    for bucket in config.buckets().iter().filter(|it| it.has_rules()) {
        let title = format!("the bucket {}", bucket.name);
        warnings.extend(
            bucket
                .policy
                .iter()
                .flat_map(|policy| doubts(&title, policy.denying())),
        );
        warnings.extend(unknown_owner(bucket));
        warnings.extend(other_names(config, bucket));
    }
    warnings
}

fn describe_allows(config: &Config, bucket: &BucketSettings, policy: &Policy, page: &mut Page) {
    for statement in policy
        .statements()
        .iter()
        .filter(|it| it.effect == Effect::Allow)
    {
        page.blank();
        let text = format!(
            "{} is an Allow. The gateway only takes rights away.",
            statement.label
        );
        page.item(2, (WARNING, "Not carried  "), &text);
        match equivalent(config, bucket, policy, statement) {
            Some(json) => {
                page.item(
                    15,
                    (BOLD, "fix   "),
                    "add this to the bucket's policy on the store:",
                );
                page.line(21, PLAIN, &json);
            }
            None => page.item(
                15,
                (DIM, ""),
                "No statement for the store is known to mean the same.",
            ),
        }
    }
}

fn equivalent(
    config: &Config,
    bucket: &BucketSettings,
    policy: &Policy,
    statement: &Statement,
) -> Option<String> {
    let route = config.route(Some(&bucket.cloud), &bucket.name)?;
    let store = &route.to;
    store.s3_profile()?;
    let arn = format!(
        "arn:{}:s3:::{}",
        store.arn_partition(),
        route.rename(&bucket.name)
    );
    let principal_of = |name: Name<'_>| {
        let mut accounts = config.accounts.iter();
        let account = accounts.find(|it| {
            it.identity(&bucket.cloud)
                .is_some_and(|it| name.is_account(it))
        })?;
        account.identity(store)?.principal.clone()
    };
    let target = (store.dialect.policy, arn.as_str());
    Some(
        policy
            .equivalent(statement, &bucket.name, target, principal_of)?
            .to_string(),
    )
}

fn doubts<'s>(whose: &str, statements: impl IntoIterator<Item = &'s Statement>) -> Vec<String> {
    let describe = |statement: &Statement| {
        let doubts = Vec::from_iter(statement.doubts().map(|text| format!("`{text}`")));
        let outcome = match statement.effect {
            Effect::Allow => "that allows nothing",
            Effect::Deny => "it denies as if that matched",
        };
        (!doubts.is_empty()).then(|| {
            let (label, doubts) = (&statement.label, series(&doubts, "or"));
            format!("the gateway cannot judge {doubts} in {label} of {whose}, so {outcome}.")
        })
    };
    statements.into_iter().filter_map(describe).collect()
}

fn unknown_owner(bucket: &BucketSettings) -> Option<String> {
    let dialect = bucket.cloud.dialect;
    let outcome = match dialect.policy.spared {
        Spared::Signed => "every signed request passes it",
        _ => "it also stops the owner",
    };
    (bucket.owner.is_none() && bucket.policy.as_ref()?.depends_on_owner()).then(|| {
        format!(
            "on {}, a Deny for everyone spares the bucket's owner. The bucket {} has no `owner`, \
             so {outcome}.",
            dialect.title, bucket.name
        )
    })
}

/// The rules go by the caller's name for a bucket, and another route may lead to the same one.
fn other_names(config: &Config, bucket: &BucketSettings) -> Vec<String> {
    let Some(route) = config.route(Some(&bucket.cloud), &bucket.name) else {
        return vec![format!(
            "no route serves the bucket {} of {}.",
            bucket.name, bucket.cloud.name
        )];
    };
    let stored = route.rename(&bucket.name);
    let others = config
        .routes
        .iter()
        .filter(|it| it.to.index == route.to.index);
    let unguarded = others.filter_map(|other| {
        let name = other.original_name(&stored)?;
        let is_taken = config.route(Some(&other.from), &name)?.index == other.index;
        let has_rules = config
            .bucket(&other.from, &name)
            .is_some_and(BucketSettings::has_rules);
        (is_taken && !has_rules).then(|| {
            format!(
                "the route {} reaches the bucket {} of {} as {name}, where its rules do not apply.",
                other.label, bucket.name, bucket.cloud.name
            )
        })
    });
    unguarded.collect()
}
