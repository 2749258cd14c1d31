//! The config file, parsed into values that cannot be invalid.

use std::path::Path;
use std::sync::Arc;

mod account;
mod bucket;
mod cloud;
mod coordination;
mod document;
mod endpoint;
mod files;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) mod fuzzing;
mod hosts;
mod images;
mod pattern;
pub(crate) mod policy;
mod proxies;
mod route;
mod settings;
mod temporary_keys;
#[cfg(test)]
mod tests;
mod tls;
mod trie;
mod user;

use account::Directory;
pub(crate) use account::{Account, Identity};
pub(crate) use bucket::BucketSettings;
use bucket::Buckets;
pub(crate) use cloud::{Addressing, Cloud, EnforceWith};
pub(crate) use coordination::Coordination;
use document::{Document, Secrets, Table};
pub(crate) use endpoint::Endpoint;
pub(crate) use files::Sources;
use hosts::Domains;
pub(crate) use hosts::{UnknownHosts, host_name};
pub(crate) use images::{Images, Styles};
pub(crate) use proxies::{Peer, TrustedProxies};
use route::Router;
pub(crate) use route::{OnLoss, Route};
pub(crate) use settings::{Limits, Listeners, Log, LogFormat};
pub(crate) use temporary_keys::{Session, TemporaryKeys};
use user::{Known, Members};
pub(crate) use user::{Role, User};

use crate::signature::Credentials;

/// Every lookup takes the same time however many accounts and routes there are.
#[derive(Debug)]
pub(crate) struct Config {
    pub(crate) clouds: Vec<Arc<Cloud>>,
    pub(crate) accounts: Vec<Account>,
    pub(crate) routes: Vec<Route>,
    pub(crate) limits: Limits,
    pub(crate) listeners: Listeners,
    pub(crate) log: Log,
    pub(crate) unknown_hosts: UnknownHosts,
    pub(crate) trusted_proxies: TrustedProxies,
    pub(crate) coordination: Coordination,
    pub(crate) images: Option<Images>,
    /// What callers are shown over TLS, if there is any certificate.
    pub(crate) tls: Option<Arc<rustls::ServerConfig>>,
    pub(crate) temporary_keys: Option<TemporaryKeys>,
    buckets: Buckets,
    members: Members,
    domains: Domains,
    directory: Directory,
    router: Router,
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self, ConfigError> {
        Self::open(path, &Sources::default(), Secrets::Resolve)
    }

    /// Loads a config that has routes, and notes in `sources` each file that the result depends on,
    /// even if it is an error.
    pub(crate) fn load_to_serve(path: &Path, sources: &Sources) -> Result<Self, ConfigError> {
        let config = Self::open(path, sources, Secrets::Resolve)?;
        if config.routes.is_empty() {
            Err(ConfigError(format!(
                "{}: there is nothing to serve; add a [[routes]] table with `from` and `to`",
                path.display()
            )))
        } else {
            Ok(config)
        }
    }

    /// Loads without reading any other file or the environment. Secrets are placeholders, so the
    /// result can translate but can neither verify nor call a store.
    pub(crate) fn load_offline(path: &Path) -> Result<Self, ConfigError> {
        Self::open(path, &Sources::default(), Secrets::Skip)
    }

    /// Parses `text` as if it were the file at `path`.
    pub(crate) fn parse(text: &str, path: &Path) -> Result<Self, ConfigError> {
        Self::read(&Document {
            text,
            path,
            sources: &Sources::default(),
            secrets: Secrets::Resolve,
        })
    }

    pub(crate) fn cloud(&self, name: &str) -> Option<&Cloud> {
        self.clouds
            .iter()
            .map(Arc::as_ref)
            .find(|cloud| cloud.name == name)
    }

    /// The keys with which the gateway may read a setting that a caller may not. There are few, to
    /// bound the calls that one denied request can cause.
    pub(crate) fn lookup_keys(&self, cloud: &Cloud) -> impl Iterator<Item = &Credentials> {
        let keys = self
            .accounts
            .iter()
            .filter_map(|account| account.identity(cloud)?.credentials.first());
        keys.take(MAX_LOOKUP_KEYS)
    }

    /// Begins to fetch the keys of each role.
    pub(crate) fn start_roles(&self) {
        let identities = self.accounts.iter().flat_map(|account| {
            let clouds = self.clouds.iter();
            clouds.filter_map(|cloud| account.identity(cloud))
        });
        identities
            .filter_map(|identity| identity.credentials.first()?.role())
            .for_each(|role| Arc::clone(role).start());
    }

    pub(crate) fn account(&self, name: &str) -> Option<&Account> {
        self.accounts.get(self.directory.by_name(name)?)
    }

