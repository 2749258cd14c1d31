//! KS3's ACLs. They are S3's without the permissions on ACLs, so FULL_CONTROL means less.

use std::borrow::Cow;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::acl::format::{Canned, Conflict, HeaderStyle, Ids, Mixing, Rules, XmlStyle};
use crate::acl::{Capabilities as Can, Entry, Grantee, Inheritance, Permission, Vocabulary};
use crate::dialect::s3;
use crate::dialect::s3::acl::USUAL;

pub(super) const RULES: Rules = Rules {
    vocabulary: &Vocabulary {
        bucket: &[
            Permission::new("READ", Can::LIST),
            Permission::new("WRITE", Can::WRITE),
            Permission::new("FULL_CONTROL", Can::LIST.union(Can::WRITE)),
        ],
        object: &[
            Permission::new("READ", Can::READ),
            Permission::new("FULL_CONTROL", Can::READ),
        ],
        groups: &[Grantee::Everyone],
        accounts: true,
    },
    inheritance: Inheritance::Never,
    bucket_owner_owns_all: true,
    bucket_canned: &[
        Canned::PRIVATE,
        Canned::public("public-read", Can::LIST),
        Canned::public("public-read-write", Can::LIST.union(Can::WRITE)),
    ],
    object_canned: &[Canned::PRIVATE, Canned::PUBLIC_READ],
    groups: &[
        (Grantee::Everyone, ALL_USERS),
        (Grantee::Everyone, s3::acl::ALL_USERS),
    ],
    ids: Ids {
        plain: plain_id,
        in_xml: encoded_id,
        ..USUAL.ids
    },
    headers: HeaderStyle {
        bucket_canned: "x-kss-acl",
        object_canned: "x-kss-acl",
        grant_prefix: "x-kss-grant-",
        name_groups: false,
        bucket_mixing: Mixing::GrantsWin,
        with_body: Conflict::HeadersWin,
        ..USUAL.headers
    },
    document: XmlStyle {
        namespace: Some(s3::acl::NAMESPACE),
        ..USUAL.document
    },
    ..USUAL
};

pub(super) const COMPATIBLE: Rules = Rules {
    groups: &[
        (Grantee::Everyone, s3::acl::ALL_USERS),
        (Grantee::Everyone, ALL_USERS),
    ],
    ..s3::acl::spelled_as_s3(RULES)
};

/// An id is a number, which XML holds in base64. SDKs paste either form into headers and bodies.
fn plain_id(id: &str) -> Cow<'_, str> {
    let decoded = BASE64_STANDARD
        .decode(id)
        .ok()
        .and_then(|bytes| String::from_utf8(bytes).ok());
    match decoded {
        Some(plain) if !is_encoded_in_xml(id) && is_encoded_in_xml(&plain) => plain.into(),
        _ => id.into(),
    }
}

fn encoded_id(id: &str) -> Cow<'_, str> {
    if is_encoded_in_xml(id) {
        BASE64_STANDARD.encode(id).into()
    } else {
        id.into()
    }
}

/// Any other id is left alone, as its base64 could not be told from a plain id.
fn is_encoded_in_xml(id: &str) -> bool {
    id.bytes().all(|byte| byte.is_ascii_digit()) || id.starts_with(Entry::PREFIX)
}

const ALL_USERS: &str = "http://acs.ksyun.com/groups/global/AllUsers";
