//! Deleting many objects in one call.

use http::{Response, StatusCode};

use crate::body::Body;
use crate::coordination::{Guard, Mode};
use crate::error::{Code, Error, Fault};
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::schema::malformed;
use crate::gateway::to_caller::XmlReply;
use crate::gateway::to_store::Schema;
use crate::gateway::verify::Judge;
use crate::gateway::{guard, to_caller, to_store};
use crate::store::{ErrorReply, Resource};
use crate::wire::percent;
use crate::wire::xml::Element;

pub(in crate::gateway) async fn delete(
    context: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
) -> Result<Response<Body>, ErrorReply> {
    let batch = Batch::read(context, &mut request).await?;
    let objects: Vec<_> = batch.objects.iter().collect();
    let result = send(context, &request, &objects, batch.quiet).await?;
    batch.answer(context, result)
}

#[derive(Debug)]
pub(in crate::gateway) struct Batch {
    /// `Object` elements whose keys are decoded, and are not the gateway's own, and may be deleted.
    pub(in crate::gateway) objects: Vec<Element>,
    /// The `Error` elements for the keys that a policy does not let the caller delete.
    denied: Vec<Element>,
    pub(in crate::gateway) quiet: bool,
    encoded: bool,
}

impl Batch {
    pub(in crate::gateway) async fn read(
        context: &RequestContext<'_>,
        request: &mut CallerRequest<'_>,
    ) -> Result<Self, Error> {
        // Refuses what the head asks for before the body is sent.
        to_store::request(context, request)?;
        let root = to_store::read_xml(context, request, &Schema::DELETION).await?;
        let says = |name, word| {
            root.value(name)
                .is_some_and(|text| text.eq_ignore_ascii_case(word))
        };
        // The parameter encodes the reply alone. OBS's element says that these keys are encoded.
        let (quiet, encoded) = (says("Quiet", "true"), says("EncodingType", "url"));

        let mut objects = root.children;
        objects.retain(|child| child.name == "Object");
        if objects.len() > MAX_KEYS {
            return Err(malformed(format!(
                "a batch may have at most {MAX_KEYS} keys"
            )));
        }
        for object in &mut objects {
            let is_single = object.all("Key").count() == 1;
            let key = object
                .child_mut("Key")
                .filter(|key| is_single && !key.text.is_empty())
                .ok_or_else(|| malformed("each Object needs one Key"))?;
            if encoded {
                key.text = percent::decode_form(&key.text)?.into_owned();
            }
            guard::check_key(context, &key.text)?;
        }
        let denied = take_denied(context, request, &mut objects)?;
        Ok(Self {
            objects,
            denied,
            quiet,
            encoded: encoded || request.wants_encoding(),
        })
    }

    pub(in crate::gateway) fn answer(
        &self,
        context: &RequestContext<'_>,
        mut result: XmlReply,
    ) -> Result<Response<Body>, ErrorReply> {
        result.root.children.extend_from_slice(&self.denied);
        let documents = context.caller.dialect.traffic.documents;
        let mut failed = result.root.all("Error");
        if let Some(first) = failed.next().filter(|_| !documents.reads_batch_errors) {
            let code = first.value("Code").unwrap_or("InternalError");
            let status = match code {
                "AccessDenied" => StatusCode::FORBIDDEN,
                "InternalError" | "SlowDown" => StatusCode::INTERNAL_SERVER_ERROR,
                _ => StatusCode::BAD_REQUEST,
            };
            let (count, key) = (failed.count() + 1, key(first));
            let message = format!("{count} of the keys were not deleted, the first being {key:?}");
            let fault = if status.is_server_error() {
                Fault::Upstream
            } else {
                Fault::Caller
            };
            return Err(Error::new(fault, status, code.to_owned(), message).into());
        }
        drop(failed);
        Ok(to_caller::xml_response(context, result, self.encoded))
    }
}

