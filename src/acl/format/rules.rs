//! The questions that each vendor's `acl.rs` answers.

use std::borrow::Cow;

use crate::acl::{Acl, Capabilities, Grantee, Inheritance, ResourceKind, Vocabulary};

/// What a vendor's ACLs mean, and how they are spelled.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    pub(crate) vocabulary: &'static Vocabulary,
    pub(crate) inheritance: Inheritance,
    /// The bucket's owner owns every object and always has full control. Otherwise an object is its
    /// uploader's, and an owner holds only what the ACL says.
    pub(crate) bucket_owner_owns_all: bool,
    /// The ACL of a key that ends in a slash also rules the inheriting objects under it.
    pub(crate) directories_inherit: bool,
    /// A `PUT ?acl` with neither headers nor body restores the default.
    pub(crate) empty_request_resets: bool,
    /// A bucket policy can enforce what these ACLs cannot.
    pub(crate) has_policy: bool,
    /// The elements of a bucket's `?publicAccessBlock` document. Empty if the vendor has none.
    pub(crate) public_access_flags: &'static [&'static str],
    /// A store keeps the grants as they were listed: in order, with repeats, and with no grant
    /// added for the owner.
    pub(crate) keeps_grant_list: bool,
    pub(crate) bucket_canned: &'static [Canned],
    pub(crate) object_canned: &'static [Canned],
    /// Each group's spellings. The first is the one written.
    pub(crate) groups: &'static [(Grantee, &'static str)],
    pub(crate) ids: Ids,
    pub(crate) headers: HeaderStyle,
    pub(crate) document: XmlStyle,
    pub(crate) uploads: Uploads,
}

impl Rules {
    pub(crate) fn canned(&self, kind: ResourceKind) -> &'static [Canned] {
        kind.choose(self.bucket_canned, self.object_canned)
    }

    pub(crate) fn canned_header(&self, kind: ResourceKind) -> &'static str {
        kind.choose(self.headers.bucket_canned, self.headers.object_canned)
    }

    /// Whether a header sets an ACL in this spelling.
    pub(crate) fn is_acl_header(&self, name: &str) -> bool {
        name == self.headers.bucket_canned
            || name == self.headers.object_canned
            || name.starts_with(self.headers.grant_prefix)
    }

    pub(crate) fn new_objects_inherit(&self) -> bool {
        self.inheritance != Inheritance::Never
    }

    /// Whether a new object inherits until a second call opts it out, as no header can.
    pub(crate) fn opts_out_later(&self) -> bool {
        self.inheritance == Inheritance::BesideGrants
    }

    /// Whether a store refuses a body whose `Owner` is not the owner.
    pub(crate) fn checks_owner(&self) -> bool {
        self.document.owner == OwnerElement::Checked
    }

    /// Whether a reply can say, without a synthetic id, that an object with this ACL inherits.
    pub(crate) fn can_show_inheritance(&self, acl: &Acl) -> bool {
        match self.document.inheritance {
            InheritanceStyle::Unstated => false,
            InheritanceStyle::Canned => !acl.is_shared(),
            InheritanceStyle::DeliveredElement => true,
        }
    }

    /// Whether only the owner may set an ACL, because no permission lets anyone else.
    pub(crate) fn only_owner_sets_acls(&self) -> bool {
        !self
            .vocabulary
            .bucket
            .iter()
            .any(|permission| permission.gives.contains(Capabilities::WRITE_ACL))
    }
}

/// A named ACL. Each gives the owner full control, and at most one other grant.
#[derive(Debug)]
pub(crate) struct Canned {
    pub(crate) name: &'static str,
    pub(super) grant: Option<(Grantee, Capabilities)>,
    pub(super) inherits: bool,
    /// Understood from callers, but never sent to a store.
    pub(crate) read_only: bool,
}

impl Canned {
    pub(crate) const PRIVATE: Self = Self::owner_only("private");
    pub(crate) const PUBLIC_READ: Self = Self::public("public-read", Capabilities::READ);
    pub(crate) const BUCKET_OWNER_FULL_CONTROL: Self = Self::new(
        "bucket-owner-full-control",
        Grantee::BucketOwner,
        Capabilities::OBJECT,
    );

    pub(crate) const fn public(name: &'static str, capabilities: Capabilities) -> Self {
        Self::new(name, Grantee::Everyone, capabilities)
    }

