//! What the gateway must know about a bucket, whatever the caller may see. Each call is made as the
//! first account that is allowed to. It only reads, and nothing of it reaches the caller, whose own
//! request goes to each store with its own keys or none.

use std::borrow::Cow;

use http::HeaderMap;

use crate::config::{Cloud, Route};
use crate::dialect::traffic::Versioning;
use crate::error::Error;
use crate::gateway::context::{RequestContext, Shared};
use crate::mirror::{Mirror, Side};
use crate::store::{Bucket, Resource, Upload};
use crate::upstream::Store;

/// `context` with the keys of each account that has some at its store, in config order.
pub(super) fn accounts<'a>(context: &RequestContext<'a>) -> Vec<RequestContext<'a>> {
    let store = context.store;
    let with_keys = |keys| RequestContext {
        store: Store {
            credentials: Some(keys),
            ..store
        },
        ..*context
    };
    context
        .shared
        .config
        .lookup_keys(store.cloud)
        .map(with_keys)
        .collect()
}

/// `refusal`, unless the caller may not write the key at all: a refusal that depends on a lookup
/// would tell it something.
pub(super) async fn unless_denied(context: &RequestContext<'_>, refusal: Error) -> Error {
    check_may_write(context).await.err().unwrap_or(refusal)
}

/// Starting an upload shows whether the caller may write the key, and changes nothing.
pub(super) async fn check_may_write(context: &RequestContext<'_>) -> Result<(), Error> {
    let failure = match Upload::start(context.bucket(), context.key, HeaderMap::new()).await {
        Ok(upload) => upload.abort().await.err().filter(Error::is_transient),
        Err(error) => Some(error).filter(|it| it.is_denial() || it.is_transient()),
    };
    failure.map_or(Ok(()), Err)
}

/// The store that serves the caller's `bucket` now, and its name there.
pub(super) async fn primary<'r, 'b>(
    shared: Shared<'_>,
    route: &'r Route,
    bucket: &'b str,
) -> Result<(&'r Cloud, Cow<'b, str>), Error> {
    if let Some(old) = route.mirrored_from(shared.client.is_offline()) {
        let mirror = Mirror::find(shared.config, route, bucket)?;
        let stores = mirror.stores(shared.config, shared.client);
        if Box::pin(stores.current()).await?.primary() == Side::Old {
            return Ok((old, route.name_at(old, bucket)));
        }
    }
    Ok((&route.to, route.rename(bucket)))
}

/// `None` if there is no such thing, or no account may read it.
pub(super) async fn read<'a, T, F: Future<Output = Result<T, Error>>>(
    context: &RequestContext<'a>,
    read: impl Fn(Bucket<'a>) -> F,
) -> Result<Option<T>, Error> {
    let mut contexts = accounts(context);
    contexts.extend(context.store.credentials.map(|_| *context));
    for context in contexts {
        match read(context.bucket()).await {
            Ok(found) => return Ok(Some(found)),
            Err(error) if error.is_transient() => return Err(error),
            Err(error) if error.is_denial() => {}
            Err(_) => break,
        }
    }
    Ok(None)
}

/// An object's headers as its store gives them. An empty `version` is the current one.
pub(super) async fn head(
    context: &RequestContext<'_>,
    version: &str,
) -> Result<Option<HeaderMap>, Error> {
    let version =
        Some(version).filter(|id| !id.is_empty() && context.store_dialect().traffic.versions);
    let resource = Resource {
        key: context.key,
        version,
    };
    read(context, |bucket| async move {
        Ok(bucket.head(resource).await?.required()?)
    })
    .await
}

/// The bucket's versioning, even if the caller may not read it.
pub(super) async fn versioning(context: &RequestContext<'_>) -> Result<Versioning, Error> {
    for context in std::iter::once(*context).chain(accounts(context)) {
        match context.bucket().versioning().await? {
            Versioning::Unknown => {}
            known => return Ok(known),
        }
    }
    Ok(Versioning::Unknown)
}
