//! Writes that must not replace an object. A store that does not know the header ignores it and
//! overwrites, and Ceph honours it on some writes only.

use http::header::IF_NONE_MATCH;
use http::{HeaderMap, HeaderValue, StatusCode};

use super::{Bucket, Resource, Upload};
use crate::acl::CreateOperation;
use crate::config::Cloud;
use crate::coordination::Guard;
use crate::dialect::{self, Dialect};
use crate::error::Error;
use crate::reserved::PROBE_PREFIX;

/// The buckets in which a store refuses a create-only write to a key that is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Enforced {
    Everywhere,
    UnlessVersioned,
    Nowhere,
}

impl Enforced {
    /// What a store that has no profile does in this bucket. It is tested once for each kind of write.
    pub(crate) async fn probed(
        bucket: Bucket<'_>,
        operation: CreateOperation,
        has_versions: bool,
    ) -> Result<bool, Error> {
        let kinds = [CreateOperation::Upload, CreateOperation::Copy];
        let kind = kinds
            .iter()
            .position(|it| *it == operation)
            .unwrap_or(kinds.len());
        let name = &format!("{:032x}", fastrand::u128(..));
        let answer = &bucket.store.cloud.enforces_create_only[kind][usize::from(has_versions)];
        answer
            .get_or_try_init(|| try_overwrite(bucket, operation, name))
            .await
            .copied()
    }

    /// What the store's profile, or its vendor's manual, says.
    pub(crate) fn on(cloud: &Cloud, operation: CreateOperation) -> Self {
        let (is_enforced, versioned) =
            match (cloud.s3_profile().map(|it| it.create_only), operation) {
                (None, _) => (cloud.dialect.traffic.forbids_overwrite, false),
                (Some(on), CreateOperation::Upload) => (on.put, on.versioned),
                (Some(on), CreateOperation::Copy) => (on.copy, on.versioned),
                (Some(on), _) => (on.completion, on.versioned),
            };
        match (is_enforced, versioned) {
            (true, true) => Self::Everywhere,
            (true, false) => Self::UnlessVersioned,
            (false, _) => Self::Nowhere,
        }
    }
}

pub(crate) fn add_header(dialect: &Dialect, headers: &mut HeaderMap) -> Result<(), Error> {
    if dialect.traffic.conditional_writes {
        headers.insert(IF_NONE_MATCH, HeaderValue::from_static("*"));
    } else {
        headers.insert(
            dialect.header("forbid-overwrite")?,
            HeaderValue::from_static("true"),
        );
    }
    Ok(())
}

/// Whether a store has refused a create-only write.
pub(crate) fn is_taken(error: &Error) -> bool {
    let mut dialects = dialect::ALL.iter();
    error.status == StatusCode::PRECONDITION_FAILED
        || dialects.any(|dialect| dialect.traffic.api.already_exists.1 == error.code)
}

/// Like [`Enforced::probed`], each time anew. `name` must be nobody else's.
pub(crate) async fn probe(
    bucket: Bucket<'_>,
    operation: CreateOperation,
    name: &str,
) -> Result<bool, Error> {
    match try_overwrite(bucket, operation, name).await {
        // A store that is itself a gateway keeps these keys to itself.
        Err(error) if error.is_denial() => Ok(false),
        found => found,
    }
}

/// Writes an empty object, and tries to write over it.
async fn try_overwrite(
    bucket: Bucket<'_>,
    operation: CreateOperation,
    name: &str,
) -> Result<bool, Error> {
    let key = &[PROBE_PREFIX, name].concat();
    let put = || {
        bucket
            .put_call(Resource::current(key))
            .document("text/plain", String::new())
    };
    let first = bucket.write(Guard::NONE, put()).await?;
    let overwrite = async {
        let (mut call, mut upload) = (put(), None);
        if operation == CreateOperation::Copy {
            call = bucket.put_call(Resource::current(key));
            let replace = HeaderValue::from_static(bucket.dialect().traffic.metadata_directives[1]);
            call.headers.extend([
                bucket.copy_source(Resource::current(key))?,
                (bucket.dialect().header("metadata-directive")?, replace),
            ]);
        } else if operation != CreateOperation::Upload {
            let started = upload.insert(Upload::start(bucket, key, HeaderMap::new()).await?);
            call = match started
                .put_part(1, HeaderMap::new(), "1".to_owned().into())
                .await
            {
                Ok((part, _)) => started.completion_call(&[part]),
                Err(error) => return started.abort().await.and(Err(error)),
            };
        }
        add_header(bucket.dialect(), &mut call.headers)?;
        let second = bucket.write(Guard::NONE, call).await;
        if let Some(upload) = upload.filter(|_| second.is_err()) {
            upload.abort().await?;
        }
        second
    };
    let second = overwrite.await;
    for reply in second.iter().chain([&first]) {
        let version = bucket.version_in(reply).filter(|id| id != "null");
        let version = version.as_deref();
        match bucket.delete(Guard::NONE, Resource { key, version }).await {
            Err(error) if !error.is_not_found() => return Err(error),
            _ => {}
        }
    }
    match second {
        Err(error) if error.is_transient() => Err(error),
        second => Ok(second.is_err_and(|error| is_taken(&error))),
    }
}
