//! Copies. No store can copy a source that a move has on another store, so that becomes a read from
//! one and an upload to the other, both in the caller's dialect and translated as usual.

use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, ETAG, RANGE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Response, StatusCode};
use jiff::Timestamp;

use super::{Stores, presence};
use crate::body::Body;
use crate::config::Route;
use crate::dialect::Dialect;
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::header::{ENCRYPTION, VendorHeader};
use crate::gateway::operation::{Operation, OperationKind};
use crate::gateway::ops::copy::Source;
use crate::gateway::ops::{multipart, object, settings};
use crate::gateway::to_caller::XmlReply;
use crate::gateway::to_store::tags;
use crate::gateway::{lookup, ops, to_caller, to_store};
use crate::multipart::Step;
use crate::store::{ErrorReply, Field, Head, ObjectMetadata, Origin, Resource, is_content_header};
use crate::telemetry::ReadFrom;
use crate::wire::xml::Element;
use crate::wire::{Query, percent};

/// Serves a copy, from the old store if its source has not moved.
pub(super) async fn serve(
    destination: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let Source { named, route } = Source::of(destination, &request)?;
    let is_moving = |route: &Route| route.fallback.is_some() || route.moving_from.is_some();
    if !is_moving(route) && !is_moving(destination.route) {
        return ops::perform(destination, request).await;
    }
    // Refuses what the new store cannot take, before anything is read.
    to_store::request(destination, &request)?;
    let (cloud, bucket) = lookup::primary(destination.shared, route, &named.bucket).await?;
    let source = RequestContext {
        route,
        key: &named.key,
        ..destination.at(cloud, &bucket)?
    };
    let version = named.version.as_deref();
    let mut query = Query::default();
    version.inspect(|version| query.push("versionId", *version));
    if let Some(cloud) = &route.fallback {
        let old_bucket = route.name_at(cloud, &named.bucket);
        let stores = Stores::new(source, cloud, &old_bucket);
        if let Some(old) = presence::unmoved(&stores, version).await? {
            request.record.read_from = Some(ReadFrom::Fallback);
            return transfer(&old, query, destination, &mut request).await;
        }
        request.record.read_from = Some(ReadFrom::Target);
    }

    if cloud.index != destination.store.cloud.index {
        return transfer(&source, query, destination, &mut request).await;
    }

    let destination = &RequestContext {
        source_bucket: Some(&bucket),
        ..*destination
    };
    if let Some(headers) = restate_metadata(destination, &source, version, &request).await? {
        let restated = CallerRequest {
            headers: &headers,
            ..request.again(Body::default())
        };
        match ops::perform(destination, restated).await {
            // The application has replaced the source, or the caller's own condition fails again.
            Err(failure) if failure.is(StatusCode::PRECONDITION_FAILED) => {}
            answer => return answer,
        }
    }
    ops::perform(destination, request).await
}

/// The headers of the same copy, but with the source's metadata stated as new. A store ignores all
/// metadata sent with a copy that keeps its source's, so the result would not count as the
/// application's. `None` if it does count.
async fn restate_metadata(
    destination: &RequestContext<'_>,
    source: &RequestContext<'_>,
    version: Option<&str>,
    request: &CallerRequest<'_>,
) -> Result<Option<HeaderMap>, ErrorReply> {
    if destination.route.fallback.is_none()
        || request.operation.kind != OperationKind::Copy
        || replaces(request.headers, VendorHeader::MetadataDirective)
    {
        return Ok(None);
    }
    // This vendor takes the metadata that comes with a copy onto itself.
    if source.is_native()
        && source.caller.dialect.traffic.self_copy_replaces_metadata
        && (source.bucket, source.key, version) == (destination.bucket, destination.key, None)
        && !lookup::versioning(destination).await?.has_versions()
    {
        return Ok(None);
    }
    let (key, version) = (
        source.key,
        to_store::version(source, version.unwrap_or_default())?,
    );
    let (caller, store) = (source.caller.dialect, source.store_dialect());
    let found = match source.bucket().head(Resource { key, version }).await {
        Ok(Head::Found(found))
            if Origin::of(source.bucket(), key, &found) != Origin::Application =>
        {
            found
        }
        Err(error) if error.is_transient() => return Err(error.into()),
        // What cannot be read cannot be copied, and the store will say why.
        _ => return Ok(None),
    };

    let mut headers = request.headers.clone();
    headers.retain(|name, _| !is_metadata(caller, name));
    headers.extend(to_caller::metadata(source, &found, Field::COPIED)?);
    let [_, replace] = caller.traffic.metadata_directives;
    let replace = HeaderValue::from_static(replace);
    headers.insert(caller.header("metadata-directive")?, replace);
    if let Some(etag) = to_caller::headers(source, found).get(ETAG)
        && !store.traffic.lacks_headers.contains(&IF_MATCH)
    {
        let condition = headers.entry(caller.header(IF_MATCH)?);
        condition.or_insert(etag.clone());
    }
    Ok(Some(headers))
}

