//! Gives a copy the right tags. Ceph ignores what a request says about them: it keeps the source's,
//! which would publish a private copy of a public object, or drops them all if the metadata is
//! replaced. Where that would give the wrong policy tags, the copy is first made under a reserved
//! key that no statement reaches, tagged there, and then copied on unchanged.

use http::{HeaderMap, HeaderValue};

use crate::access::AclStore;
use crate::access::tags::{self, PolicyTags, StoredTags};
use crate::body::Body;
use crate::coordination::{Guard, Lock, Mode};
use crate::dialect::traffic::CopySource;
use crate::error::Error;
use crate::reserved::RESERVED_PREFIX;
use crate::store::{Head, Resource, Tags};

/// An object under the reserved prefix that is to be removed after use.
#[derive(Debug)]
pub(super) struct Staged {
    pub(super) key: String,
    pub(super) version: Option<String>,
}

/// The lock that keeps a copy's source as it was read, if the copy to `key` relies on that.
pub(super) fn source_lock(
    acls: &AclStore<'_>,
    key: &str,
    headers: &HeaderMap,
) -> Result<Option<Lock>, Error> {
    if acls.bucket.profile().is_none() {
        return Ok(None);
    }
    let source = source_of(acls, headers)?;
    // One who may only read the source's bucket must not keep its owner waiting.
    let is_needed = source.bucket == acls.bucket.name
        && (source.key == key || (acls.uses_policy() && ignores_tagging_directive(acls)));
    Ok(is_needed.then(|| acls.bucket.lock_of(&source.key, Mode::Read)))
}

/// Without policy tags: the tags to put on a copy afterwards, if the store may get them wrong.
pub(super) async fn tags_after_copy(
    acls: &AclStore<'_>,
    headers: &HeaderMap,
) -> Result<Option<Tags>, Error> {
    if !ignores_tagging_directive(acls) {
        return Ok(None);
    }
    if replaces(headers, TAGGING_DIRECTIVE) {
        return StoredTags::own_in_header(headers).map(Some);
    }
    if !replaces(headers, METADATA_DIRECTIVE) {
        return Ok(None);
    }
    let tags = source_tags(acls, headers).await?.unwrap_or_default();
    Ok(Some(tags.own).filter(|own| !own.is_empty()))
}

/// Rewrites the headers of a copy, such that it ends up with `policy_tags` and the caller's own
/// tags. `staged` is set to what must be removed afterwards, also on failure.
pub(super) async fn tag_copy(
    acls: &AclStore<'_>,
    policy_tags: PolicyTags,
    headers: &mut HeaderMap,
    staged: &mut Option<Staged>,
) -> Result<(), Error> {
    let source = source_tags(acls, headers).await?;
    let own = match &source {
        _ if replaces(headers, TAGGING_DIRECTIVE) => StoredTags::from_header(headers)?.own,
        Some(source) => source.own.clone(),
        // One who may read an object but not its tags can read them on a copy of their own.
        None => {
            let mut unchanged = headers.clone();
            unchanged.remove(METADATA_DIRECTIVE);
            let key = stage(acls, &unchanged, staged).await?;
            let own = tags::read_own(acls, Resource::current(&key)).await?;
            unstage(acls, staged.take()).await;
            own
        }
    };
    let tags = StoredTags { own, policy_tags };
    tags.check()?;

    let replaces_metadata = replaces(headers, METADATA_DIRECTIVE);
    if !ignores_tagging_directive(acls) || (replaces_metadata && tags == StoredTags::default()) {
        headers.insert(TAGGING_DIRECTIVE, HeaderValue::from_static("REPLACE"));
        return tags.to_header(headers);
    }
    headers.remove(TAGGING_DIRECTIVE);
    StoredTags::default().to_header(headers)?;
    let is_source_locked = source_of(acls, headers)?.bucket == acls.bucket.name;
    if !replaces_metadata && is_source_locked && source.as_ref() == Some(&tags) {
        return Ok(());
    }

    let key = stage(acls, headers, staged).await?;
    tags::write(acls, Guard::NONE, Resource::current(&key), &tags).await?;
    copy_from_staged(acls, &key, headers)
}

