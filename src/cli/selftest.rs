//! `aclbridge selftest`: reads the options, and prints what the test finds.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use super::terminal::{self, BAD, BOLD, DIM, GOOD, PLAIN, Page, WARNING, count};
use super::{Failure, status};
use crate::config::{Config, EnforceWith, Route};
use crate::reserved::RESERVED_NAME;
use crate::selftest::{Difference, DifferenceKind, Options, Outcome, Report, Selftest, StepReport};
use crate::upstream::Client;
use crate::{migrate, server};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The config file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The cloud whose dialect the application speaks
    #[arg(long, value_name = "CLOUD")]
    from: String,
    /// The store to test
    #[arg(long, value_name = "CLOUD")]
    to: String,
    /// The account that creates the scratch bucket. It needs keys on both clouds
    #[arg(long, value_name = "NAME")]
    account: String,
    /// A second account to grant to. It needs keys on the store
    #[arg(long, value_name = "NAME")]
    partner: Option<String>,
    /// The scratch bucket, as a caller would name it. It must not exist [default: a random name]
    #[arg(long, value_name = "NAME")]
    bucket: Option<String>,
    /// How long the store may take to apply a change
    #[arg(long, value_name = "SECONDS", default_value_t = 15, value_parser = clap::value_parser!(u64).range(..=3600))]
    wait: u64,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let mut config = Config::load(&arguments.config)?;
    let random = format!("{RESERVED_NAME}selftest-{:08x}", fastrand::u32(..));
    let bucket = config
        .route_only(
            &arguments.from,
            &arguments.to,
            arguments.bucket.as_deref(),
            &random,
        )
        .map_err(Failure::Usage)?;
    server::runtime()?.block_on(test(&arguments, &Arc::new(config), &bucket))
}

async fn test(
    arguments: &Arguments,
    config: &Arc<Config>,
    bucket: &str,
) -> Result<ExitCode, Failure> {
    let find = |name| migrate::account(config, name).map_err(Failure::Usage);
    let account = find(&arguments.account)?;
    let partner = arguments
        .partner
        .as_ref()
        .map(|name| find(name))
        .transpose()?;
    if partner.is_some_and(|partner| partner.index == account.index) {
        return Err(Failure::Usage(
            "--partner must be another account than --account".to_owned(),
        ));
    }
    let route = &config.routes[0];
    let (stored, client) = (route.rename(bucket), Client::default());
    let selftest = Selftest::new(Options {
        config,
        client: &client,
        route,
        buckets: [bucket, &stored],
        account,
        partner,
        wait: Duration::from_secs(arguments.wait),
        interrupted: watch_signals()?,
    });
    let selftest = selftest.map_err(Failure::Usage)?;

    announce(route, &stored, arguments.json)?;
    let is_free = selftest
        .is_name_free()
        .await
        .map_err(|error| match &*error.code {
            "InvalidBucketName" => Failure::Usage(format!("{error}; name another with --bucket")),
            _ => error.into(),
        });
    if !is_free? {
        return Err(Failure::Usage(format!(
            "the bucket {stored} exists on {}, or this account may not look; the test needs a new \
             one, so name another with --bucket",
            route.to.name
        )));
    }
    let on_step = |step: &StepReport| {
        if !arguments.json {
            // The clean-up must run even if nothing can be printed.
            let _ = describe_step(step).print();
        }
    };
    let report = selftest.run(on_step).await;

    if arguments.json {
        terminal::print_json(&Json {
            result: if report.has_passed() {
                "passed"
            } else {
                "failed"
            },
            from: &route.from.name,
            to: &route.to.name,
            bucket: &stored,
            report: &report,
        })?;
    } else {
        describe(&report, route, &stored).print()?;
    }
    Ok(status(report.has_passed()))
}

#[derive(Serialize)]
struct Json<'a> {
    result: &'static str,
    from: &'a str,
    to: &'a str,
    bucket: &'a str,
    #[serde(flatten)]
    report: &'a Report,
}

fn watch_signals() -> io::Result<watch::Receiver<bool>> {
    let (sender, receiver) = watch::channel(false);
    for kind in [
        SignalKind::interrupt(),
        SignalKind::terminate(),
        SignalKind::hangup(),
    ] {
        let (mut signal, sender) = (signal(kind)?, sender.clone());
        tokio::spawn(async move {
            signal.recv().await;
            sender.send_replace(true);
        });
    }
    Ok(receiver)
}

