//! OBS's ACLs. An object gets its bucket's `Delivered` grants unless its own XML opts out.

use crate::acl::format::{
    Canned, GrantStyle, HeaderStyle, InheritanceStyle, Mixing, Rules, XmlStyle,
};
use crate::acl::{Capabilities as Can, Grantee, Inheritance, Permission, Vocabulary};
use crate::dialect::s3;
use crate::dialect::s3::acl::USUAL;

pub(super) const RULES: Rules = Rules {
    vocabulary: &Vocabulary {
        bucket: &[
            Permission::new("READ", Can::LIST),
            Permission::new("WRITE", Can::WRITE),
            Permission::new("READ_ACP", Can::READ_ACL),
            Permission::new("WRITE_ACP", Can::WRITE_ACL),
            Permission::new("FULL_CONTROL", Can::BUCKET),
            Permission::new("READ", DELIVERED_READ).delivered(),
            Permission::new("READ_ACP", Can::READ_ACL.union(Can::READ_OBJECT_ACL)).delivered(),
            Permission::new("WRITE_ACP", Can::WRITE_ACL.union(Can::WRITE_OBJECT_ACL)).delivered(),
            Permission::new("FULL_CONTROL", Can::BUCKET.union(Can::OBJECT)).delivered(),
        ],
        object: &[
            Permission::new("READ", Can::READ),
            Permission::new("READ_ACP", Can::READ_OBJECT_ACL),
            Permission::new("WRITE_ACP", Can::WRITE_OBJECT_ACL),
            Permission::new("FULL_CONTROL", Can::OBJECT),
        ],
        groups: &[Grantee::Everyone],
        accounts: true,
    },
    inheritance: Inheritance::BesideGrants,
    bucket_owner_owns_all: false,
    bucket_canned: &[
        Canned::PRIVATE,
        Canned::public("public-read", Can::LIST),
        Canned::public("public-read-write", Can::LIST.union(Can::WRITE)),
        Canned::public("public-read-delivered", DELIVERED_READ),
        Canned::public(
            "public-read-write-delivered",
            DELIVERED_READ.union(Can::WRITE),
        ),
        Canned::owner_only("bucket-owner-full-control").read_only(),
    ],
    object_canned: &[
        // Huawei does not say whether an explicit `private` ends inheritance. So from a caller it
        // is taken to, and towards a store it is taken not to: neither can widen access.
        Canned::PRIVATE.read_only(),
        Canned::PRIVATE.inheriting(),
        Canned::PUBLIC_READ.inheriting(),
        Canned::public("public-read-write", Can::READ)
            .inheriting()
            .read_only(),
        Canned::BUCKET_OWNER_FULL_CONTROL.inheriting(),
    ],
    // SDKs can send the groups after the first, though the service documents none of them.
    groups: &[
        (Grantee::Everyone, "Everyone"),
        (Grantee::SignedIn, "AuthenticatedUsers"),
        (Grantee::LogDelivery, "LogDelivery"),
        (Grantee::LogDelivery, "Logdelivery"),
    ],
    headers: HeaderStyle {
        bucket_canned: "x-obs-acl",
        object_canned: "x-obs-acl",
        grant_prefix: "x-obs-grant-",
        quote: "",
        name_groups: false,
        on_acl_call: false,
        bucket_mixing: Mixing::Union,
        object_mixing: Mixing::Union,
        ..USUAL.headers
    },
    document: XmlStyle {
        grants: GrantStyle::Bare,
        inheritance: InheritanceStyle::DeliveredElement,
        ..USUAL.document
    },
    ..USUAL
};

/// The S3 spelling has no `Delivered`, but new objects inherit all the same.
pub(super) const COMPATIBLE: Rules = Rules {
    vocabulary: s3::acl::RULES.vocabulary,
    bucket_canned: s3::acl::RULES.bucket_canned,
    object_canned: &[
        Canned::PRIVATE,
        Canned::PUBLIC_READ.inheriting(),
        Canned::public("public-read-write", Can::READ).inheriting(),
        Canned::new("authenticated-read", Grantee::SignedIn, Can::READ).inheriting(),
        Canned::new("bucket-owner-read", Grantee::BucketOwner, Can::READ).inheriting(),
        Canned::BUCKET_OWNER_FULL_CONTROL.inheriting(),
    ],
    groups: s3::acl::RULES.groups,
    ..s3::acl::spelled_as_s3(RULES)
};

const DELIVERED_READ: Can = Can::LIST.union(Can::READ);
