//! `[clouds.*]`: one table for each provider.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use http::Response;
use tokio::sync::OnceCell;

use super::ConfigError;
use super::document::{Table, Value, suggest};
use super::endpoint::{Endpoint, is_label};
use super::hosts::{Domains, read_domain};
use super::settings::Limits;
use crate::acl::Inheritance;
use crate::dialect::{self, Dialect};
use crate::profile::{self, Profile};

/// A provider: the API that applications use, the service that holds the data, or both.
#[derive(Debug)]
pub(crate) struct Cloud {
    /// The position in `Config::clouds`.
    pub(crate) index: usize,
    pub(crate) name: String,
    pub(crate) dialect: &'static Dialect,
    /// In lower case.
    pub(crate) domains: Vec<String>,
    pub(crate) endpoint: Option<Endpoint>,
    /// By the store's name for a bucket that is reached under a domain of its own.
    bucket_endpoints: BTreeMap<String, Endpoint>,
    pub(crate) region: Option<String>,
    pub(crate) addressing: Addressing,
    pub(crate) enforce_with: EnforceWith,
    /// The config's, or else the one that the store's host or its first reply has shown.
    profile: OnceLock<&'static Profile>,
    /// Whether the config names the profile.
    pub(crate) has_profile: bool,
    /// What tests of a store without a profile have shown, by the kind of write and by versioning.
    pub(crate) enforces_create_only: [[OnceCell<bool>; 2]; 3],
    /// Whether to turn Block Public Access off on each bucket that is created through the gateway.
    pub(crate) unblock_public_access: bool,
}

impl Cloud {
    /// Where a bucket is reached, if that is not under `endpoint`.
    pub(crate) fn bucket_endpoint(&self, bucket: &str) -> Option<&Endpoint> {
        self.bucket_endpoints.get(bucket)
    }

