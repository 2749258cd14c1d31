//! The config file, parsed into values that cannot be invalid.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use http::uri::Authority;

use crate::dialect::Dialect;
use crate::signature::Credentials;

#[derive(Debug)]
pub(crate) struct Config {
    pub(crate) clouds: Vec<Arc<Cloud>>,
    pub(crate) accounts: Vec<Account>,
    pub(crate) routes: Vec<Route>,
    pub(crate) limits: Limits,
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self, ConfigError> {
        todo!()
    }

    /// Parses `text` as if it were the file at `path`.
    pub(crate) fn parse(text: &str, path: &Path) -> Result<Self, ConfigError> {
        todo!()
    }

    pub(crate) fn cloud(&self, name: &str) -> Option<&Cloud> {
        todo!()
    }

    pub(crate) fn account(&self, name: &str) -> Option<&Account> {
        todo!()
    }

    /// The cloud that a Host (port and letter case aside) belongs to, and the bucket it names.
    pub(crate) fn cloud_for_host<'h>(&self, host: &'h str) -> Option<(&Cloud, Option<&'h str>)> {
        todo!()
    }

    /// The holder of an access key, in `cloud` if the Host told one.
    pub(crate) fn key_holder(
        &self,
        access_key: &str,
        cloud: Option<&Cloud>,
    ) -> Option<KeyHolder<'_>> {
        todo!()
    }

    /// The account that `cloud` knows by `id`, which is in the form of `Dialect::plain_id`.
    pub(crate) fn account_by_id(&self, cloud: &Cloud, id: &str) -> Option<&Account> {
        todo!()
    }

    /// The first route for this bucket, from `from` or, if that is unknown, from anywhere.
    pub(crate) fn route(&self, from: Option<&Cloud>, bucket: &str) -> Option<&Route> {
        todo!()
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct ConfigError(String);

#[derive(Debug)]
pub(crate) struct Limits {
    /// The largest XML body, other than an ACL, that is read into memory.
    pub(crate) buffered_body: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct KeyHolder<'a> {
    pub(crate) cloud: &'a Cloud,
    pub(crate) account: &'a Account,
    pub(crate) credentials: &'a Credentials,
}

/// A place that callers speak for, a store, or both.
#[derive(Debug)]
pub(crate) struct Cloud {
    /// The position in `Config::clouds`.
    pub(crate) index: usize,
    pub(crate) name: String,
    pub(crate) dialect: &'static Dialect,
    pub(crate) domains: Vec<String>,
    pub(crate) endpoint: Option<Endpoint>,
    pub(crate) region: Option<String>,
    pub(crate) addressing: Addressing,
    pub(crate) enforce_with: EnforceWith,
}

#[derive(Debug)]
pub(crate) struct Endpoint {
    pub(crate) authority: Authority,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Addressing {
    VirtualHost,
    Path,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EnforceWith {
    Acl,
    AclAndPolicy,
    Policy,
}

/// One party, as each cloud knows it.
#[derive(Debug)]
pub(crate) struct Account {
    pub(crate) name: String,
}

impl Account {
    pub(crate) fn identity(&self, cloud: &Cloud) -> Option<&Identity> {
        todo!()
    }
}

#[derive(Debug)]
pub(crate) struct Identity {
    /// In the form of `Dialect::plain_id`.
    pub(crate) id: String,
    /// How a bucket policy names this account, where the config says.
    pub(crate) principal: Option<String>,
    /// Any of these verifies a caller. The first signs upstream.
    pub(crate) credentials: Vec<Credentials>,
}

#[derive(Debug)]
pub(crate) struct Route {
    /// The position in `Config::routes`.
    pub(crate) index: usize,
    /// How logs, metrics and `check` name this route.
    pub(crate) label: String,
    pub(crate) from: Arc<Cloud>,
    pub(crate) to: Arc<Cloud>,
    pub(crate) on_loss: OnLoss,
    pub(crate) map_signed_in_users: bool,
    pub(crate) fallback: Option<Arc<Cloud>>,
}

impl Route {
    /// The target's name for a bucket that this route matched.
    pub(crate) fn rename<'b>(&self, bucket: &'b str) -> Cow<'b, str> {
        todo!()
    }

    /// The caller's name for a bucket of the target, if this route could lead to it.
    pub(crate) fn original_name(&self, bucket: &str) -> Option<String> {
        todo!()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OnLoss {
    Refuse,
    Narrow,
}
