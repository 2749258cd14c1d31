//! Tells the caller and the audit log what became of an ACL.

use http::{HeaderMap, HeaderName, HeaderValue};

use super::AclService;
use crate::acl::{Acl, Entry, Loss, TranslatedAcl};
use crate::error::Error;
use crate::store::Resource;
use crate::telemetry::{Translation, log};
use crate::wire::truncated;

#[derive(Debug, Default)]
pub(crate) struct LossReport {
    /// `None` if no ACL was translated.
    pub(crate) translation: Option<Translation>,
    dropped: Option<HeaderValue>,
}

impl LossReport {
    /// Adds `x-aclbridge-dropped` if anything was dropped.
    pub(crate) fn annotate(&self, headers: &mut HeaderMap) {
        if let Some(dropped) = &self.dropped {
            headers.insert(DROPPED, dropped.clone());
        }
    }

    pub(in crate::access) fn of(fit: &TranslatedAcl) -> Self {
        if fit.losses.is_empty() {
            return Self {
                translation: Some(Translation::Exact),
                dropped: None,
            };
        }
        let mut dropped = list(&fit.losses);
        if dropped.len() > MAX_DROPPED {
            dropped.truncate(MAX_DROPPED);
            dropped.truncate(dropped.rfind(", ").map_or(0, |end| end + 2));
            dropped.push_str("...");
        }
        Self {
            translation: Some(Translation::Narrowed),
            dropped: HeaderValue::try_from(dropped).ok(),
        }
    }
}

/// Writes the one audit record of a change. `asked` has the caller's ids, `applied` the store's.
pub(in crate::access) fn audit(
    service: &AclService<'_>,
    resource: Resource<'_>,
    asked: &Acl,
    outcome: Result<&TranslatedAcl, &Error>,
) {
    let result = match outcome {
        Ok(fit) if fit.losses.is_empty() => "exact",
        Ok(_) => "narrowed",
        Err(error) if error.is_acl_refusal => "refused",
        Err(_) => "failed",
    };
    let fit = outcome.ok();
    // Anyone can make a change fail, so those records are kept shorter.
    let limit = if fit.is_some() {
        MAX_APPLIED_FIELD
    } else {
        MAX_FIELD
    };
    let (asked, applied) = (asked.to_text(), fit.map(|fit| fit.acl.to_text()));
    let dropped = fit
        .filter(|fit| !fit.losses.is_empty())
        .map(|fit| list(&fit.losses));
    let error = outcome.err().map(Error::to_string);
    tracing::info!(
        target: log::AUDIT,
        request_id = %service.request_id,
        account = service.account.map_or("(anonymous)", |account| &account.name),
        user = service.signer.user,
        role = service.signer.role,
        session = service.signer.session,
        temporary_key = service.signer.temporary_key,
        route = service.route.label.as_str(),
        cloud = service.bucket.store.cloud.name.as_str(),
        bucket = &*truncated(service.bucket.name, MAX_FIELD),
        key = (!resource.key.is_empty()).then(|| truncated(resource.key, MAX_FIELD)).as_deref(),
        version = resource.version.map(|id| truncated(id, MAX_FIELD)).as_deref(),
        result,
        asked = %truncated(&asked, limit),
        applied = applied.as_ref().map(|text| display(truncated(text, limit))),
        dropped = dropped.as_ref().map(|text| truncated(text, limit)).as_deref(),
        error = error.as_ref().map(|text| truncated(text, limit)).as_deref(),
        "ACL change"
    );
}

/// Such as `everyone:can:read, id:100000000002:can:read-acl`. It is ASCII whatever the ids hold.
fn list(losses: &[Loss]) -> String {
    let entries = losses.iter().map(|loss| {
        Entry::text(&loss.grantee, Some(loss.capabilities)).split_off(Entry::PREFIX.len())
    });
    entries.collect::<Vec<_>>().join(", ")
}

const DROPPED: HeaderName = HeaderName::from_static(crate::reserved::DROPPED_HEADER);
/// Clients limit the size of a reply's headers. The audit record has room for more.
const MAX_DROPPED: usize = 2048;
const MAX_FIELD: usize = 2048;
/// Room for 100 grants of full control to S3's 64-digit ids.
const MAX_APPLIED_FIELD: usize = 16 * 1024;
