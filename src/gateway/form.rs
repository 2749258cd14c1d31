//! Browser uploads. The form's policy is checked here, and its fields become the headers of an
//! ordinary upload, so that everything else about it is translated the same way.

use http::header::{CONTENT_LENGTH, CONTENT_TYPE, LOCATION};
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};

use super::context::RequestContext;
use super::header::VendorHeader;
use super::to_caller::XmlReply;
use super::to_store::{Schema, tags};
use super::{guard, to_caller};
use crate::acl::ResourceKind;
use crate::body::{Body, Form};
use crate::dialect::Dialect;
use crate::error::Error;
use crate::signature::VerifiedForm;
use crate::store::is_content_header;
use crate::wire::xml::Element;
use crate::wire::{Query, percent};

/// The headers, in the caller's dialect, that the form's fields stand for.
pub(super) fn headers(
    dialect: &Dialect,
    Form {
        fields,
        content_type,
        length,
        ..
    }: &Form,
    verified: Option<&VerifiedForm>,
) -> Result<HeaderMap, Error> {
    let api = dialect.traffic.api;
    let is_content_type = |field: &str| {
        field.strip_prefix(dialect.prefix) == Some("content-type") && api.acts_on_form_field(field)
    };
    let mut headers = HeaderMap::new();
    for (field, text) in fields.iter().filter(|(_, text)| !text.is_empty()) {
        let (name, value) = match field {
            "acl" => guard::as_header(dialect.acl.canned_header(ResourceKind::Object), text)?,
            "tagging" => {
                let document = Schema::TAGGING.parse(text.as_bytes())?;
                (
                    dialect.header(field)?,
                    percent::encode_pairs(
                        tags(&document)?
                            .iter()
                            .map(|(name, value)| (&**name, &**value)),
                    )?,
                )
            }
            // OSS's field for browsers that cannot set the type of the file's part.
            _ if is_content_type(field) => guard::as_header(CONTENT_TYPE.as_str(), text)?,
            "content-type"
                if fields
                    .iter()
                    .any(|(other, text)| is_content_type(other) && !text.is_empty()) =>
            {
                continue;
            }
            _ if field.starts_with("callback") && api.acts_on_form_field(field) => {
                return Err(Error::not_translatable(format!(
                    "the form field {field} cannot be carried"
                )));
            }
            _ if field.starts_with("grant-") => {
                guard::as_header(dialect.header(field)?.as_str(), text)?
            }
            _ if is_header(dialect, field) => guard::as_header(field, text)?,
            // Stores ignore the rest too: buttons, and the page's own fields.
            _ => continue,
        };
        let is_covered = verified.is_none_or(|verified| verified.covers_field(field));
        if !is_covered && guard::needs_signature(name.as_str()) {
            return Err(Error::access_denied(format!(
                "the form field {field} must be named by a condition of the policy"
            )));
        }
        insert(&mut headers, name, value)?;
    }
    if let Some(guessed) = content_type
        .as_deref()
        .filter(|_| !headers.contains_key(CONTENT_TYPE))
    {
        headers.extend([guard::as_header(CONTENT_TYPE.as_str(), guessed)?]);
    }
    headers.insert(CONTENT_LENGTH, (*length).into());
    Ok(headers)
}

fn is_header(dialect: &Dialect, field: &str) -> bool {
    let api = dialect.traffic.api;
    match VendorHeader::of(field) {
        Some((suffix, VendorHeader::Unknown)) => !api.ignores_header(suffix),
        Some(_) => true,
        None => {
            is_content_header(field)
                || field == "content-md5"
                || api.acts_on_unprefixed_header(field)
        }
    }
}

fn insert(headers: &mut HeaderMap, name: HeaderName, value: HeaderValue) -> Result<(), Error> {
    if headers.get(&name).is_some_and(|earlier| *earlier != value) {
        return Err(Error::invalid_argument(format!(
            "two of the form's fields disagree on {name}"
        )));
    }
    let inserted = headers.try_insert(name, value).map(drop);
    inserted.map_err(|_| Error::invalid_argument("the form has too many fields"))
}

/// The reply that the form asked for.
pub(super) fn response(
    context: &RequestContext<'_>,
    fields: &Query,
    stored: Response<Body>,
) -> Response<Body> {
    let mut head = stored.into_parts().0;
    head.headers.remove(CONTENT_LENGTH);
    let etag = to_caller::etag(&head.headers).to_owned();
    let url = context
        .address
        .url(context.shared.peer.is_secure, context.key);
    let facts = [
        ("Bucket", context.caller_bucket()),
        ("Key", context.key),
        ("ETag", &etag),
    ];

    let page = fields
        .get("success_action_redirect")
        .or(fields.get("redirect"));
    if let Some(location) = page.and_then(|page| redirect(page, &facts)) {
        head.status = StatusCode::SEE_OTHER;
        head.headers.insert(LOCATION, location);
        return Response::from_parts(head, Body::default());
    }
    head.headers
        .extend(HeaderValue::from_str(&url).ok().map(|url| (LOCATION, url)));
    head.status = match fields.get("success_action_status") {
        Some("200") => StatusCode::OK,
        Some("201") => StatusCode::CREATED,
        _ => StatusCode::NO_CONTENT,
    };
    if head.status != StatusCode::CREATED {
        return Response::from_parts(head, Body::default());
    }
    let mut root = Element::new("PostResponse").with(Element::leaf("Location", url));
    root.children
        .extend(facts.map(|(name, text)| Element::leaf(name, text)));
    to_caller::xml_response(context, XmlReply { head, root }, false)
}

/// Like the stores, this ignores a page that is no web address.
fn redirect(page: &str, facts: &[(&str, &str)]) -> Option<HeaderValue> {
    page.strip_prefix("http://")
        .or(page.strip_prefix("https://"))?;
    let mut query = Query::default();
    for (name, value) in facts {
        query.push(name.to_ascii_lowercase(), *value);
    }
    let (page, fragment) = page.split_at(page.find('#').unwrap_or(page.len()));
    let separator = if page.contains('?') { '&' } else { '?' };
    HeaderValue::try_from(format!("{page}{separator}{query}{fragment}")).ok()
}
