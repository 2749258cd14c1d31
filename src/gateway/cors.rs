//! Gives the bucket's CORS headers to a reply that the gateway put together itself. Without them a
//! browser shows the page neither the reply nor its error.

use http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, HOST, ORIGIN, VARY,
};
use http::request::Parts;
use http::{HeaderMap, Method};

use super::address::Address;
use super::context::Shared;
use crate::store::Bucket;
use crate::upstream::Store;

/// Asks the store what a preflight would be told. A refused one adds no headers.
pub(super) async fn allow_origin(
    shared: Shared<'_>,
    head: &Parts,
    route: Option<usize>,
    reply: &mut HeaderMap,
) -> Option<()> {
    let origin = head.headers.get(ORIGIN)?;
    if head.method == Method::OPTIONS || reply.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN) {
        return None;
    }
    let address = Address::parse(shared.config, head.headers.get(HOST)?, &head.uri).ok()?;
    let name = address.bucket?;
    let route = match route {
        Some(index) => shared.config.routes.get(index)?,
        None => shared.config.route(address.cloud, name)?,
    };
    let bucket = route.rename(name);
    let store = Store {
        client: shared.client,
        cloud: &route.to,
        credentials: None,
    };
    let (bucket, method) = (
        Bucket::new(shared.config, store, &bucket),
        head.method.as_str().try_into().ok()?,
    );
    for (name, value) in &bucket.preflight(origin.clone(), method).await.ok()? {
        if name == VARY || name == ACCESS_CONTROL_EXPOSE_HEADERS {
            reply.append(name, value.clone());
        } else if name.as_str().starts_with("access-control-") {
            reply.insert(name, value.clone());
        }
    }
    Some(())
}
