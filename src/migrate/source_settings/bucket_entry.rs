//! Writes the `[[buckets]]` entry with which the gateway enforces a source bucket's rules.

use serde_json::{Value, json};

use crate::config::policy::{Policy, Subject};
use crate::dialect::policy::{RefererScope, RefererSetting};
use crate::error::NOT_TRANSLATABLE;
use crate::migrate::report::Finding;
use crate::migrate::{Job, Reporter, Topic};

/// `statements` are those of the source's policy that the gateway did not write.
pub(super) async fn note(job: &Job<'_>, reporter: &Reporter<'_>, statements: Vec<Value>) {
    let (cloud, grammar) = (job.source.cloud, job.source.cloud.dialect.policy);
    let (mut rules, mut lines) = (Vec::new(), Vec::new());
    if !statements.is_empty() {
        let text = json!({ "Statement": statements }).to_string();
        let subject = Subject {
            region: cloud.region.as_deref(),
            account: None,
        };
        match Policy::parse(grammar, subject, &text) {
            Ok(_) => {
                rules.push("bucket policy");
                lines.push(line("owner", job.options.account.as_str()));
                lines.push(line("policy", text));
            }
            Err(error) => {
                let text =
                    format!("the source's bucket policy, which the gateway cannot read: {error}");
                reporter.note("", Finding::new(Topic::NotCarried, text));
            }
        }
    }
    // One that this account may not read cannot be named.
    if let Some(read) = grammar.referers.read
        && let Ok(document) = job.source.document("read a setting", "referer").await
        && let referers @ [_, ..] = &referer_lines(read(&document))[..]
    {
        rules.push("limits on the Referer");
        lines.extend_from_slice(referers);
    }
    if let Some(styles) = styles(job, reporter).await {
        rules.push("image styles");
        lines.push(line("styles", styles));
        lines.push(
            "# If links end in a style, as in a.jpg!small: style_separator = \"!\"".to_owned(),
        );
    }
    if lines.is_empty() {
        return;
    }
    let fix = format!(
        "add this to the config, and the gateway applies each Deny, Referer rule and style to \
         what passes through it:\n[[buckets]]\n{}\n{}\n{}",
        line("cloud", cloud.name.as_str()),
        line("name", job.source.bucket.as_str()),
        lines.join("\n")
    );
    let text = format!("the source's {}", rules.join(" and "));
    reporter.note("", Finding::new(Topic::NotCarried, text).fix(fix));
}

/// The styles that the config would take, if the source lists any. Each that thumbor cannot serve is
/// reported.
async fn styles(job: &Job<'_>, reporter: &Reporter<'_>) -> Option<toml::Table> {
    let rules = job.source.cloud.dialect.traffic.api.images?;
    let listed = job.source.document("read a setting", rules.lists_styles?);
    let mut styles = toml::Table::new();
    for style in listed.await.ok()?.all("Style") {
        let [name, text] = ["Name", "Content"].map(|it| style.value(it).unwrap_or_default());
        let error = rules.plan(text).err();
        if error.as_ref().is_none_or(|it| it.code == NOT_TRANSLATABLE) {
            styles.insert(name.to_owned(), text.into());
        }
        if let Some(error) = error {
            let text = format!("the source's image style {name:?}: {}", error.message);
            reporter.note("", Finding::new(Topic::NotCarried, text));
        }
    }
    (!styles.is_empty()).then_some(styles)
}

fn referer_lines(setting: RefererSetting) -> Vec<String> {
    let lists = [
        ("referers", setting.allowed),
        ("blocked_referers", setting.blocked),
    ];
    let lists = lists.into_iter().filter(|(_, hosts)| !hosts.is_empty());
    let mut lines = Vec::from_iter(lists.map(|(key, hosts)| line(key, hosts)));
    if lines.is_empty() && !setting.refuses_empty {
        return lines;
    }
    lines.push(line("allow_empty_referer", !setting.refuses_empty));
    let mut scopes = RefererScope::NAMES.into_iter();
    let scope = scopes.find(|(_, scope)| Some(*scope) == setting.scope);
    lines.extend(scope.map(|(name, _)| line("referer_scope", name)));
    lines
}

fn line(key: &str, value: impl Into<toml::Value>) -> String {
    format!("{key} = {}", value.into())
}
