//! Who may do what, as the caller asked for it and as the target will have it.

use serde::{Serialize, Serializer};

use crate::access::AclTranslator;
use crate::acl::{Acl, Capabilities, Cause, Entry, Grantee, TranslatedAcl};
use crate::config::Account;

/// One grantee's access.
#[derive(Debug, Serialize)]
pub(super) struct Access {
    #[serde(flatten)]
    pub(super) party: Party,
    #[serde(serialize_with = "names")]
    pub(super) before: Capabilities,
    /// With the losses dropped. `None` if no part of the ACL can be applied.
    #[serde(serialize_with = "optional_names")]
    pub(super) after: Option<Capabilities>,
}

impl Access {
    /// A row for the owner and for each grantee on either side. `asked` has been [`restate`]d.
    pub(super) fn compare(
        translator: AclTranslator<'_>,
        asked: &Acl,
        fit: Option<&TranslatedAcl>,
    ) -> Vec<Self> {
        let mut grantees = vec![Grantee::Owner];
        grantees.extend(asked.grants().map(|(grantee, _)| grantee.clone()));
        for (grantee, _) in fit.iter().flat_map(|fit| fit.acl.shared()) {
            grantees.push(as_caller_knows(translator, grantee.clone()));
        }
        grantees.sort();
        grantees.dedup();
        // Where the bucket's owner owns every object, it is the owner.
        let is_one_party = translator.caller.acl.bucket_owner_owns_all;
        grantees.retain(|grantee| !(is_one_party && *grantee == Grantee::BucketOwner));

        let row = |grantee: Grantee| {
            let before = asked.granted(&grantee);
            Self {
                after: fit.map(|fit| held(translator, fit, &grantee, before)),
                party: Party::of(translator, &grantee, asked.owner()),
                before,
            }
        };
        grantees.into_iter().map(row).collect()
    }
}

#[derive(Debug, PartialEq, Eq, Serialize)]
pub(super) struct Party {
    #[serde(serialize_with = "kind_of")]
    pub(super) grantee: Grantee,
    /// Its name in the config.
    pub(super) account: Option<String>,
    pub(super) id: Option<String>,
    pub(super) target_id: Option<String>,
}

impl Party {
    /// `owner` is the caller's id of the owner.
    pub(super) fn of(
        translator: AclTranslator<'_>,
        grantee: &Grantee,
        owner: Option<&str>,
    ) -> Self {
        let AclTranslator { config, route, .. } = translator;
        let (id, target_id) = match (grantee, owner) {
            (Grantee::Account(id), _) => (Some(id.as_str()), translator.target_id(id)),
            (Grantee::Owner, Some(id)) => (Some(id), translator.target_id(id)),
            (Grantee::Other(name), _) => (Some(name.as_str()), None),
            _ => (None, None),
        };
        let at_source = || config.account_by_id(&route.from, id?);
        let at_target = || config.account_by_id(&route.to, target_id.as_ref()?);
        let account = at_source().or_else(at_target);
        Self {
            grantee: grantee.clone(),
            account: account.map(|Account { name, .. }| name.clone()),
            id: id
                .filter(|id| !id.starts_with(Entry::PREFIX))
                .map(str::to_owned),
            target_id,
        }
    }
}

/// `asked` with its owner named, and each synthetic id replaced by what it says.
pub(super) fn restate(translator: AclTranslator<'_>, asked: &Acl, owner: &str) -> Acl {
    let mut plain = Acl::empty(asked.kind);
    plain.inherits = asked.inherits;
    plain.set_owner(&translator.shown_id(owner));
    for (grantee, held) in asked.grants() {
        let entry = match grantee {
            Grantee::Account(id) => Entry::parse(asked.kind, id).ok(),
            _ => None,
        };
        match entry {
            Some(entry) => plain.grant(
                as_caller_knows(translator, entry.grantee),
                entry.capabilities.unwrap_or(held),
            ),
            None if matches!(grantee, Grantee::Other(_)) => {
                let known = translator
                    .counterpart(grantee)
                    .map(|it| as_caller_knows(translator, it));
                plain.grant(known.unwrap_or_else(|_| grantee.clone()), held);
            }
            None => plain.grant(grantee.clone(), held),
        }
    }
    plain
}

pub(super) fn names<S: Serializer>(held: &Capabilities, to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(held.iter().map(|capability| capability.to_string()))
}

/// What the fitted ACL gives a grantee: by name, or through a group as far as it was `asked` for.
fn held(
    translator: AclTranslator<'_>,
    fit: &TranslatedAcl,
    grantee: &Grantee,
    asked: Capabilities,
) -> Capabilities {
    let counterpart = match grantee {
        _ if grantee.is_owner() && translator.bucket_owner_owns_all() => {
            return fit.acl.kind.full_control();
        }
        Grantee::Account(id) => translator.target_id(id).map(Grantee::Account),
        group => Some(group.clone()),
    };
    let losses = fit.losses.iter().filter(|loss| loss.grantee == *grantee);
    let mut causes = losses.map(|loss| loss.cause);
    match counterpart {
        _ if causes.any(|cause| matches!(cause, Cause::Unmapped | Cause::OtherUsers)) => {
            fit.acl.granted(&Grantee::Everyone) & asked
        }
        Some(other) => fit.acl.granted(&other) | (fit.acl.allows(&other) & asked),
        None => Capabilities::empty(),
    }
}

fn as_caller_knows(translator: AclTranslator<'_>, grantee: Grantee) -> Grantee {
    match grantee {
        Grantee::Account(id) => Grantee::Account(translator.shown_id(&id).into_owned()),
        group => group,
    }
}

fn optional_names<S: Serializer>(held: &Option<Capabilities>, to: S) -> Result<S::Ok, S::Error> {
    match held {
        Some(held) => names(held, to),
        None => to.serialize_none(),
    }
}

fn kind_of<S: Serializer>(grantee: &Grantee, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(match grantee {
        Grantee::Owner => "owner",
        Grantee::BucketOwner => "bucket-owner",
        Grantee::Everyone => "everyone",
        Grantee::SignedIn => "signed-in",
        Grantee::LogDelivery => "log-delivery",
        Grantee::Account(_) => "account",
        Grantee::Other(_) => "other",
    })
}
