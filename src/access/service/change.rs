//! Replaces an ACL. The work is in knowing the owner, whose full control a new ACL must keep and a
//! mere grantee must not gain, without a lookup for the everyday calls.

use http::HeaderMap;

use super::AclService;
use crate::access::ResourceInfo;
use crate::acl::{Acl, Capabilities, Grantee, Inheritance, Loss, ResourceKind, TranslatedAcl};
use crate::coordination::Guard;
use crate::error::Error;
use crate::store::{Listing, Resource};

impl AclService<'_> {
    /// Applies `asked`, and returns what was applied with the headers of the store's reply.
    pub(super) async fn change(
        &self,
        guard: &Guard,
        resource: Resource<'_>,
        asked: &Acl,
    ) -> Result<(TranslatedAcl, HeaderMap), Error> {
        let (translator, acl_store) = (self.translator(), self.acl_store());
        let bucket = if translator.needs_bucket(asked) {
            Some(self.bucket_acl().await?)
        } else {
            None
        };
        let fit_for = |owner: Option<&str>| {
            let known = ResourceInfo {
                key: resource.key,
                owner,
                bucket: bucket.as_ref(),
            };
            translator.fit(asked, known)
        };
        let claimed = asked.owner().and_then(|id| translator.target_id(id));
        let mut fit = fit_for(claimed.as_deref())?;

        // What an account loses is no loss if it turns out to be the owner. Refuse on the likely
        // owner, so that a refusal costs the store nothing.
        let likely = claimed.as_deref().or(acl_store.id);
        let mut losses = fit.losses.clone();
        losses.retain(|loss| likely.is_none() || self.affected_id(loss).as_deref() != likely);
        translator.check_losses(asked.kind, &losses)?;

        if asked.owner().is_none() && !self.needs_owner(&fit) {
            return self
                .apply(guard, resource, &fit)
                .await
                .map(|reply| (fit, reply));
        }
        if claimed.is_some() && acl_store.checks_owner() {
            match self.apply(guard, resource, &fit).await {
                // The claim may be right at the caller's vendor, where the bucket's owner owns
                // every object.
                Err(error) if error.is_denial() && self.owners_may_differ(resource) => {}
                result => return result.map(|reply| (fit, reply)),
            }
        }

        let owner = acl_store.owner(resource).await.map_err(|error| {
            error.explain_denial(
                "this ACL cannot be written without its owner, whom this caller may not look up",
            )
        })?;
        // Only an owner who was taken for a grantee, or the reverse, changes the translation.
        let was_mistaken = match &claimed {
            Some(id) => *id != owner,
            None => self.names_account(&fit, &owner),
        };
        if was_mistaken {
            fit = fit_for(Some(&owner))?;
        }
        fit.acl.set_owner(&owner);
        translator.check_losses(asked.kind, &fit.losses)?;

        let mut bucket_owner = None;
        if self.owners_may_differ(resource) && (likely != Some(&owner) || acl_store.id != likely) {
            bucket_owner = match acl_store.owner(Resource::BUCKET).await {
                Err(error) if error.is_denial() => None,
                found => Some(found?),
            };
        }
        if let Some(id) = &bucket_owner {
            fit.acl.revoke(&Grantee::BucketOwner);
            fit.acl
                .grant(Grantee::Account(id.clone()), Capabilities::OBJECT);
        }

        let is_false = match &claimed {
            Some(id) => *id != owner && claimed != bucket_owner,
            None => asked.owner().is_some() && self.caller.acl.checks_owner(),
        };
        if is_false {
            return Err(Error::access_denied(format!(
                "the Owner in the ACL does not own this {}",
                resource.kind()
            )));
        }
        self.apply(guard, resource, &fit)
            .await
            .map(|reply| (fit, reply))
    }

    async fn apply(
        &self,
        guard: &Guard,
        resource: Resource<'_>,
        fit: &TranslatedAcl,
    ) -> Result<HeaderMap, Error> {
        if resource.kind() == ResourceKind::Bucket {
            Box::pin(self.check_open_uploads(&fit.acl)).await?;
        }
        self.acl_store().write(guard, resource, &fit.acl).await
    }

    /// Whether an ACL that names no owner cannot be judged or written until the owner is known.
    fn needs_owner(&self, fit: &TranslatedAcl) -> bool {
        let rules = self.bucket.dialect().acl;
        let is_writable = self.acl_store().native_part(&fit.acl).is_some_and(|acl| {
            rules.check_has_acl(acl.kind).is_err() || rules.write_request(&acl).is_some()
        });
        !is_writable
            || fit
                .losses
                .iter()
                .any(|loss| self.affected_id(loss).is_some())
    }

    fn names_account(&self, fit: &TranslatedAcl, id: &str) -> bool {
        let mut affected = fit.losses.iter().filter_map(|loss| self.affected_id(loss));
        affected.any(|other| other == id)
            || !fit.acl.granted(&Grantee::Account(id.to_owned())).is_empty()
    }

    /// The store's id of the account that a loss affects.
    fn affected_id(&self, loss: &Loss) -> Option<String> {
        match &loss.grantee {
            Grantee::Account(id) => self.translator().target_id(id),
            _ => None,
        }
    }

    /// Whether the target may know another owner for this resource than the caller's vendor would.
    fn owners_may_differ(&self, resource: Resource<'_>) -> bool {
        resource.kind() == ResourceKind::Object
            && self.caller.acl.bucket_owner_owns_all
            && !self.translator().bucket_owner_owns_all()
    }

    /// Where opting out takes a second call, a private multipart upload was checked against the
    /// bucket's inheritable grants when it began. A new one would expose it at its completion.
    async fn check_open_uploads(&self, new: &Acl) -> Result<(), Error> {
        if !self.bucket.dialect().acl.opts_out_later()
            || self.caller.acl.inheritance == Inheritance::Always
            || new.inheritable_grants().next().is_none()
        {
            return Ok(());
        }
        let may_be_open = match Listing::uploads(self.bucket, "").first().await {
            Err(error) if error.is_denial() => true,
            upload => upload?.is_some(),
        };
        if !may_be_open {
            return Ok(());
        }

        let old = self.bucket_acl().await?;
        if new
            .inheritable_grants()
            .all(|(grantee, inherited)| old.allows(grantee).contains(inherited))
        {
            Ok(())
        } else {
            Err(Error::untranslatable(format!(
                "This bucket has multipart uploads in progress, or this caller may not list them. On {} \
                 a private one would be exposed by this ACL at the moment it completes. Complete or abort them first.",
                self.bucket.dialect().title
            )))
        }
    }
}
