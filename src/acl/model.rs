//! Who may do what to one bucket or object.

use std::collections::BTreeMap;
use std::fmt;

use super::Capabilities;

/// An ACL. Its account ids are those of one cloud.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Acl {
    pub(crate) kind: Kind,
    /// Whether an object also gets what its bucket offers.
    pub(crate) inherits: bool,
    owner: Option<String>,
    grants: BTreeMap<Grantee, Capabilities>,
}

impl Acl {
    /// An ACL that grants nothing, even to the owner.
    pub(crate) fn empty(kind: Kind) -> Self {
        Self {
            kind,
            inherits: false,
            owner: None,
            grants: BTreeMap::new(),
        }
    }

    /// An ACL that lets only the owner in.
    pub(crate) fn private(kind: Kind) -> Self {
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
        let held = self.revoke(&Grantee::Account(id.to_owned()));
        self.grant(Grantee::Owner, held);
    }

    pub(crate) fn grant(&mut self, grantee: Grantee, capabilities: Capabilities) {
        let grantee = match grantee {
            Grantee::Account(id) if self.owner() == Some(&id) => Grantee::Owner,
            other => other,
        };
        if !capabilities.is_empty() {
            *self.grants.entry(grantee).or_default() |= capabilities;
        }
    }

    /// Removes a grantee, and returns what it held.
    pub(crate) fn revoke(&mut self, grantee: &Grantee) -> Capabilities {
        self.grants.remove(grantee).unwrap_or_default()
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
        self.grants.get(grantee).copied().unwrap_or_default()
    }

    /// What this grantee may do, by name or as a member of a group.
    pub(crate) fn allows(&self, grantee: &Grantee) -> Capabilities {
        let signed_in = match grantee {
            Grantee::Everyone | Grantee::LogDelivery => Capabilities::empty(),
            _ => self.granted(&Grantee::SignedIn),
        };
        self.granted(grantee) | self.granted(&Grantee::Everyone) | signed_in
    }

    /// What a bucket offers to the objects that inherit.
    pub(crate) fn offers(&self) -> impl Iterator<Item = (&Grantee, Capabilities)> {
        self.shared()
            .map(|(grantee, held)| (grantee, held & Capabilities::OBJECT))
            .filter(|(_, offered)| !offered.is_empty())
    }

    /// An object's whole access as grants of its own, with nothing left to inherit.
    pub(crate) fn flatten(mut self, bucket: &Self) -> Self {
        if std::mem::take(&mut self.inherits) {
            for (grantee, offered) in bucket.offers() {
                self.grant(grantee.clone(), offered);
            }
        }
        self
    }

    /// The same ACL with nothing offered and nothing inherited.
    pub(crate) fn alone(&self) -> Self {
        Self {
            inherits: false,
            ..self.restrict(|_| self.kind.full_control())
        }
    }

    /// The same ACL with each grant cut down to what `keep` returns for it.
    pub(crate) fn restrict(&self, mut keep: impl FnMut(&Grantee) -> Capabilities) -> Self {
        let mut acl = self.clone();
        acl.grants.retain(|grantee, held| {
            *held &= keep(grantee);
            !held.is_empty()
        });
        acl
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

/// For a sentence. An id is quoted and escaped, since it is a caller's text.
impl fmt::Display for Grantee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Owner => f.write_str("the owner"),
            Self::BucketOwner => f.write_str("the bucket's owner"),
            Self::Everyone => f.write_str("everyone"),
            Self::SignedIn => f.write_str("any signed-in user"),
            Self::LogDelivery => f.write_str("log delivery"),
            Self::Account(id) => write!(f, "account {id:?}"),
            Self::Other(name) => write!(f, "{name:?}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Bucket,
    Object,
}

impl Kind {
    pub(crate) fn full_control(self) -> Capabilities {
        match self {
            Self::Bucket => Capabilities::BUCKET,
            Self::Object => Capabilities::OBJECT,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bucket => "bucket",
            Self::Object => "object",
        })
    }
}
