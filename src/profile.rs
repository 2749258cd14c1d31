//! What each kind of S3 store enforces, supports and needs worked around. Stores that speak the
//! same dialect differ in these, so a cloud's `profile` or the store's own replies pick a row.

use std::sync::OnceLock;
use std::time::{Duration, SystemTime};

use http::{HeaderMap, HeaderValue};

use crate::acl::format::Rules;
use crate::dialect::Dialect;
use crate::error::Error;
use crate::wire::encoded_words;

/// The dialect whose clouds can have a profile.
pub(crate) const DIALECT: &str = "s3";

pub(crate) static ALL: &[&Profile] = &[&AWS, &CEPH, &SEAWEEDFS];

/// The profile of the store at `host`, if only one kind of store can be there.
pub(crate) fn of_host(host: &str) -> Option<&'static Profile> {
    let is_there = |profile: &&Profile| profile.hosts.iter().any(|end| host.ends_with(end));
    // A vendor's domain also holds its customers' own servers.
    let is_s3 = host
        .split('.')
        .any(|label| label == "s3" || label.starts_with("s3-"));
    ALL.iter().copied().find(is_there).filter(|_| is_s3)
}

/// Whether a store whose keys are paths would take this key for another.
pub(crate) fn is_unusual_key(key: &str) -> bool {
    key.starts_with('/') || key.contains("//") || key.contains('\\')
}

#[derive(Debug)]
pub(crate) struct Profile {
    /// The name in the config. Empty for [`DEFAULT`].
    pub(crate) name: &'static str,
    /// The name in messages.
    pub(crate) title: &'static str,
    /// How the `Server` header of its replies starts.
    server: &'static str,
    /// Whether a request id is one of its own. A proxy in front may have replaced `Server`.
    is_request_id: fn(&str) -> bool,
    /// How the host names of its endpoints end.
    hosts: &'static [&'static str],

    /// Turns the S3 dialect into the store's, whose ACLs may mean something else.
    pub(crate) dialect: fn(&'static Dialect) -> &'static Dialect,
    /// Whether the store grants more than callers ask for unless its cloud has this profile.
    pub(crate) is_required: bool,
    /// Whether it is the vendor's own service. Others may skip a header, an element or a sub-resource
    /// that they do not know.
    pub(crate) is_reference: bool,
    pub(crate) create_only: CreateOnly,
    /// Whether it has `PUT ?append&position=N`.
    pub(crate) append: bool,

    /// Whether it is known to encrypt whatever it is asked to. If not, it may store plain data
    /// without an error: always on a copy or an append, and otherwise unless its reply says so.
    pub(crate) always_encrypts: bool,

    /// The tags given when a multipart upload starts are not on the finished object.
    pub(crate) drops_initiation_tags: bool,
    /// A copy ignores `x-amz-tagging-directive`: it keeps the source's tags, unless it replaces the
    /// metadata, which drops them.
    pub(crate) ignores_tagging_directive: bool,
    /// The reply to a copy does not name the version that it made.
    pub(crate) omits_copy_version: bool,
    /// A copy ignores `x-amz-copy-source-if-*`.
    pub(crate) ignores_copy_conditions: bool,
    /// A delete, a copy and a completion ignore `If-Match`, and an upload finds no ETag in quotes.
    pub(crate) limited_if_match: bool,
    /// The reply that completes a multipart upload may have an empty ETag.
    pub(crate) empty_completion_etag: bool,
    /// That reply cuts its `Location` at 1 KiB, and is then not valid XML.
    pub(crate) cuts_location: bool,
    /// The store crashes on copying a part from a key that holds something like `%41`.
    pub(crate) part_copy_fails_on_escapes: bool,
    /// An unknown storage class gives an `InvalidArgument` with no message.
    pub(crate) bare_storage_class_error: bool,

    /// Keys are paths: `/a`, `a//b` and `a\b` name the objects `a` and `a/b`.
    normalizes_keys: bool,

    /// A new bucket has ACLs off and public access blocked.
    pub(crate) locks_new_buckets: bool,
    /// `response-content-disposition` must be ISO-8859-1.
    pub(crate) latin1_response_overrides: bool,
    /// Metadata that is not ASCII comes back as `=?UTF-8?B?…?=`.
    encodes_metadata: bool,
    /// A bucket with default retention refuses an upload or a part that has no digest.
    pub(crate) may_require_digest: bool,
    /// How a region's name starts, and the partition in that region's ARNs.
    pub(crate) arn_partitions: &'static [(&'static str, &'static str)],
}

impl Profile {
    /// The bytes that were stored as metadata, given the value that the store returns.
    pub(crate) fn stored_metadata(&self, value: &HeaderValue) -> HeaderValue {
        let decoded = self.encodes_metadata.then(|| encoded_words::decode(value));
        decoded.flatten().unwrap_or_else(|| value.clone())
    }

    /// Refuses a key that the store would take for another object's.
    pub(crate) fn check_key(&self, key: &str) -> Result<(), Error> {
        if self.normalizes_keys && is_unusual_key(key) {
            return Err(Error::invalid_argument(format!(
                "{} cannot hold a key that starts with a slash, or has two slashes in a row or a \
                 backslash: it would use another object's key",
                self.title
            )));
        }
        Ok(())
    }
}

