//! Decides what one ACL of the source should be on the target. No I/O.

use super::Topic;
use super::compare::{common, inheritable_beyond, is_same};
use super::report::Finding;
use crate::access::{AclTranslator, ResourceInfo};
use crate::acl::{Acl, Capabilities, Cause, Entry, Grantee, Loss, ResourceKind, TranslatedAcl};
use crate::config::OnLoss;
use crate::error::Error;

/// A bucket or an object, as it is on both sides and as it should be.
#[derive(Clone, Debug)]
pub(super) struct AclDiff {
    /// The source's ACL as it was read.
    pub(super) source: Acl,
    /// All that the source gives, inherited or not, in its own ids. The target's owner is the owner.
    pub(super) given: Acl,
    /// The same in the target's ids, which leaves out whoever has none. It inherits if the object
    /// may. The target must never give more.
    pub(super) limit: Acl,
    pub(super) current: Acl,
    /// What `apply` leaves. For a refused ACL, that is `current` less what exceeds `limit`.
    pub(super) goal: Acl,
    pub(super) verdict: Verdict,
    /// In the source's ids.
    pub(super) losses: Vec<Loss>,
    /// What an object inherits on the source and will not get on the target.
    pub(super) lost_inheritable_grants: Vec<Loss>,
    /// Why it is refused whatever `on_loss` says.
    pub(super) refusal: Option<Finding>,
}

impl AclDiff {
    pub(super) fn is_up_to_date(&self) -> bool {
        is_same(&self.current, &self.goal)
    }

    pub(super) fn adds_inheritable_grants(&self) -> bool {
        inheritable_beyond(&self.goal, &self.current)
    }

    /// Leaves the target's object as it is, since it may not be the one that this ACL was set on.
    pub(super) fn refuse_as_not_a_copy(&mut self, text: &str, fix: &str) {
        self.goal = self.current.clone();
        self.refuse(Finding::new(Topic::NotACopy, text).fix(fix));
    }

    pub(super) fn refuse(&mut self, reason: Finding) {
        self.verdict = Verdict::Refused;
        self.refusal = Some(reason);
    }

    pub(super) fn is_refused_as(&self, topic: Topic) -> bool {
        self.refusal.as_ref().is_some_and(|it| it.topic == topic)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Exact,
    Narrowed,
    Refused,
}

/// What an object inherits from on the source, and whether it can do the same on the target.
#[derive(Clone, Copy, Debug)]
pub(super) enum InheritsFrom<'a> {
    Bucket,
    /// A directory that the target has too.
    SharedDirectory(&'a Acl),
    /// The bucket or a directory, but on the target the object would follow something else.
    Lost(&'a Acl),
}

/// Compares the ACLs of one job's source with its target's.
pub(super) struct Differ<'a> {
    pub(super) translator: AclTranslator<'a>,
    /// Whether no object on the target can be kept from the bucket's inheritable grants.
    pub(super) all_inherit: bool,
}

impl Differ<'_> {
    pub(super) fn bucket_diff(&self, source: Acl, current: Acl) -> AclDiff {
        let asked = self.restate(&source, &current);
        let fit = self.fit("", &asked, &current, None);
        let limit = self.in_target_ids(&asked, &current);
        self.judge(source, asked, limit, current, fit, Vec::new())
    }

    pub(super) fn object_diff(
        &self,
        bucket: &AclDiff,
        key: &str,
        parent: InheritsFrom<'_>,
        source: Acl,
        current: Acl,
    ) -> AclDiff {
        let mut asked = self.restate(&source, &current);
        let given = match parent {
            _ if !source.inherits => asked.clone(),
            InheritsFrom::Bucket => self.restate(&source.clone().flatten(&bucket.source), &current),
            InheritsFrom::SharedDirectory(acl) | InheritsFrom::Lost(acl) => {
                self.restate(&source.clone().flatten(acl), &current)
            }
        };
        asked.inherits &= !matches!(parent, InheritsFrom::Lost(_));
        let mut limit = self.in_target_ids(&given, &current);
        limit.inherits = asked.inherits;

        let mut fit = self.fit(key, &asked, &current, Some(&bucket.goal));
        let mut lost_inheritable_grants = Vec::new();
        if let Ok(fit) = &mut fit {
            // The translation counted against the target's bucket, which may have lost the grants itself.
            fit.losses.retain(|loss| loss.cause != Cause::Inheritance);
            if source.inherits {
                lost_inheritable_grants = self.lost_inheritable_grants(bucket, parent, &fit.acl);
            }
            fit.acl.inherits |= self.all_inherit;
        }
        self.judge(source, given, limit, current, fit, lost_inheritable_grants)
    }

    /// What both give, as the target can hold it.
    pub(super) fn common(&self, current: &Acl, limit: &Acl) -> Acl {
        let mut acl = common(self.translator.support(), current, limit);
        acl.inherits |= acl.kind == ResourceKind::Object && self.all_inherit;
        acl
    }

