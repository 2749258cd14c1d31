//! Who may do what to one bucket or object.

use std::fmt;

use super::{Capabilities, Original};
use crate::wire::quoted;

/// An ACL. Its account ids are those of one cloud.
#[derive(Clone, Debug)]
pub(crate) struct Acl {
    pub(crate) kind: ResourceKind,
    /// Whether an object also gets its bucket's inheritable grants.
    pub(crate) inherits: bool,
    owner: Option<String>,
    /// Sorted, with each grantee once and no grant empty.
    grants: Vec<(Grantee, Capabilities)>,
    pub(crate) original: Option<Box<Original>>,
}

impl Eq for Acl {}

/// ACLs are equal if they mean the same, however they were written.
impl PartialEq for Acl {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, self.inherits, &self.owner, &self.grants)
            == (other.kind, other.inherits, &other.owner, &other.grants)
    }
}

impl Acl {
    /// An ACL that grants nothing, even to the owner.
    pub(crate) fn empty(kind: ResourceKind) -> Self {
        Self {
            kind,
            inherits: false,
            owner: None,
            grants: Vec::new(),
            original: None,
        }
    }

    /// An ACL that lets only the owner in.
    pub(crate) fn private(kind: ResourceKind) -> Self {
        let mut acl = Self::empty(kind);
        acl.grant(Grantee::Owner, kind.full_control());
        acl
    }

    pub(crate) fn owner(&self) -> Option<&str> {
        self.owner.as_deref()
    }

    /// Names the owner. Grants to that account, past and future, are grants to [`Grantee::Owner`].
    pub(crate) fn set_owner(&mut self, id: &str) {
        self.owner = Some(id.to_owned());
        let held = self.revoke_account(id);
        self.grant(Grantee::Owner, held);
    }

    pub(crate) fn grant(&mut self, grantee: Grantee, capabilities: Capabilities) {
        let grantee = match grantee {
            Grantee::Account(id) if self.owner() == Some(&id) => Grantee::Owner,
            other => other,
        };
        match self.position(&grantee) {
            Ok(index) => self.grants[index].1 |= capabilities,
            Err(_) if capabilities.is_empty() => {}
            Err(index) => self.grants.insert(index, (grantee, capabilities)),
        }
    }

    /// That is then all that the owner holds.
    pub(crate) fn give_owner_full_control(&mut self) {
        match self.grants.first_mut() {
            Some((Grantee::Owner, held)) => *held = self.kind.full_control(),
            _ => self.grant(Grantee::Owner, self.kind.full_control()),
        }
    }

    /// Removes a grantee, and returns what it held.
    pub(crate) fn revoke(&mut self, grantee: &Grantee) -> Capabilities {
        let index = self.position(grantee);
        index.map_or(Capabilities::empty(), |index| self.grants.remove(index).1)
    }

    pub(crate) fn revoke_account(&mut self, id: &str) -> Capabilities {
        let is_named =
            |(grantee, _): &(Grantee, _)| matches!(grantee, Grantee::Account(other) if other == id);
        let index = self.grants.iter().position(is_named);
        index.map_or(Capabilities::empty(), |index| self.grants.remove(index).1)
    }

    /// Every grant, the owner's first.
    pub(crate) fn grants(&self) -> impl Iterator<Item = (&Grantee, Capabilities)> {
        self.grants.iter().map(|(grantee, held)| (grantee, *held))
    }

    /// The grants to anyone but the owners of the resource and of its bucket.
    pub(crate) fn shared(&self) -> impl Iterator<Item = (&Grantee, Capabilities)> {
        self.grants().filter(|(grantee, _)| !grantee.is_owner())
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.shared().next().is_some()
    }

    /// Whether it grants anything to everyone, or to any signed-in user.
    pub(crate) fn is_public(&self) -> bool {
        !(self.granted(&Grantee::Everyone) | self.granted(&Grantee::SignedIn)).is_empty()
    }

    /// What is granted to this grantee by name.
    pub(crate) fn granted(&self, grantee: &Grantee) -> Capabilities {
        let index = self.position(grantee);
        index.map_or(Capabilities::empty(), |index| self.grants[index].1)
    }

    /// What this grantee may do, by name or as a member of a group.
    pub(crate) fn allows(&self, grantee: &Grantee) -> Capabilities {
        let signed_in = match grantee {
            Grantee::Everyone | Grantee::LogDelivery => Capabilities::empty(),
            _ => self.granted(&Grantee::SignedIn),
        };
        self.granted(grantee) | self.granted(&Grantee::Everyone) | signed_in
    }

    /// The grants of a bucket that apply to the objects that inherit.
    pub(crate) fn inheritable_grants(&self) -> impl Iterator<Item = (&Grantee, Capabilities)> {
        self.shared()
            .map(|(grantee, held)| (grantee, held & Capabilities::OBJECT))
            .filter(|(_, inherited)| !inherited.is_empty())
    }

    /// An object's whole access as grants of its own, with nothing left to inherit.
    pub(crate) fn flatten(mut self, bucket: &Self) -> Self {
        if std::mem::take(&mut self.inherits) {
            for (grantee, inherited) in bucket.inheritable_grants() {
                self.grant(grantee.clone(), inherited);
            }
        }
        self
    }

    /// The same ACL without inheritable grants, and not inheriting.
    pub(crate) fn alone(&self) -> Self {
        Self {
            inherits: false,
            ..self.restrict(|_| self.kind.full_control())
        }
    }

    /// The same ACL with each grant cut down to what `keep` returns for it.
    pub(crate) fn restrict(&self, mut keep: impl FnMut(&Grantee) -> Capabilities) -> Self {
        let mut acl = self.clone();
        acl.grants.retain_mut(|(grantee, held)| {
            *held &= keep(grantee);
            !held.is_empty()
        });
        acl
    }

    /// Where a grantee is, or else where it belongs.
    #[inline]
    fn position(&self, grantee: &Grantee) -> Result<usize, usize> {
        self.grants
            .binary_search_by(|(other, _)| other.cmp(grantee))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Grantee {
    /// Whoever owns the resource, who need not be the caller.
    Owner,
    /// Whoever owns the bucket that an object is in.
    BucketOwner,
    Everyone,
    /// Any user of the cloud, whatever their account.
    SignedIn,
    LogDelivery,
    Account(String),
    /// A grantee that means nothing outside its own cloud, such as an e-mail address.
    Other(String),
}

impl Grantee {
    pub(crate) fn is_owner(&self) -> bool {
        matches!(self, Self::Owner | Self::BucketOwner)
    }
}

/// For a sentence. An id is quoted, escaped and cut short, since it is a caller's text.
impl fmt::Display for Grantee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Owner => f.write_str("the owner"),
            Self::BucketOwner => f.write_str("the bucket's owner"),
            Self::Everyone => f.write_str("everyone"),
            Self::SignedIn => f.write_str("any signed-in user"),
            Self::LogDelivery => f.write_str("log delivery"),
            Self::Account(id) => write!(f, "account {}", quoted(id)),
            Self::Other(name) => f.write_str(&quoted(name)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ResourceKind {
    Bucket,
    Object,
}

impl ResourceKind {
    pub(crate) fn choose<T>(self, for_bucket: T, for_object: T) -> T {
        if self == Self::Bucket {
            for_bucket
        } else {
            for_object
        }
    }

    pub(crate) fn full_control(self) -> Capabilities {
        self.choose(Capabilities::BUCKET, Capabilities::OBJECT)
    }
}

impl fmt::Display for ResourceKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.choose("bucket", "object"))
    }
}