/// The writes on which a store enforces `If-None-Match: *`. It ignores the header on the others.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CreateOnly {
    pub(crate) put: bool,
    pub(crate) copy: bool,
    pub(crate) completion: bool,
    /// Whether those also hold in a bucket with versioning.
    pub(crate) versioned: bool,
}

impl CreateOnly {
    const EVERY_WRITE: Self = Self {
        put: true,
        copy: true,
        completion: true,
        versioned: true,
    };
}

/// For a store that is not recognized. It may be a Ceph, so it gets Ceph's workarounds.
pub(crate) static DEFAULT: Profile = Profile {
    name: "",
    title: "this store",
    append: false,
    omits_copy_version: false,
    ..CEPH
};

static AWS: Profile = Profile {
    name: "aws",
    title: "Amazon S3",
    server: "AmazonS3",
    is_reference: true,
    hosts: &[".amazonaws.com", ".amazonaws.com.cn", ".amazonaws.eu"],
    locks_new_buckets: true,
    latin1_response_overrides: true,
    encodes_metadata: true,
    may_require_digest: true,
    arn_partitions: &[
        ("cn-", "aws-cn"),
        ("us-gov-", "aws-us-gov"),
        ("eusc-", "aws-eusc"),
        ("us-iso-", "aws-iso"),
        ("us-isob-", "aws-iso-b"),
        ("eu-isoe-", "aws-iso-e"),
        ("us-isof-", "aws-iso-f"),
    ],
    ..AS_DOCUMENTED
};

/// As observed on Ceph 16.
static CEPH: Profile = Profile {
    name: "ceph",
    title: "Ceph",
    server: "Ceph",
    is_request_id: is_ceph_request_id,
    create_only: CreateOnly {
        put: true,
        copy: false,
        completion: false,
        versioned: false,
    },
    append: true,
    always_encrypts: false,
    drops_initiation_tags: true,
    ignores_tagging_directive: true,
    omits_copy_version: true,
    ignores_copy_conditions: true,
    limited_if_match: true,
    empty_completion_etag: true,
    cuts_location: true,
    part_copy_fails_on_escapes: true,
    bare_storage_class_error: true,
    ..AS_DOCUMENTED
};

/// As observed on SeaweedFS 4.48. A bucket's `public-read` ACL lets anonymous users read every
/// object, and no other grant in any ACL has an effect. Policies without conditions work.
static SEAWEEDFS: Profile = Profile {
    name: "seaweedfs",
    title: "SeaweedFS",
    server: "SeaweedFS",
    is_request_id: is_seaweedfs_request_id,
    dialect: |s3| {
        static DIALECT: OnceLock<Dialect> = OnceLock::new();
        DIALECT.get_or_init(|| Dialect {
            title: "SeaweedFS",
            acl: &Rules::SEAWEEDFS,
            ..*s3
        })
    },
    is_required: true,
    normalizes_keys: true,
    ..AS_DOCUMENTED
};

/// A store that does what the S3 API reference says.
const AS_DOCUMENTED: Profile = Profile {
    name: "",
    title: "",
    server: "",
    is_request_id: |_| false,
    hosts: &[],
    dialect: |dialect| dialect,
    is_required: false,
    is_reference: false,
    create_only: CreateOnly::EVERY_WRITE,
    always_encrypts: true,
    append: false,
    drops_initiation_tags: false,
    ignores_tagging_directive: false,
    omits_copy_version: false,
    ignores_copy_conditions: false,
    limited_if_match: false,
    empty_completion_etag: false,
    cuts_location: false,
    part_copy_fails_on_escapes: false,
    bare_storage_class_error: false,
    normalizes_keys: false,
    locks_new_buckets: false,
    latin1_response_overrides: false,
    encodes_metadata: false,
    may_require_digest: false,
    arn_partitions: &[],
};

/// The profile that fits the headers of one of a store's replies.
pub(crate) fn of_reply(headers: &HeaderMap) -> Option<&'static Profile> {
    let text = |name| {
        headers
            .get(name)
            .and_then(|it| it.to_str().ok())
            .unwrap_or_default()
    };
    let all = || ALL.iter().copied();
    let by_id = || all().find(|profile| (profile.is_request_id)(text("x-amz-request-id")));
    all()
        .find(|profile| text("server").starts_with(profile.server))
        .or_else(by_id)
}

/// 24 hex digits, like OSS's, but the first 16 are the time in nanoseconds.
fn is_seaweedfs_request_id(id: &str) -> bool {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let nanos = id.get(..16).and_then(|it| u64::from_str_radix(it, 16).ok());
    let is_now = |nanos| Duration::from_nanos(nanos).abs_diff(now) < Duration::from_secs(86_400);
    id.len() == 24 && nanos.is_some_and(is_now)
}

/// Ceph 16 sends no `Server`, but its request ids look like `tx00000e531c604b8bb4807-006b26e061-…`.
fn is_ceph_request_id(id: &str) -> bool {
    let mut parts = id.strip_prefix("tx").unwrap_or_default().split('-');
    [21, 10].into_iter().all(|length| {
        let part = parts.next().unwrap_or_default();
        part.len() == length && part.bytes().all(|byte| byte.is_ascii_hexdigit())
    })
}
