//! Replaces a running server's config when asked to, or when a file that it was read from changes.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::Server;
use crate::config::{Config, ConfigError, Listeners, Log, Sources};
use crate::telemetry::metrics::SERVER;

/// Files are polled: change notices do not follow Kubernetes' swapped links or cross network mounts.
pub(crate) struct Reloader {
    path: PathBuf,
    sources: Sources,
    /// What the process started with, and cannot change.
    listeners: Listeners,
    log: Log,
}

impl Reloader {
    pub(crate) fn open(path: PathBuf) -> Result<(Self, Config), ConfigError> {
        let sources = Sources::default();
        let config = Config::load_to_serve(&path, &sources)?;
        let reloader = Self {
            path,
            sources,
            listeners: config.listeners.clone(),
            log: config.log,
        };
        Ok((reloader, config))
    }

    /// Waits until files have changed and then kept still, so that none is read half written.
    pub(crate) async fn changed(&self) {
        loop {
            tokio::time::sleep(POLL).await;
            let seen = self.sources.now();
            if seen != self.sources {
                tokio::time::sleep(SETTLE).await;
                if seen.now() == seen {
                    return;
                }
            }
        }
    }

    /// Loads the config again. If that fails, the one in use stays.
    pub(crate) fn reload(&mut self, server: &Server) {
        self.sources = Sources::default();
        let loaded = Config::load_to_serve(&self.path, &self.sources)
            .map_err(|error| error.to_string())
            .and_then(|config| self.admit(config));
        let succeeded = loaded.is_ok();
        match loaded {
            Ok(config) => {
                let (accounts, routes) = (config.accounts.len(), config.routes.len());
                config.start_roles();
                server.state.apply(&Arc::new(config));
                tracing::info!(accounts, routes, "reloaded the config");
            }
            Err(error) => tracing::error!(error, "kept the old config"),
        }
        SERVER.count_reload(succeeded);
    }

    fn admit(&self, config: Config) -> Result<Config, String> {
        if self.sources.now() != self.sources {
            return Err("a file changed while it was being read; it will be read again".to_owned());
        }
        if !self.listeners.tls.is_empty() && config.tls.is_none() {
            return Err("the TLS listener that is running needs [[certificates]]".to_owned());
        }
        let log = config.log;
        if config.listeners != self.listeners
            || (log.format, log.level) != (self.log.format, self.log.level)
        {
            tracing::warn!(
                "listen addresses, workers, and the log's format and level change only on restart"
            );
        }
        Ok(config)
    }
}

const POLL: Duration = Duration::from_secs(1);
const SETTLE: Duration = Duration::from_millis(250);
