//! `aclbridge translate`.

use std::process::ExitCode;

use super::Failure;

#[derive(clap::Args)]
pub(super) struct Arguments {}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    Err(std::io::Error::other("not built yet").into())
}
