//! Certificates: those shown to callers, and those that vouch for a store.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use rustls::client::verify_server_name;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{RootCertStore, ServerConfig};

use super::ConfigError;
use super::document::{Table, Value};
use crate::wire::{Trust, provider};

pub(super) fn read_trust(
    ca_file: Option<Value<'_>>,
    fingerprint: &mut impl Hasher,
) -> Result<Trust, ConfigError> {
    let Some((value, pem)) = ca_file.zip(ca_file.map(Value::file).transpose()?.flatten()) else {
        return Ok(Trust::default());
    };
    pem.hash(fingerprint);
    let mut roots = RootCertStore::empty();
    for certificate in parse_chain(value, &pem)? {
        roots.add(certificate).map_err(|_| value.must(HOLD_PEM))?;
    }
    Trust::of(roots).map_err(|error| value.error(error))
}

pub(super) fn read_certificates(
    root: &Table<'_>,
) -> Result<Option<Arc<ServerConfig>>, ConfigError> {
    let mut certificates = Vec::new();
    for value in root.list("certificates") {
        let table = value.table(&["chain", "key"])?;
        let (chain, key) = (table.require("chain")?, table.require("key")?);
        let Some((chain_pem, key_pem)) = chain.file()?.zip(key.file()?) else {
            continue;
        };
        let private = PrivateKeyDer::from_pem_slice(key_pem.as_bytes())
            .map_err(|_| key.must("name a PEM file with a private key that has no passphrase"))?;
        let pair = CertifiedKey::from_der(parse_chain(chain, &chain_pem)?, private, &provider());
        certificates.push(Arc::new(pair.map_err(|error| {
            key.must(format!(
                "be the key of the first certificate in `chain` ({error})"
            ))
        })?));
    }
    if certificates.is_empty() {
        return Ok(None);
    }
    let mut server = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| root.error(error))?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(ByName(certificates)));
    server.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
    Ok(Some(Arc::new(server)))
}

/// Picks the first certificate that is valid for the name asked for, or else the first of all.
/// rustls's own resolver does not match wildcards, which virtual hosts need.
#[derive(Debug)]
struct ByName(Vec<Arc<CertifiedKey>>);

impl ResolvesServerCert for ByName {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let name = hello.server_name().map(ServerName::try_from);
        let named = name.and_then(Result::ok).and_then(|name| {
            self.0.iter().find(|pair| {
                pair.end_entity_cert()
                    .and_then(ParsedCertificate::try_from)
                    .and_then(|certificate| verify_server_name(&certificate, &name))
                    .is_ok()
            })
        });
        named.or(self.0.first()).cloned()
    }
}

fn parse_chain(value: Value<'_>, pem: &str) -> Result<Vec<CertificateDer<'static>>, ConfigError> {
    CertificateDer::pem_slice_iter(pem.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| value.must(HOLD_PEM))
}

const HOLD_PEM: &str = "name a PEM file with one or more whole certificates";
