//! Shows a store's ACL to a caller, such that nothing is hidden and putting it back changes nothing.
//! What the caller's dialect cannot say is shown under a synthetic id, which says it in full.

use super::AclTranslator;
use crate::acl::{Acl, Capabilities, Entry, Grantee, Permission, ResourceKind};
use crate::config::OnLoss;

impl AclTranslator<'_> {
    /// Whether the caller knows nothing of inheritance, and must be shown what this object inherits.
    pub(crate) fn must_flatten(&self, stored: &Acl) -> bool {
        stored.inherits && !self.caller.acl.new_objects_inherit()
    }

    /// `stored` in the caller's ids and in terms that its dialect has.
    pub(crate) fn present(&self, stored: &Acl) -> Acl {
        let mut shown = Acl::empty(stored.kind);
        shown.inherits = stored.inherits;
        if let Some(id) = stored.owner() {
            shown.set_owner(&self.shown_id(id));
        }
        // One vendor's SDKs take an ACL without an owner's grant for an empty one.
        let owner = if self.caller.acl.bucket_owner_owns_all {
            stored.kind.full_control()
        } else {
            stored.granted(&Grantee::Owner)
        };
        shown.grant(Grantee::Owner, owner);

        let views: Vec<_> = stored
            .shared()
            .map(|(grantee, held)| (grantee, held, self.view(stored.kind, grantee, held)))
            .collect();
        let needs_inherit_id = stored.inherits && !self.caller.acl.can_show_inheritance(stored);
        if needs_inherit_id {
            shown.grant(
                Grantee::Account(Entry::INHERIT.to_owned()),
                Capabilities::READ,
            );
        }
        // A canned name cannot stand beside synthetic ids.
        let all_synthetic = !self.caller.acl.vocabulary.accounts
            && (needs_inherit_id || views.iter().any(|(_, _, view)| !view.rest.is_empty()));
        for (grantee, held, view) in views {
            let rest = match view.plain.filter(|_| !all_synthetic) {
                Some((name, plain)) => {
                    shown.grant(name, plain);
                    view.rest
                }
                None => held,
            };
            shown.grant(self.synthetic_id(stored.kind, grantee, rest), rest);
        }
        shown.original = Some(self.present_original(stored));
        shown
    }

    /// The `ID` and `DisplayName` that a listing shows for the ones in the store's reply.
    pub(crate) fn listed_account(&self, id: &str, name: Option<&str>) -> (String, String) {
        let id = self.target.store_dialect().plain_id(id);
        let shown = (self.caller.acl.ids.in_xml)(&self.shown_id(&id)).into_owned();
        let name = self.display_name(&id, name).unwrap_or(&shown).to_owned();
        (shown, name)
    }

    /// The name in the config for an account of the target, or else the store's, if it speaks the
    /// caller's dialect. `None` leaves the id as the name.
    pub(super) fn display_name<'n>(&'n self, id: &str, stored: Option<&'n str>) -> Option<&'n str> {
        let account = self.config.account_by_id(self.target, id);
        let named = |cloud| account?.identity(cloud)?.name.as_deref();
        // A name that only repeats the store's id would show that id.
        let is_the_callers = |name: &&str| {
            self.caller == self.target.store_dialect()
                && (self.caller.acl.keeps_grant_list
                    || self.target.store_dialect().plain_id(name) != id)
        };
        named(&self.route.from)
            .or_else(|| named(self.target))
            .or(stored.filter(is_the_callers))
    }

    fn view(&self, kind: ResourceKind, grantee: &Grantee, held: Capabilities) -> View {
        let synthetic = View {
            plain: None,
            rest: held,
        };
        let Some(name) = self.own_name(grantee) else {
            return synthetic;
        };
        let comes_back = |shown: Capabilities| self.support().hold(kind, grantee, shown) == held;
        let within = self.expressible(kind, held);
        let around = self.caller.acl.vocabulary.cover(kind, held);
        match around.filter(|around| within != held && comes_back(*around)) {
            // Alone, the wider permission goes back only by being narrowed.
            Some(around) => View {
                plain: Some((name, around)),
                rest: match self.route.on_loss {
                    OnLoss::Narrow => Capabilities::empty(),
                    OnLoss::Refuse => held,
                },
            },
            None if within == held && !comes_back(held) => synthetic,
            None => View {
                plain: Some((name, within)),
                rest: held - within,
            },
        }
    }

    fn synthetic_id(&self, kind: ResourceKind, grantee: &Grantee, held: Capabilities) -> Grantee {
        let permissions_suffice = self.caller.acl.vocabulary.accounts
            && self.own_name(grantee).is_none()
            && self.expressible(kind, held) == held
            && self.support().hold(kind, grantee, held) == held;
        Grantee::Account(Entry::text(grantee, (!permissions_suffice).then_some(held)))
    }

    /// The caller's name for one of the target's grantees, if it has one that maps back.
    pub(super) fn own_name(&self, grantee: &Grantee) -> Option<Grantee> {
        let name = match grantee {
            Grantee::Account(id) => Grantee::Account(self.own_id(id)?.to_owned()),
            Grantee::SignedIn if !self.maps_signed_in_users() => return None,
            other => other.clone(),
        };
        self.caller.acl.vocabulary.names(&name).then_some(name)
    }

    fn expressible(&self, kind: ResourceKind, held: Capabilities) -> Capabilities {
        Permission::total(&self.caller.acl.vocabulary.spell(kind, held))
    }
}

/// How one grant is shown.
struct View {
    /// In the caller's own terms.
    plain: Option<(Grantee, Capabilities)>,
    /// Under a synthetic id.
    rest: Capabilities,
}
