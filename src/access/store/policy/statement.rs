//! Our statements: what their `Sid` says, and which actions stand for which capability.

use std::collections::BTreeMap;
use std::fmt;

use serde_json::{Value, json};

use super::{AclHash, principal, strings};
use crate::access::AclStore;
use crate::acl::{Acl, Capabilities, Grantee};
use crate::reserved::{INHERIT_TAG, RESERVED_PREFIX, SHARE_TAG, SID_PREFIX};

/// What one of our statements applies to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    Bucket,
    /// The objects that are tagged as inheriting.
    Inheriting,
    EveryObject,
    /// The objects that are tagged with this hash.
    Object(AclHash),
    /// The bucket owner's hold on what others upload, for stores where uploaders own their objects.
    Owner,
}

impl Scope {
    /// Whether the bucket's ACL decides the statement.
    pub(super) fn is_of_bucket(&self) -> bool {
        matches!(self, Self::Bucket | Self::Inheriting | Self::EveryObject)
    }

    /// `None` for a statement that is not ours.
    pub(super) fn of(statement: &Value) -> Option<Self> {
        let name = statement["Sid"].as_str()?.strip_prefix(SID_PREFIX)?;
        match name.trim_end_matches(|character: char| character.is_ascii_digit()) {
            "Bucket" => Some(Self::Bucket),
            "Inherit" => Some(Self::Inheriting),
            "Every" => Some(Self::EveryObject),
            "Owner" => Some(Self::Owner),
            name => Some(Self::Object(AclHash(
                name.strip_prefix("Object")?.strip_suffix('N')?.to_owned(),
            ))),
        }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bucket => f.write_str("Bucket"),
            Self::Inheriting => f.write_str("Inherit"),
            Self::EveryObject => f.write_str("Every"),
            Self::Owner => f.write_str("Owner"),
            Self::Object(acl_hash) => write!(f, "Object{acl_hash}N"),
        }
    }
}

/// The statements for `acl`: one for everyone, and one for each set of accounts with equal grants.
pub(super) fn write(acl_store: &AclStore<'_>, scope: &Scope, acl: &Acl) -> Vec<Value> {
    let mut groups = BTreeMap::<(bool, Capabilities), Vec<&Grantee>>::new();
    for (grantee, held) in acl.shared() {
        groups
            .entry((*grantee != Grantee::Everyone, held))
            .or_default()
            .push(grantee);
    }
    let statements = groups
        .into_iter()
        .enumerate()
        .map(|(index, ((_, held), grantees))| {
            let actions = ACTIONS
                .iter()
                .filter(|(capability, _)| held.contains(*capability))
                .flat_map(|(_, actions)| *actions);
            statement(
                acl_store,
                scope,
                index,
                &grantees,
                actions.copied().collect(),
            )
        });
    statements.collect()
}

pub(super) fn write_owner(acl_store: &AclStore<'_>) -> Option<Value> {
    let owner = Grantee::Account(acl_store.id?.to_owned());
    Some(statement(
        acl_store,
        &Scope::Owner,
        0,
        &[&owner],
        OWNER_ACTIONS.to_vec(),
    ))
}

/// Whom one of our statements names, in order, and what it allows them.
pub(super) fn grants(acl_store: &AclStore<'_>, statement: &Value) -> (Vec<Grantee>, Capabilities) {
    let mut grantees = principal::read(acl_store, &statement["Principal"]);
    grantees.sort();
    (grantees, capabilities(statement))
}

/// Whether `stored` is how the store shows `written`. Amazon replaces a canonical id with its
/// account's ARN, which the config need not know. The hash in the `Sid` then stands for the ids.
pub(super) fn is_same(acl_store: &AclStore<'_>, stored: &Value, written: &Value) -> bool {
    let (shown, meant) = (grants(acl_store, stored), grants(acl_store, written));
    let is_rewritten = !written["Principal"]["CanonicalUser"].is_null()
        && stored["Principal"]["CanonicalUser"].is_null()
        && (1..=meant.0.len()).contains(&shown.0.len())
        && !shown.0.contains(&Grantee::Everyone);
    stored["Sid"] == written["Sid"] && shown.1 == meant.1 && (shown.0 == meant.0 || is_rewritten)
}

fn capabilities(statement: &Value) -> Capabilities {
    let allows =
        |actions: &[&str]| strings(&statement["Action"]).any(|action| actions.contains(&action));
    ACTIONS
        .iter()
        .filter(|(_, actions)| allows(actions))
        .map(|(capability, _)| *capability)
        .collect()
}

/// The `Sid` of a statement that a later format wrote, and that this one would fail to take back.
pub(super) fn unknown_sid(statement: &Value) -> Option<&str> {
    let sid = statement["Sid"].as_str()?;
    let is_ours = sid
        .strip_prefix("AclbridgeV")?
        .starts_with(|character: char| character.is_ascii_digit());
    (is_ours && Scope::of(statement).is_none()).then_some(sid)
}

fn statement(
    acl_store: &AclStore<'_>,
    scope: &Scope,
    index: usize,
    grantees: &[&Grantee],
    actions: Vec<&str>,
) -> Value {
    let partition = acl_store.bucket.store.cloud.arn_partition();
    let bucket = format!("arn:{partition}:s3:::{}", acl_store.bucket.name);
    let mut statement = json!({
        "Sid": format!("{SID_PREFIX}{scope}{index}"),
        "Effect": "Allow",
        "Principal": principal::write(acl_store, grantees),
        "Action": actions,
    });
    match scope {
        Scope::Bucket => statement["Resource"] = json!([bucket, format!("{bucket}/*")]),
        Scope::Owner => statement["Resource"] = format!("{bucket}/*").into(),
        // What the gateway stages may carry any policy tags, and must never be readable through them.
        _ => statement["NotResource"] = format!("{bucket}/{RESERVED_PREFIX}*").into(),
    }
    let (tag, value) = match scope {
        Scope::Inheriting => (INHERIT_TAG, "true"),
        Scope::Object(acl_hash) => (SHARE_TAG, acl_hash.0.as_str()),
        _ => return statement,
    };
    statement["Condition"] =
        json!({ "StringEquals": { format!("s3:ExistingObjectTag/{tag}"): value } });
    statement
}

/// WRITE leaves out tagging, with which a writer could tag any private object as public.
const ACTIONS: [(Capabilities, &[&str]); 5] = [
    (
        Capabilities::LIST,
        &[
            "s3:ListBucket",
            "s3:ListBucketVersions",
            "s3:ListBucketMultipartUploads",
        ],
    ),
    (
        Capabilities::WRITE,
        &[
            "s3:PutObject",
            "s3:DeleteObject",
            "s3:AbortMultipartUpload",
            "s3:ListMultipartUploadParts",
        ],
    ),
    (Capabilities::READ, &["s3:GetObject", "s3:GetObjectVersion"]),
    (
        Capabilities::READ_OBJECT_ACL,
        &["s3:GetObjectAcl", "s3:GetObjectVersionAcl"],
    ),
    (
        Capabilities::WRITE_OBJECT_ACL,
        &["s3:PutObjectAcl", "s3:PutObjectVersionAcl"],
    ),
];

const OWNER_ACTIONS: [&str; 6] = [
    "s3:GetObject",
    "s3:GetObjectVersion",
    "s3:GetObjectTagging",
    "s3:GetObjectVersionTagging",
    "s3:PutObjectTagging",
    "s3:PutObjectVersionTagging",
];