/// Takes out the objects that a policy denies, and returns their entries for the result. The whole
/// batch is refused if none is left, or if the caller's SDKs would not read those entries.
fn take_denied(
    context: &RequestContext<'_>,
    request: &CallerRequest<'_>,
    objects: &mut Vec<Element>,
) -> Result<Vec<Element>, Error> {
    let (shared, caller) = (&context.shared, context.caller);
    let Some(judge) = Judge::new(
        shared,
        caller,
        context.address,
        request.headers,
        &request.query,
    ) else {
        return Ok(Vec::new());
    };
    let (mut denied, mut first) = (Vec::new(), None);
    for object in std::mem::take(objects) {
        if object.all("VersionId").count() > 1 {
            return Err(malformed("an Object may have only one VersionId"));
        }
        let Err(error) = judge.check_deletion(key(&object), object.value("VersionId")) else {
            objects.push(object);
            continue;
        };
        let mut entry = Element::new("Error");
        entry.children = object.children;
        entry
            .children
            .retain(|it| matches!(&*it.name, "Key" | "VersionId"));
        entry.set("Code", error.code.clone());
        entry.set("Message", "a policy does not allow this key to be deleted");
        denied.push(entry);
        first.get_or_insert(error);
    }
    match first {
        Some(error)
            if objects.is_empty() || !caller.dialect.traffic.documents.reads_batch_errors =>
        {
            Err(error)
        }
        _ => Ok(denied),
    }
}

/// Deletes `objects` from one store.
pub(in crate::gateway) async fn send(
    context: &RequestContext<'_>,
    request: &CallerRequest<'_>,
    objects: &[&Element],
    quiet: bool,
) -> Result<XmlReply, ErrorReply> {
    let mut document = Element::new("Delete").with(Element::leaf("Quiet", quiet.to_string()));
    let mut singles = Vec::new();
    for &object in objects {
        let mut object = object.clone();
        if to_store::version(context, object.value("VersionId").unwrap_or_default())?.is_none() {
            object.remove("VersionId");
        }
        // Only the caller's own vendor is known to read such a key in XML.
        if !context.is_native() && key(&object).contains(is_outside_xml) {
            singles.push(object);
        } else {
            document.children.push(object);
        }
    }
    let call = context
        .bucket()
        .with_xml(to_store::request(context, request)?, &document);
    let keys = Vec::from_iter(objects.iter().map(|object| key(object)));
    let bucket = context.bucket();
    let guard = bucket.lock(keys.iter().copied(), Mode::Write).await?;
    let work = async {
        let mut result = if singles.is_empty() || document.child("Object").is_some() {
            let reply = bucket
                .change(&guard, &keys, context.store.send(call))
                .await?;
            to_caller::read_xml(
                context,
                to_caller::response(context, reply).await?,
                "DeleteResult",
            )
            .await?
        } else {
            XmlReply::new(Element::new("DeleteResult"))
        };
        for object in singles {
            let entry = delete_one(context, &guard, object).await?;
            result
                .root
                .children
                .extend(Some(entry).filter(|entry| !quiet || entry.name == "Error"));
        }
        Ok(result)
    };
    guard.run(work).await
}

/// Deletes an `Object` by a call of its own, and returns its entry for the result.
async fn delete_one(
    context: &RequestContext<'_>,
    guard: &Guard,
    object: Element,
) -> Result<Element, Error> {
    let (key, version) = (key(&object), object.value("VersionId"));
    let outcome = context
        .bucket()
        .delete(guard, Resource { key, version })
        .await;
    let mut entry = Element {
        children: object.children,
        ..Element::new("Deleted")
    };
    match outcome {
        Ok(reply) => {
            let header = |name| {
                reply
                    .get(context.store_dialect().header(name).ok()?)?
                    .to_str()
                    .ok()
            };
            if header("delete-marker") == Some("true") {
                entry.set("DeleteMarker", "true");
                entry.set(
                    "DeleteMarkerVersionId",
                    header("version-id").unwrap_or_default(),
                );
            }
        }
        Err(error) if error.is(Code::NoSuchBucket) => return Err(error),
        Err(error) => {
            entry.name = "Error".into();
            entry.set("Code", error.code.clone());
            entry.set("Message", error.into_message());
        }
    }
    Ok(entry)
}

/// Whether XML 1.0 has no way to write a character.
fn is_outside_xml(character: char) -> bool {
    matches!(character, '\0'..='\x08' | '\x0b' | '\x0c' | '\x0e'..='\x1f' | '\u{fffe}' | '\u{ffff}')
}

/// The key of an entry in a request or a result.
pub(in crate::gateway) fn key(entry: &Element) -> &str {
    entry.child("Key").map_or("", |key| &key.text)
}

const MAX_KEYS: usize = 1000;
