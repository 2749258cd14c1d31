//! JD's ACLs. Only buckets have them, and READ opens every object but not the listing.

use crate::acl::format::{Canned, OwnerElement, Rules, Uploads, XmlStyle};
use crate::acl::{Capabilities as Can, Grantee, Inheritance, Permission, Vocabulary};
use crate::dialect::s3;
use crate::dialect::s3::acl::USUAL;

pub(super) const RULES: Rules = Rules {
    vocabulary: &Vocabulary {
        bucket: &[
            Permission::new("READ", Can::READ),
            Permission::new("WRITE", Can::WRITE),
            Permission::new("FULL_CONTROL", Can::READ.union(Can::WRITE)),
        ],
        object: &[],
        groups: &[Grantee::Everyone],
        accounts: true,
    },
    inheritance: Inheritance::Always,
    bucket_owner_owns_all: true,
    bucket_canned: &[
        Canned::PRIVATE,
        Canned::PUBLIC_READ,
        Canned::public("public-read-write", Can::READ.union(Can::WRITE)),
    ],
    object_canned: &[],
    // The second spelling is from an example in JD's own manual.
    groups: &[
        (Grantee::Everyone, s3::acl::ALL_USERS),
        (
            Grantee::Everyone,
            "http://acs.amazonaws.com/groups/s3/AllUsers",
        ),
    ],
    document: XmlStyle {
        owner: OwnerElement::Ignored,
        ..USUAL.document
    },
    uploads: Uploads {
        acl_on_create_bucket: false,
        ..USUAL.uploads
    },
    ..USUAL
};