    pub(crate) fn profile(&self) -> &'static Profile {
        self.profile.get().copied().unwrap_or(&profile::DEFAULT)
    }

    pub(crate) fn is_recognized(&self) -> bool {
        self.profile.get().is_some()
    }

    /// Takes the profile from a reply, unless a balancer in front of the store may have made it up.
    pub(crate) fn recognize<B>(&self, reply: &Response<B>) {
        if !self.is_recognized() && !reply.status().is_server_error() {
            let _ = self
                .profile
                .set(profile::of_reply(reply.headers()).unwrap_or(&profile::DEFAULT));
        }
    }

    /// The dialect as this store speaks it. Its ACLs may mean something else than the vendor's.
    pub(crate) fn store_dialect(&self) -> &'static Dialect {
        (self.profile().dialect)(self.dialect)
    }

    /// What to tell the operator if the store has the profile `found`, and the config differs.
    pub(crate) fn profile_advice(&self, found: &Profile) -> Option<String> {
        let danger = if found.is_required && self.has_profile {
            ". Without it, private objects can become public"
        } else {
            ""
        };
        (!self.has_profile || self.profile().name != found.name).then(|| {
            format!(
                "the store looks like {}: set profile = {:?} on cloud {:?}{danger}",
                found.title, found.name, self.name
            )
        })
    }

    /// Whether it is unsafe to leave that as it is. Another store's profile may skip a workaround
    /// that this one needs.
    pub(crate) fn needs_profile(&self, found: &Profile) -> bool {
        self.has_profile
            || (self.enforce_with.uses_policy()
                && !(found.dialect)(self.dialect).enforces_with_policy())
    }

    /// The profile, if the cloud is of the dialect that has them.
    pub(crate) fn s3_profile(&self) -> Option<&'static Profile> {
        (self.dialect.name == profile::DIALECT).then_some(self.profile())
    }

    /// The endpoint's host and port. Empty if there is none.
    pub(crate) fn authority(&self) -> &str {
        self.endpoint
            .as_ref()
            .map_or("", |it| it.authority.as_str())
    }

    /// The partition in this store's ARNs. Only Amazon has others than `aws`.
    pub(crate) fn arn_partition(&self) -> &'static str {
        let host = self.endpoint.as_ref().map_or("", Endpoint::host);
        let profile = profile::of_host(host).unwrap_or(self.profile());
        let region = self.region.as_deref().unwrap_or_default();
        let mut partitions = profile.arn_partitions.iter();
        let found = partitions.find(|(start, _)| region.starts_with(start));
        found.map_or("aws", |(_, partition)| partition)
    }

    fn read(
        index: usize,
        name: &str,
        table: &Table<'_>,
        limits: &Limits,
    ) -> Result<Self, ConfigError> {
        let dialects = Vec::from_iter(dialect::ALL.iter().map(|dialect| (dialect.name, *dialect)));
        let dialect = table.require("dialect")?.one_of(&dialects)?;
        let profile = table.optional("profile", |value| read_profile(value, dialect))?;
        let dialect = profile.map_or(dialect, |profile| (profile.dialect)(dialect));
        let endpoint = table.optional("endpoint", |value| Endpoint::read(value, table, limits))?;
        let bucket_endpoints = read_bucket_endpoints(table, endpoint.is_some(), limits)?;
        let is_secure = endpoint
            .iter()
            .chain(bucket_endpoints.values())
            .any(|it| it.trust.is_some());
        if let Some(ca_file) = table.get("ca_file").filter(|_| !is_secure) {
            return Err(ca_file.must("go with an https:// `endpoint`"));
        }

        let region = table.optional("region", read_region)?;
        if endpoint.is_some() && dialect.signs_with.signs_region() && region.is_none() {
            return Err(table.error(format!(
                "{name} needs `region`, since calls to {} are signed for one; \
                 a store without regions takes region = \"us-east-1\"",
                dialect.title
            )));
        }

        let known = profile.or_else(|| match dialect.name {
            profile::DIALECT => profile::of_host(endpoint.as_ref()?.host()),
            _ => Some(&profile::DEFAULT),
        });
        let domains = table.list("domains").into_iter().map(read_domain);
        Ok(Self {
            index,
            name: name.to_owned(),
            dialect,
            domains: domains.collect::<Result<_, _>>()?,
            addressing: read_addressing(table, endpoint.as_ref())?,
            enforce_with: table
                .optional("enforce_with", |value| read_enforcement(value, dialect))?
                .unwrap_or(EnforceWith::Acl),
            profile: known.map(OnceLock::from).unwrap_or_default(),
            has_profile: profile.is_some(),
            enforces_create_only: Default::default(),
            unblock_public_access: table
                .optional("unblock_public_access", Value::flag)?
                .unwrap_or(false),
            endpoint,
            bucket_endpoints,
            region,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Addressing {
    VirtualHost,
    Path,
}

/// The means by which a store is made to give access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EnforceWith {
    Acl,
    AclAndPolicy,
    Policy,
}

impl EnforceWith {
    /// Whether grants go into the store's own ACLs.
    pub(crate) fn uses_acls(self) -> bool {
        self != Self::Policy
    }

    /// Whether grants go into the bucket policy, and objects carry policy tags.
    pub(crate) fn uses_policy(self) -> bool {
        self != Self::Acl
    }

    /// Whether the policy reaches only those objects of `caller`'s that are tagged as inheriting.
    pub(crate) fn tags_inheritance(self, caller: &Dialect) -> bool {
        self.uses_policy() && caller.acl.inheritance != Inheritance::Always
    }
}

pub(super) fn read_all(
    root: &Table<'_>,
    limits: &Limits,
) -> Result<(Vec<Arc<Cloud>>, Domains), ConfigError> {
    let mut clouds = Vec::<Arc<Cloud>>::new();
    let mut domains = Domains::default();
    for value in root.optional("clouds", Value::named)?.unwrap_or_default() {
        let table = value.table(KEYS)?;
        let cloud = Arc::new(Cloud::read(clouds.len(), value.name, &table, limits)?);
        clouds.push(cloud.clone());
        domains.add(&clouds, &cloud, &table)?;
        if let Some(value) = table.get("sts_domains") {
            check_token_service(root, &cloud, value)?;
        }
    }
    if clouds.is_empty() {
        Err(root.error("the config has no cloud; add a [clouds.NAME] table"))
    } else {
        Ok((clouds, domains))
    }
}

/// The cloud called `name`, or an error at `place`.
pub(super) fn find<'c>(
    clouds: &'c [Arc<Cloud>],
    name: &str,
    place: Value<'_>,
) -> Result<&'c Arc<Cloud>, ConfigError> {
    let found = clouds.iter().find(|cloud| cloud.name == name);
    found.ok_or_else(|| {
        let hint = suggest(name, clouds.iter().map(|cloud| cloud.name.as_str()));
        place.error(format!("there is no cloud `{name}`; {hint}"))
    })
}