async fn transfer(
    old: &RequestContext<'_>,
    version: Query,
    destination: &RequestContext<'_>,
    request: &mut CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let is_part = request.operation.kind != OperationKind::Copy;
    let Split {
        read,
        mut write,
        keeps_metadata,
        keeps_tags,
    } = Split::of(request.headers, is_part)?;
    let mut reading = CallerRequest {
        operation: Operation::of_kind(OperationKind::Read),
        method: &Method::GET,
        headers: &read,
        query: version,
        body: Body::default(),
        record: request.record,
    };
    let (found, body) = object::read(old, reading.again(Body::default()))
        .await?
        .into_parts();
    if found.status == StatusCode::NOT_MODIFIED {
        return Err(Error::precondition_failed("the source has not changed").into());
    }
    if read.contains_key(RANGE) && found.status != StatusCode::PARTIAL_CONTENT {
        return Err(Error::invalid_argument("the range is not within the copy's source").into());
    }

    for (name, value) in &found.headers {
        if name == CONTENT_ENCODING && keeps_metadata {
            write.extend(ObjectMetadata::own_encoding(value).map(|it| (CONTENT_ENCODING, it)));
        } else if name == CONTENT_LENGTH
            || (keeps_metadata && is_metadata(old.caller.dialect, name))
        {
            write.append(name, value.clone());
        }
    }
    let get_tags = Operation::of_kind(OperationKind::GetSetting);
    if keeps_tags && old.check_supported(get_tags).is_ok() {
        let none = HeaderMap::new();
        reading.query.push("tagging", "");
        let reading = CallerRequest {
            operation: get_tags,
            headers: &none,
            ..reading
        };
        let dialect = old.caller.dialect;
        let is_tagged = found.headers.contains_key(dialect.header("tagging-count")?);
        match settings::fetch(old, &reading).await {
            Ok(document) => {
                let tags = tags(&document.root)?;
                if !tags.is_empty() {
                    write.insert(
                        dialect.header("tagging")?,
                        percent::encode_pairs(
                            tags.iter().map(|(name, value)| (&**name, &**value)),
                        )?,
                    );
                }
            }
            // One who may read an object need not be allowed to ask about tags that it lacks.
            Err(failure) if !is_tagged && !failure.error.is_transient() => {}
            Err(failure) => return Err(failure),
        }
    }

    let mut writing = CallerRequest {
        headers: &write,
        ..request.again(body)
    };
    let (stored, root) = if is_part {
        writing.operation = Operation::of_kind(OperationKind::Multipart(Step::UploadPart));
        (
            multipart::serve(destination, Step::UploadPart, writing).await?,
            "CopyPartResult",
        )
    } else {
        writing.operation = Operation::of_kind(OperationKind::Upload);
        (
            object::upload(destination, writing).await?,
            "CopyObjectResult",
        )
    };
    let head = stored.into_parts().0;
    let now = Timestamp::now().strftime("%Y-%m-%dT%H:%M:%S.000Z");
    let root = Element::new(root)
        .with(Element::leaf("LastModified", now.to_string()))
        .with(Element::leaf("ETag", to_caller::etag(&head.headers)));
    Ok(to_caller::xml_response(
        destination,
        XmlReply { head, root },
        false,
    ))
}

/// A copy's headers, divided between the read and the upload.
struct Split {
    read: HeaderMap,
    write: HeaderMap,
    keeps_metadata: bool,
    keeps_tags: bool,
}

impl Split {
    fn of(headers: &HeaderMap, is_part: bool) -> Result<Self, Error> {
        let mut split = Self {
            read: HeaderMap::new(),
            write: HeaderMap::new(),
            keeps_metadata: !is_part && !replaces(headers, VendorHeader::MetadataDirective),
            keeps_tags: !is_part && !replaces(headers, VendorHeader::TaggingDirective),
        };
        for (name, value) in headers {
            let field = VendorHeader::of(name.as_str()).map(|(_, field)| field);
            if !value.is_empty() || field == Some(VendorHeader::Metadata) {
                split.add(name, value.clone(), headers)?;
            }
        }
        Ok(split)
    }

    fn add(&mut self, name: &HeaderName, value: HeaderValue, all: &HeaderMap) -> Result<(), Error> {
        let Some((suffix, field)) = VendorHeader::of(name.as_str()) else {
            // The length and digest are those of the copy's own, empty body.
            let is_framing = matches!(name.as_str(), "content-length" | "content-md5");
            let echo = format!("copy-source-{name}");
            let is_sources = name.as_str().starts_with("if-")
                && all.keys().any(|other| other.as_str().ends_with(&echo));
            if !(is_framing
                || is_sources
                || (self.keeps_metadata && is_content_header(name.as_str())))
            {
                self.write.append(name, value);
            }
            return Ok(());
        };
        match (field, suffix.strip_prefix("copy-source-")) {
            (VendorHeader::CopyRange | VendorHeader::CopyCondition, Some(plain)) => {
                self.read
                    .extend(HeaderName::try_from(plain).map(|name| (name, value)));
            }
            (_, Some(plain)) if plain.starts_with(ENCRYPTION) => {
                let name = HeaderName::try_from(name.as_str().replace("copy-source-", ""));
                self.read.extend(name.map(|name| (name, value)));
            }
            (_, Some(echo)) if all.contains_key(echo) => {}
            (_, Some(_)) => {
                return Err(Error::not_translatable(format!(
                    "the header {name} cannot be carried to a source on another store, such as the route's fallback"
                )));
            }
            (
                VendorHeader::CopySource | VendorHeader::ContentSha256 | VendorHeader::Checksum,
                _,
            ) => {}
            (VendorHeader::MetadataDirective | VendorHeader::TaggingDirective, _) => {}
            (VendorHeader::Metadata, _) if self.keeps_metadata => {}
            (VendorHeader::Tagging, _) if self.keeps_tags => {}
            _ => drop(self.write.append(name, value)),
        }
        Ok(())
    }
}

fn is_metadata(dialect: &Dialect, name: &HeaderName) -> bool {
    Field::of(dialect, name).is_some_and(|it| it == Field::Gateway || Field::COPIED.contains(&it))
}

fn replaces(headers: &HeaderMap, directive: VendorHeader) -> bool {
    headers.iter().any(|(name, value)| {
        VendorHeader::of(name.as_str()).is_some_and(|(_, field)| field == directive)
            && !value.is_empty()
            && !value.as_bytes().eq_ignore_ascii_case(b"copy")
    })
}

const IF_MATCH: &str = "copy-source-if-match";