    /// The cloud that a Host (port and letter case aside) belongs to, and the bucket it names.
    pub(crate) fn cloud_for_host<'a>(
        &'a self,
        host: &'a str,
    ) -> Option<(&'a Cloud, Option<&'a str>)> {
        let (cloud, bucket) = self.domains.find(host)?;
        Some((self.clouds.get(cloud)?, bucket))
    }

    /// The cloud that has a Host in its `sts_domains`.
    pub(crate) fn cloud_for_token_host(&self, host: &str) -> Option<&Cloud> {
        Some(self.clouds.get(self.domains.find_token_service(host)?)?)
    }

    pub(crate) fn has_token_host(&self, cloud: &Cloud) -> bool {
        self.domains
            .token_services
            .values()
            .any(|it| *it == cloud.index)
    }

    /// Whether a Host is in some cloud's `custom_domains`.
    pub(crate) fn is_custom_domain(&self, host: &str) -> bool {
        self.domains.find_custom(host).is_some()
    }

    /// The holder of an access key, in `cloud` if the Host told one, and otherwise in whichever
    /// cloud that a route starts from has that key.
    pub(crate) fn key_holder(
        &self,
        access_key: &str,
        cloud: Option<&Cloud>,
    ) -> Option<KeyHolder<'_>> {
        let Some(place) = self.directory.by_access_key(access_key, cloud) else {
            let user = self.members.user(access_key)?;
            return cloud
                .is_none_or(|it| it.index == user.cloud.index)
                .then_some(KeyHolder {
                    cloud: &user.cloud,
                    account: self.accounts.get(user.account)?,
                    user: Some(user),
                    credentials: &user.credentials,
                });
        };
        let cloud = self.clouds.get(place.cloud)?;
        let account = self.accounts.get(place.account)?;
        Some(KeyHolder {
            cloud,
            account,
            user: None,
            credentials: account.identity(cloud)?.credentials.get(place.key)?,
        })
    }

    /// The account that `cloud` knows by `id`, which is in the form of `Dialect::plain_id`.
    pub(crate) fn account_by_id(&self, cloud: &Cloud, id: &str) -> Option<&Account> {
        self.accounts.get(self.directory.by_id(cloud, id)?)
    }

    /// The account whose `principal` in `cloud` is this one.
    pub(crate) fn account_by_principal(&self, cloud: &Cloud, principal: &str) -> Option<&Account> {
        self.accounts
            .get(self.directory.by_principal(cloud, principal)?)
    }

    /// The first route for this bucket, from `from` or, if that is unknown, from anywhere.
    pub(crate) fn route(&self, from: Option<&Cloud>, bucket: &str) -> Option<&Route> {
        self.routes.get(self.router.find(from, bucket)?)
    }

    pub(crate) fn buckets(&self) -> &[BucketSettings] {
        &self.buckets.all
    }

    /// The `[[buckets]]` entry for the bucket that callers of `cloud` know by `name`.
    pub(crate) fn bucket(&self, cloud: &Cloud, name: &str) -> Option<&BucketSettings> {
        self.buckets.find(cloud, name)
    }

    /// Whether any bucket has a policy or Referer rules.
    pub(crate) fn has_bucket_rules(&self) -> bool {
        self.buckets.has_rules
    }

    pub(crate) fn users(&self) -> &[User] {
        &self.members.users
    }

    pub(crate) fn roles(&self) -> &[Arc<Role>] {
        &self.members.roles
    }

    pub(crate) fn role(&self, account: &Account, cloud: &Cloud, name: &str) -> Option<&Arc<Role>> {
        self.members.role(account, cloud, name)
    }

    fn open(path: &Path, sources: &Sources, secrets: Secrets) -> Result<Self, ConfigError> {
        let text = sources
            .read_text(path)
            .map_err(|error| ConfigError(format!("{}: {error}", path.display())))?;
        Self::read(&Document {
            text: &text,
            path,
            sources,
            secrets,
        })
    }

    fn read(document: &Document<'_>) -> Result<Self, ConfigError> {
        let tree = document.parse()?;
        let root = Table::root(document, &tree, KEYS)?;
        let limits = Limits::read(&root)?;
        let (clouds, domains) = cloud::read_all(&root, &limits)?;
        let (routes, router) = route::read_all(&root, &clouds)?;
        let (accounts, directory) = account::read_all(&root, &clouds, &routes)?;
        let known = Known {
            clouds: &clouds,
            accounts: &accounts,
            directory: &directory,
        };
        Ok(Self {
            listeners: Listeners::read(&root)?,
            log: Log::read(&root)?,
            unknown_hosts: UnknownHosts::read(&root)?,
            trusted_proxies: TrustedProxies::read(&root)?,
            coordination: Coordination::read(&root)?,
            images: root.optional("images", |value| Images::read(value, &limits))?,
            tls: tls::read_certificates(&root)?,
            temporary_keys: TemporaryKeys::read(&root)?,
            buckets: Buckets::read(&root, &known)?,
            members: Members::read(&root, &known)?,
            clouds,
            accounts,
            routes,
            limits,
            domains,
            directory,
            router,
        })
    }
}

/// What is wrong, where, and how to mend it. It never holds a secret.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct ConfigError(String);

#[derive(Clone, Copy, Debug)]
pub(crate) struct KeyHolder<'a> {
    pub(crate) cloud: &'a Cloud,
    pub(crate) account: &'a Account,
    /// `None` for the account's own keys.
    pub(crate) user: Option<&'a User>,
    pub(crate) credentials: &'a Credentials,
}

const MAX_LOOKUP_KEYS: usize = 8;

const KEYS: &[&str] = &[
    "listen",
    "tls_listen",
    "admin_listen",
    "workers",
    "unknown_hosts",
    "trusted_proxies",
    "certificates",
    "limits",
    "log",
    "coordination",
    "images",
    "clouds",
    "accounts",
    "routes",
    "buckets",
    "users",
    "roles",
    "temporary_keys",
];
