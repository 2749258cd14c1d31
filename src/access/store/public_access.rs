//! Block Public Access and Object Ownership make a store refuse grants, or accept and ignore them.
//! Its errors do not say which setting is the cause, so these do.

use crate::access::AclStore;
use crate::coordination::Guard;
use crate::error::{Code, Error};
use crate::store::Resource;
use crate::wire::xml::Element;

/// A sentence for each of the bucket's settings that works against this cloud's `enforce_with`.
pub(crate) async fn obstacles(acls: &AclStore<'_>) -> Result<Vec<String>, Error> {
    let mut found = Vec::new();
    if acls.bucket.dialect().enforces_with_policy() {
        let controls = setting(acls, "ownershipControls")
            .await?
            .unwrap_or_default();
        let ownership = controls
            .child("Rule")
            .and_then(|it| it.value("ObjectOwnership"));
        match (
            ownership == Some("BucketOwnerEnforced"),
            acls.acls_are_off(),
        ) {
            (true, false) => found.push(acls_turned_off(acls)),
            (false, true) => found.push(ACLS_STILL_ON.to_owned()),
            _ => {}
        }
    }
    let settings = blocks(acls, !acls.acls_are_off(), acls.uses_policy());
    found.extend(settings.await?);
    Ok(found)
}

/// Refuses a public ACL or policy that the store would refuse halfway, or ignore.
pub(in crate::access) async fn check(
    acls: &AclStore<'_>,
    by_acl: bool,
    by_policy: bool,
) -> Result<(), Error> {
    let blocks = blocks(acls, by_acl, by_policy).await?;
    if blocks.is_empty() {
        Ok(())
    } else {
        Err(Error::access_denied(with_advice(acls, &blocks.join(" "))))
    }
}

/// Turns Block Public Access off on a bucket that the gateway has just created.
pub(in crate::access) async fn unblock(acls: &AclStore<'_>, guard: &Guard) -> Result<(), Error> {
    let flags = acls.bucket.dialect().acl.public_access_flags;
    if flags.is_empty() {
        return Ok(());
    }
    let mut settings = Element::new("PublicAccessBlockConfiguration");
    flags.iter().for_each(|flag| settings.set(flag, "false"));
    let written = acls
        .bucket
        .put_setting(guard, Resource::BUCKET, "publicAccessBlock", &settings);
    written.await.map(drop).map_err(|mut error| {
        let cause = &error.message;
        error.message = format!("{BLOCK_PUBLIC_ACCESS} could not be turned off: {cause}");
        error
    })
}

/// Adds to a store's refusal of an ACL the setting that lies behind it.
pub(in crate::access) async fn explain_refusal(
    acls: &AclStore<'_>,
    mut error: Error,
    is_public: bool,
) -> Error {
    match error.known_code() {
        _ if error.message.contains(BLOCK_PUBLIC_ACCESS) => {}
        Some(Code::AccessControlListNotSupported | Code::InvalidBucketAclWithObjectOwnership) => {
            error.message = acls_turned_off(acls);
        }
        Some(Code::InvalidBucketAclWithBlockPublicAccessError) => {
            let cause = format!("A new bucket has {BLOCK_PUBLIC_ACCESS} on.");
            error.message = with_advice(acls, &cause);
        }
        _ if is_public && error.is_denial() => {
            let found = blocks(acls, !acls.acls_are_off(), acls.acls_are_off());
            if let Some(blocks) = found.await.ok().filter(|blocks| !blocks.is_empty()) {
                error.message = with_advice(acls, &blocks.join(" "));
            }
        }
        _ => {}
    }
    error
}

async fn blocks(acls: &AclStore<'_>, by_acl: bool, by_policy: bool) -> Result<Vec<String>, Error> {
    let flags = acls.bucket.dialect().acl.public_access_flags;
    if flags.is_empty() || !(by_acl || by_policy) {
        return Ok(Vec::new());
    }
    let settings = setting(acls, "publicAccessBlock")
        .await?
        .unwrap_or_default();
    let is_on = |flag: &&&str| {
        let value = settings.value(flag);
        value.is_some_and(|value| value.eq_ignore_ascii_case("true"))
    };
    let blocks = flags.iter().filter(is_on).filter_map(|flag| {
        let (matters, effect) = match *flag {
            "BlockPublicAcls" => (by_acl, "refuses public ACLs"),
            "IgnorePublicAcls" => (by_acl, "ignores public ACLs"),
            "BlockPublicPolicy" => (by_policy, "refuses a public policy"),
            "RestrictPublicBuckets" => (by_policy, "ignores a public policy"),
            _ => (true, "refuses new public grants and ignores old ones"),
        };
        matters.then(|| format!("{BLOCK_PUBLIC_ACCESS} has {flag} on, so the store {effect}."))
    });
    Ok(blocks.collect())
}

/// `None` if it is unset, unknown to this store, or not for this account to read.
async fn setting(acls: &AclStore<'_>, name: &str) -> Result<Option<Element>, Error> {
    match acls.bucket.setting(Resource::BUCKET, name).await {
        Ok(reply) => Ok(Element::parse(reply.body()).ok()),
        Err(error) if error.is_transient() || error.is(Code::NoSuchBucket) => Err(error),
        Err(_) => Ok(None),
    }
}

fn with_advice(acls: &AclStore<'_>, cause: &str) -> String {
    format!(
        "{cause} Turn it off on the store. With unblock_public_access = true on cloud {:?}, \
             the gateway does that for the buckets that it creates.",
        acls.bucket.store.cloud.name
    )
}

fn acls_turned_off(acls: &AclStore<'_>) -> String {
    format!(
        "Object Ownership is BucketOwnerEnforced, so the bucket has ACLs turned off. \
             Set enforce_with = \"policy\" on cloud {:?}, or change that setting.",
        acls.bucket.store.cloud.name
    )
}

const BLOCK_PUBLIC_ACCESS: &str = "Block Public Access";
const ACLS_STILL_ON: &str = "Object Ownership is not BucketOwnerEnforced, so ACLs that exist stay \
                             in force, unseen by the gateway.";
