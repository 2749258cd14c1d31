//! The command line.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::builder::PossibleValue;
use clap::{CommandFactory, Parser, Subcommand, ValueEnum};
use clap_complete::Shell;

use crate::config::OnLoss;

mod check;
mod demo;
mod dry_run;
mod migrate;
mod policy;
mod selftest;
mod serve;
mod terminal;
mod translate;

use crate::config::ConfigError;
use crate::error::Error;

pub(crate) fn run() -> ExitCode {
    let result = match Arguments::parse().command {
        Command::Serve(arguments) => serve::run(arguments),
        Command::Demo(arguments) => demo::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Translate(arguments) => translate::run(arguments),
        Command::Migrate(arguments) => migrate::run(*arguments),
        Command::Policy(arguments) => policy::run(arguments),
        Command::Selftest(arguments) => selftest::run(arguments),
        Command::Completions { shell } => completions(shell),
    };
    result.unwrap_or_else(|failure| {
        let lines = Vec::from_iter(failure.to_string().lines().map(terminal::inert));
        // There is nowhere left to report a failure to write this.
        let _ = writeln!(io::stderr(), "error: {}", lines.join("\n"));
        failure.status()
    })
}

#[derive(Parser)]
#[command(version, about)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway
    Serve(serve::Arguments),
    /// Watch the gateway translate ACLs in front of a small built-in store
    Demo(demo::Arguments),
    /// Validate a config, and show what each route cannot carry
    Check(check::Arguments),
    /// Show what one ACL request would become, and who could do what before and after
    Translate(translate::Arguments),
    /// Move existing data and its ACLs to another store
    Migrate(Box<migrate::Request>),
    /// Maintain the bucket policies that the gateway writes
    Policy(policy::Arguments),
    /// Test on a scratch bucket that your store grants what callers ask for, and no more
    Selftest(selftest::Arguments),
    /// Print a completion script for a shell
    Completions { shell: Shell },
}

/// Why a command could not do its work.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// Something that the usage or the config names cannot be had, such as a file or a port.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// An argument or an input that makes no sense.
    #[error("{0}")]
    Usage(String),
    /// Work that was begun and could not be finished.
    #[error(transparent)]
    Unfinished(#[from] Error),
}

impl Failure {
    /// 1 is kept for a refusal or a difference, and 2 is for wrong usage or config.
    fn status(&self) -> ExitCode {
        match self {
            Self::Config(_) | Self::Io(_) | Self::Usage(_) => ExitCode::from(2),
            Self::Unfinished(_) => ExitCode::FAILURE,
        }
    }
}

impl ValueEnum for OnLoss {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Refuse, Self::Narrow]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(on_loss(*self).into())
    }
}

fn on_loss(action: OnLoss) -> &'static str {
    match action {
        OnLoss::Refuse => "refuse",
        OnLoss::Narrow => "narrow",
    }
}

fn status(is_success: bool) -> ExitCode {
    ExitCode::from(u8::from(!is_success))
}

fn completions(shell: Shell) -> Result<ExitCode, Failure> {
    // The generator panics if its writer fails, as a closed pipe does.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "aclbridge", &mut script);
    terminal::print(&script)?;
    Ok(ExitCode::SUCCESS)
}
