//! The command line.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

mod serve;

use crate::config::ConfigError;

pub(crate) fn run() -> ExitCode {
    let result = match Arguments::parse().command {
        Command::Serve(arguments) => serve::run(arguments),
        Command::Completions { shell } => completions(shell),
    };
    result.unwrap_or_else(|failure| {
        // There is nowhere left to report a failure to write this.
        let _ = writeln!(io::stderr(), "error: {failure}");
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
}

impl Failure {
    /// 1 is kept for a refusal or a difference, and 2 is for wrong usage or config.
    fn status(&self) -> ExitCode {
        match self {
            Self::Config(_) | Self::Io(_) => ExitCode::from(2),
        }
    }
}

fn completions(shell: Shell) -> Result<ExitCode, Failure> {
    // The generator panics if its writer fails, as a closed pipe does.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "aclbridge", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}
