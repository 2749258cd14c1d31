//! The key of an upload that the store encrypts with the customer's key (SSE-C).
//!
//! Staged data cannot be decrypted without that key, which never goes into the bucket. Merging
//! needs it, but SDKs send it only with the parts. So it waits in a short-lived note, encrypted.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::record::{Format, Origin};
use super::staging::Staging;
use crate::dialect::is_customer_key_header;
use crate::error::Error;

/// The headers that name the algorithm, the key and its digest.
#[derive(Clone, Debug)]
pub(super) struct CustomerKey(pub(super) HeaderMap);

impl CustomerKey {
    pub(super) fn of(headers: &HeaderMap) -> Option<Self> {
        let mut own = HeaderMap::new();
        for (name, value) in headers {
            if name.as_str().contains("-encryption-customer-")
                && !name.as_str().contains("copy-source")
            {
                let mut value = value.clone();
                value.set_sensitive(true);
                own.insert(name, value);
            }
        }
        own.keys().any(is_customer_key_header).then_some(Self(own))
    }

    pub(super) fn secret(&self) -> &[u8] {
        let key = self.0.iter().find(|(name, _)| is_customer_key_header(name));
        key.map_or(&[], |(_, value)| value.as_bytes())
    }

    /// The headers that a store repeats in its reply.
    pub(super) fn echo(&self) -> impl Iterator<Item = (HeaderName, HeaderValue)> {
        let public = self
            .0
            .iter()
            .filter(|(name, _)| !is_customer_key_header(name));
        public.map(|(name, value)| (name.clone(), value.clone()))
    }

    fn to_lines(&self) -> Vec<u8> {
        let line = |(name, value): (&HeaderName, &HeaderValue)| {
            [name.as_ref(), &b":"[..], value.as_bytes(), b"\n"].concat()
        };
        self.0.iter().flat_map(line).collect()
    }

    fn from_lines(lines: &[u8]) -> Option<Self> {
        let header = |line: &str| {
            let (name, value) = line.split_once(':')?;
            Some((
                name.parse::<HeaderName>().ok()?,
                value.parse::<HeaderValue>().ok()?,
            ))
        };
        Self::of(
            &str::from_utf8(lines)
                .ok()?
                .lines()
                .map(header)
                .collect::<Option<_>>()?,
        )
    }
}

impl Staging<'_> {
    pub(super) async fn save_customer_key(&self, key: &CustomerKey) -> Result<(), Error> {
        let lines = key.to_lines();
        if lines.len() > MAX_HEADERS {
            return Err(Error::invalid_argument("the customer's key is too long"));
        }
        let encrypted = self.cipher(Origin::default())?.encrypt_record(lines)?;
        let text = URL_SAFE_NO_PAD.encode(encrypted);
        self.upload
            .bucket
            .coordinator
            .set(&self.note_name(), text, LIFE)
            .await
    }

    pub(super) async fn saved_customer_key(&self) -> Result<CustomerKey, Error> {
        let note = self
            .upload
            .bucket
            .coordinator
            .get(&self.note_name())
            .await?;
        let encrypted = note.and_then(|note| URL_SAFE_NO_PAD.decode(note.text).ok());
        let key = self.origins(Format::V2).find_map(|origin| {
            let mut encrypted = encrypted.clone()?;
            CustomerKey::from_lines(self.cipher(origin).ok()?.decrypt_record(&mut encrypted)?)
        });
        key.ok_or_else(|| {
            let message = "this gateway does not have the upload's customer key, which it needs to \
                           merge small parts; send the key with the completion, or send \
                           one small part again";
            Error::bad_request("InvalidRequest", message)
        })
    }

    pub(super) async fn forget_customer_key(&self) {
        // The note expires anyway.
        let _ = self
            .upload
            .bucket
            .coordinator
            .remove(&self.note_name())
            .await;
    }

    fn note_name(&self) -> String {
        format!("customer-key/{}", self.name)
    }
}

/// The three headers of a valid key take about 210 bytes.
const MAX_HEADERS: usize = 512;

/// From the latest staged part.
const LIFE: Duration = Duration::from_secs(60 * 60);
