//! Whom a statement of a bucket's policy is about.

use super::Truth;
use crate::config::Identity;
use crate::dialect::policy::{Grammar, ROLE_KINDS, USER_KINDS};

/// Who has signed a request.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Party<'a> {
    /// The account, as the caller's cloud knows it.
    pub(crate) identity: &'a Identity,
    /// A user's name and id, as far as the config gives them.
    pub(crate) user: Option<[Option<&'a str>; 2]>,
    pub(crate) role: Option<&'a str>,
    pub(crate) is_temporary: bool,
    /// Whether the account owns the bucket. `None` if the config does not say.
    pub(crate) is_owner: Option<bool>,
}

impl Party<'_> {
    pub(super) fn is_account_key(&self) -> bool {
        self.user.is_none() && !self.is_temporary
    }

    /// Whether it is the user with this name or id. A user's sessions do not escape a `Deny` for
    /// that user, nor share an exception.
    fn is_user(&self, text: &str) -> Truth {
        let Some([name, id]) = self.user else {
            return Truth::from(text == "*").min(Truth::Unknown);
        };
        let is_named = |own: &str| own.eq_ignore_ascii_case(text);
        let is_named = text == "*" || [name, id].into_iter().flatten().any(is_named);
        let comparable = if is_id(text) { id } else { name };
        if is_named && !self.is_temporary {
            Truth::Yes
        } else if is_named || comparable.is_none() || text.contains('*') {
            Truth::Unknown
        } else {
            Truth::No
        }
    }

    fn is_role(&self, text: &str) -> Truth {
        let Some(role) = self.role else {
            return Truth::No;
        };
        let is_named = text.split('/').any(|it| it.eq_ignore_ascii_case(role));
        if role.eq_ignore_ascii_case(text) && self.user.is_none() {
            Truth::Yes
        } else if is_named || is_id(text) || text.contains('*') {
            Truth::Unknown
        } else {
            Truth::No
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Principals {
    pub(super) has_everyone: bool,
    pub(super) named: Vec<String>,
    /// Whether the statement is about all but these.
    pub(super) is_negated: bool,
}

impl Principals {
    pub(super) fn is_everyone(&self) -> bool {
        self.has_everyone && !self.is_negated
    }

    /// A party that `is_spared` does not count among everyone.
    pub(super) fn contain(
        &self,
        grammar: &Grammar,
        party: Option<&Party<'_>>,
        is_spared: bool,
    ) -> Truth {
        let named = self
            .named
            .iter()
            .map(|text| match (party, Name::parse(text)) {
                (None, _) => Truth::No,
                (Some(party), Some(name)) => name.is(grammar, party),
                (Some(_), None) => Truth::Unknown,
            });
        let truth = Truth::any(named).max((self.has_everyone && !is_spared).into());
        if self.is_negated { !truth } else { truth }
    }
}

/// An account, or a user or role in one. Every vendor writes `…ACCOUNT:KIND/NAME`, or a bare id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Name<'a> {
    account: &'a str,
    member: Member<'a>,
}

impl<'a> Name<'a> {
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let (start, member) = text.rsplit_once(':').unwrap_or((text, "root"));
        let account = start.rsplit([':', '/']).next()?;
        let (account, member) = match member.split_once('/') {
            None if member == "root" => (account, Member::Root),
            Some((kind, name)) if USER_KINDS.contains(&kind) => match name.rsplit('/').next()? {
                // Ceph's users are accounts, and Tencent names an account as its own user.
                name if account.is_empty() || name == account => (name, Member::Root),
                name => (account, Member::User(name)),
            },
            Some((kind, name)) if ROLE_KINDS.contains(&kind) => (account, Member::Role(name)),
            _ => (account, Member::Other),
        };
        (!account.contains('*')).then_some(Self { account, member })
    }

    /// The role's name, without its path, if this is a role.
    pub(crate) fn role(self) -> Option<&'a str> {
        match self.member {
            Member::Role(path) => path.rsplit('/').next(),
            _ => None,
        }
    }

    pub(crate) fn account(self) -> &'a str {
        self.account
    }

    /// Whether this is known to belong to another account.
    pub(crate) fn is_outside(self, identity: &Identity) -> bool {
        self.is_within(identity) == Truth::No
    }

    /// Whether this is the account itself.
    pub(crate) fn is_account(self, identity: &Identity) -> bool {
        Name::all_of(identity).any(|own| own == self)
    }

    fn is(self, grammar: &Grammar, party: &Party<'_>) -> Truth {
        // Vendors differ on whether an account's name also stands for its users.
        if self.is_account(party.identity) {
            return Truth::from(party.is_account_key()).max(Truth::Unknown);
        }
        let is_within = self.is_within(party.identity);
        match self.member {
            Member::Root if grammar.has_bare_user_ids && is_within == Truth::No => {
                party.is_user(self.account)
            }
            Member::Root | Member::Other => is_within.min(Truth::Unknown),
            Member::User(text) => is_within.min(party.is_user(text)),
            Member::Role(text) => is_within.min(party.is_role(text)),
        }
    }

    /// On AWS an account has a number and a canonical id, and neither tells the other.
    fn is_within(self, identity: &Identity) -> Truth {
        let is_number = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let accounts = || Name::all_of(identity).map(|own| own.account);
        if accounts().any(|own| own == self.account) {
            Truth::Yes
        } else if !self.account.is_empty()
            && accounts().any(|own| is_number(own) == is_number(self.account))
        {
            Truth::No
        } else {
            Truth::Unknown
        }
    }

    fn all_of(identity: &'a Identity) -> impl Iterator<Item = Self> {
        let texts = [Some(&identity.id), identity.principal.as_ref()];
        texts.into_iter().flatten().filter_map(|it| Self::parse(it))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Member<'a> {
    Root,
    User(&'a str),
    Role(&'a str),
    Other,
}

/// Whether a user or a role is given by its id, and not by its name.
fn is_id(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
        || (text.len() >= 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit()))
}
