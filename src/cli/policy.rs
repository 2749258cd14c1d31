//! `aclbridge policy`.

use std::fmt::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use serde_json::json;

use super::{Failure, terminal};
use crate::access::policy::prune;
use crate::access::policy::prune::PruneReport;
use crate::config::Config;
use crate::migrate::{self, BucketClient};
use crate::server;
use crate::upstream::Client;

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Remove the statements that no object uses, to make room in a bucket's policy
    Prune(Prune),
}

#[derive(clap::Args)]
struct Prune {
    /// The gateway's config file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The store [default: the only cloud with enforce_with = "policy"]
    #[arg(long, value_name = "CLOUD")]
    cloud: Option<String>,
    /// The account that owns the bucket
    #[arg(long, value_name = "NAME")]
    account: String,
    /// The bucket's name on the store
    #[arg(long, value_name = "NAME")]
    bucket: String,
    /// Show what would be removed, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Prune without Redis. Nothing else may write to the bucket meanwhile
    #[arg(long)]
    gateway_stopped: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let Command::Prune(prune) = arguments.command;
    let config = Config::load(&prune.config)?;
    let client = Client::default();
    let bucket = prune.bucket(&config, &client).map_err(Failure::Usage)?;
    let acl_store = bucket.acl_store();
    let runtime = server::runtime()?;
    let report = if prune.dry_run {
        runtime.block_on(prune::plan(&acl_store))?
    } else if config.coordination.redis.is_some() || prune.gateway_stopped {
        runtime.block_on(prune::run(&acl_store))?
    } else {
        return Err(Failure::Usage(
            "without [coordination] redis, this could undo a change that a running gateway makes \
             to the policy. Give both the same Redis, or stop the gateway and add --gateway-stopped"
                .to_owned(),
        ));
    };
    let text = if prune.json {
        prune.as_json(&report)
    } else {
        prune.as_text(&report)
    };
    terminal::print(text.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}

impl Prune {
    fn bucket<'a>(
        &self,
        config: &'a Config,
        client: &'a Client,
    ) -> Result<BucketClient<'a>, String> {
        let mut stores = config.clouds.iter().filter(|cloud| match &self.cloud {
            Some(name) => cloud.name == *name,
            None => !cloud.enforce_with.uses_acls(),
        });
        let cloud = match (stores.next(), stores.next(), &self.cloud) {
            (Some(cloud), None, _) if cloud.dialect.enforces_with_policy() => cloud,
            (.., Some(name)) => return Err(format!("the config has no S3 store {name:?}")),
            _ => return Err("name the store with --cloud".to_owned()),
        };
        let account = migrate::account(config, &self.account)?;
        BucketClient::new(config, client, cloud, account, &self.bucket, cloud.dialect)
    }

    fn as_text(&self, report: &PruneReport) -> String {
        let (verb, change) = if self.dry_run {
            ("Would remove", "would go")
        } else {
            ("Removed", "went")
        };
        let mut text = format!(
            "{verb} {} unused object ACLs, with {} in use. Objects read: {}.\n",
            report.unused.len(),
            report.in_use,
            report.objects_read
        );
        for acl in &report.unused {
            let _ = writeln!(text, "  {}", terminal::inert(&acl.to_string()));
        }
        let (before, after) = (report.bytes_before, report.bytes_after);
        if before != after {
            let _ = writeln!(text, "The policy {change} from {before} to {after} bytes.");
        }
        text
    }

    fn as_json(&self, report: &PruneReport) -> String {
        let report = json!({
            "bucket": self.bucket,
            "dry_run": self.dry_run,
            "unused": Vec::from_iter(report.unused.iter().map(ToString::to_string)),
            "in_use": report.in_use,
            "objects_read": report.objects_read,
            "bytes_before": report.bytes_before,
            "bytes_after": report.bytes_after,
        });
        format!("{report:#}\n")
    }
}
