//! AWS Signature Version 4 and its descendants: KS3's, which renames the constants, and OSS's,
//! which also changes the canonical request.

use http::{HeaderMap, HeaderValue};

use super::canonical::{Signed, joined, listed};
use super::{Credentials, Scheme, Target, clock};
use crate::error::Error;

mod canonical_request;
mod chunks;
mod key;
mod proof;

pub(super) use canonical_request::{CanonicalRequest, Spelling};
pub(crate) use chunks::ChunkSignatures;
pub(super) use key::Scope;
pub(super) use proof::Proof;

/// One vendor's variant.
pub(super) struct Flavor {
    pub(super) scheme: Scheme,
    pub(super) algorithm: &'static str,
    secret_prefix: &'static str,
    service: &'static str,
    terminator: &'static str,
    pub(super) layout: Layout,
    pub(super) parameters: Parameters,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    /// The signer lists every signed header, and may sign the body.
    Aws,
    /// The vendor's headers are always signed and never listed. The body is never signed.
    Oss,
}

/// The names in a presigned URL. A form uses the same in lower case.
pub(super) struct Parameters {
    pub(super) algorithm: &'static str,
    pub(super) credential: &'static str,
    pub(super) date: &'static str,
    pub(super) expires: &'static str,
    pub(super) headers: &'static str,
    pub(super) signature: &'static str,
}

impl Parameters {
    /// The names that only a signature uses.
    pub(super) fn announcing(&self) -> [&'static str; 3] {
        [self.algorithm, self.credential, self.signature]
    }
}

pub(super) static ALL: [&Flavor; 3] = [&AWS, &KSS, &OSS];

pub(super) static AWS: Flavor = Flavor {
    scheme: Scheme::AwsV4,
    algorithm: "AWS4-HMAC-SHA256",
    secret_prefix: "AWS4",
    service: "s3",
    terminator: "aws4_request",
    layout: Layout::Aws,
    parameters: Parameters {
        algorithm: "X-Amz-Algorithm",
        credential: "X-Amz-Credential",
        date: "X-Amz-Date",
        expires: "X-Amz-Expires",
        headers: "X-Amz-SignedHeaders",
        signature: "X-Amz-Signature",
    },
};

pub(super) static KSS: Flavor = Flavor {
    scheme: Scheme::KssV4,
    algorithm: "KSS4-HMAC-SHA256",
    secret_prefix: "KSS4",
    service: "ks3",
    terminator: "kss4_request",
    layout: Layout::Aws,
    parameters: Parameters {
        algorithm: "X-Kss-Algorithm",
        credential: "X-Kss-Credential",
        date: "X-Kss-Date",
        expires: "X-Kss-Expires",
        headers: "X-Kss-SignedHeaders",
        signature: "X-Kss-Signature",
    },
};

pub(super) static OSS: Flavor = Flavor {
    scheme: Scheme::OssV4,
    algorithm: "OSS4-HMAC-SHA256",
    secret_prefix: "aliyun_v4",
    service: "oss",
    terminator: "aliyun_v4_request",
    layout: Layout::Oss,
    parameters: Parameters {
        algorithm: "x-oss-signature-version",
        credential: "x-oss-credential",
        date: "x-oss-date",
        expires: "x-oss-expires",
        headers: "x-oss-additional-headers",
        signature: "x-oss-signature",
    },
};

impl Flavor {
    /// Whether a parameter marks a URL as presigned.
    pub(super) fn is_announced_by(&self, name: &str) -> bool {
        self.parameters.announcing().contains(&name)
    }

    pub(super) fn is_signature_parameter(&self, name: &str) -> bool {
        let names = &self.parameters;
        self.is_announced_by(name) || [names.date, names.expires, names.headers].contains(&name)
    }

    /// Adds the date and the payload hash, and returns the `Authorization`.
    pub(super) fn sign(
        &'static self,
        target: &Target<'_>,
        headers: &mut HeaderMap,
        credentials: &Credentials,
        region: &str,
        now: u64,
    ) -> Result<String, Error> {
        let names = self.scheme.names();
        let time = clock::compact_date(now)?;
        headers.insert(&names.date, time.clone());
        if self.layout == Layout::Oss || !headers.contains_key(&names.content_sha256) {
            headers.insert(&names.content_sha256, HeaderValue::from_static(UNSIGNED));
        }

        let time = time.to_str().unwrap_or_default();
        let scope = Scope::new(self, time, region);
        let mut authorization = String::with_capacity(320);
        authorization.extend([self.algorithm, " Credential=", &credentials.access_key, "/"]);
        authorization.extend(scope.pieces());
        let signed = match self.layout {
            Layout::Aws => Signed::select(headers, |name| names.is_worth_signing(name)),
            Layout::Oss => self.signed(headers, ""),
        };
        let mut list_start = authorization.len();
        if self.layout == Layout::Aws {
            authorization.push_str(",SignedHeaders=");
            list_start = authorization.len();
            for (separator, (name, _)) in joined(";", signed.iter()) {
                authorization.extend([separator, name]);
            }
        }

        let request = CanonicalRequest {
            flavor: self,
            target,
            headers,
            signed: &signed,
            listed: &authorization[list_start..],
            payload: self.payload(headers).unwrap_or(UNSIGNED),
        };
        let key = scope.key(credentials);
        let signature = key.sign_request(time, &request.hash(Spelling::default()));
        key.remember(credentials);
        authorization.extend([",Signature=", signature.as_str()]);
        Ok(authorization)
    }

    /// The headers that a signature with this list covers.
    pub(super) fn signed<'h>(&self, headers: &'h HeaderMap, list: &str) -> Signed<'h> {
        let (names, list) = (self.scheme.names(), Vec::from_iter(listed(list)));
        Signed::select(headers, |name| {
            list.contains(&name) || (self.layout == Layout::Oss && names.is_essential(name))
        })
    }

    /// The last line of the canonical request, when the signature is in a header.
    fn payload<'a>(&self, headers: &'a HeaderMap) -> Option<&'a str> {
        if self.layout == Layout::Oss {
            return Some(UNSIGNED);
        }
        let mut values = headers.get_all(&self.scheme.names().content_sha256).iter();
        let value = values.next()?.to_str().ok();
        value.filter(|_| values.next().is_none())
    }
}

pub(super) const UNSIGNED: &str = "UNSIGNED-PAYLOAD";
