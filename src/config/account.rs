//! `[accounts.*]`: who is who in each cloud. No id, e-mail address, principal or key may stand for two parties.

use std::sync::Arc;

// Only the config adds to these maps, so a caller cannot make keys collide.
use foldhash::HashMap;

use super::ConfigError;
use super::cloud::{self, Cloud};
use super::document::{Table, Value};
use super::route::Route;
use crate::credentials::Role;
use crate::signature::Credentials;

mod role;

/// One party, as each cloud knows it.
#[derive(Debug)]
pub(crate) struct Account {
    /// The position in `Config::accounts`.
    pub(crate) index: usize,
    pub(crate) name: String,
    /// Each with the position of its cloud.
    identities: Vec<(usize, Identity)>,
}

impl Account {
    /// A party without keys, for commands that must assume one. It is not in `Config::accounts`.
    pub(crate) fn assumed(cloud: &Cloud, id: &str) -> Self {
        let identity = Identity {
            id: id.to_owned(),
            name: None,
            email: None,
            principal: None,
            credentials: Vec::new(),
        };
        Self {
            index: usize::MAX,
            name: id.to_owned(),
            identities: vec![(cloud.index, identity)],
        }
    }

    pub(crate) fn identity(&self, cloud: &Cloud) -> Option<&Identity> {
        let mut identities = self.identities.iter();
        identities.find_map(|(index, identity)| (*index == cloud.index).then_some(identity))
    }

    pub(crate) fn has_email(&self, address: &str) -> bool {
        let mut emails = self
            .identities
            .iter()
            .filter_map(|(_, it)| it.email.as_ref());
        emails.any(|email| email.eq_ignore_ascii_case(address))
    }
}

#[derive(Debug)]
pub(crate) struct Identity {
    /// In the form of `Dialect::plain_id`.
    pub(crate) id: String,
    /// The `DisplayName` that callers see.
    pub(crate) name: Option<String>,
    /// What an S3 caller's `emailAddress` grantee stands for. In lower case.
    email: Option<String>,
    /// How a bucket policy names this account, where the config says.
    pub(crate) principal: Option<String>,
    /// The first signs calls to the store, and may stand for a role. Any other verifies a caller.
    pub(crate) credentials: Vec<Credentials>,
}

impl Identity {
    /// Keys that a caller could sign with.
    pub(crate) fn caller_keys(&self) -> Option<&Credentials> {
        self.credentials.iter().find(|keys| keys.role().is_none())
    }

    fn read(
        table: &Table<'_>,
        common: &[Value<'_>],
        account: &str,
        cloud: &Cloud,
    ) -> Result<Self, ConfigError> {
        let id = table.require("id")?.id()?;
        let principal = table.optional("principal", |value| match value.text()? {
            principal if principal.contains('*') => {
                Err(value.must("name one party, and so hold no `*`"))
            }
            principal => Ok(principal.to_owned()),
        })?;

        let has_keys = ["access_key", "secret_key", "session_token", "extra_keys"]
            .iter()
            .any(|key| table.get(key).is_some());
        let extras = table.list("extra_keys");
        let mut credentials = Vec::with_capacity(usize::from(has_keys) + extras.len());
        if let Some(source) = table.optional("role", |value| role::read(value, cloud))? {
            credentials.push(Credentials::of_role(Role::shared(
                account,
                &cloud.name,
                source,
            )));
        }
        if has_keys {
            credentials.push(read_credentials(table)?);
        }
        for extra in extras {
            let table = extra.table(&["access_key", "secret_key"])?;
            credentials.push(read_credentials(&table)?);
        }
        let setting = |key| {
            table
                .get(key)
                .or_else(|| common.iter().copied().find(|value| value.name == key))
        };
        Ok(Self {
            id: cloud.dialect.plain_id(&id).into_owned(),
            name: setting("name")
                .map(Value::text)
                .transpose()?
                .map(str::to_owned),
            email: setting("email").map(read_email).transpose()?,
            principal,
            credentials,
        })
    }
}

/// Finds an account's position by anything that identifies it.
#[derive(Debug)]
pub(super) struct Directory {
    names: HashMap<String, usize>,
    clouds: Vec<Members>,
    /// An address means the same party in every cloud. Each with its account and cloud.
    emails: HashMap<String, (usize, usize)>,
    /// The keys of every cloud that a route starts from.
    caller_keys: HashMap<String, KeyPlace>,
}

impl Directory {
    pub(super) fn by_name(&self, name: &str) -> Option<usize> {
        self.names.get(name).copied()
    }

    pub(super) fn by_id(&self, cloud: &Cloud, id: &str) -> Option<usize> {
        self.clouds.get(cloud.index)?.ids.get(id).copied()
    }

    pub(super) fn by_principal(&self, cloud: &Cloud, principal: &str) -> Option<usize> {
        let members = self.clouds.get(cloud.index)?;
        members.principals.get(principal).copied()
    }

    pub(super) fn by_access_key(&self, key: &str, cloud: Option<&Cloud>) -> Option<KeyPlace> {
        let keys = match cloud {
            Some(cloud) => &self.clouds.get(cloud.index)?.keys,
            None => &self.caller_keys,
        };
        keys.get(key).copied()
    }

