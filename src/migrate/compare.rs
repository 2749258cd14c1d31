//! Compares and intersects ACLs of one store by what they allow, whatever they spell.
//!
//! Only [`is_same`] looks at the owner, who can grant itself anything and so is never "wider".

use crate::acl::{Acl, Capabilities, Capacity, Grantee, Inheritance};

/// What `acl` gives that `limit` does not.
pub(super) fn beyond<'a>(
    acl: &'a Acl,
    limit: &'a Acl,
) -> impl Iterator<Item = (&'a Grantee, Capabilities)> {
    acl.shared()
        .map(|(grantee, held)| (grantee, held - limit.allows(grantee)))
        .filter(|(_, extra)| !extra.is_empty())
}

/// Whether going from `old` to `new` lets anyone in, now or through a later offer.
pub(super) fn widens(old: &Acl, new: &Acl) -> bool {
    beyond(new, old).next().is_some() || (new.inherits && !old.inherits)
}

/// Whether a bucket or a directory offers its objects anything that `limit` does not give.
pub(super) fn offers_beyond(ruler: &Acl, limit: &Acl) -> bool {
    beyond(ruler, limit).any(|(_, extra)| extra.intersects(Capabilities::OBJECT))
}

/// Whether writing `goal` over `current` would change nothing that matters.
pub(super) fn is_same(current: &Acl, goal: &Acl) -> bool {
    !widens(current, goal) && !widens(goal, current) && owner_lacks(current, goal).is_empty()
}

/// What the owner holds in `goal` and not in `current`. Its rights on the ACL go without saying.
pub(super) fn owner_lacks(current: &Acl, goal: &Acl) -> Capabilities {
    let on_data = Capabilities::LIST | Capabilities::WRITE | Capabilities::READ;
    (goal.granted(&Grantee::Owner) & on_data) - current.allows(&Grantee::Owner)
}

/// As much of what both `current` and `limit` give as the store can hold.
pub(super) fn common(capacity: Capacity, current: &Acl, limit: &Acl) -> Acl {
    let mut acl = cut(capacity, current, |grantee| limit.allows(grantee));
    // Whoever was let in as one of a group, and is to stay, must now be named.
    for (grantee, held) in limit.shared() {
        let held = capacity.hold(acl.kind, grantee, held & current.allows(grantee));
        if !acl.allows(grantee).contains(held) {
            acl.grant(grantee.clone(), held);
        }
    }
    acl.inherits &= match capacity.inheritance {
        Inheritance::Always => true,
        _ => limit.inherits,
    };
    acl
}

/// A bucket's `goal`, but offering its objects no more than `current` does.
pub(super) fn without_new_offers(capacity: Capacity, current: &Acl, goal: &Acl) -> Acl {
    let mut acl = cut(capacity, goal, |grantee| {
        Capabilities::BUCKET | current.allows(grantee)
    });
    for (grantee, held) in common(capacity, current, goal).shared() {
        acl.grant(grantee.clone(), held);
    }
    acl
}

/// Drops each of the store's permissions that gives more than `keep`. They are in `acl` already,
/// so their meaning is not in doubt.
fn cut(capacity: Capacity, acl: &Acl, keep: impl Fn(&Grantee) -> Capabilities) -> Acl {
    let capacity = Capacity {
        native: true,
        ..capacity
    };
    acl.restrict(|grantee| {
        let (held, kept) = (acl.granted(grantee), keep(grantee));
        match grantee.is_owner() || kept.contains(held) {
            true => held,
            false => capacity.hold(acl.kind, grantee, held & kept),
        }
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::acl::Kind;
    use crate::dialect;

    /// A store's capacity, and two ACLs that it can hold.
    fn held(kind: Kind) -> impl Strategy<Value = (Capacity, Acl, Acl)> {
        let grants = || prop::collection::vec((0..4usize, any::<u8>()), 0..4);
        (0..dialect::ALL.len(), grants(), grants()).prop_map(move |(dialect, one, other)| {
            let rules = dialect::ALL[dialect].acl;
            let capacity = Capacity {
                vocabulary: rules.vocabulary,
                bucket_policy: Capabilities::empty(),
                object_policy: Capabilities::empty(),
                inheritance: rules.inheritance,
                native: true,
                offers_may_come: false,
            };
            let grantees = [
                Grantee::Everyone,
                Grantee::SignedIn,
                Grantee::Account("a".into()),
                Grantee::Account("b".into()),
            ];
            let [one, other] = [one, other].map(|grants| {
                let mut acl = Acl::private(kind);
                for (index, bits) in grants {
                    let (grantee, asked) = (&grantees[index], Capabilities::from_bits_retain(bits));
                    acl.grant(grantee.clone(), capacity.hold(kind, grantee, asked));
                }
                acl
            });
            (capacity, one, other)
        })
    }

    fn fits(capacity: Capacity, acl: &Acl) -> bool {
        let mut grants = acl.shared();
        grants.all(|(grantee, held)| capacity.hold(acl.kind, grantee, held) == held)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn what_is_common_can_be_stored_and_widens_neither(
            (capacity, current, limit) in prop_oneof![held(Kind::Bucket), held(Kind::Object)],
        ) {
            let both = common(capacity, &current, &limit);
            prop_assert!(fits(capacity, &both));
            prop_assert!(!widens(&current, &both) && !widens(&limit, &both));
            prop_assert!(widens(&limit, &current) || is_same(&current, &both));
        }

        #[test]
        fn a_bucket_without_new_offers_lies_between_what_is_common_and_the_goal(
            (capacity, current, goal) in held(Kind::Bucket),
        ) {
            let interim = without_new_offers(capacity, &current, &goal);
            prop_assert!(fits(capacity, &interim));
            prop_assert!(!offers_beyond(&interim, &current) && !widens(&goal, &interim));
            prop_assert!(!widens(&interim, &common(capacity, &current, &goal)));
            prop_assert!(offers_beyond(&goal, &current) || is_same(&interim, &goal));
        }
    }
}
