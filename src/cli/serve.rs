//! `aclbridge serve`: runs the gateway, and turns signals into reloads and a drain.

use std::path::PathBuf;
use std::process::ExitCode;

use tokio::signal::unix::{SignalKind, signal};

use super::Failure;
use crate::server::reload::Reloader;
use crate::server::{self, Server};
use crate::telemetry::log;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The config file. It is read again on SIGHUP, and when it or a file that it names changes
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    server::runtime()?.block_on(serve(arguments))
}

async fn serve(arguments: Arguments) -> Result<ExitCode, Failure> {
    let (mut reloader, config) = Reloader::open(arguments.config)?;
    let mut hangup = signal(SignalKind::hangup())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    log::start(config.log);
    claim_descriptors(config.limits.connections);
    config.start_roles();
    let server = Server::start(config)?;
    tracing::info!(target: log::START, version = env!("CARGO_PKG_VERSION"), "ready");

    let is_at_keyboard = loop {
        tokio::select! {
            () = reloader.changed() => reloader.reload(&server),
            _ = hangup.recv() => reloader.reload(&server),
            _ = terminate.recv() => break false,
            _ = interrupt.recv() => break true,
        }
    };

    tracing::info!("draining; a second signal stops at once");
    let drain = async {
        if !is_at_keyboard {
            server.withdraw().await;
        }
        server.drain().await;
    };
    tokio::select! {
        () = drain => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    drop(server);
    tracing::info!("stopped");
    Ok(ExitCode::SUCCESS)
}

/// Raises the soft limit, which is often 1,024, as far as is allowed.
fn claim_descriptors(connections: usize) {
    // A busy connection has another to its store.
    let needed = 2 * connections as u64;
    match rlimit::increase_nofile_limit(u64::MAX) {
        Ok(allowed) if allowed >= needed => {}
        Ok(allowed) => tracing::warn!(
            allowed,
            needed,
            "too few file descriptors for limits.connections"
        ),
        Err(error) => tracing::warn!(%error, "cannot raise the limit on file descriptors"),
    }
}
