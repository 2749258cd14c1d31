//! What a copy keeps of its original, and what keeps it from being made. `plan` and `copy` both go
//! by this, so that the one names what the other will meet.

use http::HeaderValue;

use super::compare::inheritable_beyond;
use super::copy_check::Head;
use super::diff::AclDiff;
use super::report::Finding;
use super::{Job, Reporter, Topic};
use crate::dialect::OperationName;
use crate::dialect::traffic::StorageClass;
use crate::error::Error;
use crate::store::{Field, ObjectMetadata, Tags};

/// Refuses an object that the target cannot take with this key, these tags or this ACL.
pub(super) fn check_target(
    job: &Job<'_>,
    bucket: &AclDiff,
    key: &str,
    tags: &Tags,
    diff: &mut AclDiff,
) {
    let target = &job.target;
    let refusal = |text: &str, fix: &str| Finding::new(Topic::Refused, text).fix(fix);
    if let Err(error) = target.cloud.profile().check_key(key) {
        diff.refuse(refusal(&error.message, "give it another key"));
    }
    if !tags.is_empty() && target.lacks(OperationName::PutObjectTagging) {
        diff.refuse(refusal(
            "it has tags, and the target has none",
            "remove its tags",
        ));
    }
    if target.cloud.store_dialect().acl.opts_out_later()
        && !diff.goal.inherits
        && inheritable_beyond(&bucket.goal, &diff.limit)
    {
        let text = "it would inherit the bucket's grants until a second call closes it";
        diff.refuse(refusal(text, "move it to another bucket"));
    }
}

/// The metadata of an object that may be copied.
pub(super) fn metadata(original: &Head) -> Result<&ObjectMetadata, Error> {
    let metadata = (original.properties.as_ref())
        .ok_or_else(|| Error::access_denied("this account may not read it on the source"))?;
    if metadata.kind.as_deref() == Some("symlink") {
        // A reader of a link also needs the right to read what it points to.
        return Err(Error::not_translatable(
            "it is a symbolic link, and a copy could open the data that it points to",
        ));
    }
    Ok(metadata)
}

/// The target's word for an object's class. `None` is the standard class.
pub(super) fn storage_class(job: &Job<'_>, original: &ObjectMetadata) -> Option<HeaderValue> {
    let class = original
        .storage_class
        .filter(|_| !job.options.standard_class)?;
    let (source, target) = (job.source.cloud, job.target.cloud);
    let traffic = target.dialect.traffic;
    // A vendor may have several words for a class. Which of them COS takes depends on the bucket.
    let is_alike =
        source.dialect == target.dialect && source.profile().name == target.profile().name;
    if is_alike && !traffic.omits_standard_class {
        return class_word(original).cloned();
    }
    traffic.storage_word(class).map(HeaderValue::from_static)
}

pub(super) fn note_losses(
    job: &Job<'_>,
    reporter: &Reporter<'_>,
    key: &str,
    original: &ObjectMetadata,
    keeps_kind: bool,
) {
    let note = |text: &str| reporter.note(key, Finding::new(Topic::NotCarried, text));
    if original.has(Field::Encryption) {
        note("encryption at rest; the copy has the target bucket's default");
    }
    if original.has(Field::Redirect) {
        note("a redirect for a static website");
    }
    if let Some(kind) = original.kind.as_ref().filter(|_| !keeps_kind) {
        note(&format!("being {kind}; the copy is an ordinary object"));
    }
    original.unwritable.iter().copied().for_each(note);

    let Some(word) = class_word(original).and_then(|word| word.to_str().ok()) else {
        return;
    };
    let class = original.storage_class.unwrap_or(StorageClass::Standard);
    let usual = job.source.cloud.dialect.traffic.storage_word(class);
    let is_usual = usual.is_some_and(|usual| usual.eq_ignore_ascii_case(word));
    match storage_class(job, original) {
        None if is_usual && class == StorageClass::Standard => {}
        None => note(&format!(
            "the storage class {word}; the copy has the standard class"
        )),
        Some(written) if is_usual || written == word => {}
        Some(written) => note(&format!(
            "the storage class {word}; the copy has {written:?}"
        )),
    }
}

fn class_word(metadata: &ObjectMetadata) -> Option<&HeaderValue> {
    let (_, word) = metadata.values(&[Field::StorageClass]).next()?;
    Some(word)
}
