//! Keeps callers away from the keys and tags that are the gateway's own.

use super::context::RequestContext;
use crate::error::Error;
use crate::reserved::{RESERVED_NAME, RESERVED_PREFIX};

pub(super) fn check_key(key: &str) -> Result<(), Error> {
    if is_reserved_key(key) {
        Err(Error::access_denied(format!(
            "keys under {RESERVED_PREFIX} are reserved for the gateway"
        )))
    } else {
        Ok(())
    }
}

/// Whether a key is the gateway's own, also as a store that decodes it twice would see it.
pub(super) fn is_reserved_key(key: &str) -> bool {
    key.starts_with(['.', '%'])
        && (key.starts_with(RESERVED_PREFIX)
            || percent_encoding::percent_decode_str(key)
                .take(RESERVED_PREFIX.len())
                .eq(RESERVED_PREFIX.bytes()))
}

/// Refuses the name of a tag that the store's policy would take for one of the gateway's policy tags.
pub(super) fn check_tag(context: &RequestContext<'_>, name: &str) -> Result<(), Error> {
    if context.store.cloud.enforce_with.uses_policy()
        && strip_name(name.trim_start(), RESERVED_NAME).is_some()
    {
        return Err(Error::invalid_argument(format!(
            "the tag {name:?} is refused: names that start with {RESERVED_NAME} are reserved for \
             the gateway"
        )));
    }
    Ok(())
}

/// What follows `start` in a name, where stores ignore letter case and may read `_` as `-`.
pub(super) fn strip_name<'n>(name: &'n str, start: &str) -> Option<&'n str> {
    let (first, rest) = name.split_at_checked(start.len())?;
    let folded = first.bytes().map(|byte| match byte {
        b'_' => b'-',
        _ => byte.to_ascii_lowercase(),
    });
    folded.eq(start.bytes()).then_some(rest)
}
