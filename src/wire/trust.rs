//! Which authorities may vouch for a server that the gateway calls.

use std::io;
use std::sync::{Arc, OnceLock};

use rustls::crypto::aws_lc_rs::kx_group::{SECP256R1, SECP384R1, X25519, X25519MLKEM768};
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::{ClientConfig, RootCertStore};

/// Those in a `ca_file`, or else the system's.
#[derive(Debug, Default)]
pub(crate) struct Trust(OnceLock<Arc<ClientConfig>>);

impl Trust {
    pub(crate) fn of(roots: RootCertStore) -> Result<Self, rustls::Error> {
        Ok(Self(client_trusting(roots)?.into()))
    }

    /// The system's roots take time and memory to load, so that waits until they are first needed.
    pub(crate) fn client(&self) -> io::Result<Arc<ClientConfig>> {
        if let Some(client) = self.0.get() {
            return Ok(client.clone());
        }
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if roots.is_empty() {
            return Err(io::Error::other(
                "the system has no root certificates; install them or set `ca_file`",
            ));
        }
        let client = client_trusting(roots).map_err(io::Error::other)?;
        Ok(self.0.get_or_init(|| client).clone())
    }
}

/// X25519 goes first: most clients send a key for it at once, and it costs the least.
pub(crate) fn provider() -> Arc<CryptoProvider> {
    Arc::new(CryptoProvider {
        kx_groups: vec![X25519, X25519MLKEM768, SECP256R1, SECP384R1],
        ..aws_lc_rs::default_provider()
    })
}

fn client_trusting(roots: RootCertStore) -> Result<Arc<ClientConfig>, rustls::Error> {
    let client = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(Arc::new(client))
}
