//! Translates ACLs between a route's caller and a store, in both directions and without I/O.

use std::borrow::Cow;

use crate::acl::format::MAX_GRANTS;
use crate::acl::{
    Acl, AclSupport, Capabilities, Cause, Entry, Grantee, Inheritance, Loss, ResourceKind,
    TranslatedAcl, Vocabulary,
};
use crate::config::{Account, Cloud, Config, EnforceWith, OnLoss, Route};
use crate::dialect::Dialect;
use crate::error::Error;

mod explain;
mod original;
mod present;
#[cfg(test)]
mod tests;

/// The two sides of a translation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AclTranslator<'a> {
    pub(crate) config: &'a Config,
    pub(crate) route: &'a Route,
    /// The spelling of the route's `from`.
    pub(crate) caller: &'static Dialect,
    /// The route's `to`, or its fallback.
    pub(crate) target: &'a Cloud,
}

/// What a translation may need to know beyond the ACL itself.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ResourceInfo<'a> {
    /// Empty for a bucket.
    pub(crate) key: &'a str,
    /// The target's id of the resource's owner.
    pub(crate) owner: Option<&'a str>,
    /// The bucket's ACL on the target, where [`AclTranslator::needs_bucket`]. `None` is a private one.
    pub(crate) bucket: Option<&'a Acl>,
}

