//! Puts the caller's codes and names in place of the store's in an error.

use http::HeaderMap;

use crate::error::{Code, Error};
use crate::gateway::context::RequestContext;
use crate::gateway::header::CreateOnly;
use crate::gateway::operation::OperationKind;
use crate::multipart::Step;
use crate::store::{Head, Resource};
use crate::upstream;

/// `headers` are the caller's.
pub(in crate::gateway) async fn translate_error(
    context: &RequestContext<'_>,
    kind: OperationKind,
    headers: &HeaderMap,
    error: &mut Error,
) {
    // The caller's own signature has held by now, so this one is about the gateway's.
    if upstream::is_about_keys(error) {
        error.message = "the store did not accept the gateway's keys or its clock".to_owned();
    }
    let caller = context.caller.dialect;
    let store = context.store_dialect().traffic.errors;
    if let Some((neutral, _)) = store.codes.iter().find(|(_, own)| *own == error.code) {
        error.code = (*neutral).into();
    }
    if matches!(
        kind,
        OperationKind::Copy | OperationKind::Multipart(Step::CopyPart)
    ) && (error.code == store.missing_copy_source || error.is(Code::NoSuchKey))
    {
        error.code = caller.traffic.errors.missing_copy_source.into();
    }
    // A reply to HEAD has no document to take a code from.
    if error.is_not_found() && !error.code.starts_with("NoSuch") {
        match kind {
            // The caller's vendor does send one, in a header.
            OperationKind::Read
                if caller.traffic.errors.head_header.is_some() && lacks_bucket(context).await =>
            {
                error.code = "NoSuchBucket".into()
            }
            OperationKind::Read | OperationKind::SetMetadata => error.code = "NoSuchKey".into(),
            OperationKind::HeadBucket => error.code = "NoSuchBucket".into(),
            _ => {}
        }
    }
    if !context.is_native() {
        translate_conflict(context, headers, error);
    }
    let class = caller
        .header("storage-class")
        .ok()
        .and_then(|name| headers.get(name));
    if let Some(class) = class
        && error.is(Code::InvalidArgument)
        && error.message.is_empty()
        && context.store.cloud.profile().bare_storage_class_error
    {
        error.message =
            format!("the store refused the request; it may not have the storage class {class:?}");
    }
    error.message = rename(&error.message, context.bucket, context.caller_bucket());
}

/// Answers a create-only write whose key is taken as the caller's vendor would.
fn translate_conflict(context: &RequestContext<'_>, headers: &HeaderMap, error: &mut Error) {
    let caller = context.caller.dialect;
    let (_, stores_code) = context.store_dialect().traffic.api.already_exists;
    // A copy's own conditions fail with the same code.
    let has_others = headers
        .keys()
        .any(|name| name.as_str().contains("copy-source-if-"));
    if error.code != stores_code && (!error.is(Code::PreconditionFailed) || has_others) {
        return;
    }
    match CreateOnly::of(caller, headers) {
        Some(CreateOnly::Always) => *error = Error::already_exists(),
        Some(CreateOnly::UnlessVersioned) => {
            let (status, code) = caller.traffic.api.already_exists;
            *error = Error::caller(status, code, Error::already_exists().into_message());
        }
        None => {}
    }
}

async fn lacks_bucket(context: &RequestContext<'_>) -> bool {
    matches!(
        context.bucket().head(Resource::BUCKET).await,
        Ok(Head::Absent(_))
    )
}

/// Puts the caller's name for the bucket in place of the store's, and withholds the store's names
/// for accounts and resources.
fn rename(message: &str, stored: &str, name: &str) -> String {
    let is_break = |c: char| !c.is_ascii_alphanumeric() && !matches!(c, '-' | '_');
    let mut out = String::with_capacity(message.len());
    for word in message.split_inclusive(' ') {
        if word.trim_start_matches('"').starts_with("arn:") {
            out.push_str("(withheld) ");
            continue;
        }
        match word.split_once(stored).filter(|_| !stored.is_empty()) {
            Some((before, after))
                if before.chars().next_back().is_none_or(is_break)
                    && after.chars().next().is_none_or(is_break)
                    && !word.contains(name) =>
            {
                out.extend([before, name, after]);
            }
            _ => out.push_str(word),
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stores_names_leave_a_message() {
        let message = "User arn:aws:iam::1:root may not read \"data\" or its metadata";
        assert_eq!(
            rename(message, "data", "data-125"),
            "User (withheld) may not read \"data-125\" or its metadata"
        );
    }
}
