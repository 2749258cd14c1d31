//! Reads and writes ACLs in any vendor's spelling, driven by that vendor's [`Rules`].

use http::{HeaderMap, HeaderName, HeaderValue};

use crate::acl::{
    Acl, Capabilities, CreateOperation, Entry, Grantee, Inheritance, Permission, Permissions,
    ResourceKind,
};
use crate::error::Error;

mod headers;
mod rules;
mod xml;

pub(crate) use rules::{
    Canned, Conflict, GrantStyle, HeaderStyle, Ids, InheritanceStyle, Mixing, OwnerElement, Rules,
    Uploads, XmlStyle,
};

impl Rules {
    /// What a `PUT ?acl` means, by the vendor's own precedence between headers and body.
    pub(crate) fn read_request(
        &self,
        kind: ResourceKind,
        headers: &HeaderMap,
        body: &[u8],
    ) -> Result<Acl, Error> {
        self.check_has_acl(kind)?;
        let mixing = kind.choose(self.headers.bucket_mixing, self.headers.object_mixing);
        let has_body = !body.trim_ascii().is_empty();
        let stated = self.stated(kind, headers)?;

        match (stated.is_empty(), has_body) {
            (true, true) => self.read_body(kind, body),
            (true, false) if self.empty_request_resets => Ok(self.unstated(kind)),
            (true, false) => Err(Error::bad_request(
                "MissingSecurityHeader",
                format!(
                    "the request states no ACL: send one, such as `{}: private`",
                    self.canned_header(kind)
                ),
            )),
            (false, true) if !self.headers.outrank_body(stated.canned.is_some()) => {
                Err(Error::bad_request(
                    "UnexpectedContent",
                    "the ACL is given both in headers and in the body; send only one",
                ))
            }
            (false, _) => self.interpret(kind, stated, mixing),
        }
    }

    /// The ACL that a caller's `operation` sets, if it sets one. Where the vendor's manual gives the
    /// call no ACL, the headers grant nothing.
    pub(crate) fn read_create_acl(
        &self,
        operation: CreateOperation,
        kind: ResourceKind,
        headers: &HeaderMap,
    ) -> Result<Option<Acl>, Error> {
        let on_complete = self.uploads.acl_on_complete;
        match operation {
            CreateOperation::CreateBucket if !self.uploads.acl_on_create_bucket => Ok(None),
            CreateOperation::CompleteMultipart if !on_complete => Ok(None),
            // `private` is still obeyed, since ignoring it could publish the object.
            CreateOperation::InitiateMultipart if on_complete => {
                let stated = self.read_create_headers(kind, headers)?;
                Ok(stated.filter(|acl| !acl.is_shared()))
            }
            _ => self.read_create_headers(kind, headers),
        }
    }

    /// The ACL in the headers of a call that creates a bucket or an object, if it states one.
    pub(crate) fn read_create_headers(
        &self,
        kind: ResourceKind,
        headers: &HeaderMap,
    ) -> Result<Option<Acl>, Error> {
        let stated = self.stated(kind, headers)?;
        if stated.is_empty() {
            return Ok(None);
        }
        // Tools send `private` unasked, so it must pass even where objects have no ACLs.
        let is_private = stated.canned == Some(Canned::PRIVATE.name) && stated.grants.is_empty();
        if is_private && self.check_has_acl(kind).is_err() {
            return Ok(None);
        }
        self.check_has_acl(kind)?;
        self.interpret(kind, stated, self.headers.object_mixing)
            .map(Some)
    }

    /// `acl` as the headers or the body of a `PUT ?acl`. `None` if that takes an owner, of the
    /// resource or of its bucket, whom `acl` does not name.
    pub(crate) fn write_request(&self, acl: &Acl) -> Option<Spelling> {
        let is_object = acl.kind == ResourceKind::Object;
        let unnamed = acl.owner().is_none() || !acl.granted(&Grantee::BucketOwner).is_empty();
        // Only the canned header is documented to decide whether such an object inherits.
        let needs_headers = self.document.grants == GrantStyle::CannedName
            || (is_object && self.inheritance == Inheritance::InsteadOfGrants)
            || self.original_canned(acl).is_some();
        if !needs_headers && !unnamed {
            return Some(Spelling::Body(self.write_body(acl)));
        }
        if !self.headers.on_acl_call && (is_object || self.write_canned(acl).is_none()) {
            return None;
        }
        self.write_lines(acl).map(Spelling::Headers)
    }

    /// What a new bucket or object gets when no ACL is stated.
    pub(crate) fn unstated(&self, kind: ResourceKind) -> Acl {
        let mut acl = self.complete(Acl::private(kind));
        acl.inherits = kind == ResourceKind::Object && self.new_objects_inherit();
        acl
    }

