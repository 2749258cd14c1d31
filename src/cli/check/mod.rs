//! `aclbridge check`: validates a config, and shows what each of its routes cannot carry.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::ExitCode;

use super::terminal::{BAD, BOLD, DIM, GOOD, PLAIN, Page, WARNING, count, series};
use super::{Failure, status};
use crate::access::AclTranslator;
use crate::config::{Config, EnforceWith, OnLoss, Route};
use crate::server;

mod limits;
#[cfg(test)]
mod manual;
mod probe;
mod survey;
mod thumbor;
mod warnings;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The config file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Also call each store with each account's key, and look for bucket settings that stand in
    /// the way. Nothing is written
    #[arg(long)]
    probe: bool,
}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let config = Config::load(&arguments.config)?;
    let runtime = server::runtime()?;

    let mut page = Page::default();
    let summary = format!(
        "{} is valid: {}, {}, {}.",
        arguments.config.display(),
        count(config.clouds.len(), "cloud"),
        count(config.accounts.len(), "account"),
        count(config.routes.len(), "route"),
    );
    page.line(0, GOOD, &summary);
    runtime.block_on(describe_routes(&config, &mut page));
    limits::describe_buckets(&config, &mut page);
    for warning in [warnings::all(&config), limits::warnings(&config)].concat() {
        page.blank();
        page.item(0, (WARNING, "Warning: "), &warning);
    }
    page.print()?;

    let is_well = !arguments.probe || runtime.block_on(probe::run(&config))?;
    Ok(status(is_well))
}

async fn describe_routes(config: &Config, page: &mut Page) {
    let mut described = HashMap::<_, &Route>::new();
    for route in &config.routes {
        page.heading(&format!("Route {}", route.label));
        page.item(2, (PLAIN, ""), &settings(route));
        let sides = (route.from.index, route.to.index, route.map_signed_in_users);
        let first = *described.entry(sides).or_insert(route);
        if first.index != route.index {
            let same = format!("It carries the same as the route {}.", first.label);
            page.item(2, (PLAIN, ""), &same);
            continue;
        }

        let translator = AclTranslator {
            config,
            route,
            caller: route.from.dialect,
            target: &route.to,
        };
        let findings = survey::run(translator).await;
        if findings.is_empty() {
            page.line(2, GOOD, "Every ACL between mapped accounts carries over.");
        }
        for finding in findings {
            let label = if finding.is_loss() {
                (WARNING, "Lost     ")
            } else {
                (BAD, "Refused  ")
            };
            page.blank();
            page.item(2, label, &finding.what());
            if !finding.asked_by().is_empty() {
                page.item(11, (DIM, "as in "), &series(finding.asked_by(), "or"));
            }
            page.item(11, (DIM, "why   "), &finding.reason);
            if let Some(fix) = &finding.fix {
                page.item(11, (BOLD, "fix   "), fix);
            }
        }
    }
}

fn settings(route: &Route) -> String {
    let means = match route.to.enforce_with {
        EnforceWith::Acl => "ACLs",
        EnforceWith::AclAndPolicy => "ACLs and a bucket policy",
        EnforceWith::Policy => "a bucket policy alone",
    };
    let on_loss = match route.on_loss {
        OnLoss::Refuse => "is refused; on_loss = \"narrow\" would apply the rest",
        OnLoss::Narrow => "is applied without it, and the reply says what was dropped",
    };
    let old = route.moving_from.as_ref();
    let mirror = old.map_or(String::new(), |old| format!(", mirrored from {}", old.name));
    format!(
        "{} to {}{mirror}, enforced with {means}. An ACL that would lose something {on_loss}.",
        route.from.dialect.title, route.to.dialect.title
    )
}
