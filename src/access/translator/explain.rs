//! Says why something cannot be carried, and which setting would help.

use super::AclTranslator;
use crate::acl::{Cause, Exposure, Grantee, Inheritance, Loss, ResourceKind};
use crate::config::EnforceWith;
use crate::error::Error;

impl AclTranslator<'_> {
    /// Why the target will not give what was lost, as a clause.
    pub(crate) fn reason(&self, kind: ResourceKind, loss: &Loss) -> String {
        let (caller, target) = (self.caller.title, self.target.store_dialect().title);
        match loss.cause {
            Cause::Unmapped => format!(
                "no account in the config ties this grantee to one on {:?}",
                self.target.name
            ),
            Cause::OtherUsers => {
                format!(
                    "that would let in the users of {:?}, not those of {:?}",
                    self.target.name, self.route.from.name
                )
            }
            Cause::NoGrantee | Cause::NoPermission if !self.target.enforce_with.uses_acls() => {
                "a bucket policy cannot grant just that".to_owned()
            }
            Cause::NoGrantee => format!("{target} ACLs cannot name such a grantee"),
            Cause::NoPermission => format!("no {target} {kind} ACL can grant that"),
            Cause::Bundled { permission, extra } => {
                format!(
                    "on {target}, {} would also let them {}",
                    permission.name,
                    extra.describe(kind)
                )
            }
            Cause::Unconfirmed(permission) => {
                format!(
                    "{target} does not rule out that {} on a bucket also reaches its private objects or their ACLs",
                    permission.name
                )
            }
            Cause::BlocksInheritance => format!(
                "on {target} a directory that does not inherit also keeps the bucket's grants from the keys under it"
            ),
            Cause::NotEnforced => format!(
                "{target} does not enforce a bucket's grants as they are written: they open every object, private ones too, or nothing"
            ),
            Cause::NoObjectAcls => format!("{target} has no ACLs on objects"),
            Cause::Inheritance => format!(
                "on {target}, an object with grants of its own no longer inherits its bucket's"
            ),
            Cause::Directory if self.caller.acl.directories_inherit => {
                format!(
                    "on {caller} the grant also reaches the keys under this directory, and on {target} it cannot"
                )
            }
            Cause::Directory => {
                format!("on {target} the grant would also reach the keys under this directory")
            }
        }
    }

    /// The change to the config that would carry what was lost, if there is one.
    pub(crate) fn fix(&self, kind: ResourceKind, loss: &Loss) -> Option<String> {
        let cloud = &self.target.name;
        let with_policy = self.support_with(EnforceWith::AclAndPolicy);
        match (loss.cause, &loss.grantee) {
            (Cause::Unmapped, Grantee::Account(_)) => Some(format!(
                "add an account with its ids on {:?} and {cloud:?}",
                self.route.from.name
            )),
            (Cause::Unmapped, grantee) if self.is_email(grantee) => Some(format!(
                "set `email` on an account that has an id on {cloud:?}"
            )),
            (Cause::OtherUsers, _) if self.support().vocabulary.names(&Grantee::SignedIn) => {
                Some("set map_signed_in_users = true on the route".to_owned())
            }
            (Cause::NoPermission | Cause::NoGrantee, grantee)
                if self.target.store_dialect().enforces_with_policy()
                    && self.target.enforce_with != EnforceWith::AclAndPolicy
                    && with_policy.hold(kind, grantee, loss.capabilities) == loss.capabilities =>
            {
                Some(format!(
                    "set enforce_with = \"acl-and-policy\" on cloud {cloud:?}"
                ))
            }
            _ => None,
        }
    }

    pub(super) fn refuse_losses(&self, kind: ResourceKind, losses: &[Loss]) -> Error {
        let mut message = format!("{} cannot hold all of this ACL.", self.place());
        for loss in losses.iter().take(MAX_EXPLAINED) {
            let asked = match loss.cause {
                Cause::BlocksInheritance => "is for this key alone".to_owned(),
                _ => format!("lets {} {}", loss.grantee, loss.capabilities.describe(kind)),
            };
            message += &format!(" It {asked}, but {}", self.reason(kind, loss));
            match self.fix(kind, loss) {
                Some(fix) => message += &format!("; to carry this, {fix}."),
                None => message.push('.'),
            }
        }
        if losses.len() > MAX_EXPLAINED {
            message += &format!(
                " {} more grants are affected.",
                losses.len() - MAX_EXPLAINED
            );
        }
        message += " To apply the rest, set on_loss = \"narrow\" on the route.";
        match losses
            .iter()
            .find_map(|loss| self.unknown_grantee_code(loss))
        {
            Some(code) => Error::bad_request(code, message).into_acl_refusal(),
            None => Error::untranslatable(message),
        }
    }

    /// Between S3 and S3, a grantee that the config does not know gets the store's own error code.
    fn unknown_grantee_code(&self, loss: &Loss) -> Option<&'static str> {
        let is_s3 = self.caller.acl.keeps_grant_list && self.caller == self.target.store_dialect();
        match &loss.grantee {
            _ if !is_s3 || loss.cause != Cause::Unmapped => None,
            Grantee::Account(_) => Some("InvalidArgument"),
            grantee if self.is_email(grantee) => Some("UnresolvableGrantByEmailAddress"),
            _ => None,
        }
    }

    fn is_email(&self, grantee: &Grantee) -> bool {
        let canned = self.caller.acl.canned(ResourceKind::Object);
        self.caller.acl.ids.emails
            && matches!(grantee, Grantee::Other(name) if canned.iter().all(|it| it.name != name))
    }

    pub(crate) fn refuse_exposure(&self, exposure: &Exposure) -> Error {
        let target = self.target.store_dialect().title;
        let why = match self.support().inheritance {
            Inheritance::Always => format!("on {target} every object follows its bucket"),
            _ => format!(
                "on {target} a new object follows its bucket until a second call opts it out"
            ),
        };
        let harm = match exposure {
            Exposure::Now {
                grantee,
                capabilities,
            } => {
                let grantee = match grantee {
                    Grantee::Account(id) => Grantee::Account(self.shown_id(id).into_owned()),
                    group => group.clone(),
                };
                format!(
                    "this bucket would let {grantee} {}",
                    capabilities.describe(ResourceKind::Object)
                )
            }
            Exposure::Later => "a later grant on the bucket would expose it".to_owned(),
        };
        self.refuse_widening(&format!("keep this object private: {why}, and {harm}"))
    }

    pub(super) fn refuse_directory(&self) -> Error {
        self.refuse_widening(&format!(
            "hold this ACL: on {} it keeps the bucket's grants from the keys under this directory, and on {} they would still get them",
            self.caller.title, self.target.store_dialect().title
        ))
    }

    fn refuse_widening(&self, what: &str) -> Error {
        Error::untranslatable(format!(
            "{} cannot {what}. No setting allows more access than was asked for.",
            self.place()
        ))
    }

    fn place(&self) -> String {
        format!(
            "Cloud {:?} ({})",
            self.target.name,
            self.target.store_dialect().title
        )
    }
}

/// One SDK reads only the first 4 KiB of an error.
const MAX_EXPLAINED: usize = 5;
