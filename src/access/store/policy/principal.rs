//! How a policy names an account, which is seldom how an ACL does.

use serde_json::{Value, json};

use super::strings;
use crate::access::AclStore;
use crate::acl::Grantee;

/// The `Principal` of a statement for everyone, or for these accounts.
pub(super) fn write(acl_store: &AclStore<'_>, grantees: &[&Grantee]) -> Value {
    let mut principal = json!({});
    for grantee in grantees {
        let name = match grantee {
            Grantee::Everyone => return "*".into(),
            Grantee::Account(id) => name(acl_store, id),
            _ => continue,
        };
        let is_canonical = name.len() == 64 && name.bytes().all(|byte| byte.is_ascii_hexdigit());
        match &mut principal[if is_canonical { "CanonicalUser" } else { "AWS" }] {
            Value::Array(names) => names.push(name.into()),
            absent => *absent = json!([name]),
        }
    }
    principal
}

pub(super) fn read(acl_store: &AclStore<'_>, principal: &Value) -> Vec<Grantee> {
    let names = strings(principal)
        .chain(strings(&principal["AWS"]))
        .chain(strings(&principal["CanonicalUser"]));
    names
        .map(|name| {
            if name == "*" {
                Grantee::Everyone
            } else {
                Grantee::Account(id(acl_store, name))
            }
        })
        .collect()
}

fn name(acl_store: &AclStore<'_>, id: &str) -> String {
    let cloud = acl_store.bucket.store.cloud;
    let identity = acl_store
        .config
        .account_by_id(cloud, id)
        .and_then(|account| account.identity(cloud));
    if let Some(principal) = identity.and_then(|identity| identity.principal.as_ref()) {
        return principal.clone();
    }
    let is_amazons = matches!(id.len(), 12 if id.bytes().all(|byte| byte.is_ascii_digit()))
        || matches!(id.len(), 64 if id.bytes().all(|byte| byte.is_ascii_hexdigit()));
    if is_amazons || id.starts_with("arn:") {
        return id.to_owned();
    }
    // Ceph takes a bare name for a whole tenant.
    let (tenant, user) = id.split_once('$').unwrap_or(("", id));
    format!("arn:{}:iam::{tenant}:user/{user}", cloud.arn_partition())
}

/// Undoes [`name`]. A principal that no id leads to is its own id.
fn id(acl_store: &AclStore<'_>, principal: &str) -> String {
    let cloud = acl_store.bucket.store.cloud;
    if let Some(identity) = acl_store
        .config
        .account_by_principal(cloud, principal)
        .and_then(|account| account.identity(cloud))
    {
        return identity.id.clone();
    }
    let start = format!("arn:{}:iam::", cloud.arn_partition());
    let Some(rest) = principal.strip_prefix(&start) else {
        return principal.to_owned();
    };
    match (rest.split_once(":user/"), rest.strip_suffix(":root")) {
        (Some(("", user)), _) => user.to_owned(),
        (Some((tenant, user)), _) if acl_store.config.account_by_id(cloud, principal).is_none() => {
            format!("{tenant}${user}")
        }
        // Amazon stores an account number as this.
        (_, Some(number)) if acl_store.config.account_by_id(cloud, number).is_some() => {
            number.to_owned()
        }
        _ => principal.to_owned(),
    }
}
