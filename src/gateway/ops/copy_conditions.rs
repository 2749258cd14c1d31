//! Checks the conditions on a copy's source, for a store that accepts them and copies all the same.

use http::header::ETAG;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use crate::error::Error;
use crate::gateway::context::RequestContext;
use crate::gateway::header::VendorHeader;
use crate::store::{Bucket, Resource};

/// The `If-*` headers of a read of the source.
#[derive(Debug, Default)]
pub(super) struct CopyConditions(HeaderMap);

impl CopyConditions {
    /// Those that the store would ignore among the `headers` of its call.
    pub(super) fn ignored(context: &RequestContext<'_>, headers: &HeaderMap) -> Self {
        if !context.has_fault(|profile| profile.ignores_copy_conditions) {
            return Self::default();
        }
        let conditions = headers.iter().filter_map(|(name, value)| {
            let (suffix, VendorHeader::CopyCondition) = VendorHeader::of(name.as_str())? else {
                return None;
            };
            let name = HeaderName::try_from(suffix.strip_prefix("copy-source-")?).ok()?;
            Some((name, value.clone()))
        });
        Self(conditions.filter(|(_, value)| !value.is_empty()).collect())
    }

    /// Fails unless they hold now. Returns the header that ties a whole copy to the data that they
    /// were checked against.
    pub(super) async fn check(
        &self,
        bucket: Bucket<'_>,
        source: Resource<'_>,
    ) -> Result<Option<(HeaderName, HeaderValue)>, Error> {
        if self.0.is_empty() {
            return Ok(None);
        }
        match bucket.head_with(source, self.0.clone()).await {
            Err(error)
                if matches!(
                    error.status,
                    StatusCode::NOT_MODIFIED | StatusCode::PRECONDITION_FAILED
                ) =>
            {
                Err(Error::precondition_failed(
                    "a condition on the copy's source does not hold",
                ))
            }
            // Otherwise the copy fails too, with an error that says more than a reply to HEAD can.
            head => Ok(head?
                .found()
                .and_then(|mut found| Some((CEPH_IF_MATCH, found.remove(ETAG)?)))),
        }
    }
}

/// The spelling that Ceph 16 acts on, but not when it copies a part.
const CEPH_IF_MATCH: HeaderName = HeaderName::from_static("x-amz-copy-if-match");
