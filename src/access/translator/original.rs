//! Between an S3 caller and an S3 store, only the ids in a list of grants change.

use super::AclTranslator;
use crate::acl::{Acl, Entry, Grantee, Original, Permission};

impl AclTranslator<'_> {
    /// Whether both sides keep a list of grants as it was written.
    pub(super) fn keeps_grant_list(&self) -> bool {
        self.caller.acl.keeps_grant_list
            && self.target.store_dialect().acl.keeps_grant_list
            && self.target.enforce_with.uses_acls()
    }

    /// How the caller wrote `asked`, in the target's ids and without the grants that are lost.
    pub(super) fn map_original(&self, asked: &Acl) -> Option<Box<Original>> {
        let original = asked
            .original
            .as_ref()
            .filter(|_| self.keeps_grant_list())?;
        let grants = original.grants.iter().filter_map(|(grantee, permission)| {
            let synthetic = match grantee {
                Grantee::Account(id) => Entry::try_parse(asked.kind, id),
                _ => None,
            };
            let counterpart = match synthetic {
                Some(entry) => entry.grantee,
                None => self.counterpart(grantee).ok()?,
            };
            (!self.opens_policy_tags(asked, grantee, permission))
                .then_some((counterpart, *permission))
        });
        Some(Box::new(Original {
            canned: original.canned,
            grants: grants.collect(),
            names: Vec::new(),
        }))
    }

    /// How the store wrote `stored`, in the caller's ids, and the accounts' display names.
    pub(super) fn present_original(&self, stored: &Acl) -> Box<Original> {
        let listed = stored.original_grants().filter(|_| self.keeps_grant_list());
        let listed = listed.unwrap_or_default();
        let grants = listed.iter().map(|(grantee, permission)| {
            let synthetic = || Grantee::Account(Entry::text(grantee, None));
            (
                self.own_name(grantee).unwrap_or_else(synthetic),
                *permission,
            )
        });
        let grantees = stored.grants().map(|(grantee, _)| grantee);
        let grantees = grantees.chain(listed.iter().map(|(grantee, _)| grantee));
        let ids = grantees.filter_map(|grantee| match grantee {
            Grantee::Account(id) => Some(id.as_str()),
            _ => None,
        });
        let names = stored.owner().into_iter().chain(ids).filter_map(|id| {
            let name = self.display_name(id, stored.display_name(id))?;
            Some((self.shown_id(id).into_owned(), name.to_owned()))
        });
        Box::new(Original {
            canned: None,
            grants: grants.collect(),
            names: names.collect(),
        })
    }

    /// WRITE on an object means nothing on S3, but Ceph lets its holder set the object's tags. With
    /// a policy, that holder could then make it inherit.
    fn opens_policy_tags(&self, asked: &Acl, grantee: &Grantee, permission: &Permission) -> bool {
        let is_owner = matches!(grantee, Grantee::Account(id) if asked.owner() == Some(id));
        permission.gives.is_empty() && self.target.enforce_with.uses_policy() && !is_owner
    }
}