    pub(crate) const fn owner_only(name: &'static str) -> Self {
        Self {
            name,
            grant: None,
            inherits: false,
            read_only: false,
        }
    }

    pub(crate) const fn new(
        name: &'static str,
        grantee: Grantee,
        capabilities: Capabilities,
    ) -> Self {
        Self {
            name,
            grant: Some((grantee, capabilities)),
            inherits: false,
            read_only: false,
        }
    }

    pub(crate) const fn inheriting(mut self) -> Self {
        self.inherits = true;
        self
    }

    pub(crate) const fn read_only(mut self) -> Self {
        self.read_only = true;
        self
    }

    pub(crate) fn meaning(&self, kind: ResourceKind) -> Acl {
        let mut acl = Acl::private(kind);
        acl.inherits = self.inherits;
        match &self.grant {
            Some((Grantee::Other(_), held)) => {
                acl.grant(Grantee::Other(self.name.to_owned()), *held)
            }
            Some((grantee, held)) => acl.grant(grantee.clone(), *held),
            None => {}
        }
        acl
    }
}

/// How account ids are spelled.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ids {
    /// From any spelling to the config's.
    pub(crate) plain: fn(&str) -> Cow<'_, str>,
    /// From the config's spelling to that of XML.
    pub(crate) in_xml: fn(&str) -> Cow<'_, str>,
    /// An id that stands for everyone.
    pub(crate) everyone: Option<&'static str>,
    /// A grantee can be an e-mail address.
    pub(crate) emails: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct HeaderStyle {
    pub(crate) bucket_canned: &'static str,
    pub(crate) object_canned: &'static str,
    pub(crate) grant_prefix: &'static str,
    /// What a store expects around an id in a grant header.
    pub(crate) quote: &'static str,
    /// The vendor has grant headers at all.
    pub(crate) has_grants: bool,
    /// A store takes groups in grant headers.
    pub(crate) name_groups: bool,
    /// `PUT ?acl` documents all of these headers, and not only a bucket's canned one.
    pub(crate) on_acl_call: bool,
    /// Grant headers leave the owner its full control.
    pub(crate) keep_owner: bool,
    /// For a bucket's `PUT ?acl`.
    pub(crate) bucket_mixing: Mixing,
    /// For every other call.
    pub(crate) object_mixing: Mixing,
    pub(crate) with_body: Conflict,
}

impl HeaderStyle {
    pub(super) fn outrank_body(&self, canned: bool) -> bool {
        match self.with_body {
            Conflict::Refused => false,
            Conflict::CannedWins => canned,
            Conflict::HeadersWin => true,
        }
    }
}

/// What a canned header and grant headers mean together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mixing {
    Refused,
    Union,
    GrantsWin,
}

/// What headers and a body mean together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Conflict {
    Refused,
    CannedWins,
    HeadersWin,
}

/// The shape of the ACL as XML.
#[derive(Clone, Copy, Debug)]
pub(crate) struct XmlStyle {
    pub(crate) namespace: Option<&'static str>,
    pub(crate) grants: GrantStyle,
    pub(crate) owner: OwnerElement,
    pub(crate) inheritance: InheritanceStyle,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum GrantStyle {
    /// A grantee has an `xsi:type`, and a group is a `URI`.
    Typed,
    /// A grantee has no type and no display name, and a group is a `Canned` element.
    Bare,
    /// A request has no body, and a reply's one `Grant` holds a canned name.
    CannedName,
}

/// How a document says that an object inherits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum InheritanceStyle {
    Unstated,
    /// By the inheriting canned ACL: as the `Grant` if that is a name, and else as a reply header.
    Canned,
    /// By `Delivered` elements: one on an object, and one in each grant of a bucket.
    DeliveredElement,
}

/// What a store makes of the `Owner` in a request body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OwnerElement {
    /// It refuses the request unless this is the owner.
    Checked,
    /// It is meant to be the owner, but no check is documented.
    Required,
    Ignored,
}

/// Which of a vendor's creating calls take an ACL.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Uploads {
    pub(crate) acl_on_create_bucket: bool,
    /// A multipart upload's ACL comes with its completion, and not with its initiation.
    pub(crate) acl_on_complete: bool,
    /// `PUT ?acl` on a missing bucket creates it.
    pub(crate) acl_call_creates_bucket: bool,
}
