//! The token of a temporary key. It is sealed for one key's id, so it needs no database.
//!
//! Format 1 is URL-safe base64 of the byte 1 and then the claims: JSON, deflated, and encrypted with
//! AES-256-GCM. The cipher's key and the key's secret are HMACs of the key's id, which is random.

use std::fmt;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use hmac::Hmac;
use hmac::digest::{FixedOutput, Update};
use http::HeaderMap;
use miniz_oxide::deflate::compress_to_vec;
use miniz_oxide::inflate::decompress_to_vec_with_limit;
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use super::canonical::keyed;
use super::{Credentials, Scheme};
use crate::wire::Query;

/// The token that a request or a form comes with. `parameters` is its query, or its fields.
pub(crate) fn find<'a>(
    scheme: Scheme,
    headers: &'a HeaderMap,
    parameters: &'a Query,
) -> Option<&'a str> {
    let own = &scheme.vendor().token;
    let header = headers.get(own).and_then(|value| value.to_str().ok());
    header.filter(|token| !token.is_empty()).or_else(|| {
        let is_token = |name: &str| name.eq_ignore_ascii_case(own.as_str()) || name == PARAMETER;
        let (_, token) = parameters.iter().find(|(name, _)| is_token(name))?;
        Some(token)
    })
}

/// What a token says. A claim that this release does not know might limit the key, so it is refused.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Claims {
    /// The cloud's name in the config.
    pub(crate) cloud: String,
    /// The access key that asked for it.
    pub(crate) issuer: String,
    pub(crate) fingerprint: String,
    pub(crate) role: Option<String>,
    pub(crate) name: String,
    /// In Unix seconds.
    pub(crate) expires: u64,
    pub(crate) policy: Option<String>,
}

/// What the token service hands out.
pub(crate) struct IssuedKey {
    pub(crate) access_key: String,
    pub(crate) secret_key: String,
    pub(crate) token: String,
}

pub(crate) struct TokenSecret(Hmac<Sha256>);

impl TokenSecret {
    pub(crate) fn new(secret: &str) -> Self {
        Self(keyed(secret.as_bytes()))
    }

    /// `None` if the system has no random numbers to give.
    pub(crate) fn issue(&self, key_prefix: &str, claims: &Claims) -> Option<IssuedKey> {
        let mut random = [0; 16];
        aws_lc_rs::rand::fill(&mut random).ok()?;
        let access_key = format!("{key_prefix}{}", hex::encode_upper(random));
        let packed = compress_to_vec(&serde_json::to_vec(claims).ok()?, COMPRESSION);
        Some(IssuedKey {
            token: self.seal(&access_key, packed)?,
            secret_key: self.secret_key(&access_key),
            access_key,
        })
    }

    /// The claims and the keys, if this secret sealed `token` for `access_key`.
    pub(crate) fn open(&self, access_key: &str, token: &str) -> Option<(Claims, Credentials)> {
        if token.len() > MAX_TOKEN {
            return None;
        }
        let mut bytes = BASE64_URL_SAFE_NO_PAD.decode(token).ok()?;
        let [VERSION, sealed @ ..] = bytes.as_mut_slice() else {
            return None;
        };
        let (cipher, nonce) = self.cipher(access_key)?;
        let packed = cipher
            .open_in_place(nonce, Aad::from([VERSION]), sealed)
            .ok()?;
        let claims = decompress_to_vec_with_limit(packed, MAX_CLAIMS).ok()?;
        let keys = Credentials::new(access_key.into(), self.secret_key(access_key).into(), None);
        Some((serde_json::from_slice(&claims).ok()?, keys))
    }

    /// Seals deflated claims. No id may be used for two tokens.
    pub(crate) fn seal(&self, access_key: &str, mut packed: Vec<u8>) -> Option<String> {
        let (cipher, nonce) = self.cipher(access_key)?;
        cipher
            .seal_in_place_append_tag(nonce, Aad::from([VERSION]), &mut packed)
            .ok()?;
        packed.insert(0, VERSION);
        Some(BASE64_URL_SAFE_NO_PAD.encode(packed))
    }

    /// Each key seals one token, so the nonce can be fixed.
    fn cipher(&self, access_key: &str) -> Option<(LessSafeKey, Nonce)> {
        let key = UnboundKey::new(&AES_256_GCM, &self.derive("token 1 ", access_key)).ok()?;
        Some((LessSafeKey::new(key), Nonce::assume_unique_for_key([0; 12])))
    }

    fn secret_key(&self, access_key: &str) -> String {
        hex::encode(&self.derive("secret 1 ", access_key)[..20])
    }

    fn derive(&self, purpose: &str, access_key: &str) -> [u8; 32] {
        let mac = self.0.clone().chain(purpose).chain(access_key);
        mac.finalize_fixed().into()
    }
}

impl fmt::Debug for TokenSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TokenSecret").finish_non_exhaustive()
    }
}

/// The name in the presigned URLs of OSS's version 1 and KS3's version 2.
pub(super) const PARAMETER: &str = "security-token";

const VERSION: u8 = 1;
const COMPRESSION: u8 = 6;
/// No token service issues a longer one.
const MAX_TOKEN: usize = 8192;
const MAX_CLAIMS: usize = 256 << 10;

#[cfg(test)]
mod tests {
    use super::*;

    /// Python's zlib, hmac and cryptography made this token from the description of the format.
    #[test]
    fn a_token_of_format_1_opens() {
        let token = "ARacXUjNcJdglpWwE6gcInIZstvER9jKonE5XbqcaFKIwVC659HLFr-aNqHyZN5X1WcD210Y\
                     f-UKpF8fFRpW81-KMeEtQRGZJiwzlToRaMsdqr_PSuB-ibFv5Zqk6kwoXU4";
        let (claims, keys) = TokenSecret::new("secret").open("ID", token).unwrap();
        assert_eq!(
            keys.secret_key(),
            "b10725d7d6d3ac44f14706b38fdefc3340c7ce95"
        );
        assert_eq!((&*claims.issuer, claims.expires), ("key", 7));
        assert_eq!(claims.policy.as_deref(), Some("{}"));
    }
}
