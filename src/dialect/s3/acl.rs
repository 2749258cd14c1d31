//! S3's ACLs. A bucket's grants never reach its objects.

use crate::acl::Doubt::NotEnforced;
use crate::acl::format::{
    Canned, Conflict, GrantStyle, HeaderStyle, Ids, InheritanceStyle, Mixing, OwnerElement, Rules,
    Uploads, XmlStyle,
};
use crate::acl::{Capabilities as Can, Grantee, Inheritance, Permission, Vocabulary};

pub(in crate::dialect) const RULES: Rules = Rules {
    vocabulary: &Vocabulary {
        bucket: &[
            Permission::new("READ", Can::LIST),
            Permission::new("WRITE", Can::WRITE),
            Permission::new("READ_ACP", Can::READ_ACL),
            Permission::new("WRITE_ACP", Can::WRITE_ACL),
            Permission::new("FULL_CONTROL", Can::BUCKET),
        ],
        object: &[
            Permission::new("READ", Can::READ),
            Permission::new("WRITE", Can::empty()),
            Permission::new("READ_ACP", Can::READ_OBJECT_ACL),
            Permission::new("WRITE_ACP", Can::WRITE_OBJECT_ACL),
            Permission::new("FULL_CONTROL", Can::OBJECT),
        ],
        groups: &[Grantee::Everyone, Grantee::SignedIn, Grantee::LogDelivery],
        accounts: true,
    },
    inheritance: Inheritance::Never,
    bucket_owner_owns_all: false,
    directories_inherit: false,
    empty_request_resets: false,
    has_policy: true,
    public_access_flags: &[
        "BlockPublicAcls",
        "IgnorePublicAcls",
        "BlockPublicPolicy",
        "RestrictPublicBuckets",
    ],
    keeps_grant_list: true,
    bucket_canned: &[
        Canned::PRIVATE,
        Canned::public("public-read", Can::LIST),
        Canned::public("public-read-write", Can::LIST.union(Can::WRITE)),
        Canned::new("authenticated-read", Grantee::SignedIn, Can::LIST),
        Canned::new(
            "log-delivery-write",
            Grantee::LogDelivery,
            Can::WRITE.union(Can::READ_ACL),
        ),
        Canned::new("aws-exec-read", Grantee::Other(String::new()), Can::LIST).read_only(),
        Canned::owner_only("bucket-owner-read").read_only(),
        Canned::owner_only("bucket-owner-full-control").read_only(),
    ],
    object_canned: &[
        Canned::PRIVATE,
        Canned::PUBLIC_READ,
        Canned::public("public-read-write", Can::READ).read_only(),
        Canned::new("authenticated-read", Grantee::SignedIn, Can::READ),
        Canned::new("aws-exec-read", Grantee::Other(String::new()), Can::READ).read_only(),
        Canned::new("bucket-owner-read", Grantee::BucketOwner, Can::READ),
        Canned::BUCKET_OWNER_FULL_CONTROL,
    ],
    groups: &[
        (Grantee::Everyone, ALL_USERS),
        (Grantee::SignedIn, AUTHENTICATED_USERS),
        (
            Grantee::LogDelivery,
            "http://acs.amazonaws.com/groups/s3/LogDelivery",
        ),
    ],
    ids: Ids {
        plain: |id| id.into(),
        in_xml: |id| id.into(),
        everyone: None,
        emails: true,
    },
    headers: HeaderStyle {
        bucket_canned: "x-amz-acl",
        object_canned: "x-amz-acl",
        grant_prefix: "x-amz-grant-",
        quote: "\"",
        has_grants: true,
        name_groups: true,
        on_acl_call: true,
        keep_owner: false,
        bucket_mixing: Mixing::Refused,
        object_mixing: Mixing::Refused,
        with_body: Conflict::Refused,
    },
    document: XmlStyle {
        namespace: Some(NAMESPACE),
        grants: GrantStyle::Typed,
        owner: OwnerElement::Checked,
        inheritance: InheritanceStyle::Unstated,
    },
    uploads: Uploads {
        acl_on_create_bucket: true,
        acl_on_complete: false,
        acl_call_creates_bucket: false,
    },
};

/// What the other vendors have in common. Each states its own meanings, and how else it differs.
pub(in crate::dialect) const USUAL: Rules = Rules {
    has_policy: false,
    public_access_flags: &[],
    keeps_grant_list: false,
    ids: Ids {
        emails: false,
        ..RULES.ids
    },
    headers: HeaderStyle {
        keep_owner: true,
        ..RULES.headers
    },
    document: XmlStyle {
        namespace: None,
        owner: OwnerElement::Required,
        ..RULES.document
    },
    ..RULES
};

/// A vendor's meanings, under S3's header names and in S3's document.
pub(in crate::dialect) const fn spelled_as_s3(mut rules: Rules) -> Rules {
    rules.headers.bucket_canned = RULES.headers.bucket_canned;
    rules.headers.object_canned = RULES.headers.object_canned;
    rules.headers.grant_prefix = RULES.headers.grant_prefix;
    rules.document = RULES.document;
    rules.document.owner = OwnerElement::Required;
    rules
}

impl Rules {
    /// SeaweedFS stores an object's ACL and ignores it, and a bucket's READ opens every object. So
    /// the gateway reads a bucket's grants widely and makes none, and private objects stay private.
    pub(crate) const SEAWEEDFS: Self = Self {
        vocabulary: &Vocabulary {
            bucket: &[
                Permission::new("READ", Can::LIST.union(Can::READ)).doubted(NotEnforced),
                Permission::new("WRITE", Can::WRITE).doubted(NotEnforced),
                Permission::new("READ_ACP", Can::READ_ACL).doubted(NotEnforced),
                Permission::new("WRITE_ACP", Can::WRITE_ACL).doubted(NotEnforced),
                Permission::new("FULL_CONTROL", Can::BUCKET.union(Can::READ)).doubted(NotEnforced),
            ],
            object: &[],
            ..*RULES.vocabulary
        },
        inheritance: Inheritance::Always,
        bucket_owner_owns_all: true,
        bucket_canned: &[Canned::PRIVATE],
        object_canned: &[],
        ids: RULES.ids,
        headers: RULES.headers,
        ..spelled_as_s3(USUAL)
    };
}

pub(in crate::dialect) const AUTHENTICATED_USERS: &str =
    "http://acs.amazonaws.com/groups/global/AuthenticatedUsers";
pub(in crate::dialect) const ALL_USERS: &str = "http://acs.amazonaws.com/groups/global/AllUsers";
pub(in crate::dialect) const NAMESPACE: &str = "http://s3.amazonaws.com/doc/2006-03-01/";