fn announce(route: &Route, bucket: &str, is_json: bool) -> io::Result<()> {
    let text = format!(
        "This test creates the bucket {bucket} on {}, and briefly makes it and its test objects \
         public. It touches nothing else, and removes the bucket at the end, also if you \
         interrupt it.",
        route.to.name
    );
    if is_json {
        return writeln!(io::stderr(), "{}", terminal::inert(&text));
    }
    let mut page = Page::default();
    page.item(0, (PLAIN, ""), &text);
    page.blank();
    page.print()
}

fn describe_step(step: &StepReport) -> Page {
    let (label, detail) = match &step.outcome {
        _ if step.differences > 0 => ((BAD, "DIFFERS    "), None),
        Outcome::Done | Outcome::Overwrote => ((GOOD, "ok         "), None),
        Outcome::Narrowed(dropped) => {
            ((WARNING, "narrowed   "), Some(format!("dropped {dropped}")))
        }
        Outcome::Refused(reason) => ((WARNING, "refused    "), Some(reason.clone())),
        Outcome::Failed(reason) => ((BAD, "FAILED     "), Some(reason.clone())),
        Outcome::NotTried(reason) => ((DIM, "not tried  "), Some(reason.clone())),
    };
    let mut page = Page::default();
    page.item(2, label, &step.name);
    if let Some(detail) = detail {
        page.item(15, (PLAIN, ""), &detail);
    }
    page
}

fn describe(report: &Report, route: &Route, bucket: &str) -> Page {
    let mut page = Page::default();
    if !report.questions.is_empty() {
        page.heading(
            "How this store answers the open questions. You can paste this into a bug report:",
        );
        page.blank();
        page.line(0, PLAIN, &settings(route));
        for answer in &report.questions {
            page.line(
                0,
                PLAIN,
                &format!("- {} {}", answer.question, answer.answer),
            );
        }
    }
    for (kind, title) in [
        (DifferenceKind::Wider, "WIDER ACCESS than was asked for"),
        (DifferenceKind::Data, "Wrong data"),
        (DifferenceKind::Narrower, "Less access than was promised"),
    ] {
        let of_kind = report
            .differences
            .iter()
            .filter(|it| it.mismatch.kind == kind);
        let rows = Vec::from_iter(of_kind.map(row));
        if !rows.is_empty() {
            page.heading(title);
            let head = ["After", "Who", "Tries to", "Expected", "Observed"];
            page.table(2, head.map(str::to_owned), &[rows]);
        }
    }
    page.blank();
    for fix in &report.fixes {
        page.item(0, (BOLD, "Fix: "), fix);
    }
    if let Some(error) = &report.error {
        page.item(0, (BAD, "The test ended early: "), error);
    }
    if let Some(error) = &report.cleanup_error {
        page.item(
            0,
            (BAD, "Clean-up failed: "),
            &format!("remove the bucket {bucket} yourself. {error}"),
        );
    }

    let steps = |is: fn(&Outcome) -> bool| report.steps.iter().filter(|it| is(&it.outcome)).count();
    let (style, verdict) = if report.has_passed() {
        (GOOD, "PASSED")
    } else {
        (BAD, "FAILED")
    };
    let summary = format!(
        "{verdict}: {} in {}; {} refused, {} not tried.",
        count(report.differences.len(), "difference"),
        count(report.steps.len(), "step"),
        steps(|it| matches!(it, Outcome::Refused(_))),
        steps(|it| matches!(it, Outcome::NotTried(_))),
    );
    page.line(0, style, &summary);
    page
}

fn row(Difference { step, mismatch }: &Difference) -> [terminal::Cell; 5] {
    let key = mismatch.key.as_deref().unwrap_or("the bucket");
    [
        (PLAIN, step.clone()),
        (PLAIN, mismatch.who.clone()),
        (PLAIN, format!("{} {key}", mismatch.action)),
        (PLAIN, mismatch.expected.to_owned()),
        (BAD, mismatch.observed.to_owned()),
    ]
}

/// Names no host, bucket or account.
fn settings(route: &Route) -> String {
    let enforce_with = match route.to.enforce_with {
        EnforceWith::Acl => "acl",
        EnforceWith::AclAndPolicy => "acl-and-policy",
        EnforceWith::Policy => "policy",
    };
    format!(
        "aclbridge {}, {} to {}, profile = {:?}, enforce_with = {enforce_with:?}",
        env!("CARGO_PKG_VERSION"),
        route.from.dialect.name,
        route.to.dialect.name,
        route.to.profile().name,
    )
}
