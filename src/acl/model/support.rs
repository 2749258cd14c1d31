//! What a store can hold. Vendors hand out capabilities only in bundles, so a grant fits only as
//! the bundles that lie wholly inside it.

use super::{Capabilities, Cause, Grantee, ResourceKind};

/// What one store can hold, by its ACLs and by whatever else it enforces grants with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AclSupport {
    pub(crate) vocabulary: &'static Vocabulary,
    /// What a policy grants to everyone or to an account on a bucket, in any combination.
    pub(crate) bucket_policy: Capabilities,
    /// The same for an object.
    pub(crate) object_policy: Capabilities,
    pub(crate) inheritance: Inheritance,
    /// The grants come from a store of the same vendor, so nothing about their meaning is in doubt.
    pub(crate) native: bool,
    /// The caller can give a bucket inheritable grants at any later time.
    pub(crate) bucket_may_grant_later: bool,
}

impl AclSupport {
    /// The most of `wanted` that can be granted without granting anything else.
    pub(crate) fn hold(
        &self,
        kind: ResourceKind,
        grantee: &Grantee,
        wanted: Capabilities,
    ) -> Capabilities {
        let by_acl = self
            .permissions(kind, grantee)
            .filter(|permission| wanted.contains(permission.gives))
            .filter(|permission| permission.is_exact(grantee, self.native))
            .map(|permission| permission.gives);
        Capabilities::from_iter(by_acl) | (wanted & self.by_policy(kind, grantee))
    }

    /// Why [`Self::hold`] left the one capability `lost` out of `wanted`.
    pub(super) fn cause(
        &self,
        kind: ResourceKind,
        grantee: &Grantee,
        wanted: Capabilities,
        lost: Capabilities,
    ) -> Cause {
        let closest = self
            .permissions(kind, grantee)
            .filter(|permission| permission.gives.contains(lost))
            .min_by_key(|permission| (permission.gives - wanted).bits().count_ones());
        match closest {
            Some(permission) if permission.doubt == Doubt::NotEnforced => Cause::NotEnforced,
            Some(permission) if wanted.contains(permission.gives) => Cause::Unconfirmed(permission),
            Some(permission) => Cause::Bundled {
                permission,
                extra: permission.gives - wanted,
            },
            None if self.vocabulary.names(grantee) || !self.by_policy(kind, grantee).is_empty() => {
                Cause::NoPermission
            }
            None => Cause::NoGrantee,
        }
    }

    fn permissions(
        &self,
        kind: ResourceKind,
        grantee: &Grantee,
    ) -> impl Iterator<Item = &'static Permission> {
        if self.vocabulary.names(grantee) {
            self.vocabulary.permissions(kind).iter()
        } else {
            [].iter()
        }
    }

    fn by_policy(&self, kind: ResourceKind, grantee: &Grantee) -> Capabilities {
        match (grantee, kind) {
            (Grantee::Everyone | Grantee::Account(_), ResourceKind::Bucket) => self.bucket_policy,
            (Grantee::Everyone | Grantee::Account(_), ResourceKind::Object) => self.object_policy,
            _ => Capabilities::empty(),
        }
    }
}

/// How an object can inherit its bucket's grants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Inheritance {
    /// A bucket's grants never apply to its objects.
    Never,
    /// An object inherits or has grants of its own, but not both.
    InsteadOfGrants,
    /// An object may inherit on top of its own grants.
    BesideGrants,
    /// Objects have no ACLs, and all inherit.
    Always,
}

/// The permissions and grantees that a vendor's ACLs can name.
#[derive(Debug)]
pub(crate) struct Vocabulary {
    pub(crate) bucket: &'static [Permission],
    pub(crate) object: &'static [Permission],
    pub(crate) groups: &'static [Grantee],
    pub(crate) accounts: bool,
}

impl Vocabulary {
    /// The vocabulary of a store whose ACLs are turned off.
    pub(crate) const NONE: &Self = &Self {
        bucket: &[],
        object: &[],
        groups: &[],
        accounts: false,
    };