    /// Who a grantee of the source is on the target, if anyone.
    pub(super) fn counterpart(&self, grantee: &Grantee, on: &Acl) -> Option<Grantee> {
        match self.translator.counterpart(grantee).ok()? {
            Grantee::Account(id) if on.owner() == Some(&id) => Some(Grantee::Owner),
            counterpart => Some(counterpart),
        }
    }

    pub(super) fn has_same_owner(&self, source: &Acl, target: &Acl) -> bool {
        let owner = source.owner().map(|id| Grantee::Account(id.to_owned()));
        owner.and_then(|owner| self.counterpart(&owner, target)) == Some(Grantee::Owner)
    }

    /// `source` as if it were asked of the target's bucket or object, whose owner an ACL cannot
    /// change. If that is another account, the source's owner becomes a grantee like any other.
    fn restate(&self, source: &Acl, target: &Acl) -> Acl {
        let mut asked = Acl::empty(source.kind);
        asked.inherits = source.inherits;
        let has_same_owner = self.has_same_owner(source, target);
        for (grantee, held) in source.grants() {
            let id = match grantee {
                Grantee::Owner if !has_same_owner => source.owner(),
                Grantee::Account(id) => Some(id.as_str()),
                _ => None,
            };
            let grantee = match id {
                // From a source that is itself a gateway, this names someone behind that gateway.
                Some(id) if id.starts_with(Entry::PREFIX) => Grantee::Other(id.to_owned()),
                Some(id) => Grantee::Account(id.to_owned()),
                None => grantee.clone(),
            };
            asked.grant(grantee, held);
        }
        asked
    }

    fn in_target_ids(&self, given: &Acl, target: &Acl) -> Acl {
        let mut acl = Acl::empty(given.kind);
        for (grantee, held) in given.grants() {
            if let Some(counterpart) = self.counterpart(grantee, target) {
                acl.grant(counterpart, held);
            }
        }
        acl
    }

    fn fit(
        &self,
        key: &str,
        asked: &Acl,
        target: &Acl,
        bucket: Option<&Acl>,
    ) -> Result<TranslatedAcl, Error> {
        // Taking the owner's grant away protects nothing, as the owner can put it back.
        let mut asked = asked.clone();
        asked.grant(Grantee::Owner, target.granted(&Grantee::Owner));
        let owner = target.owner();
        let known = ResourceInfo { key, owner, bucket };
        self.translator.fit(&asked, known)
    }

    /// What the object inherits on the source, and would not get with `fitted` on the target.
    fn lost_inheritable_grants(
        &self,
        bucket: &AclDiff,
        parent: InheritsFrom<'_>,
        fitted: &Acl,
    ) -> Vec<Loss> {
        let mut losses = Vec::new();
        let (parent_acl, cause) = match parent {
            InheritsFrom::SharedDirectory(_) if fitted.inherits => return losses,
            InheritsFrom::Bucket => (&bucket.source, Cause::Inheritance),
            InheritsFrom::SharedDirectory(acl) | InheritsFrom::Lost(acl) => (acl, Cause::Directory),
        };
        let reached = fitted.clone().flatten(&bucket.goal);
        for (grantee, inherited) in parent_acl.inheritable_grants() {
            let lost = inherited - self.allows(&reached, grantee);
            let of_bucket =
                |loss: &&Loss| loss.grantee == *grantee && loss.capabilities.intersects(lost);
            let cause = match bucket.losses.iter().find(of_bucket) {
                Some(loss) if cause == Cause::Inheritance => loss.cause,
                // The bucket's own refusal says that this grant is not made yet.
                None if cause == Cause::Inheritance && fitted.inherits => continue,
                _ => cause,
            };
            Loss::record(&mut losses, grantee, lost, cause);
        }
        losses
    }

    /// What an ACL of the target lets a grantee of the source do.
    pub(super) fn allows(&self, target: &Acl, grantee: &Grantee) -> Capabilities {
        let counterpart = self.counterpart(grantee, target);
        target.allows(&counterpart.unwrap_or(Grantee::Everyone))
    }

    fn judge(
        &self,
        source: Acl,
        given: Acl,
        limit: Acl,
        current: Acl,
        fit: Result<TranslatedAcl, Error>,
        lost_inheritable_grants: Vec<Loss>,
    ) -> AclDiff {
        let (fitted, losses, refusal) = match fit {
            Ok(TranslatedAcl { acl, losses }) => (Some(acl), losses, None),
            Err(error) => {
                let refusal = Finding::new(Topic::Refused, error.into_message());
                (None, Vec::new(), Some(refusal))
            }
        };
        let (verdict, goal) = match (fitted, self.translator.route.on_loss) {
            (Some(acl), _) if losses.is_empty() && lost_inheritable_grants.is_empty() => {
                (Verdict::Exact, acl)
            }
            (Some(acl), OnLoss::Narrow) => (Verdict::Narrowed, acl),
            _ => (Verdict::Refused, self.common(&current, &limit)),
        };
        AclDiff {
            source,
            given,
            limit,
            current,
            goal,
            verdict,
            losses,
            lost_inheritable_grants,
            refusal,
        }
    }
}
