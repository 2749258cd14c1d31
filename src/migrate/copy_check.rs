//! Tells a copy of the source's object from another object under the same key. An ACL belongs to
//! the data that it was set on, and must not open a newer object or an older one.

use http::HeaderMap;
use http::header::ETAG;

use super::Job;
use super::listing::Item;
use crate::error::Error;
use crate::store::{ObjectMetadata, Origin};

/// What identifies an object's data. A change of ACL leaves it alone, unlike the time of change.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Content {
    /// In lower case and without quotes.
    pub(super) etag: String,
    pub(super) size: u64,
}

impl Content {
    pub(super) fn new(etag: &str, size: u64) -> Self {
        let etag = etag.trim_matches('"').to_lowercase();
        Self { etag, size }
    }

    pub(super) fn of(reply: &HeaderMap, size: u64) -> Self {
        let etag = reply.get(ETAG).and_then(|etag| etag.to_str().ok());
        Self::new(etag.unwrap_or_default(), size)
    }

    /// Whether the ETag has the form of an MD5.
    pub(super) fn is_md5(&self) -> bool {
        self.etag.len() == 32 && self.etag.bytes().all(|byte| byte.is_ascii_hexdigit())
    }
}

/// What a `HEAD` says about an object.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Head {
    pub(super) content: Content,
    pub(super) modified: Modified,
    pub(super) version: Option<String>,
    pub(super) origin: Origin,
    /// `None` if only a listing would show the object.
    pub(super) properties: Option<ObjectMetadata>,
    /// When rclone's source was last changed, in seconds since 1970.
    pub(super) original_time: Option<i64>,
}

/// When an object was last changed, in seconds since 1970. Some stores count a new ACL as a change,
/// so this takes no part in telling whether two heads are of one object.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub(super) struct Modified(pub(super) Option<i64>);

impl Modified {
    pub(super) fn of(header: Option<&str>) -> Self {
        let time = header.and_then(|text| httpdate::parse_http_date(text).ok());
        Self(time.and_then(|it| Some(jiff::Timestamp::try_from(it).ok()?.as_second())))
    }
}

impl PartialEq for Modified {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Head {
    /// Whether the two have the same data, whichever is the copy.
    pub(super) fn has_data_of(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.content, &other.content);
        let is_copy = |copy: &Self, original| copy.is_untouched_copy() && copy.is_copy_of(original);
        (ours == theirs && !ours.etag.is_empty())
            || (!(self.has_md5() && other.has_md5())
                && (is_copy(self, theirs) || is_copy(other, ours)))
    }

    /// Whether `migrate` wrote it under this key, and nothing has been appended since.
    pub(super) fn is_untouched_copy(&self) -> bool {
        let mark = self.origin.mark();
        mark.is_some_and(|it| {
            it.names_object && it.size.is_none_or(|size| size == self.content.size)
        })
    }

    /// Whether `migrate` copied it from an object with this content.
    pub(super) fn is_copy_of(&self, original: &Content) -> bool {
        matches!(&self.origin, Origin::Copy(mark) if mark.etag == original.etag)
            && self.content.size == original.size
    }

    /// Whether the ETag is the MD5 of the data. Encryption may give one that only looks like it.
    pub(super) fn has_md5(&self) -> bool {
        let is_plain = |it: &ObjectMetadata| !it.hides_md5 && it.kind.is_none();
        self.content.is_md5() && self.properties.as_ref().is_none_or(is_plain)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum CopyCheck {
    Copy,
    /// Written on the target since, with an ACL of its own.
    Newer,
    /// The application wrote it, and the source has been written since.
    Diverged,
    /// The source has been written since the copy was made.
    Stale,
    /// The sizes agree, and nothing else can be compared.
    Unproven,
}

/// `head` is of the object that the target lists as `copy`.
pub(super) async fn check_copy(
    job: &Job<'_>,
    original: &Item,
    copy: &Item,
    head: &Head,
) -> Result<CopyCheck, Error> {
    let (ours, theirs) = (&head.content, &original.content);
    if head.origin == Origin::Application && *ours == copy.content && original.is_later_than(copy) {
        return Ok(CopyCheck::Diverged);
    }
    if head.origin == Origin::Application || *ours != copy.content {
        return Ok(CopyCheck::Newer);
    }
    let is_same_size = ours.size == theirs.size;
    if (ours == theirs && !ours.etag.is_empty()) || (is_same_size && job.options.size_only) {
        return Ok(CopyCheck::Copy);
    }

    // After a mirror's switch, the source may be the copy.
    if job.mirror.is_some()
        && (job.source.head(&original.key).await?).is_some_and(|it| it.has_data_of(head))
    {
        return Ok(CopyCheck::Copy);
    }

    // Other part sizes, or encryption, give the same data another ETag.
    let is_older = copy.modified < original.modified;
    let may_have_time = is_same_size && !is_older && head.original_time.is_some();
    let is_ours = head.is_copy_of(theirs);
    let mut have_md5s = head.has_md5() && theirs.is_md5();
    if is_ours && !have_md5s {
        return Ok(CopyCheck::Copy);
    }
    if is_ours || may_have_time {
        let source = job.source.head(&original.key).await?.unwrap_or_default();
        have_md5s &= source.content != *theirs || source.has_md5();
        if !have_md5s && (is_ours || has_time_of(original, &source, head)) {
            return Ok(CopyCheck::Copy);
        }
    }
    Ok(
        match (
            !is_same_size || have_md5s,
            is_older || head.origin.is_copy(),
        ) {
            (true, true) => CopyCheck::Stale,
            (true, false) if !is_same_size || job.protocol.is_live() => CopyCheck::Newer,
            _ => CopyCheck::Unproven,
        },
    )
}

/// rclone gives a copy the time that the original has in its metadata, or else in the store.
fn has_time_of(listed: &Item, original: &Head, copy: &Head) -> bool {
    [Some(listed.modified.as_second()), original.original_time].contains(&copy.original_time)
}
