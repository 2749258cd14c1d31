//! A vendor's language for the policies of users, roles, sessions and buckets, as data.
//! `config::policy` reads and judges all of them.

use std::borrow::Cow;

use super::OperationName;
use crate::wire::xml::Element;

#[derive(Debug)]
pub(crate) struct Grammar {
    pub(crate) versions: &'static [&'static str],
    /// In characters, white space aside.
    pub(crate) max_length: usize,
    /// Whether the last of two equal names in an object counts. Otherwise they are an error.
    pub(crate) keeps_last_duplicate: bool,

    /// What the name of an action on an object may start with.
    pub(super) object_prefixes: &'static [&'static str],
    pub(super) bucket_prefixes: &'static [&'static str],
    /// The first table that has an operation gives its actions. Any one of them allows it.
    pub(super) actions: &'static [&'static [Action]],
    /// The actions that differ when a version is named. `None` if they are not known.
    pub(super) version_actions: Option<&'static [Action]>,
    pub(crate) actions_ignore_case: bool,
    /// Whether every ACL on an upload needs the action that sets ACLs. Otherwise one that shares
    /// nothing does not, and neither does one that the allowing statement tests.
    pub(crate) any_acl_needs_action: bool,
    /// How the headers start, after the vendor's prefix, that need an action which no table has.
    pub(crate) privileged_headers: &'static [&'static str],

    /// Each way to write a resource: the fields before its `bucket/key`.
    pub(crate) resources: &'static [&'static [Field]],
    /// Turns an older spelling into `bucket/key`.
    pub(crate) plain_path: fn(&str) -> Cow<'_, str>,
    /// Whether a bucket is written `bucket/`, and a listing `bucket/prefix`.
    pub(crate) bucket_is_prefix: bool,
    /// Whether `?` stands for one character.
    pub(crate) has_single_wildcard: bool,
    pub(crate) resource_is_optional: bool,

    pub(crate) operators: &'static [&'static [(&'static str, Operator)]],
    /// The ending that makes an operator hold when its key is absent.
    pub(crate) if_exists: &'static str,
    /// What the name of a condition's key may start with.
    pub(crate) key_prefixes: &'static [&'static str],
    pub(crate) keys: &'static [(&'static str, Fact)],
    /// Whether a negated operator holds when its key is absent. `None` if that is not known.
    pub(crate) negation_holds_if_absent: Option<bool>,
    /// Whether a condition writes a parameter's value percent-encoded.
    pub(crate) encodes_parameters: bool,

    /// The principals that stand for every caller.
    pub(crate) everyone: &'static [&'static str],
    pub(crate) empty_principal_is_everyone: bool,
    /// Whether a principal may stand beside the statements, and in a policy that has no use for one.
    pub(crate) has_loose_principal: bool,
    /// Whether a principal that is only a number may be a user's.
    pub(crate) has_bare_user_ids: bool,
    pub(crate) spared: Spared,
    /// Whether a call that a session policy does not allow is judged as anonymous. One that a
    /// user's or a role's policy does not allow always is.
    pub(crate) session_falls_back: bool,
    pub(crate) referers: RefererHabits,
}

impl Grammar {
    /// The actions of an operation, without their prefix. There are none if it is not known.
    pub(crate) fn actions_of(
        &self,
        operation: OperationName,
        has_version: bool,
    ) -> impl Iterator<Item = &'static str> + use<> {
        let has = move |(_, operations): &&Action| operations.contains(&operation);
        let table = match self.version_actions.filter(|_| has_version) {
            Some(table) if table.iter().any(|row| has(&row)) => Some(table),
            None if has_version => None,
            _ => (self.actions.iter().copied()).find(|table| table.iter().any(|row| has(&row))),
        };
        let rows = table.unwrap_or_default().iter();
        rows.filter(has).map(|(name, _)| *name)
    }

    pub(crate) fn prefixes_of(&self, operation: OperationName) -> &'static [&'static str] {
        if operation.is_on_bucket() {
            self.bucket_prefixes
        } else {
            self.object_prefixes
        }
    }
}

/// An action's name, and the operations that it allows.
pub(super) type Action = (&'static str, &'static [OperationName]);

/// A part of a resource's name, between colons.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Field {
    Word(&'static str),
    Ignored,
    Region,
    /// The id of the account that owns the bucket.
    Owner,
    /// After this text, the number that the names of the owner's buckets end in.
    BucketSuffix(&'static str),
    /// `bucket` or `object`.
    Kind,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Operator {
    Is(Comparison),
    IsNot(Comparison),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    EqualInAnyCase,
    Like,
    InNetwork,
    /// Numbers and dates.
    Same,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Absent,
}

/// What a condition can ask about a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fact {
    Address,
    IsSecure,
    Time,
    Version,
    ContentLength,
    CannedAcl,
    Header(&'static str),
    /// By its name after the vendor's prefix.
    VendorHeader(&'static str),
    Parameter(&'static str),
}

/// Whom a bucket's `Deny` for everyone does not reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Spared {
    Nobody,
    /// The owner's own keys, if the statement has no condition.
    OwnerWithoutCondition,
    /// A signed request, which passes on its signer's rights.
    Signed,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct RefererHabits {
    pub(crate) scope: RefererScope,
    /// Whether `*.example.com` also matches `example.com`, and a blocked host any that starts with it.
    pub(crate) matches_loosely: bool,
    /// Reads a bucket's `?referer` document, where the vendor has one.
    pub(crate) read: Option<fn(&Element) -> RefererSetting>,
}

/// The requests whose Referer is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum RefererScope {
    Anonymous,
    /// Also presigned URLs and signed forms.
    Links,
    All,
}

impl RefererScope {
    /// As the config spells them.
    pub(crate) const NAMES: [(&str, Self); 3] = [
        ("anonymous", Self::Anonymous),
        ("links", Self::Links),
        ("all", Self::All),
    ];
}

/// A bucket's Referer rules at its vendor.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct RefererSetting {
    pub(crate) allowed: Vec<String>,
    pub(crate) blocked: Vec<String>,
    pub(crate) refuses_empty: bool,
    /// `None` for the vendor's usual scope.
    pub(crate) scope: Option<RefererScope>,
}

/// The texts in a list of a `?referer` document.
pub(super) fn entries(root: &Element, list: &str) -> Vec<String> {
    let texts = root.all(list).flat_map(|list| &list.children);
    let texts = texts.map(|entry| entry.text.trim().to_owned());
    texts.filter(|text| !text.is_empty()).collect()
}

/// What comes before the slash in the last part of a user's name, at any vendor.
pub(crate) const USER_KINDS: &[&str] = &["user", "uin"];
pub(crate) const ROLE_KINDS: &[&str] = &["role", "roleName", "assumed-role", "agency"];
/// The kinds of principal that no caller of the gateway is.
pub(crate) const SERVICE_PRINCIPALS: &[&str] = &["service", "federated"];
/// The value that matches an absent key.
pub(crate) const NULL: &str = "${null}";
/// The canned ACLs that share nothing that an upload with no ACL would not.
pub(crate) const UNSHARED_ACLS: &[&str] = &["private", "default"];
