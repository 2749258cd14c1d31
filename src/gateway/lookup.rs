//! What the gateway must know about a bucket, whatever the caller may see. Each call is made as the
//! first account that is allowed to. It only reads, and nothing of it reaches the caller, whose own
//! request goes to each store with its own keys or none.

use http::HeaderMap;

use crate::dialect::traffic::Versioning;
use crate::error::Error;
use crate::gateway::caller::keys_at;
use crate::gateway::context::RequestContext;
use crate::store::{Bucket, Resource};
use crate::upstream::Store;

/// `context` with the keys of each account that has some at the route's stores, in config order.
pub(super) fn accounts<'a>(context: &RequestContext<'a>) -> Vec<RequestContext<'a>> {
    let (route, store) = (context.route, context.store);
    let clouds = [Some(&route.to), route.fallback.as_ref()];
    let accounts = context.shared.config.accounts.iter().filter(|account| {
        let mut clouds = clouds.iter().flatten();
        clouds.all(|cloud| keys_at(account, cloud).is_some())
    });
    let with_keys = |account| RequestContext {
        store: Store {
            credentials: keys_at(account, store.cloud),
            ..store
        },
        ..*context
    };
    accounts.take(MAX_ACCOUNTS).map(with_keys).collect()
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

/// Bounds the calls that one denied request can cause.
const MAX_ACCOUNTS: usize = 8;
