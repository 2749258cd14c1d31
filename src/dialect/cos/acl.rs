//! COS's ACLs. A bucket's READ also opens every object whose ACL is `default`.

use std::borrow::Cow;

use crate::acl::Doubt::{MayGiveAccountsMore, MayGiveMore};
use crate::acl::format::{
    Canned, Conflict, HeaderStyle, Ids, InheritanceStyle, Mixing, Rules, XmlStyle,
};
use crate::acl::{Capabilities as Can, Grantee, Inheritance, Permission, Vocabulary};
use crate::dialect::s3;
use crate::dialect::s3::acl::USUAL;

pub(super) const RULES: Rules = Rules {
    vocabulary: &Vocabulary {
        // Tencent does not say that a private object shuts out the bucket's named readers, nor
        // that the rights on a bucket's ACL stop short of its objects' ACLs.
        bucket: &[
            Permission::new("READ", BUCKET_READ).doubted(MayGiveAccountsMore),
            Permission::new("WRITE", Can::WRITE),
            Permission::new("READ_ACP", Can::READ_ACL).doubted(MayGiveMore),
            Permission::new("WRITE_ACP", Can::WRITE_ACL).doubted(MayGiveMore),
            Permission::new("FULL_CONTROL", BUCKET_CONTROL).doubted(MayGiveMore),
        ],
        object: &[
            Permission::new("READ", Can::READ),
            Permission::new("READ_ACP", Can::READ_OBJECT_ACL),
            Permission::new("WRITE_ACP", Can::WRITE_OBJECT_ACL),
            Permission::new("FULL_CONTROL", Can::OBJECT),
        ],
        groups: &[Grantee::Everyone, Grantee::SignedIn],
        accounts: true,
    },
    inheritance: Inheritance::InsteadOfGrants,
    bucket_owner_owns_all: true,
    directories_inherit: true,
    empty_request_resets: true,
    bucket_canned: &[
        Canned::PRIVATE,
        Canned::public("public-read", BUCKET_READ),
        // One of Tencent's pages says READ and WRITE, and another FULL_CONTROL. So from a caller it
        // is the former, and a store is sent the two grants instead.
        Canned::public("public-read-write", BUCKET_READ.union(Can::WRITE)).read_only(),
        Canned::new("authenticated-read", Grantee::SignedIn, BUCKET_READ),
    ],
    object_canned: &[
        Canned::owner_only("default").inheriting(),
        Canned::PRIVATE,
        Canned::PUBLIC_READ,
        Canned::new("authenticated-read", Grantee::SignedIn, Can::READ),
        Canned::new("bucket-owner-read", Grantee::BucketOwner, Can::READ).read_only(),
        Canned::BUCKET_OWNER_FULL_CONTROL.read_only(),
    ],
    groups: &[
        (Grantee::Everyone, ALL_USERS),
        (Grantee::SignedIn, AUTHENTICATED_USERS),
    ],
    ids: Ids {
        plain: plain_id,
        in_xml: full_id,
        everyone: Some("qcs::cam::anyone:anyone"),
        ..USUAL.ids
    },
    headers: HeaderStyle {
        bucket_canned: "x-cos-acl",
        object_canned: "x-cos-acl",
        grant_prefix: "x-cos-grant-",
        bucket_mixing: Mixing::Union,
        object_mixing: Mixing::Union,
        with_body: Conflict::CannedWins,
        ..USUAL.headers
    },
    document: XmlStyle {
        inheritance: InheritanceStyle::Canned,
        ..USUAL.document
    },
    ..USUAL
};

/// The S3 spelling. AWS's SDKs show no reply header, so a synthetic id says that an object inherits.
pub(super) const COMPATIBLE: Rules = Rules {
    groups: &[
        (Grantee::Everyone, s3::acl::ALL_USERS),
        (Grantee::Everyone, ALL_USERS),
        (Grantee::SignedIn, s3::acl::AUTHENTICATED_USERS),
        (Grantee::SignedIn, AUTHENTICATED_USERS),
    ],
    ..s3::acl::spelled_as_s3(RULES)
};

/// A root account is its number. A sub-account, which is another party, has its full id. Grant
/// headers may also write either as `ROOT/USER`.
fn plain_id(id: &str) -> Cow<'_, str> {
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let full = id
        .strip_prefix("qcs::cam::uin/")
        .and_then(|rest| rest.split_at_checked(rest.bytes().position(|byte| byte == b':')?))
        .and_then(|(root, rest)| Some((root, rest.strip_prefix(":uin/")?)));
    let short = || {
        id.split_once('/')
            .filter(|(root, user)| is_number(root) && is_number(user))
    };
    match full.or_else(short) {
        Some((root, user)) if root == user => root.into(),
        Some((root, user)) => format!("qcs::cam::uin/{root}:uin/{user}").into(),
        None => id.into(),
    }
}

fn full_id(id: &str) -> Cow<'_, str> {
    if id.bytes().all(|byte| byte.is_ascii_digit()) {
        format!("qcs::cam::uin/{id}:uin/{id}").into()
    } else {
        id.into()
    }
}

const ALL_USERS: &str = "http://cam.qcloud.com/groups/global/AllUsers";
const AUTHENTICATED_USERS: &str = "http://cam.qcloud.com/groups/global/AuthenticatedUsers";
const BUCKET_READ: Can = Can::LIST.union(Can::READ);
const BUCKET_CONTROL: Can = Can::BUCKET.union(Can::READ);
