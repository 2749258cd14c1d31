//! Some vendors replace the metadata of an object that is copied onto itself, whatever the
//! directive says, unless the bucket has versions. A copy that states none keeps the old.

use http::{HeaderMap, HeaderValue};

use super::copy::named_source;
use crate::gateway::context::RequestContext;
use crate::gateway::{lookup, to_caller};
use crate::store::{ErrorReply, Field};

/// Makes the caller's headers say what its vendor would do.
pub(in crate::gateway) async fn state_metadata(
    context: &RequestContext<'_>,
    headers: &mut HeaderMap,
) -> Result<(), ErrorReply> {
    let caller = context.caller.dialect;
    if !caller.traffic.self_copy_replaces_metadata || context.is_native() {
        return Ok(());
    }
    let source = named_source(context, headers)?;
    let directive = caller.header("metadata-directive")?;
    let [keep, replace] = caller.traffic.metadata_directives;
    let says_keep = |value: &HeaderValue| value.as_bytes().eq_ignore_ascii_case(keep.as_bytes());
    let is_self = (source.bucket.as_str(), source.key.as_str(), source.version)
        == (context.caller_bucket(), context.key, None);
    if !is_self
        || !headers.get(&directive).is_none_or(says_keep)
        || lookup::versioning(context).await?.has_versions()
    {
        return Ok(());
    }

    let is_metadata = |name: &_| Field::is_among(Field::COPIED, caller, name);
    let states_metadata =
        (headers.iter()).any(|(name, value)| is_metadata(name) && !value.is_empty());
    match context.head_object().await? {
        Some(stored) => {
            let kept = if states_metadata {
                &[Field::ContentType]
            } else {
                Field::COPIED
            };
            for (name, value) in &to_caller::metadata(context, &stored, kept)? {
                if headers.get(name).is_none_or(HeaderValue::is_empty) {
                    headers.insert(name, value.clone());
                }
            }
        }
        // It may be on the route's fallback, from where a copy brings the metadata along.
        None if !states_metadata => return Ok(()),
        None => {}
    }
    headers.insert(directive, HeaderValue::from_static(replace));
    Ok(())
}
