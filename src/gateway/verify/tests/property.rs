//! A key is lent its account's rights exactly where all its policies allow. The model here shares
//! no code with the evaluator.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use super::*;

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_limited_key_never_succeeds_where_its_policy_denies(
        vendor in select(VENDORS),
        users in option::of(rules()),
        roles in option::of(rules()),
        sessions in rules(),
        calls in vec((0..4, select(KEYS), select(KEYS)), 8),
    ) {
        let write = |rules: &Vec<Rule>| Value::from_iter(rules.iter().map(|it| it.write(vendor)));
        let tables = [users.as_ref().map(write).map(user), roles.as_ref().map(write).map(role)];
        let rig = Rig::new(vendor.dialect, &String::from_iter(tables.into_iter().flatten()));
        let issuer = users.as_ref().map_or("main", |_| "reader");
        let session = rig.session(issuer, roles.as_ref().map(|_| "upload"), Some(write(&sessions)));
        let may = |action, key| {
            users.iter().chain(&roles).chain([&sessions]).all(|rules| allows(rules, action, key))
        };

        for (kind, key, other) in calls {
            let ask = |text: &str, body: &str| rig.ask(Some(&session), text, body);
            let (expected, (outcome, _)) = match kind {
                0 => (may("GetObject", key), ask(&format!("GET /{key}"), "")),
                1 => (may("PutObject", key), ask(&format!("PUT /{key}"), "data")),
                2 => {
                    let copy = format!("PUT /{key}\n{}{other}", vendor.copy_source);
                    (may("PutObject", key) && may("GetObject", other), ask(&copy, ""))
                }
                _ => {
                    let entry = |key| format!("<Key>{key}</Key>");
                    let objects = [key, other].map(|key| format!("<Object>{}</Object>", entry(key)));
                    let (_, sent) = ask("POST /?delete", &format!("<Delete>{}</Delete>", objects.concat()));
                    let may_both = may("DeleteObject", key) && may("DeleteObject", other);
                    for key in [key, other] {
                        let is_due = may("DeleteObject", key) && (may_both || vendor.dialect != "oss");
                        prop_assert_eq!(sent.contains(&entry(key)), is_due, "{}", key);
                    }
                    (may("DeleteObject", key), ask(&format!("DELETE /{key}"), ""))
                }
            };
            prop_assert_eq!(outcome == Signed, expected, "{} {} {}", kind, key, other);
        }
    }
}

#[derive(Clone, Debug)]
struct Rule {
    is_deny: bool,
    actions: Vec<&'static str>,
    key: &'static str,
    /// A network, and whether the caller is in it. `None` for the key that cannot be judged.
    condition: Option<(&'static str, Option<bool>)>,
}

impl Rule {
    fn write(&self, vendor: Vendor) -> Value {
        let actions = self
            .actions
            .iter()
            .map(|name| format!("{}{name}", vendor.action));
        let mut statement = allow(
            Value::from_iter(actions),
            format!("{}b-125/{}", vendor.resource, self.key),
        );
        if self.is_deny {
            statement["Effect"] = json!("Deny");
        }
        if let Some((network, holds)) = self.condition {
            let (operator, key) = vendor.address;
            statement["Condition"] = json!({operator: {holds.map_or("x:vpc", |_| key): network}});
        }
        statement
    }
}

fn rules() -> impl Strategy<Value = Vec<Rule>> {
    let actions = vec![
        "GetObject",
        "PutObject",
        "DeleteObject",
        "Get*",
        "*",
        "*Object",
        "Nothing",
    ];
    let keys = vec!["*", "*", "a*", "a/*", "*/b", "a/*/b", "a", "b"];
    let conditions = vec![
        ("192.0.2.0/24", Some(true)),
        ("10.0.0.0/8", Some(false)),
        ("10.0.0.1", None),
    ];
    let parts = (
        0..5,
        subsequence(actions, 1..4),
        select(keys),
        option::weighted(0.3, select(conditions)),
    );
    let rule = parts.prop_map(|(effect, actions, key, condition)| Rule {
        is_deny: effect == 0,
        actions,
        key,
        condition,
    });
    vec(rule, 1..6)
}

fn allows(rules: &[Rule], action: &str, key: &str) -> bool {
    let applies = |rule: &&Rule| {
        rule.actions.iter().any(|it| fits(it, action))
            && fits(rule.key, key)
            && rule
                .condition
                .is_none_or(|(_, holds)| holds.unwrap_or(rule.is_deny))
    };
    let found = Vec::from_iter(rules.iter().filter(applies));
    !found.is_empty() && found.iter().all(|rule| !rule.is_deny)
}

fn fits(pattern: &str, text: &str) -> bool {
    let Some((start, rest)) = pattern.split_once('*') else {
        return pattern == text;
    };
    (text.strip_prefix(start))
        .is_some_and(|text| (0..=text.len()).any(|at| fits(rest, &text[at..])))
}

#[derive(Clone, Copy, Debug)]
struct Vendor {
    dialect: &'static str,
    action: &'static str,
    resource: &'static str,
    address: (&'static str, &'static str),
    copy_source: &'static str,
}

const KEYS: &[&str] = &["a", "ab", "a/b", "a/x/b", "b", "c/b"];

#[rustfmt::skip]
const VENDORS: &[Vendor] = &[
    Vendor { dialect: "cos", action: "name/cos:", resource: "qcs::cos:r:uid/125:",
        address: ("ip_equal", "qcs:ip"), copy_source: "x-cos-copy-source: b-125.c.test/" },
    Vendor { dialect: "oss", action: "oss:", resource: "acs:oss:*:*:",
        address: ("IpAddress", "acs:SourceIp"), copy_source: "x-oss-copy-source: /b-125/" },
    Vendor { dialect: "obs", action: "obs:object:", resource: "obs:*:*:object:",
        address: ("IpAddress", "obs:SourceIp"), copy_source: "x-obs-copy-source: /b-125/" },
    Vendor { dialect: "ks3", action: "ks3:", resource: "krn:ksc:ks3:::",
        address: ("IpAddress", "ksc:SourceIp"), copy_source: "x-kss-copy-source: /b-125/" },
    Vendor { dialect: "s3", action: "s3:", resource: "arn:aws:s3:::",
        address: ("IpAddress", "aws:SourceIp"), copy_source: "x-amz-copy-source: b-125/" },
];