fn check_token_service(
    root: &Table<'_>,
    cloud: &Cloud,
    domains: Value<'_>,
) -> Result<(), ConfigError> {
    if cloud.dialect.sts.is_none() {
        let title = cloud.dialect.title;
        return Err(domains.error(format!("the gateway has no token service for {title}")));
    }
    if root.get("temporary_keys").is_none() {
        return Err(domains.must("go with a [temporary_keys] table that has a `secret`"));
    }
    Ok(())
}

fn read_bucket_endpoints(
    table: &Table<'_>,
    has_endpoint: bool,
    limits: &Limits,
) -> Result<BTreeMap<String, Endpoint>, ConfigError> {
    let Some(value) = table.get("bucket_endpoints") else {
        return Ok(BTreeMap::new());
    };
    if !has_endpoint {
        return Err(value.must("go with an `endpoint`, which serves the other buckets"));
    }
    let read =
        |value: Value<'_>| Ok((value.name.to_owned(), Endpoint::read(value, table, limits)?));
    value.named()?.into_iter().map(read).collect()
}

fn read_region(value: Value<'_>) -> Result<String, ConfigError> {
    match value.text()? {
        region if is_label(region) => Ok(region.to_owned()),
        _ => Err(value.must("hold only letters, digits, `-` and `_`")),
    }
}

fn read_addressing(
    table: &Table<'_>,
    endpoint: Option<&Endpoint>,
) -> Result<Addressing, ConfigError> {
    let is_address = endpoint.is_some_and(|endpoint| endpoint.host().parse::<IpAddr>().is_ok());
    let Some(value) = table.get("addressing") else {
        return Ok(if is_address {
            Addressing::Path
        } else {
            Addressing::VirtualHost
        });
    };
    match value.one_of(&[
        ("virtual-host", Addressing::VirtualHost),
        ("path", Addressing::Path),
    ])? {
        Addressing::VirtualHost if is_address => {
            Err(value.must(r#"be "path" where the endpoint is an IP address"#))
        }
        addressing => Ok(addressing),
    }
}

fn read_profile(value: Value<'_>, dialect: &Dialect) -> Result<&'static Profile, ConfigError> {
    if dialect.name != profile::DIALECT {
        return Err(value.must(format!("go with dialect = {:?}", profile::DIALECT)));
    }
    value.one_of(&Vec::from_iter(
        profile::ALL.iter().map(|profile| (profile.name, *profile)),
    ))
}

fn read_enforcement(value: Value<'_>, dialect: &Dialect) -> Result<EnforceWith, ConfigError> {
    let mode = value.one_of(&[
        ("acl", EnforceWith::Acl),
        ("acl-and-policy", EnforceWith::AclAndPolicy),
        ("policy", EnforceWith::Policy),
    ])?;
    if mode == EnforceWith::Acl || dialect.enforces_with_policy() {
        Ok(mode)
    } else {
        Err(value.must(format!(
            "be \"acl\" here: the gateway writes no bucket policies for {}",
            dialect.title
        )))
    }
}

const KEYS: &[&str] = &[
    "dialect",
    "domains",
    "custom_domains",
    "sts_domains",
    "endpoint",
    "bucket_endpoints",
    "ca_file",
    "region",
    "addressing",
    "enforce_with",
    "profile",
    "unblock_public_access",
];
