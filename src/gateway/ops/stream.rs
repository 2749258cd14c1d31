//! Uploads of unknown length. SDKs send those for streams, and their own stores take them, but S3
//! does not. A short one is measured in memory, and a long one becomes a multipart upload.

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, IF_MATCH, IF_NONE_MATCH};
use http::{HeaderMap, Method, Response};
use http_body_util::BodyExt;

use super::{create, multipart};
use crate::access::Creation;
use crate::body::{Algorithm, Body, Buffer};
use crate::error::Error;
use crate::gateway::context::{CallerRequest, RequestContext};
use crate::gateway::header::VendorHeader;
use crate::gateway::operation::{Operation, OperationKind};
use crate::gateway::to_caller;
use crate::multipart::Step;
use crate::store;
use crate::store::ErrorReply;
use crate::store::multipart::{CompletedPart, Etag, Upload, part_number};
use crate::wire::Query;

/// Carries on from where an ordinary upload would start to stream.
pub(in crate::gateway) async fn upload(
    context: &RequestContext<'_>,
    mut request: CallerRequest<'_>,
    mut creation: Creation<'_>,
) -> Result<Response<Body>, ErrorReply> {
    // No store sees the whole body in one call for certain, so every digest is checked here.
    let begun = async {
        let (body, crc) = request
            .checked_body(&HeaderMap::new())
            .await?
            .tap(Algorithm::Crc64Xz);
        let mut parts = Parts::of(body);
        Ok((parts.next().await?, parts, crc))
    };
    let (first, parts, crc) = creation.audited(begun.await)?;

    let mut response = if first.len() < PART_SIZE {
        creation.call.body = first.into();
        create::response(context, creation.send().await, request.record).await?
    } else {
        // Each of the calls that follow prepares an ACL of its own.
        drop(creation);
        in_parts(context, &mut request, first, parts).await?
    };
    if let Some((names, crc)) = context.caller.dialect.traffic.crc64.zip(crc.get()) {
        response
            .headers_mut()
            .insert(names.header, crc.to_u64().into());
    }
    Ok(response)
}

/// Makes the calls that the caller's SDK would have made, so that each is translated as usual.
async fn in_parts(
    context: &RequestContext<'_>,
    request: &mut CallerRequest<'_>,
    first: Bytes,
    rest: Parts,
) -> Result<Response<Body>, ErrorReply> {
    let [mut description, mut completion, mut encryption]: [HeaderMap; 3] = Default::default();
    for (name, value) in request.headers {
        let field = VendorHeader::of(name.as_str()).map(|(_, field)| field);
        let is_for_completion = match field {
            Some(VendorHeader::ForbidOverwrite) => true,
            Some(VendorHeader::Acl) => context.caller.dialect.acl.uploads.acl_on_complete,
            _ => name == IF_MATCH || name == IF_NONE_MATCH,
        };
        if is_for_completion {
            completion.append(name, value.clone());
        }
        if field == Some(VendorHeader::Encryption) {
            encryption.append(name, value.clone());
        }
        // A create-only write is refused at the start if its completion could not enforce it.
        if name != IF_MATCH && field != Some(VendorHeader::Checksum) {
            description.append(name, value.clone());
        }
    }
    let mut upload = UploadInParts {
        context,
        request,
        query: Query::default(),
    };
    let begun = upload
        .step(Step::Initiate, &description, None, Bytes::new())
        .await?;
    let begun = store::buffer(begun).await?;
    let id = Upload::started(context.bucket(), context.key, &begun)?.id;
    upload.query.push("uploadId", id);
    let translation = upload.request.record.translation;

    let mut head = match upload.finish(first, rest, &encryption, &completion).await {
        Ok(completed) => completed.into_parts().0,
        Err(failure) => {
            // The first failure is the one to report, whatever becomes of this.
            let _ = upload
                .step(Step::Abort, &HeaderMap::new(), None, Bytes::new())
                .await;
            return Err(failure);
        }
    };
    request.record.translation = translation;
    head.headers.remove(CONTENT_LENGTH);
    to_caller::keep_report(begun.headers(), &mut head.headers);
    Ok(Response::from_parts(head, Body::default()))
}

struct UploadInParts<'a, 'o> {
    context: &'a RequestContext<'a>,
    request: &'a mut CallerRequest<'o>,
    query: Query,
}

impl UploadInParts<'_, '_> {
    async fn finish(
        &mut self,
        mut part: Bytes,
        mut rest: Parts,
        encryption: &HeaderMap,
        completion: &HeaderMap,
    ) -> Result<Response<Body>, ErrorReply> {
        let mut parts = Vec::new();
        while !part.is_empty() {
            let number = part_number(Some(&(parts.len() + 1).to_string()))?;
            let stored = self
                .step(Step::UploadPart, encryption, Some(number), part)
                .await?;
            let etag = Etag::of_reply(stored.headers())?;
            parts.push(CompletedPart { number, etag });
            part = rest.next().await?;
        }
        let list = CompletedPart::list(&parts).to_document(None);
        self.step(Step::Complete, completion, None, list.into())
            .await
    }

    async fn step(
        &mut self,
        step: Step,
        headers: &HeaderMap,
        number: Option<u16>,
        body: Bytes,
    ) -> Result<Response<Body>, ErrorReply> {
        let operation = Operation::of_kind(OperationKind::Multipart(step));
        let method = match step {
            Step::UploadPart => Method::PUT,
            Step::Abort => Method::DELETE,
            _ => Method::POST,
        };
        let mut query = self.query.clone();
        if query.is_empty() {
            query.push(operation.selector, "");
        }
        number.inspect(|number| query.push("partNumber", number.to_string()));
        let request = CallerRequest {
            operation,
            method: &method,
            headers,
            query,
            ..self.request.again(body.into())
        };
        multipart::serve(self.context, step, request).await
    }
}

/// Cuts a stream into parts of [`PART_SIZE`].
struct Parts {
    body: Body,
    left_over: Bytes,
    has_ended: bool,
}

impl Parts {
    fn of(body: Body) -> Self {
        Self {
            body,
            left_over: Bytes::new(),
            has_ended: false,
        }
    }

    /// A shorter part, or an empty one, is the end.
    async fn next(&mut self) -> Result<Bytes, Error> {
        let mut part = Buffer::up_to(PART_SIZE);
        loop {
            let taken = self.left_over.len().min(PART_SIZE - part.len());
            part.extend(&self.left_over.split_to(taken))?;
            if part.len() == PART_SIZE || self.has_ended {
                return Ok(part.freeze());
            }
            match self.body.frame().await.transpose()? {
                Some(frame) => self.left_over = frame.into_data().unwrap_or_default(),
                None => self.has_ended = true,
            }
        }
    }
}

/// What one such upload holds in memory. Ten thousand parts are far more than a single upload's
/// 5 GB.
const PART_SIZE: usize = 8 << 20;
