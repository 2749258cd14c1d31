//! Keeps a caller waiting through a slow completion or copy, in the way that its SDK understands.

use std::future::pending;
use std::time::Duration;

use http::header::{CONTENT_TYPE, ORIGIN, USER_AGENT};
use http::{HeaderMap, HeaderValue, Method, Request, Response};

use crate::dialect::traffic::Versioning;
use crate::gateway::context::RequestContext;
use crate::gateway::error_reply::XML;
use crate::gateway::{cors, lookup};
use crate::multipart::Crc64;
use crate::multipart::keep_alive::KeepAlive;

/// Runs `work`, and begins the reply early if it takes long. `crc64` gives what is known by then.
pub(super) async fn during<T>(
    context: &RequestContext<'_>,
    method: &Method,
    asked: &HeaderMap,
    crc64: impl FnOnce() -> Option<Crc64>,
    work: impl Future<Output = T>,
) -> T {
    let start = async {
        tokio::time::sleep(FIRST_WAIT).await;
        let traffic = context.caller.dialect.traffic;
        if is_agent(asked, traffic.status_only_agents) {
            // nginx takes an interim reply that it did not ask for as the final one.
            if !PROXY_HEADERS.iter().any(|name| asked.contains_key(*name)) {
                KeepAlive::Continue.start();
            }
            return pending().await;
        }
        // An early reply cannot name a version, or a copy's ETag, so there it is a last resort.
        let versioning = lookup::versioning(context).await;
        let is_last_resort = method == Method::PUT || !matches!(versioning, Ok(Versioning::Off));
        tokio::time::sleep(if is_last_resort {
            LONG_WAIT
        } else {
            FIRST_WAIT
        })
        .await;
        let mut headers = early_head(context, method, asked).await;
        if let Some((names, Crc64(crc64))) = traffic.crc64.zip(crc64()) {
            headers.insert(names.header, crc64.into());
        }
        let reads_errors = traffic.errors_after_200;
        KeepAlive::EarlyReply {
            headers,
            reads_errors,
        }
        .start();
        pending().await
    };
    tokio::select! {
        biased;
        done = Box::pin(work) => done,
        never = Box::pin(start) => never,
    }
}

pub(super) fn is_agent(asked: &HeaderMap, starts: &[&str]) -> bool {
    let agent = asked.get(USER_AGENT).map(HeaderValue::as_bytes);
    (starts.iter()).any(|start| agent.unwrap_or_default().starts_with(start.as_bytes()))
}

/// The head of the reply, as far as it is known before the store has answered.
async fn early_head(context: &RequestContext<'_>, method: &Method, asked: &HeaderMap) -> HeaderMap {
    let mut reply = Response::default();
    let request = Request::builder().method(method).uri(context.address.path);
    if asked.contains_key(ORIGIN)
        && let Ok(request) = request.body(())
    {
        let (mut head, route) = (request.into_parts().0, Some(context.route.index));
        head.headers.clone_from(asked);
        cors::allow_origin(context.shared, &head, route, false, &mut reply).await;
    }
    let mut headers = reply.into_parts().0.headers;
    headers.insert(CONTENT_TYPE, XML);
    if let Ok(id) = HeaderValue::try_from(context.shared.request_id.to_string()) {
        headers.insert(context.caller.dialect.traffic.request_id_header, id);
    }
    headers
}

const PROXY_HEADERS: [&str; 4] = ["forwarded", "via", "x-forwarded-for", "x-real-ip"];
const FIRST_WAIT: Duration = Duration::from_secs(1);
/// Under the 30 seconds that most SDKs wait.
const LONG_WAIT: Duration = Duration::from_secs(19);
