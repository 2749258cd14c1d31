//! A bucket policy as a place to keep grants, beside statements that are not ours to touch.
//! `docs/reference/formats.md` describes the format, which every later release must go on reading.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

use super::AclStore;
use crate::acl::{Acl, Capabilities, Grantee, ResourceKind};
use crate::error::Error;

pub(crate) mod calls;
pub(crate) mod objects;
mod principal;
pub(crate) mod prune;
mod statement;
#[cfg(test)]
mod tests;

use statement::Scope;

/// A bucket's policy. The default is that of a bucket which has none.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Policy {
    /// Everything but the statements.
    head: Map<String, Value>,
    statements: Vec<Value>,
}

impl Policy {
    pub(super) fn parse(document: &[u8]) -> Result<Self, Error> {
        let mut head: Map<String, Value> = serde_json::from_slice(document).map_err(|error| {
            Error::bad_gateway(format!("the store's bucket policy cannot be read: {error}"))
        })?;
        let statements = match head.remove("Statement") {
            Some(Value::Array(statements)) => statements,
            single => single.into_iter().collect(),
        };
        match statements.iter().find_map(statement::unknown_sid) {
            Some(sid) => Err(Error::untranslatable(format!(
                "the bucket policy holds the statement {sid:?}, in a format that this release of aclbridge does not know"
            ))),
            None => Ok(Self { head, statements }),
        }
    }

    /// `None` if there are no statements, since a store takes no such policy.
    pub(crate) fn document(&self) -> Option<String> {
        let mut document = self.head.clone();
        if self.head.is_empty() {
            document.insert("Version".to_owned(), "2012-10-17".into());
        }
        document.insert("Statement".to_owned(), self.statements.clone().into());
        (!self.statements.is_empty()).then(|| Value::Object(document).to_string())
    }

    /// What our statements grant on the bucket, and on the objects that inherit.
    pub(super) fn bucket(&self, acl_store: &AclStore<'_>) -> BucketGrants {
        BucketGrants {
            acl: self.grants(acl_store, ResourceKind::Bucket, Scope::is_of_bucket),
            needs_policy_tag: !self
                .statements
                .iter()
                .any(|statement| Scope::of(statement) == Some(Scope::EveryObject)),
        }
    }

    /// What our statements grant on the objects that are tagged with this hash.
    pub(super) fn object(&self, acl_store: &AclStore<'_>, acl_hash: &AclHash) -> Acl {
        self.grants(
            acl_store,
            ResourceKind::Object,
            |scope| matches!(scope, Scope::Object(other) if other == acl_hash),
        )
    }

    pub(super) fn with_bucket(
        &self,
        acl_store: &AclStore<'_>,
        grants: &BucketGrants,
    ) -> Result<Self, Error> {
        let old = self.bucket(acl_store);
        if old.acl == grants.acl
            && (old.needs_policy_tag == grants.needs_policy_tag
                || old.acl.inheritable_grants().next().is_none())
        {
            return Ok(self.clone());
        }
        let inheritable_grants = if grants.needs_policy_tag {
            Scope::Inheriting
        } else {
            Scope::EveryObject
        };
        let mut new = statement::write(
            acl_store,
            &Scope::Bucket,
            &grants.acl.restrict(|_| Capabilities::BUCKET),
        );
        new.extend(statement::write(
            acl_store,
            &inheritable_grants,
            &grants.acl.restrict(|_| Capabilities::OBJECT),
        ));
        // Objects stay when the right to upload goes, so once written this statement stays too.
        let has_writers = grants
            .acl
            .shared()
            .any(|(_, held)| held.contains(Capabilities::WRITE));
        if has_writers
            && !self
                .statements
                .iter()
                .any(|statement| Scope::of(statement) == Some(Scope::Owner))
        {
            new.extend(statement::write_owner(acl_store));
        }
        self.replace(Scope::is_of_bucket, new)
    }