    pub(crate) fn permissions(&self, kind: ResourceKind) -> &'static [Permission] {
        kind.choose(self.bucket, self.object)
    }

    pub(crate) fn names(&self, grantee: &Grantee) -> bool {
        match grantee {
            Grantee::Account(_) => self.accounts,
            group => self.groups.contains(group),
        }
    }

    /// Few permissions that together give as much of `wanted` as can be given without any more.
    pub(crate) fn spell(&self, kind: ResourceKind, wanted: Capabilities) -> Permissions {
        self.choose(kind, wanted, |permission| wanted.contains(permission.gives))
    }

    /// Like [`Self::spell`] but without the catch-all, from which some SDKs cannot tell what is public.
    pub(crate) fn spell_out(&self, kind: ResourceKind, wanted: Capabilities) -> Permissions {
        let apart = self.choose(kind, wanted, |permission| {
            wanted.contains(permission.gives) && !permission.is_full_control()
        });
        let together = self.spell(kind, wanted);
        if Permission::total(&apart) == Permission::total(&together) {
            apart
        } else {
            together
        }
    }

    /// The least that must be granted to give all of `wanted`, if it can be given at all.
    pub(crate) fn cover(&self, kind: ResourceKind, wanted: Capabilities) -> Option<Capabilities> {
        let smallest = |capability: Capabilities| {
            let giving = self
                .permissions(kind)
                .iter()
                .map(|permission| permission.gives);
            giving
                .filter(|gives| gives.contains(capability))
                .min_by_key(|gives| gives.bits().count_ones())
        };
        wanted.iter().map(smallest).collect()
    }

    fn choose(
        &self,
        kind: ResourceKind,
        wanted: Capabilities,
        usable: impl Fn(&Permission) -> bool,
    ) -> Permissions {
        let mut chosen = Permissions::new();
        let mut missing = wanted;
        // Of equals the first wins, so READ is preferred to a FULL_CONTROL that gives no more.
        while let Some(best) = self
            .permissions(kind)
            .iter()
            .filter(|permission| usable(permission) && permission.gives.intersects(missing))
            .min_by_key(|permission| (missing - permission.gives).bits().count_ones())
        {
            missing -= best.gives;
            chosen.push(best);
        }
        chosen
    }
}

/// The permissions that spell one grant.
pub(crate) type Permissions = smallvec::SmallVec<[&'static Permission; 4]>;

/// One of a vendor's permissions: a name for a bundle of capabilities.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Permission {
    pub(crate) name: &'static str,
    /// The variant of `name` that the bucket's objects inherit, where there are two.
    pub(crate) delivered: bool,
    pub(crate) gives: Capabilities,
    doubt: Doubt,
}

impl Permission {
    pub(crate) const FULL_CONTROL: &str = "FULL_CONTROL";

    pub(crate) const fn new(name: &'static str, gives: Capabilities) -> Self {
        Self {
            name,
            delivered: false,
            gives,
            doubt: Doubt::None,
        }
    }

    pub(crate) const fn delivered(self) -> Self {
        Self {
            delivered: true,
            ..self
        }
    }

    pub(crate) const fn doubted(self, doubt: Doubt) -> Self {
        Self { doubt, ..self }
    }

    pub(crate) fn is_full_control(&self) -> bool {
        self.name == Self::FULL_CONTROL
    }

    pub(crate) fn total(permissions: &[&Self]) -> Capabilities {
        permissions
            .iter()
            .map(|permission| permission.gives)
            .collect()
    }

    /// Whether granting it gives just [`Self::gives`].
    fn is_exact(&self, grantee: &Grantee, native: bool) -> bool {
        match self.doubt {
            Doubt::None => true,
            Doubt::MayGiveAccountsMore => native || !matches!(grantee, Grantee::Account(_)),
            Doubt::MayGiveMore => native,
            Doubt::NotEnforced => false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Doubt {
    None,
    /// The vendor does not rule out that it gives more, so other vendors' grants never become it.
    MayGiveMore,
    /// The same, but only when it is granted to an account.
    MayGiveAccountsMore,
    /// The store is known not to enforce it as written, so the gateway never grants it.
    NotEnforced,
}

/// The calls that an ACL can come with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CreateOperation {
    CreateBucket,
    Upload,
    Copy,
    InitiateMultipart,
    CompleteMultipart,
}

impl CreateOperation {
    /// The root of the document that a store answers it with, if there is one.
    pub(crate) fn result(self) -> Option<&'static str> {
        match self {
            Self::CreateBucket | Self::Upload => None,
            Self::Copy => Some("CopyObjectResult"),
            Self::InitiateMultipart => Some("InitiateMultipartUploadResult"),
            Self::CompleteMultipart => Some("CompleteMultipartUploadResult"),
        }
    }
}
