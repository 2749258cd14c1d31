//! The one evaluator of policies, in any vendor's language. It only ever takes rights away: what it
//! cannot judge never allows, and in a `Deny` it denies.

use std::ops::Not;

use self::action::{Action, Actions};
use self::condition::Condition;
use self::principal::Principals;
use self::resource::Resources;
use crate::dialect::OperationName;
use crate::dialect::policy::{Grammar, Spared};

mod action;
mod condition;
mod equivalent;
mod facts;
mod json;
mod parse;
mod principal;
mod referer;
mod resource;
#[cfg(test)]
mod tests;
mod wildcard;

pub(crate) use facts::Facts;
pub(crate) use parse::{PolicyError, Subject};
pub(crate) use principal::{Name, Party};
pub(crate) use referer::RefererRules;

#[derive(Debug)]
pub(crate) struct Policy {
    grammar: &'static Grammar,
    /// Every action that the grammar has a name for.
    known: Actions,
    statements: Vec<Statement>,
}

impl Policy {
    /// Judges a request as the policy of a user, a role or a session.
    pub(crate) fn judge(&self, request: &Request<'_>) -> Verdict<'_> {
        let action = request.action();
        if !self.known.contains(action) {
            return Verdict::NoAction;
        }
        let (path, mut verdict) = (request.path(), Verdict::NotAllowed);
        for statement in &self.statements {
            if !statement.actions.contains(action) && !statement.allows_acl_of(request) {
                continue;
            }
            let truth = statement.resources.contain(self.grammar, request, &path);
            match (statement.effect, statement.holds_if(truth, request)) {
                (Effect::Deny, Truth::Yes | Truth::Unknown) => return Verdict::Denied(statement),
                (Effect::Allow, Truth::Yes) => verdict = Verdict::Allowed,
                _ => {}
            }
        }
        verdict
    }

    /// The statement of a bucket's policy that denies a request. `party` is `None` if it is anonymous.
    pub(crate) fn denial(
        &self,
        request: &Request<'_>,
        party: Option<&Party<'_>>,
    ) -> Option<&Statement> {
        let path = request.path();
        self.denying().find(|statement| {
            let truth = self.covers(statement, request, &path);
            statement.holds_if(truth, request) != Truth::No && self.reaches(statement, party)
        })
    }

    pub(crate) fn statements(&self) -> &[Statement] {
        &self.statements
    }

    pub(crate) fn denying(&self) -> impl Iterator<Item = &Statement> {
        self.statements
            .iter()
            .filter(|it| it.effect == Effect::Deny)
    }

    /// Whether some `Deny` treats the bucket's owner and other accounts differently.
    pub(crate) fn depends_on_owner(&self) -> bool {
        self.denying()
            .any(|it| self.spared_by(it) != Spared::Nobody)
    }

    /// Whether a statement of a bucket's policy is about a request's action and resource.
    fn covers(&self, statement: &Statement, request: &Request<'_>, path: &str) -> Truth {
        let action = request.action();
        let has_action = if self.known.contains(action) {
            statement.actions.contains(action)
        } else if request.operation.is_preflight() {
            false
        } else if request.is_read && !request.key.is_empty() {
            let read = Action::new(OperationName::GetObject, false);
            statement.has_other_actions || statement.actions.contains(read)
        } else {
            // It may do anything, to any key.
            return Truth::Unknown;
        };
        if !has_action {
            return Truth::No;
        }
        statement.resources.contain(self.grammar, request, path)
    }

    fn reaches(&self, statement: &Statement, party: Option<&Party<'_>>) -> bool {
        let is_spared = party.is_some_and(|party| match self.spared_by(statement) {
            Spared::Nobody => false,
            Spared::OwnerWithoutCondition => party.is_owner == Some(true) && party.is_account_key(),
            Spared::Signed => party.is_owner != Some(false),
        });
        statement.principals.contain(self.grammar, party, is_spared) != Truth::No
    }

    fn spared_by(&self, statement: &Statement) -> Spared {
        match self.grammar.spared {
            _ if !statement.principals.is_everyone() => Spared::Nobody,
            Spared::OwnerWithoutCondition if !statement.conditions.is_empty() => Spared::Nobody,
            spared => spared,
        }
    }
}

/// One action on one resource, in the caller's terms.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request<'a> {
    pub(crate) operation: OperationName,
    /// The call whose canned ACL this request stands for, if a test of that ACL can allow it.
    pub(crate) acl_of: Option<OperationName>,
    /// Whether its method changes nothing.
    pub(crate) is_read: bool,
    /// Empty for a call on the service.
    pub(crate) bucket: &'a str,
    pub(crate) key: &'a str,
    pub(crate) version: Option<&'a str>,
    pub(crate) facts: &'a Facts<'a>,
}

impl Request<'_> {
    fn action(&self) -> Action {
        Action::new(self.operation, self.version.is_some())
    }

    fn path(&self) -> String {
        match self.key {
            "" => self.bucket.to_owned(),
            key => [self.bucket, "/", key].concat(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Verdict<'p> {
    Allowed,
    NotAllowed,
    /// The vendor's action for the operation is not known.
    NoAction,
    Denied(&'p Statement),
}

#[derive(Debug)]
pub(crate) struct Statement {
    /// Its number, and its `Sid` if it has one.
    pub(crate) label: String,
    pub(crate) effect: Effect,
    principals: Principals,
    actions: Actions,
    /// Whether it may also mean an action that the grammar lacks.
    has_other_actions: bool,
    resources: Resources,
    conditions: Vec<Condition>,
}

impl Statement {
    /// The conditions and resources that the gateway can never judge, as the policy writes them.
    pub(crate) fn doubts(&self) -> impl Iterator<Item = &str> {
        let conditions = self.conditions.iter().filter_map(Condition::doubt);
        conditions.chain(self.resources.doubts())
    }

    /// Adds the conditions to what is `known` of the rest.
    fn holds_if(&self, known: Truth, request: &Request<'_>) -> Truth {
        if known == Truth::No {
            return known;
        }
        let conditions = self.conditions.iter().map(|it| it.holds(request));
        conditions.fold(known, Truth::min)
    }

    /// Whoever allows an upload on a condition about its ACL has allowed that ACL.
    fn allows_acl_of(&self, request: &Request<'_>) -> bool {
        request.acl_of.is_some_and(|operation| {
            self.effect == Effect::Allow
                && self.actions.contains(Action::new(operation, false))
                && self.conditions.iter().any(Condition::tests_acl)
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    Allow,
    Deny,
}

/// In this order, "and" is the lesser of two and "or" is the greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Truth {
    No,
    Unknown,
    Yes,
}

impl Truth {
    fn any(truths: impl Iterator<Item = Self>) -> Self {
        truths.fold(Self::No, Self::max)
    }
}

impl From<bool> for Truth {
    fn from(is_true: bool) -> Self {
        if is_true { Self::Yes } else { Self::No }
    }
}

impl Not for Truth {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::No => Self::Yes,
            Self::Unknown => Self::Unknown,
            Self::Yes => Self::No,
        }
    }
}