impl AclTranslator<'_> {
    /// Like [`Self::fit`], but a loss is refused unless the route narrows.
    pub(crate) fn translate(
        &self,
        asked: &Acl,
        known: ResourceInfo<'_>,
    ) -> Result<TranslatedAcl, Error> {
        let fit = self.fit(asked, known)?;
        self.check_losses(asked.kind, &fit.losses)?;
        Ok(fit)
    }

    /// As much of `asked` as the target can hold, in the target's ids, and the losses in the
    /// caller's. It fails if that would widen access.
    pub(crate) fn fit(&self, asked: &Acl, known: ResourceInfo<'_>) -> Result<TranslatedAcl, Error> {
        let Mapped {
            mut wanted,
            synthetic,
            mut losses,
        } = self.map(asked, known.owner)?;
        self.check_directory(known.key, &mut wanted, &mut losses)?;

        let support = self.support();
        let mut fit = support
            .fit(&wanted, known.bucket)
            .map_err(|exposure| self.refuse_exposure(&exposure))?;
        for (grantee, stated) in synthetic.grants() {
            self.keep_restated_grant(&mut fit, &wanted, grantee, stated, known);
        }
        fit.acl.original = self.map_original(asked);
        if fit.acl.original_grants().is_none() {
            self.adjust_owner_grants(&mut fit.acl);
        }

        let count = self.target.store_dialect().acl.count_grants(&fit.acl);
        if count > MAX_GRANTS && self.target.enforce_with.uses_acls() {
            return Err(Error::untranslatable(format!(
                "this ACL takes {count} grants on {}, the owner's included, and at most {MAX_GRANTS} are allowed",
                self.target.store_dialect().title
            )));
        }

        losses.append(&mut fit.losses);
        losses.retain(|loss| !loss.capabilities.is_empty());
        for loss in losses
            .iter_mut()
            .filter(|loss| loss.cause != Cause::Unmapped)
        {
            if let Grantee::Account(id) = &mut loss.grantee {
                *id = self.shown_id(id).into_owned();
            }
        }
        Ok(TranslatedAcl {
            acl: fit.acl,
            losses,
        })
    }

    /// Whether the translation depends on the ACL of the object's bucket.
    pub(crate) fn needs_bucket(&self, asked: &Acl) -> bool {
        self.support().needs_inheritable_grants(asked)
    }

    /// Who a grantee of the route's `from` is on the target. This rule decides who is let in, for
    /// the gateway and for `migrate`. A synthetic id has no counterpart here, since from a source
    /// that is itself a gateway it names someone behind that gateway.
    pub(crate) fn counterpart(&self, grantee: &Grantee) -> Result<Grantee, Cause> {
        match grantee {
            Grantee::Account(id) if id.starts_with(Entry::PREFIX) => Err(Cause::Unmapped),
            Grantee::Account(id) => self
                .target_id(id)
                .map(Grantee::Account)
                .ok_or(Cause::Unmapped),
            Grantee::Other(address) => self
                .account_by_email(address)
                .and_then(|account| account.identity(self.target))
                .map(|identity| Grantee::Account(identity.id.clone()))
                .ok_or(Cause::Unmapped),
            Grantee::SignedIn if !self.maps_signed_in_users() => Err(Cause::OtherUsers),
            group => Ok(group.clone()),
        }
    }

    /// The target's id for one of the caller's, which may be a synthetic one.
    pub(crate) fn target_id(&self, id: &str) -> Option<String> {
        if let Some(Entry {
            grantee: Grantee::Account(id),
            capabilities: None,
        }) = Entry::try_parse(ResourceKind::Bucket, id)
        {
            return Some(id);
        }
        if self.is_one_cloud() {
            return Some(id.to_owned());
        }
        let account = self.config.account_by_id(&self.route.from, id)?;
        Some(account.identity(self.target)?.id.clone())
    }

    /// The caller's id for one of the target's: the id of the same account, or else a synthetic one.
    pub(crate) fn shown_id<'i>(&'i self, id: &'i str) -> Cow<'i, str> {
        match self.own_id(id) {
            Some(id) => id.into(),
            None => Entry::text(&Grantee::Account(id.to_owned()), None).into(),
        }
    }

    /// What the target can hold for this caller.
    pub(crate) fn support(&self) -> AclSupport {
        self.support_with(self.target.enforce_with)
    }

    /// Refuses any loss, unless the route narrows.
    pub(in crate::access) fn check_losses(
        &self,
        kind: ResourceKind,
        losses: &[Loss],
    ) -> Result<(), Error> {
        if losses.is_empty() || self.route.on_loss == OnLoss::Narrow {
            Ok(())
        } else {
            Err(self.refuse_losses(kind, losses))
        }
    }

    fn support_with(&self, enforce_with: EnforceWith) -> AclSupport {
        let rules = self.target.store_dialect().acl;
        let by_acl = AclSupport {
            vocabulary: rules.vocabulary,
            bucket_policy: Capabilities::empty(),
            object_policy: Capabilities::empty(),
            inheritance: rules.inheritance,
            native: self.caller.name == self.target.store_dialect().name,
            bucket_may_grant_later: self.route.from.dialect.acl.new_objects_inherit(),
        };
        match enforce_with {
            EnforceWith::Acl => by_acl,
            EnforceWith::AclAndPolicy => AclSupport {
                bucket_policy: Capabilities::OBJECT,
                inheritance: Inheritance::BesideGrants,
                ..by_acl
            },
            // Reading or changing an ACL would take rights on the whole policy, which is far more.
            EnforceWith::Policy => AclSupport {
                vocabulary: Vocabulary::NONE,
                bucket_policy: Capabilities::LIST | Capabilities::WRITE | Capabilities::READ,
                object_policy: Capabilities::READ,
                inheritance: Inheritance::BesideGrants,
                ..by_acl
            },
        }
    }

    fn map(&self, asked: &Acl, owner: Option<&str>) -> Result<Mapped, Error> {
        let mut mapped = Mapped {
            wanted: Acl::empty(asked.kind),
            synthetic: Acl::empty(asked.kind),
            losses: Vec::new(),
        };
        mapped.wanted.inherits = asked.inherits;
        if let Some(owner) = owner {
            mapped.wanted.set_owner(owner);
        }
        for (grantee, held) in asked.grants() {
            if let Grantee::Account(id) = grantee
                && id.starts_with(Entry::PREFIX)
            {
                let entry = Entry::parse(asked.kind, id)
                    .map_err(|error| Error::invalid_argument(error.to_string()))?;
                let stated = entry.capabilities;
                (mapped.synthetic).grant(entry.grantee.clone(), stated.unwrap_or_default());
                mapped.wanted.grant(entry.grantee, stated.unwrap_or(held));
                continue;
            }
            match self.counterpart(grantee) {
                Ok(counterpart) => mapped.wanted.grant(counterpart, held),
                Err(cause) => Loss::record(&mut mapped.losses, grantee, held, cause),
            }
        }
        Ok(mapped)
    }

    /// A synthetic id restates what the target already held. So its meaning there is not in doubt, it
    /// may be held by inheritance, and the wider permission shown beside it asks for nothing more.
    fn keep_restated_grant(
        &self,
        fit: &mut TranslatedAcl,
        wanted: &Acl,
        grantee: &Grantee,
        stated: Capabilities,
        known: ResourceInfo<'_>,
    ) {
        let native = AclSupport {
            native: true,
            ..self.support()
        };
        let held = native.hold(wanted.kind, grantee, wanted.granted(grantee));
        let shown = self
            .caller
            .acl
            .vocabulary
            .cover(wanted.kind, stated)
            .unwrap_or_default()
            - stated;
        let inherited = known
            .bucket
            .filter(|_| fit.acl.inherits)
            .map(|bucket| bucket.allows(grantee) & stated);
        for loss in fit
            .losses
            .iter_mut()
            .filter(|loss| loss.grantee == *grantee)
        {
            loss.capabilities -= held | shown | inherited.unwrap_or_default();
        }
        fit.acl.grant(grantee.clone(), held);
    }

    /// On one vendor the ACL of `dir/` also rules the keys under it. No other can hold that.
    fn check_directory(
        &self,
        key: &str,
        wanted: &mut Acl,
        losses: &mut Vec<Loss>,
    ) -> Result<(), Error> {
        let caller_inherits = self.caller.acl.directories_inherit;
        if !key.ends_with('/')
            || caller_inherits == self.target.store_dialect().acl.directories_inherit
        {
            return Ok(());
        }
        let blocks_inheritance = !wanted.inherits
            && !wanted
                .allows(&Grantee::Everyone)
                .contains(Capabilities::READ);
        if caller_inherits && blocks_inheritance && self.support().inheritance != Inheritance::Never
        {
            return Err(self.refuse_directory());
        }
        for (grantee, held) in wanted.shared() {
            Loss::record(losses, grantee, held, Cause::Directory);
        }
        if !caller_inherits {
            if !wanted.inherits && self.route.from.dialect.acl.new_objects_inherit() {
                Loss::record(
                    losses,
                    &Grantee::Everyone,
                    Capabilities::READ,
                    Cause::BlocksInheritance,
                );
            }
            *wanted = wanted.restrict(|grantee| {
                if grantee.is_owner() {
                    Capabilities::all()
                } else {
                    Capabilities::empty()
                }
            });
        }
        Ok(())
    }

    fn adjust_owner_grants(&self, acl: &mut Acl) {
        // Some vendors give the owner full control whatever the ACL says, and Ceph lets even the
        // owner set policy tags only by a grant.
        if self.target.enforce_with.uses_policy() || self.caller.acl.bucket_owner_owns_all {
            acl.give_owner_full_control();
        }
        // The control that a caller's vendor gives a bucket's owner unasked is kept only where a
        // canned ACL says it, as naming that owner would take a lookup on every upload.
        if self.bucket_owner_owns_all()
            || (self.caller.acl.bucket_owner_owns_all && acl.is_shared())
        {
            acl.revoke(&Grantee::BucketOwner);
        }
    }

    /// Whether the bucket's owner owns every object on the target.
    pub(crate) fn bucket_owner_owns_all(&self) -> bool {
        self.target.store_dialect().acl.bucket_owner_owns_all
            || !self.target.enforce_with.uses_acls()
    }

    fn own_id<'i>(&'i self, id: &'i str) -> Option<&'i str> {
        if self.is_one_cloud() && !id.starts_with(Entry::PREFIX) {
            return Some(id);
        }
        let account = self.config.account_by_id(self.target, id)?;
        Some(&account.identity(&self.route.from)?.id)
    }

    fn account_by_email(&self, address: &str) -> Option<&Account> {
        let mut accounts = self.config.accounts.iter();
        accounts
            .find(|account| account.has_email(address))
            .filter(|_| self.caller.acl.ids.emails)
    }

    fn maps_signed_in_users(&self) -> bool {
        self.route.map_signed_in_users || self.is_one_cloud()
    }

    fn is_one_cloud(&self) -> bool {
        self.route.from.index == self.target.index
    }
}

/// An ACL in the target's ids, not yet fitted.
struct Mapped {
    wanted: Acl,
    /// The grants that synthetic ids stated in full.
    synthetic: Acl,
    losses: Vec<Loss>,
}