    fn add(&mut self, account: usize, cloud: &Cloud, identity: &Identity) -> Result<(), Clash> {
        let members = &mut self.clouds[cloud.index];
        let clash = |what, account, cloud| Clash {
            what,
            account,
            cloud,
        };
        if let Some(other) = members.ids.insert(identity.id.clone(), account) {
            return Err(clash("id", other, cloud.index));
        }
        if let Some(email) = &identity.email
            && let Some((other, place)) = self.emails.insert(email.clone(), (account, cloud.index))
            && other != account
        {
            return Err(clash("email", other, place));
        }
        if let Some(principal) = &identity.principal
            && let Some(other) = members.principals.insert(principal.clone(), account)
        {
            return Err(clash("principal", other, cloud.index));
        }
        for (key, credentials) in identity.credentials.iter().enumerate() {
            if credentials.role().is_some() {
                continue;
            }
            let place = KeyPlace {
                cloud: cloud.index,
                account,
                key,
            };
            let mut other = members.keys.insert(credentials.access_key.clone(), place);
            if members.has_callers {
                other = self
                    .caller_keys
                    .insert(credentials.access_key.clone(), place);
            }
            if let Some(other) = other {
                return Err(clash("access key", other.account, other.cloud));
            }
        }
        Ok(())
    }
}

/// Positions in the clouds, the accounts, and that identity's credentials.
#[derive(Clone, Copy, Debug)]
pub(super) struct KeyPlace {
    pub(super) cloud: usize,
    pub(super) account: usize,
    pub(super) key: usize,
}

pub(super) fn read_all(
    root: &Table<'_>,
    clouds: &[Arc<Cloud>],
    routes: &[Route],
) -> Result<(Vec<Account>, Directory), ConfigError> {
    let members = clouds.iter().map(|cloud| Members {
        has_callers: routes.iter().any(|route| route.from.index == cloud.index),
        ..Members::default()
    });
    let mut directory = Directory {
        names: HashMap::default(),
        clouds: members.collect(),
        emails: HashMap::default(),
        caller_keys: HashMap::default(),
    };
    let entries = root.optional("accounts", Value::named)?.unwrap_or_default();
    let mut accounts = Vec::with_capacity(entries.len());

    for (index, entry) in entries.iter().enumerate() {
        // Beside the clouds' tables, `name` and `email` apply to all of them.
        let is_common =
            |value: &Value<'_>| ["name", "email"].contains(&value.name) && value.named().is_err();
        let (common, values): (Vec<_>, Vec<_>) = entry.named()?.into_iter().partition(is_common);
        let mut identities = Vec::with_capacity(values.len());
        for value in values {
            let cloud = cloud::find(clouds, value.name, value)?;
            let identity = Identity::read(&value.table(KEYS)?, &common, entry.name, cloud)?;
            directory.add(index, cloud, &identity).map_err(|clash| {
                value.error(format!(
                    "this {} is also that of {} in {}; the gateway could not tell the two apart",
                    clash.what, entries[clash.account].name, clouds[clash.cloud].name
                ))
            })?;
            identities.push((cloud.index, identity));
        }
        directory.names.insert(entry.name.to_owned(), index);
        accounts.push(Account {
            index,
            name: entry.name.to_owned(),
            identities,
        });
    }
    Ok((accounts, directory))
}

#[derive(Debug, Default)]
struct Members {
    has_callers: bool,
    ids: HashMap<String, usize>,
    principals: HashMap<String, usize>,
    keys: HashMap<String, KeyPlace>,
}

/// Something that an earlier identity already has.
struct Clash {
    what: &'static str,
    account: usize,
    cloud: usize,
}

fn read_email(value: Value<'_>) -> Result<String, ConfigError> {
    match value.text()? {
        address if address.contains('@') => Ok(address.to_ascii_lowercase()),
        _ => Err(value.must("be an e-mail address")),
    }
}

pub(super) fn read_credentials(table: &Table<'_>) -> Result<Credentials, ConfigError> {
    let access_key = read_token(table.require("access_key")?, b":/,&")?;
    let secret_key = table.require("secret_key")?.secret()?;
    let token = table.optional("session_token", |value| read_token(value, b""))?;
    Ok(Credentials::new(
        access_key,
        secret_key.into(),
        token.map(Into::into),
    ))
}

/// Reads a value that goes into a header, where `separators` would end it early.
fn read_token(value: Value<'_>, separators: &[u8]) -> Result<String, ConfigError> {
    let token = value.secret()?;
    let is_allowed = |byte: u8| byte.is_ascii_graphic() && !separators.contains(&byte);
    if token.bytes().all(is_allowed) {
        Ok(token)
    } else {
        Err(value.error(format!(
            "`{}` has a character that a signature cannot carry; is it the right value?",
            value.name
        )))
    }
}

const KEYS: &[&str] = &[
    "id",
    "name",
    "email",
    "principal",
    "access_key",
    "secret_key",
    "session_token",
    "extra_keys",
    "role",
];
