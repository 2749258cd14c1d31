//! AWS Signature Version 4 and its descendants: KS3's, which renames the constants, and OSS's,
//! which also changes the canonical request.

use bytes::Bytes;
use http::{HeaderMap, HeaderValue};

use super::canonical::{Canonical, SignedHeaders, listed};
use super::{Credentials, Target, clock};
use crate::dialect::signing::{Layout, V4Variant};
use crate::error::Error;
use crate::wire::header_values;

mod canonical_request;
mod chunks;
mod key;
mod verify;

pub(super) use canonical_request::{CanonicalRequest, SdkQuirks};
pub(crate) use chunks::ChunkSignatures;
pub(super) use key::Scope;
pub(super) use verify::Signature;

impl V4Variant {
    /// The parameters that nothing but a signature uses.
    pub(super) fn identifying_parameters(&self) -> [&'static str; 3] {
        let names = &self.parameters;
        [names.algorithm, names.credential, names.signature]
    }

    pub(super) fn is_signature_parameter(&self, name: &str) -> bool {
        let names = &self.parameters;
        self.identifying_parameters().contains(&name)
            || [names.date, names.expires, names.headers].contains(&name)
    }

    /// Adds the date and the payload hash, and returns the `Authorization`.
    pub(super) fn sign(
        &'static self,
        target: &Target<'_>,
        headers: &mut HeaderMap,
        credentials: &Credentials,
        region: &str,
        now: u64,
    ) -> Result<Bytes, Error> {
        let names = self.scheme.vendor();
        let time = clock::compact_date(now)?;
        headers.insert(&names.date, time.clone());
        if self.layout == Layout::Oss {
            headers.remove(&names.content_sha256);
        }
        let unsigned = const { HeaderValue::from_static(UNSIGNED) };
        let payload = headers
            .entry(&names.content_sha256)
            .or_insert(unsigned)
            .clone();

        let time = time.to_str().unwrap_or_default();
        let scope = Scope::new(self, time, region);
        let (signed, listed) = match self.layout {
            Layout::Aws => {
                let signed =
                    SignedHeaders::select(headers, |name| names.is_signed_by_gateway(name));
                let listed = signed.list();
                (signed, listed)
            }
            Layout::Oss => (self.signed(headers, ""), String::new()),
        };
        let request = CanonicalRequest {
            variant: self,
            target,
            headers,
            signed: &signed,
            listed: &listed,
            payload: payload.to_str().unwrap_or(UNSIGNED),
        };
        let key = scope.key(credentials);
        let signature = key.sign_request(time, request.hash(SdkQuirks::default()));
        key.remember(credentials);

        let mut value = Canonical::new();
        value.text([self.algorithm, " Credential=", &credentials.access_key, "/"]);
        scope.write(&mut value);
        if self.layout == Layout::Aws {
            value.text([",SignedHeaders=", &listed]);
        }
        value.text([",Signature="]);
        value.bytes(signature.as_bytes());
        Ok(Bytes::copy_from_slice(value.as_bytes()))
    }

    /// The headers that a signature with this list covers.
    pub(super) fn signed<'h>(&self, headers: &'h HeaderMap, list: &str) -> SignedHeaders<'h> {
        let (names, list) = (self.scheme.vendor(), Vec::from_iter(listed(list)));
        SignedHeaders::select(headers, |name| {
            list.contains(&name) || (self.layout == Layout::Oss && names.is_always_signed(name))
        })
    }

    /// The last line of the canonical request, when the signature is in a header.
    fn payload<'a>(&self, headers: &'a HeaderMap) -> Option<&'a str> {
        if self.layout == Layout::Oss {
            return Some(UNSIGNED);
        }
        let mut values = header_values(headers, self.scheme.vendor().content_sha256.as_str());
        let value = values.next()?.to_str().ok();
        value.filter(|_| values.next().is_none())
    }
}

pub(super) const UNSIGNED: &str = "UNSIGNED-PAYLOAD";
