//! The command line.

use std::process::ExitCode;

pub(crate) fn run() -> ExitCode {
    todo!()
}
