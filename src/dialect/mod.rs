//! What each vendor does differently, as data. A new vendor is a folder and a line in [`ALL`].

use std::borrow::Cow;

use http::{HeaderMap, HeaderName, HeaderValue};

use crate::acl::format::Rules;
use crate::error::Error;

pub(crate) mod api;
mod cos;
mod jd;
mod ks3;
mod obs;
mod operations;
mod oss;
pub(crate) mod policy;
mod s3;
pub(crate) mod signing;
pub(crate) mod sts;
#[cfg(test)]
mod tests;
pub(crate) mod traffic;

pub(crate) use operations::OperationName;
pub(crate) use signing::Scheme;

pub(crate) static ALL: &[&Dialect] = &[
    &cos::DIALECT,
    &obs::DIALECT,
    &ks3::DIALECT,
    &jd::DIALECT,
    &s3::DIALECT,
    &oss::DIALECT,
];

/// Finds a dialect by its name in the config.
pub(crate) fn find(name: &str) -> Option<&'static Dialect> {
    ALL.iter().copied().find(|dialect| dialect.name == name)
}

/// Whether a header or form field sets an ACL in any dialect.
pub(crate) fn is_acl_header(name: &str) -> bool {
    name.starts_with("x-") && ALL.iter().any(|dialect| dialect.acl.is_acl_header(name))
}

/// Whether a header holds the key of SSE-C, in any dialect. That includes a copy source's key.
pub(crate) fn is_customer_key_header(name: &HeaderName) -> bool {
    name.as_str().ends_with("-customer-key")
}

#[derive(Debug)]
pub(crate) struct Dialect {
    /// The name in the config.
    pub(crate) name: &'static str,
    /// The name in messages.
    pub(crate) title: &'static str,
    /// What its own headers start with.
    pub(crate) prefix: &'static str,
    /// The signatures that its callers use.
    pub(crate) schemes: &'static [Scheme],
    /// The signature that the gateway uses towards its stores.
    pub(crate) signs_with: Scheme,
    /// The S3 spelling that the same service also answers to. It keeps the vendor's meanings.
    pub(crate) compatible: Option<&'static Dialect>,
    pub(crate) acl: &'static Rules,
    pub(crate) traffic: &'static traffic::Traffic,
    pub(crate) policy: &'static policy::Grammar,
    /// `None` if the gateway cannot answer as the vendor's token service.
    pub(crate) sts: Option<&'static sts::TokenService>,
}

impl Dialect {
    /// A dialect that has S3's prefix and signatures.
    const fn spelled_as_s3(
        name: &'static str,
        title: &'static str,
        acl: &'static Rules,
        traffic: &'static traffic::Traffic,
        policy: &'static policy::Grammar,
        sts: Option<&'static sts::TokenService>,
    ) -> Self {
        Self {
            name,
            title,
            prefix: "x-amz-",
            schemes: &[Scheme::AwsV2, Scheme::AwsV4],
            signs_with: Scheme::AwsV4,
            compatible: None,
            acl,
            traffic,
            policy,
            sts,
        }
    }

    /// The spelling used by a caller who signs with `scheme`, if this vendor takes that scheme.
    pub(crate) fn spoken_with(&'static self, scheme: Scheme) -> Option<&'static Self> {
        [Some(self), self.compatible]
            .into_iter()
            .flatten()
            .find(|dialect| dialect.schemes.contains(&scheme))
    }

    /// This vendor's name for the header that ends in `suffix`.
    pub(crate) fn header(&self, suffix: &str) -> Result<HeaderName, Error> {
        HeaderName::try_from([self.prefix, suffix].concat()).map_err(|_| {
            let message = format!("{suffix:?} cannot be part of a header's name");
            Error::invalid_argument(message)
        })
    }

    /// The version id in the headers of this vendor's reply.
    pub(crate) fn version_of<'h>(&self, reply: &'h HeaderMap) -> Option<&'h HeaderValue> {
        let is_version =
            |name: &HeaderName| name.as_str().strip_prefix(self.prefix) == Some("version-id");
        reply
            .iter()
            .find(|(name, _)| is_version(name))
            .map(|(_, value)| value)
    }

    /// An account id in any of this vendor's spellings, as the config writes it.
    pub(crate) fn plain_id<'a>(&self, id: &'a str) -> Cow<'a, str> {
        (self.acl.ids.plain)(id)
    }

    /// Whether a bucket policy can stand in for ACLs on this vendor's stores.
    pub(crate) fn enforces_with_policy(&self) -> bool {
        self.acl.has_policy
    }
}

impl PartialEq for Dialect {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.prefix == other.prefix
    }
}