    pub(super) fn with_object(&self, acl_store: &AclStore<'_>, acl: &Acl) -> Result<Self, Error> {
        let scope = Scope::Object(AclHash::of(acl));
        let wanted = statement::write(acl_store, &scope, acl);
        let stored = self.statements.iter();
        let stored = Vec::from_iter(stored.filter(|it| Scope::of(it).as_ref() == Some(&scope)));
        let is_stored = |wanted| {
            stored
                .iter()
                .any(|it| statement::is_same(acl_store, it, wanted))
        };
        if stored.len() == wanted.len() && wanted.iter().all(is_stored) {
            return Ok(self.clone());
        }
        self.replace(|other| *other == scope, wanted)
    }

    /// The object ACLs that have statements.
    fn acl_hashes(&self) -> BTreeSet<AclHash> {
        let scopes = self.statements.iter().filter_map(Scope::of);
        let hash = |scope| match scope {
            Scope::Object(hash) => Some(hash),
            _ => None,
        };
        scopes.filter_map(hash).collect()
    }

    fn grants(
        &self,
        acl_store: &AclStore<'_>,
        kind: ResourceKind,
        wanted: impl Fn(&Scope) -> bool,
    ) -> Acl {
        let mut acl = Acl::empty(kind);
        for statement in self
            .statements
            .iter()
            .filter(|statement| Scope::of(statement).is_some_and(|scope| wanted(&scope)))
        {
            let (grantees, held) = statement::grants(acl_store, statement);
            for grantee in grantees {
                acl.grant(grantee, held);
            }
        }
        acl
    }

    fn replace(&self, outdated: impl Fn(&Scope) -> bool, new: Vec<Value>) -> Result<Self, Error> {
        let mut policy = self.clone();
        policy.remove(outdated);
        policy.statements.extend(new);

        // A policy may always shrink, or access could not be taken away.
        let size = policy.size();
        if size > MAX_POLICY && size > self.size() {
            Err(Error::untranslatable(format!(
                "This ACL would take the bucket policy to {size} bytes, past the store's size \
                 limit of {MAX_POLICY}. Each distinct object ACL takes a statement: reuse one, or \
                 remove the unused ones with `aclbridge policy prune`."
            )))
        } else {
            Ok(policy)
        }
    }

    fn remove(&mut self, outdated: impl Fn(&Scope) -> bool) {
        let is_outdated = |it: &Value| Scope::of(it).is_some_and(|scope| outdated(&scope));
        self.statements.retain(|statement| !is_outdated(statement));
    }

    fn size(&self) -> usize {
        self.document().map_or(0, |document| document.len())
    }
}

/// The part of a bucket's ACL that the policy enforces.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct BucketGrants {
    pub(super) acl: Acl,
    /// Whether its inheritable grants reach only tagged objects.
    pub(super) needs_policy_tag: bool,
}

impl BucketGrants {
    /// What both give.
    pub(super) fn common(&self, other: &Self) -> Self {
        let mut acl = self.acl.restrict(|grantee| other.acl.allows(grantee));
        for (grantee, held) in other.acl.grants() {
            acl.grant(grantee.clone(), held & self.acl.granted(&Grantee::Everyone));
        }
        Self {
            acl,
            needs_policy_tag: self.needs_policy_tag || other.needs_policy_tag,
        }
    }
}

/// Names a set of grants that objects share. The same grants always have the same name, on any replica.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub(crate) struct AclHash(pub(super) String);

impl AclHash {
    const DIGITS: usize = 24;

    pub(super) fn of(acl: &Acl) -> Self {
        let mut shared = Acl::empty(ResourceKind::Object);
        for (grantee, held) in acl.shared() {
            shared.grant(grantee.clone(), held);
        }
        Self(hex::encode(
            &Sha256::digest(shared.to_string())[..Self::DIGITS / 2],
        ))
    }
}

impl fmt::Display for AclHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A policy writes a list of one as the bare item.
fn strings(value: &Value) -> impl Iterator<Item = &str> {
    value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice)
        .iter()
        .filter_map(Value::as_str)
}

/// Amazon's limit. Other stores take at least as much.
const MAX_POLICY: usize = 20 * 1024;
