//! Judges a bucket's CORS rules as the caller's vendor does. Ceph stops at the first rule that has
//! the origin, and allows no credentials. A reply that the gateway made has no CORS headers at all.

use std::time::Duration;

use http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE,
    ACCESS_CONTROL_REQUEST_HEADERS, ACCESS_CONTROL_REQUEST_METHOD, HOST, ORIGIN, VARY,
};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, Response, StatusCode};

use super::address::Address;
use super::caller::Caller;
use super::context::{RequestContext, Shared};
use super::lookup;
use crate::body::Body;
use crate::coordination::Coordinator;
use crate::error::{Code, Error};
use crate::reserved::VARY_MARK;
use crate::wire::xml::Element;

/// The answer to a preflight. `None` leaves it to the store.
pub(super) async fn preflight(
    context: &RequestContext<'_>,
    asked: &HeaderMap,
) -> Result<Option<Response<Body>>, Error> {
    let Some(method) = asked.get(ACCESS_CONTROL_REQUEST_METHOD) else {
        return Ok(None);
    };
    if context.is_same_vendor() || !asked.contains_key(ORIGIN) {
        return Ok(None);
    }
    let Some(rules) = Rules::of(context).await? else {
        return Ok(None);
    };
    let mut response = Response::<Body>::default();
    if !rules.allow(asked, method.as_bytes(), true, response.headers_mut()) {
        let message = "no CORS rule of the bucket allows this origin, method and headers";
        return Err(Error::caller(
            StatusCode::FORBIDDEN,
            "AccessForbidden",
            message,
        ));
    }
    rules.keep(context).await;
    Ok(Some(response))
}

/// Gives the reply to any other request its CORS headers. `route` is the request's, if it got so
/// far. A reply that `is_relayed` has the store's already.
pub(super) async fn allow_origin(
    shared: Shared<'_>,
    head: &Parts,
    route: Option<usize>,
    is_relayed: bool,
    reply: &mut Response<Body>,
) -> Option<()> {
    let origin = head
        .headers
        .get(ORIGIN)
        .filter(|_| head.method != Method::OPTIONS)?;
    let address = Address::parse(shared.config, head.headers.get(HOST)?, &head.uri).ok()?;
    let name = address.bucket?;
    let route = match route {
        Some(index) => shared.config.routes.get(index)?,
        None => shared.config.route(address.cloud, name)?,
    };
    let (cloud, bucket) = lookup::primary(shared, route, name).await.ok()?;
    let caller = Caller::anonymous_at(&route.from);
    let context = &RequestContext::on(shared, caller, &address, route, (cloud, &bucket)).ok()?;
    let (is_accepted, headers) = (reply.status().is_success(), reply.headers_mut());

    if !context.is_same_vendor()
        && let Ok(Some(rules)) = Rules::of(context).await
    {
        headers.retain(|name, _| {
            !name.as_str().starts_with("access-control-")
                || (name == ACCESS_CONTROL_EXPOSE_HEADERS && !is_relayed)
        });
        rules.allow(
            &head.headers,
            head.method.as_str().as_bytes(),
            false,
            headers,
        );
        if is_accepted {
            rules.keep(context).await;
        }
    } else if !is_relayed && !headers.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN) {
        let method = head.method.as_str().try_into().ok()?;
        for (name, value) in &context
            .bucket()
            .preflight(origin.clone(), method)
            .await
            .ok()?
        {
            if name == VARY || name == ACCESS_CONTROL_EXPOSE_HEADERS {
                headers.append(name, value.clone());
            } else if name.as_str().starts_with("access-control-") {
                headers.insert(name, value.clone());
            }
        }
    }
    Some(())
}

/// Makes this process read the rules again.
pub(super) async fn forget(context: &RequestContext<'_>) {
    let _ = Coordinator::InProcess.remove(&note_name(context)).await;
}

/// Keeps `ResponseVary`, which S3 lacks, in the id of the first rule.
pub(super) fn save_vary(asked: &Element, stored: &mut Element) {
    if let Some(rule) = stored
        .child_mut("CORSRule")
        .filter(|_| asked.is_true(RESPONSE_VARY))
    {
        rule.set(
            "ID",
            [rule.value("ID").unwrap_or_default(), VARY_MARK].concat(),
        );
    }
}

/// Undoes [`save_vary`]. `has_vary` is whether the caller's vendor has that element.
pub(super) fn restore_vary(stored: &mut Element, has_vary: bool) -> Option<()> {
    let rule = stored.child_mut("CORSRule")?;
    match rule.value("ID")?.strip_suffix(VARY_MARK)?.to_owned() {
        id if id.is_empty() => rule.remove("ID"),
        id => rule.set("ID", id),
    }
    has_vary.then(|| stored.set(RESPONSE_VARY, "true"))
}