    /// Whether a new bucket or object gets just this ACL when none is stated.
    pub(crate) fn is_unstated(&self, acl: &Acl) -> bool {
        let owner_only = acl
            .grants()
            .eq([(&Grantee::Owner, acl.kind.full_control())]);
        let lists_more = acl.original_grants().is_some_and(|grants| grants.len() > 1);
        ((owner_only && !lists_more) || (self.bucket_owner_owns_all && !acl.is_shared()))
            && acl.inherits == (acl.kind == ResourceKind::Object && self.new_objects_inherit())
    }

    /// Fails for objects where the vendor has ACLs on buckets only.
    pub(crate) fn check_has_acl(&self, kind: ResourceKind) -> Result<(), Error> {
        if self.vocabulary.permissions(kind).is_empty() {
            Err(Error::bad_request(
                "InvalidRequest",
                "objects have no ACLs in this dialect: every object follows its bucket's ACL",
            ))
        } else {
            Ok(())
        }
    }

    /// Adds what the owners hold whatever an ACL says, and the inheritance that a synthetic id states.
    fn complete(&self, mut acl: Acl) -> Acl {
        if acl.kind == ResourceKind::Object && acl.is_shared() {
            acl.inherits |= !acl.revoke_account(Entry::INHERIT).is_empty();
        }
        if self.bucket_owner_owns_all {
            acl.give_owner_full_control();
            if acl.kind == ResourceKind::Object {
                acl.grant(Grantee::BucketOwner, Capabilities::OBJECT);
            }
        }
        acl
    }

    /// The grantee that an id stands for. A synthetic id is left for the route to resolve.
    fn account(&self, id: &str) -> Grantee {
        if self.ids.everyone == Some(id) {
            Grantee::Everyone
        } else {
            Grantee::Account((self.ids.plain)(id).into_owned())
        }
    }

    fn group(&self, name: &str) -> Option<Grantee> {
        self.groups
            .iter()
            .find(|(_, spelling)| *spelling == name)
            .map(|(group, _)| group.clone())
    }

    fn group_name(&self, group: &Grantee) -> Option<&'static str> {
        self.groups
            .iter()
            .find(|(other, _)| other == group)
            .map(|(_, spelling)| *spelling)
    }

    fn permission(
        &self,
        kind: ResourceKind,
        name: &str,
        delivered: bool,
    ) -> Option<&'static Permission> {
        let all = self.vocabulary.permissions(kind).iter();
        let named = all.filter(|permission| permission.name == name);
        // `Delivered` changes nothing on a permission that has no such variant.
        named.min_by_key(|permission| permission.delivered != delivered)
    }

    /// Keeps the list of grants with the ACL that they make, where the vendor would.
    fn with_grants(&self, mut acl: Acl, grants: Vec<(Grantee, &'static Permission)>) -> Acl {
        if self.keeps_grant_list && !grants.is_empty() {
            acl.original.get_or_insert_default().grants = grants.clone();
        }
        for (grantee, permission) in grants {
            acl.grant(grantee, permission.gives);
        }
        acl
    }

    /// Each of `grants` as permissions, or the list that `acl` was written with.
    fn spell_all<'a>(
        &self,
        acl: &'a Acl,
        grants: impl IntoIterator<Item = (&'a Grantee, Capabilities)>,
    ) -> Vec<(&'a Grantee, &'static Permission)> {
        if let Some(original) = acl.original_grants().filter(|_| self.keeps_grant_list) {
            return Vec::from_iter(original.iter().map(|(grantee, it)| (grantee, *it)));
        }
        let mut spelled = Vec::new();
        for (grantee, held) in grants {
            let permissions = self.spell(acl.kind, grantee, held);
            spelled.extend(permissions.iter().map(|permission| (grantee, *permission)));
        }
        spelled
    }

    /// The permissions that spell one grant.
    fn spell(&self, kind: ResourceKind, grantee: &Grantee, held: Capabilities) -> Permissions {
        let permissions = self.vocabulary.permissions(kind);
        let full_control = permissions
            .iter()
            .find(|permission| permission.is_full_control());
        match grantee {
            _ if grantee.is_owner() && self.bucket_owner_owns_all => {
                full_control.into_iter().collect()
            }
            Grantee::Everyone => self.vocabulary.spell_out(kind, held),
            // Such an id says what it holds, and its permission is only the closest there is.
            Grantee::Account(id) if id.starts_with(Entry::PREFIX) => {
                let mut spelled = self.vocabulary.spell(kind, held);
                if spelled.is_empty() {
                    spelled.extend(
                        permissions
                            .iter()
                            .find(|permission| permission.gives.intersects(held))
                            .or(permissions.first()),
                    );
                }
                spelled
            }
            _ => self.vocabulary.spell(kind, held),
        }
    }
}

/// An ACL ready to be sent to a store.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Spelling {
    Headers(Vec<(HeaderName, HeaderValue)>),
    Body(String),
}

/// The most grants in one ACL. Vendors that state a limit all state this one.
pub(crate) const MAX_GRANTS: usize = 100;
