//! Writes the tables of `docs/reference/dialects.md` from the translator, and fails if the page
//! differs.

use std::fmt::Write;
use std::path::Path;

use super::survey::{any_account, class_of, permissions};
use crate::access::{AclTranslator, ResourceInfo};
use crate::acl::{Acl, Capabilities, Grantee, ResourceKind};
use crate::config::{Cloud, Config, EnforceWith, Route};
use crate::dialect::{self, Dialect};

#[test]
fn the_dialects_page_says_what_the_translator_does() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/reference/dialects.md");
    let page = std::fs::read_to_string(&path)
        .unwrap()
        .replace("\r\n", "\n");
    let (preface, _) = page.split_once(MARK).unwrap();
    let config = config();
    let mut expected = format!("{preface}{MARK}");
    for dialect in dialect::ALL {
        write_section(&mut expected, &config, dialect);
    }
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&path, &expected).unwrap();
    } else {
        assert!(
            page == expected,
            "run `UPDATE_DOCS=1 cargo test --lib dialects_page`"
        );
    }
}

/// For each dialect a caller, and a store under each way of enforcing.
fn config() -> Config {
    let mut text = String::new();
    for dialect in dialect::ALL {
        let name = dialect.name;
        writeln!(text, "[clouds.{name}]\ndialect = '{name}'").unwrap();
        let modes = ["acl", "acl-and-policy", "policy"].into_iter();
        for mode in modes.filter(|mode| *mode == "acl" || dialect.enforces_with_policy()) {
            let cloud = format!("[clouds.{name}-{mode}]\ndialect = '{name}'");
            writeln!(text, "{cloud}\nenforce_with = '{mode}'").unwrap();
        }
    }
    Config::parse(&text, Path::new("manual.toml")).unwrap()
}

fn write_section(page: &mut String, config: &Config, dialect: &'static Dialect) {
    let mut clouds = config.clouds.iter();
    let from = clouds.find(|cloud| cloud.name == dialect.name).unwrap();
    let stores = config.clouds.iter().filter(|it| it.name != it.dialect.name);
    let routes = Vec::from_iter(stores.map(|to| Route::between(from.clone(), to.clone())));
    writeln!(page, "\n## From {}", dialect.title).unwrap();

    for kind in [ResourceKind::Bucket, ResourceKind::Object] {
        let titles = Vec::from_iter(routes.iter().map(|route| title(&route.to)));
        let rule = "---|".repeat(titles.len() + 2);
        let head = format!("| {kind} ACL | Means | {} |", titles.join(" | "));
        writeln!(page, "\n{head}\n|{rule}").unwrap();
        let mut lines = Vec::<(String, String)>::new();
        for (name, acl) in rows(dialect, kind) {
            let mut cells = format!("| {} |", meaning(&acl).replace("an account: ", ""));
            for route in &routes {
                let translator = AclTranslator {
                    config,
                    route,
                    caller: dialect,
                    target: &route.to,
                };
                write!(cells, " {} |", outcome(translator, &acl)).unwrap();
            }
            match lines.iter_mut().find(|(_, same)| *same == cells) {
                Some((names, _)) => write!(names, ", {name}").unwrap(),
                None => lines.push((name, cells)),
            }
        }
        for (names, cells) in lines {
            writeln!(page, "| {names} {cells}").unwrap();
        }
    }
}

fn title(store: &Cloud) -> String {
    let title = store.dialect.title;
    match store.enforce_with {
        EnforceWith::Acl => title.to_owned(),
        EnforceWith::AclAndPolicy => format!("{title}, `acl-and-policy`"),
        EnforceWith::Policy => format!("{title}, `policy`"),
    }
}

fn rows(dialect: &Dialect, kind: ResourceKind) -> Vec<(String, Acl)> {
    let rules = dialect.acl;
    let mut unstated = rules.unstated(kind);
    unstated.revoke(&Grantee::BucketOwner);
    let mut rows = vec![("none stated".to_owned(), unstated)];
    for canned in rules.canned(kind) {
        // Of two with one name, callers mean the first.
        let name = format!("`{}`", canned.name);
        if rows.iter().all(|(other, _)| *other != name) {
            rows.push((name, canned.meaning(kind)));
        }
    }
    for (name, gives) in permissions(rules, kind) {
        let mut acl = Acl::private(kind);
        acl.grant(any_account(), gives);
        rows.push((name, acl));
    }
    rows
}

fn meaning(acl: &Acl) -> String {
    let is_told = |(grantee, _): &(&Grantee, _)| **grantee != Grantee::Owner;
    let grants = acl.grants().filter(is_told);
    let mut parts = Vec::from_iter(
        grants.map(|(grantee, held)| format!("{}: {}", class_of(grantee), words(acl.kind, held))),
    );
    parts.extend(acl.inherits.then(|| "inherits".to_owned()));
    if parts.is_empty() {
        "owner only".to_owned()
    } else {
        parts.join("; ")
    }
}

fn outcome(translator: AclTranslator<'_>, acl: &Acl) -> String {
    let known = ResourceInfo {
        key: if acl.kind == ResourceKind::Object {
            "key"
        } else {
            ""
        },
        ..ResourceInfo::default()
    };
    let Ok(fit) = translator.fit(acl, known) else {
        return "**refused**".to_owned();
    };
    let lost = Capabilities::from_iter(fit.losses.iter().map(|loss| loss.capabilities));
    match (lost.is_empty(), fit.acl.is_shared()) {
        (true, _) if acl.inherits && !fit.acl.inherits => "yes¹".to_owned(),
        (true, _) if !acl.inherits && fit.acl.inherits => "yes²".to_owned(),
        (true, _) => "yes".to_owned(),
        (false, true) => format!("loses {}", words(acl.kind, lost)),
        (false, false) => "lost".to_owned(),
    }
}

fn words(kind: ResourceKind, held: Capabilities) -> String {
    let names = held.to_string().replace('+', ", ");
    match kind {
        ResourceKind::Bucket => names,
        ResourceKind::Object => names.replace("-object-", "-"),
    }
}

const MARK: &str =
    "<!-- The rest is written by `UPDATE_DOCS=1 cargo test --lib dialects_page`. -->\n";