struct Rules {
    root: Element,
    is_kept: bool,
}

impl Rules {
    /// `None` if no account in the config may read them.
    async fn of(context: &RequestContext<'_>) -> Result<Option<Self>, Error> {
        let kept = Coordinator::InProcess.get(&note_name(context)).await?;
        if let Some(root) = kept.and_then(|note| Element::parse(note.text.as_bytes()).ok()) {
            return Ok(Some(Self {
                root,
                is_kept: true,
            }));
        }
        let root = lookup::read(context, |bucket| async move {
            match bucket.document("cors").await {
                Err(error) if error.is_not_found() && !error.is(Code::NoSuchBucket) => {
                    Ok(Element::new("CORSConfiguration"))
                }
                root => root,
            }
        });
        Ok(root.await?.map(|root| Self {
            root,
            is_kept: false,
        }))
    }

    /// A page makes many requests at once, and one lookup serves them.
    async fn keep(&self, context: &RequestContext<'_>) {
        if !self.is_kept {
            let text = self.root.to_document(None);
            let _ = Coordinator::InProcess
                .set(&note_name(context), text, KEPT_FOR)
                .await;
        }
    }

    /// Adds the headers of the first rule that allows the origin, the method and the headers.
    fn allow(
        &self,
        asked: &HeaderMap,
        method: &[u8],
        is_preflight: bool,
        reply: &mut HeaderMap,
    ) -> bool {
        let text = |name| {
            asked
                .get(name)
                .and_then(|it| it.to_str().ok())
                .unwrap_or_default()
        };
        let origin = text(ORIGIN);
        let wanted = if is_preflight {
            text(ACCESS_CONTROL_REQUEST_HEADERS)
        } else {
            ""
        };
        let mut rules = self.root.all("CORSRule").peekable();
        if rules.peek().is_some() {
            reply.insert(VARY, VARIES_BY);
        }
        let found = rules.find_map(|rule| {
            let pattern = values(rule, "AllowedOrigin").find(|it| is_match(it, origin))?;
            let mut names = wanted
                .split(',')
                .map(str::trim)
                .filter(|name| !name.is_empty());
            let allows = values(rule, "AllowedMethod").any(|it| it.as_bytes() == method)
                && names.all(|name| values(rule, "AllowedHeader").any(|it| is_match(it, name)));
            allows.then_some((rule, pattern == "*"))
        });
        let Some((rule, is_for_any)) = found else {
            return false;
        };
        let list = |name| Vec::from_iter(values(rule, name)).join(", ");
        for (name, text) in [
            (
                ACCESS_CONTROL_ALLOW_ORIGIN,
                if is_for_any { "*" } else { origin },
            ),
            (
                ACCESS_CONTROL_ALLOW_CREDENTIALS,
                if is_for_any { "" } else { "true" },
            ),
            (ACCESS_CONTROL_ALLOW_METHODS, &list("AllowedMethod")),
            (ACCESS_CONTROL_ALLOW_HEADERS, wanted),
            (ACCESS_CONTROL_EXPOSE_HEADERS, &list("ExposeHeader")),
            (ACCESS_CONTROL_MAX_AGE, &list("MaxAgeSeconds")),
        ] {
            if let Some(value) = HeaderValue::from_str(text).ok().filter(|it| !it.is_empty()) {
                reply.append(name, value);
            }
        }
        true
    }
}

fn values<'e>(rule: &'e Element, name: &'e str) -> impl Iterator<Item = &'e str> {
    rule.all(name).map(|element| element.text.trim())
}

/// A pattern may have one `*`. Neither hosts nor the names of headers have letter case.
fn is_match(pattern: &str, text: &str) -> bool {
    let (pattern, text) = (pattern.to_ascii_lowercase(), text.to_ascii_lowercase());
    match pattern.split_once('*') {
        Some((start, end)) => text
            .strip_prefix(start)
            .is_some_and(|rest| rest.ends_with(end)),
        None => pattern == text,
    }
}

fn note_name(context: &RequestContext<'_>) -> String {
    ["cors", &context.store.cloud.name, context.bucket].join(":")
}

const RESPONSE_VARY: &str = "ResponseVary";
const VARIES_BY: HeaderValue = HeaderValue::from_static(
    "Origin, Access-Control-Request-Headers, Access-Control-Request-Method",
);
const KEPT_FOR: Duration = Duration::from_secs(1);
