//! `[[users]]` and `[[roles]]`: an account's rights, cut down to a policy.

use std::sync::Arc;

use foldhash::HashMap;

use super::ConfigError;
use super::account::{self, Account, Directory};
use super::cloud::{self, Cloud};
use super::document::{Table, Value};
use super::policy::{Policy, Subject};
use super::settings::read_duration;
use crate::signature::Credentials;

/// A sub-account, with keys of its own.
#[derive(Debug)]
pub(crate) struct User {
    /// The position in `Config::accounts`.
    pub(crate) account: usize,
    pub(crate) cloud: Arc<Cloud>,
    /// How a bucket's policy may name it, as is the next.
    pub(crate) name: Option<String>,
    pub(crate) id: Option<String>,
    pub(crate) credentials: Credentials,
    pub(crate) policy: Policy,
}

impl User {
    /// What logs call it.
    pub(crate) fn label(&self) -> &str {
        let given = self.name.as_ref().or(self.id.as_ref());
        given.unwrap_or(&self.credentials.access_key)
    }
}

/// What `AssumeRole` may give to an account's keys.
#[derive(Debug)]
pub(crate) struct Role {
    /// The position in `Config::accounts`.
    pub(crate) account: usize,
    pub(crate) cloud: Arc<Cloud>,
    pub(crate) name: String,
    pub(crate) max_seconds: Option<u64>,
    pub(crate) policy: Policy,
}

#[derive(Debug, Default)]
pub(super) struct Members {
    pub(super) users: Vec<User>,
    pub(super) roles: Vec<Arc<Role>>,
    by_access_key: HashMap<String, usize>,
    /// By account, cloud and name in lower case, as Alibaba writes it in an ARN.
    by_role_name: HashMap<(usize, usize, String), usize>,
}

impl Members {
    pub(super) fn read(root: &Table<'_>, known: &Known<'_>) -> Result<Self, ConfigError> {
        let mut members = Self::default();
        for value in root.list("users") {
            let user = known.user(&value.table(USER_KEYS)?)?;
            let (key, position) = (&user.credentials.access_key, members.users.len());
            let is_taken = |cloud| known.directory.by_access_key(key, cloud).is_some();
            if is_taken(None)
                || is_taken(Some(&user.cloud))
                || members
                    .by_access_key
                    .insert(key.clone(), position)
                    .is_some()
            {
                return Err(value.error(
                    "this user's access key is also that of an account or of another user; \
                     the gateway could not tell the two apart",
                ));
            }
            members.users.push(user);
        }
        for value in root.list("roles") {
            let role = known.role(&value.table(ROLE_KEYS)?)?;
            let name = (role.account, role.cloud.index, role.name.to_lowercase());
            if members
                .by_role_name
                .insert(name, members.roles.len())
                .is_some()
            {
                return Err(value.error("the account already has a role of this name"));
            }
            members.roles.push(Arc::new(role));
        }
        Ok(members)
    }

    pub(super) fn user(&self, access_key: &str) -> Option<&User> {
        self.users.get(*self.by_access_key.get(access_key)?)
    }

    pub(super) fn role(&self, account: &Account, cloud: &Cloud, name: &str) -> Option<&Arc<Role>> {
        let name = (account.index, cloud.index, name.to_lowercase());
        self.roles.get(*self.by_role_name.get(&name)?)
    }
}

/// The clouds and accounts that other tables refer to.
pub(super) struct Known<'a> {
    pub(super) clouds: &'a [Arc<Cloud>],
    pub(super) accounts: &'a [Account],
    pub(super) directory: &'a Directory,
}

impl<'a> Known<'a> {
    pub(super) fn cloud(&self, table: &Table<'_>) -> Result<&'a Arc<Cloud>, ConfigError> {
        let value = table.require("cloud")?;
        cloud::find(self.clouds, value.text()?, value)
    }

    /// The account that `value` names, which `cloud` must know.
    pub(super) fn account(
        &self,
        value: Value<'_>,
        cloud: &Cloud,
    ) -> Result<&'a Account, ConfigError> {
        let name = value.text()?;
        match self
            .directory
            .by_name(name)
            .and_then(|it| self.accounts.get(it))
        {
            Some(account) if account.identity(cloud).is_some() => Ok(account),
            Some(_) => Err(value.error(format!("the account {name} has no id in {}", cloud.name))),
            None => Err(value.error(format!("there is no account `{name}`"))),
        }
    }

    fn user(&self, table: &Table<'_>) -> Result<User, ConfigError> {
        let (cloud, account, policy) = self.limited(table)?;
        Ok(User {
            account,
            cloud,
            name: table.optional("name", Value::text)?.map(str::to_owned),
            id: table.optional("id", Value::id)?,
            credentials: account::read_credentials(table)?,
            policy,
        })
    }

    fn role(&self, table: &Table<'_>) -> Result<Role, ConfigError> {
        let (cloud, account, policy) = self.limited(table)?;
        let name = table.require("name")?;
        if name.id()?.contains([':', '/']) {
            return Err(
                name.must("be only the role's name: the part of its ARN after the last `/`")
            );
        }
        Ok(Role {
            account,
            cloud,
            name: name.id()?,
            max_seconds: table
                .optional("max_duration", read_duration)?
                .map(|it| it.as_secs()),
            policy,
        })
    }

    /// What users and roles both have: a cloud, an account's position and a policy.
    fn limited(&self, table: &Table<'_>) -> Result<(Arc<Cloud>, usize, Policy), ConfigError> {
        let cloud = self.cloud(table)?;
        let account = self.account(table.require("account")?, cloud)?;
        let subject = Subject::within(account, cloud);
        let policy = Policy::read(cloud.dialect.policy, subject, table.require("policy")?)?;
        Ok((cloud.clone(), account.index, policy))
    }
}

impl<'a> Subject<'a> {
    /// A user, a role or a session of this account.
    pub(crate) fn within(account: &'a Account, cloud: &'a Cloud) -> Self {
        Self {
            region: cloud.region.as_deref(),
            account: Some(account.identity(cloud).map_or("", |it| &it.id)),
        }
    }
}

#[rustfmt::skip]
const USER_KEYS: &[&str] = &["account", "cloud", "name", "id", "access_key", "secret_key", "policy"];
const ROLE_KEYS: &[&str] = &["account", "cloud", "name", "max_duration", "policy"];
