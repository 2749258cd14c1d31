//! An upload whose data is on a store that is no longer the primary. It commits there, and is
//! copied to the primary before the reply, with its key locked on both.

use std::sync::Arc;

use http::header::IF_MATCH;
use http::{HeaderValue, Response};

use super::{Call, uploads};
use crate::body::Body;
use crate::coordination::{Guard, Mode};
use crate::error::Error;
use crate::gateway::context::RequestContext;
use crate::gateway::header::CreateOnly;
use crate::gateway::ops::multipart;
use crate::gateway::{lookup, to_caller};
use crate::migrate::LateUpload;
use crate::mirror::{ANY_CONTENT, Side, Write};
use crate::store::{Bucket, ErrorReply, Origin};

#[derive(Debug)]
pub(super) struct Late {
    /// The admission, and the key's lock on both stores.
    pub(super) guard: Guard,
    write: Write,
    follower: Side,
    /// False for the repeat of a completion, which makes no object.
    is_new: bool,
    /// Whether an earlier attempt has committed, and may not have been copied.
    is_unfinished: bool,
}

impl Late {
    /// Comes before the commit on `follower`. That store may lag, so the primary judges the call.
    pub(super) async fn begin(
        call: &Call<'_>,
        follower: Bucket<'_>,
        write: Write,
        admission: &Guard,
    ) -> Result<Self, Error> {
        let (side, key, stores) = (write.record.primary(), call.key(), call.stores());
        let primary = call.at(side)?;
        lookup::check_may_write(&primary).await?;

        // The follower may be slow, and the application must not wait for that.
        let guard = follower.lock([key], Mode::Exclusive).await?.with(admission);
        let is_new = uploads::is_open(call, side.other()).await? != Some(false);
        let bucket = primary
            .bucket()
            .shared_as(&call.mirror.at(side).shared_name);
        let guard = bucket.holding(&guard).lock([key], Mode::Exclusive).await?;

        let is_unfinished = stores.is_known(side.other(), key, ANY_CONTENT).await?;
        if is_new || is_unfinished {
            check_conditions(call, &primary).await?;
            stores.make_known(side.other(), key, ANY_CONTENT).await?;
        }
        Ok(Self {
            guard,
            write,
            follower: side.other(),
            is_new,
            is_unfinished,
        })
    }

    /// `result` is the follower's.
    pub(super) async fn finish(
        self,
        call: &Call<'_>,
        result: Result<Response<Body>, ErrorReply>,
    ) -> Result<Response<Body>, ErrorReply> {
        let (key, stores) = (call.key(), call.stores());
        let mut response = match result {
            Ok(response) if self.is_new || self.is_unfinished => response,
            Err(failure) if !self.is_unfinished && self.write.changed().is_empty() => {
                // If this fails, the note goes with the next switch.
                let _ = stores.forget(self.follower, key, ANY_CONTENT).await;
                return Err(failure);
            }
            other => return other,
        };
        let upload = LateUpload {
            config: Arc::clone(call.shared.config),
            client: call.shared.client.clone(),
            mirror: Arc::clone(call.mirror),
            follower: self.follower,
            account: call.caller.account.map(|account| account.index),
            key: key.to_owned(),
            guard: self.guard.clone(),
        };
        let primary = call.at(self.follower.other())?;
        let version = match call.upload_id() {
            Some(_) => multipart::completing(&primary, &call.headers, upload.copy()).await?,
            None => upload.copy().await?,
        };
        let name = call.caller.dialect.header("version-id")?;
        response.headers_mut().remove(&name);
        if let Some(Ok(version)) = version.map(HeaderValue::try_from) {
            response.headers_mut().insert(name, version);
        }
        Ok(response)
    }
}

async fn check_conditions(call: &Call<'_>, primary: &RequestContext<'_>) -> Result<(), Error> {
    let is_create_only = match CreateOnly::of(call.caller.dialect, &call.headers) {
        Some(CreateOnly::UnlessVersioned) => !lookup::versioning(primary).await?.has_versions(),
        mode => mode.is_some(),
    };
    let wanted = call.headers.get(IF_MATCH).filter(|it| !it.is_empty());
    if !is_create_only && wanted.is_none() {
        return Ok(());
    }
    let found = lookup::head(primary, "").await?;
    if is_create_only && found.is_some() {
        return Err(Error::already_exists());
    }
    let Some(wanted) = wanted else {
        return Ok(());
    };
    // The caller may know a copy by the ETag of its original.
    let is_match = found.is_some_and(|found| {
        let origin = Origin::of(primary.bucket(), primary.key, &found);
        let original = origin.mark().map(|mark| mark.etag.as_str());
        let own = to_caller::etag(&found).trim_matches('"');
        let wanted = wanted.to_str().unwrap_or_default().split(',');
        wanted.map(|it| it.trim().trim_matches('"')).any(|it| {
            let is = |etag: &str| etag.eq_ignore_ascii_case(it);
            it == "*" || is(own) || original.is_some_and(is)
        })
    });
    if is_match {
        Ok(())
    } else {
        Err(Error::precondition_failed("the object has another ETag"))
    }
}
