//! OSS's ACLs. They are canned only, and a public bucket opens its `default` objects but not the listing.

use crate::acl::format::{
    Canned, Conflict, GrantStyle, HeaderStyle, InheritanceStyle, Rules, Uploads, XmlStyle,
};
use crate::acl::{Capabilities as Can, Grantee, Inheritance, Permission, Vocabulary};
use crate::dialect::s3;
use crate::dialect::s3::acl::USUAL;

pub(super) const RULES: Rules = Rules {
    vocabulary: &Vocabulary {
        bucket: &[
            Permission::new("public-read", Can::READ),
            Permission::new("public-read-write", OPEN_BUCKET),
        ],
        object: &[
            Permission::new("public-read", Can::READ),
            Permission::new("public-read-write", OPEN_OBJECT),
        ],
        groups: &[Grantee::Everyone],
        accounts: false,
    },
    inheritance: Inheritance::InsteadOfGrants,
    bucket_owner_owns_all: true,
    public_access_flags: &["BlockPublicAccess"],
    bucket_canned: &[
        Canned::PRIVATE,
        Canned::PUBLIC_READ,
        Canned::public("public-read-write", OPEN_BUCKET),
    ],
    object_canned: &[
        Canned::owner_only("default").inheriting(),
        Canned::PRIVATE,
        Canned::PUBLIC_READ,
        Canned::public("public-read-write", OPEN_OBJECT),
    ],
    groups: &[],
    headers: HeaderStyle {
        bucket_canned: "x-oss-acl",
        object_canned: "x-oss-object-acl",
        grant_prefix: "x-oss-grant-",
        quote: "",
        has_grants: false,
        name_groups: false,
        with_body: Conflict::CannedWins,
        ..USUAL.headers
    },
    document: XmlStyle {
        grants: GrantStyle::CannedName,
        inheritance: InheritanceStyle::Canned,
        ..USUAL.document
    },
    uploads: Uploads {
        acl_on_complete: true,
        acl_call_creates_bucket: true,
        ..USUAL.uploads
    },
    ..USUAL
};

/// The S3 spelling. Headers are still canned only. A reply lists grants, and can be put back.
pub(super) const COMPATIBLE: Rules = Rules {
    vocabulary: &Vocabulary {
        bucket: &[
            Permission::new("READ", Can::READ),
            Permission::new("WRITE", Can::WRITE),
            Permission::new("FULL_CONTROL", OPEN_BUCKET),
        ],
        object: &[
            Permission::new("READ", Can::READ),
            Permission::new("WRITE", Can::OVERWRITE),
            Permission::new("FULL_CONTROL", OPEN_OBJECT),
        ],
        groups: &[Grantee::Everyone],
        accounts: true,
    },
    groups: &[(Grantee::Everyone, s3::acl::ALL_USERS)],
    uploads: USUAL.uploads,
    ..s3::acl::spelled_as_s3(RULES)
};

const OPEN_BUCKET: Can = Can::READ.union(Can::WRITE);
const OPEN_OBJECT: Can = Can::READ.union(Can::OVERWRITE);