/// The caller's request stands or falls without this, so a failure is only logged.
pub(super) async fn unstage(acls: &AclStore<'_>, staged: Option<Staged>) {
    let Some(Staged { key, mut version }) = staged else {
        return;
    };
    // Only a delete by version leaves nothing behind, and Ceph's reply to a copy names none.
    if version.is_none() {
        match acls.bucket.head(Resource::current(&key)).await {
            Ok(Head::Found(reply)) => version = acls.bucket.version_in(&reply),
            Ok(Head::Absent(_)) => return,
            Ok(Head::Denied(_)) | Err(_) => {}
        }
    }
    let (key, version) = (key.as_str(), version.as_deref());
    if let Err(error) = acls
        .bucket
        .delete(Guard::NONE, Resource { key, version })
        .await
    {
        tracing::warn!(bucket = acls.bucket.name, key, %error, "a staged copy could not be removed");
    }
}

/// `None` if this caller may not read them.
async fn source_tags(
    acls: &AclStore<'_>,
    headers: &HeaderMap,
) -> Result<Option<StoredTags>, Error> {
    let CopySource {
        bucket,
        key,
        version,
    } = &source_of(acls, headers)?;
    let (bucket, version) = (acls.bucket.named(bucket), version.as_deref());
    match tags::read(&AclStore { bucket, ..*acls }, Resource { key, version }).await {
        Err(error) if error.is_denial() => Ok(None),
        found => Ok(Some(found?.0)),
    }
}

/// Makes the copy that `headers` describe under a reserved key, with no ACL. Conditions on the
/// destination are left for the second copy.
async fn stage(
    acls: &AclStore<'_>,
    headers: &HeaderMap,
    staged: &mut Option<Staged>,
) -> Result<String, Error> {
    let key = format!("{RESERVED_PREFIX}v1/copies/{:032x}", fastrand::u128(..));
    let mut copied = headers.clone();
    copied.retain(|name, _| {
        STAGED_HEADERS
            .iter()
            .any(|it| name.as_str().starts_with(it))
    });
    let reply = acls
        .bucket
        .put_reserved(&key, copied, Body::default())
        .await;
    let version = match &reply {
        Ok(reply) => acls.bucket.version_in(reply),
        // The copy may have been made, and only its reply lost.
        Err(error) if error.is_transient() => None,
        Err(error) => return Err(error.clone()),
    };
    *staged = Some(Staged {
        key: key.clone(),
        version,
    });
    reply.map(|_| key)
}

fn copy_from_staged(acls: &AclStore<'_>, key: &str, headers: &mut HeaderMap) -> Result<(), Error> {
    let mut kept = HeaderMap::new();
    for (name, value) in &*headers {
        if !name.as_str().starts_with(COPY_SOURCE) && name != METADATA_DIRECTIVE {
            kept.append(name, value.clone());
        }
        // The staged data is encrypted as the copy will be, so reading it takes the same key.
        if let Some(part) = name.as_str().strip_prefix(CUSTOMER_KEY) {
            let name = format!("copy-source-server-side-encryption-customer-{part}");
            kept.insert(acls.bucket.dialect().header(&name)?, value.clone());
        }
    }
    kept.extend([acls.bucket.copy_source(Resource::current(key))?]);
    *headers = kept;
    Ok(())
}

fn ignores_tagging_directive(acls: &AclStore<'_>) -> bool {
    acls.bucket
        .profile()
        .is_some_and(|it| it.ignores_tagging_directive)
}

fn source_of(acls: &AclStore<'_>, headers: &HeaderMap) -> Result<CopySource, Error> {
    let source = headers.get(COPY_SOURCE).and_then(|it| it.to_str().ok());
    CopySource::parse(source.unwrap_or_default(), acls.bucket.dialect().traffic)
}

fn replaces(headers: &HeaderMap, directive: &str) -> bool {
    let value = headers.get(directive);
    value.is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"REPLACE"))
}

const COPY_SOURCE: &str = "x-amz-copy-source";
const CUSTOMER_KEY: &str = "x-amz-server-side-encryption-customer-";
const METADATA_DIRECTIVE: &str = "x-amz-metadata-directive";
const TAGGING_DIRECTIVE: &str = "x-amz-tagging-directive";
/// The starts of the headers that name a copy's source, metadata and encryption.
const STAGED_HEADERS: [&str; 7] = [
    COPY_SOURCE,
    METADATA_DIRECTIVE,
    "x-amz-meta-",
    "x-amz-server-side-encryption",
    "cache-control",
    "content-",
    "expires",
];
