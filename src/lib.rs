//! A reverse proxy for object storage that translates what an ACL means.
//!
//! The product is the `aclbridge` command; this library is its implementation, and [`run`] is all
//! it exposes. `docs/architecture.md` is the map of the modules.

use std::process::ExitCode;

mod access;
mod acl;
mod body;
mod boxed;
mod cli;
mod config;
mod coordination;
mod credentials;
mod demo;
mod dialect;
mod error;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod gateway;
mod image;
mod metrics;
mod migrate;
mod mirror;
mod multipart;
mod profile;
mod reserved;
mod selftest;
mod server;
mod signature;
mod store;
mod telemetry;
mod upstream;
mod wire;

/// Runs the command line on the process's arguments.
pub fn run() -> ExitCode {
    cli::run()
}
