//! Every name that the gateway keeps for itself in a store or a reply. Stored names are promised to
//! later releases, so a new format takes a new name.

/// The start of the gateway's own tag and user metadata names.
pub(crate) const RESERVED_NAME: &str = "aclbridge-";

/// The start of the keys that hold staged parts and copies. Callers can neither see nor use them.
pub(crate) const RESERVED_PREFIX: &str = ".aclbridge/";

/// The policy tag of an object that inherits its bucket's grants.
pub(crate) const INHERIT_TAG: &str = "aclbridge-v1-inherit";

/// The policy tag that names the statement with an object's own grants.
pub(crate) const SHARE_TAG: &str = "aclbridge-v1-acl";

/// The start of the `Sid` of each policy statement that the gateway writes.
pub(crate) const SID_PREFIX: &str = "AclbridgeV1";

/// The start of the gateway's own metadata headers, after the vendor's prefix.
pub(crate) const RESERVED_METADATA: &str = "meta-aclbridge-";

/// Replaces [`RESERVED_METADATA`] in a caller's name, so that one gateway can stand behind another.
pub(crate) const ESCAPED_METADATA: &str = "meta-aclbridge-caller-";

/// Holds the ACL of a multipart upload until its completion.
pub(crate) const ACL_METADATA: &str = "meta-aclbridge-acl";

/// Holds the caller's tags of a multipart upload until its completion, on a store that drops them.
pub(crate) const TAGS_METADATA: &str = "meta-aclbridge-v1-tags";

/// Says that the application wrote an object through a route with a fallback. The object's ACL is
/// its own, whatever the old store has for that key.
pub(crate) const LIVE_METADATA: &str = "meta-aclbridge-v1-live";

/// The reply header that lists the grants which a route with `on_loss = "narrow"` left out.
pub(crate) const DROPPED_HEADER: &str = "x-aclbridge-dropped";

/// The start of the gateway's keys in Redis.
pub(crate) const REDIS_PREFIX: &str = "aclbridge:v1:";

/// Says that `migrate copy` wrote an object, and holds the ETag of its original.
pub(crate) const COPY_METADATA: &str = "meta-aclbridge-v1-copy";

/// The start of the keys under which each run of `migrate copy` lists the objects that it is copying.
pub(crate) const COPYING_PREFIX: &str = ".aclbridge/copying/v1/";

/// The start of the keys on which `migrate copy` tests whether a store has create-only writes.
pub(crate) const PROBE_PREFIX: &str = ".aclbridge/probe/v1/";

/// Ends the id of the first CORS rule of a bucket whose caller has asked for `ResponseVary`.
pub(crate) const VARY_MARK: &str = "aclbridge-v1-vary";

/// The start of the keys under which a mirror keeps its records.
pub(crate) const MIRROR_PREFIX: &str = ".aclbridge/mirror/v1/";

/// The tag that holds a mirror's record on the old bucket, while the new one is the primary.
pub(crate) const PHASE_TAG: &str = "aclbridge-v1-phase";
