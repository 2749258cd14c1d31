//! Serves a bucket that moves with a mirror. Each call is served from one store, as on any route.
//!
//! | File | Job |
//! |---|---|
//! | `gate` | Holds a write back during a switch, and notices that its store is no longer the primary. |
//! | `replay` | Keeps a small body, so that such a write can start again on the other store. |
//! | `late` | Lets any other upload commit where it began, and copies it to the primary. |
//! | `uploads` | Finds the store that a multipart upload began on. |
//! | `refusals` | Counts the calls that the new store would refuse. |
//! | `buckets` | Lists and deletes buckets. |

use std::mem;
use std::sync::Arc;

use http::{HeaderMap, Response};

use self::gate::Gate;
use self::replay::Replay;
use self::uploads::Place;
use super::address::Address;
use super::caller::Caller;
use super::context::{RequestContext, Shared};
use super::operation::{Operation, OperationKind};
use super::verify::{Progress, VerifiedRequest};
use crate::body::Body;
use crate::config::Route;
use crate::coordination::unavailable;
use crate::error::Error;
use crate::mirror::{Mirror, Phase, Side, Stores};
use crate::multipart::Step;
use crate::store::ErrorReply;
use crate::wire::Query;

pub(super) mod buckets;
mod gate;
mod late;
mod refusals;
mod replay;
mod uploads;

pub(super) async fn serve<'a>(
    shared: Shared<'a>,
    address: &'a Address<'a>,
    route: &'a Route,
    request: &mut VerifiedRequest<'a, '_>,
    progress: &mut Progress,
) -> Result<Response<Body>, ErrorReply> {
    let name = address.bucket.unwrap_or_default();
    let mirror = &Mirror::find(shared.config, route, name)?;
    let call = Call {
        shared,
        caller: request.caller,
        address,
        route,
        mirror,
        operation: request.operation,
        query: request.query.clone(),
        headers: if request.method.is_safe() {
            HeaderMap::new()
        } else {
            request.headers.clone()
        },
    };
    let response = call.serve(request, progress).await?;
    if call.operation.kind != OperationKind::Preflight {
        mirror.keep(shared.config, shared.client, route, name);
    }
    Ok(response)
}

/// One request, whose store is yet to be chosen.
#[derive(Debug)]
struct Call<'a> {
    shared: Shared<'a>,
    caller: Caller<'a>,
    address: &'a Address<'a>,
    route: &'a Route,
    mirror: &'a Arc<Mirror>,
    operation: &'static Operation,
    query: Query,
    /// Those of a write, as they arrived.
    headers: HeaderMap,
}

impl<'a> Call<'a> {
    async fn serve(
        &self,
        request: &mut VerifiedRequest<'_, '_>,
        progress: &mut Progress,
    ) -> Result<Response<Body>, ErrorReply> {
        let mut first_failure = None;
        for _ in 0..MAX_ATTEMPTS {
            let record = self.stores().current().await?;
            let place = uploads::find(self, record).await?;
            let side = match place {
                Place::Follower => record.primary().other(),
                Place::Neither if first_failure.is_some() => record.primary().other(),
                Place::Primary | Place::Neither => record.primary(),
            };
            if record.phase == Phase::Done && place == Place::Primary {
                let response =
                    Box::pin(super::serve_from(&self.at(side)?, request, progress)).await?;
                uploads::remember(self, side).await;
                return Ok(response);
            }

            let replay;
            (replay, request.body) = Replay::of(mem::take(&mut request.body), self.replay_limit());
            let gate = Gate::new(self, side, &replay);
            let result = self.attempt(&gate, request, progress).await;
            let must_repeat = gate.must_repeat();
            drop(gate);

            // The store that completed an upload is the one that knows a repeat of that call.
            let is_completion = self.operation.kind == OperationKind::Multipart(Step::Complete);
            match result {
                Ok(response) => {
                    uploads::remember(self, side).await;
                    if record.phase == Phase::Old {
                        refusals::count(self, request, replay).await;
                    }
                    return Ok(response);
                }
                Err(failure) if place == Place::Neither && is_completion => match first_failure {
                    Some(first) => return Err(first),
                    None => first_failure = Some(failure),
                },
                Err(_) if must_repeat => {}
                Err(failure) => return Err(failure),
            }
            request.body = replay.again().ok_or_else(switched)?;
            request.query = self.query.clone();
            request.headers.clone_from(&self.headers);
        }
        Err(switched().into())
    }

    async fn attempt(
        &self,
        gate: &Gate<'_>,
        request: &mut VerifiedRequest<'_, '_>,
        progress: &mut Progress,
    ) -> Result<Response<Body>, ErrorReply> {
        if !request.method.is_safe() {
            gate.before_body().await?;
        }
        let context = RequestContext {
            gate: Some(gate),
            ..self.at(gate.side)?
        };
        let result = Box::pin(super::serve_from(&context, request, progress)).await;
        match gate.take_late() {
            Some(late) => Box::pin(late.finish(self, result)).await,
            None => result,
        }
    }

    /// The caller on one of the stores, for calls that take no lock.
    fn at(&self, side: Side) -> Result<RequestContext<'a>, Error> {
        let location = self.mirror.at(side);
        let place = (&*location.cloud, location.bucket.as_str());
        RequestContext::on(self.shared, self.caller, self.address, self.route, place)
    }

    fn stores(&self) -> Stores<'a> {
        self.mirror.stores(self.shared.config, self.shared.client)
    }

    fn key(&self) -> &'a str {
        &self.address.key
    }

    fn upload_id(&self) -> Option<&str> {
        let is_multipart = matches!(self.operation.kind, OperationKind::Multipart(_));
        self.query.get("uploadId").filter(|_| is_multipart)
    }

    /// How much of the body is kept for a second attempt.
    fn replay_limit(&self) -> usize {
        use OperationKind::*;
        match self.operation.kind {
            Multipart(Step::UploadPart) => 0,
            Upload | PostUpload | Append | Other => MAX_REPLAYED_UPLOAD,
            _ => self
                .shared
                .config
                .limits
                .buffered_body
                .max(MAX_REPLAYED_UPLOAD),
        }
    }
}

fn switched() -> Error {
    unavailable("the bucket has just moved to another store; try again")
}

const MAX_ATTEMPTS: usize = 5;
const MAX_REPLAYED_UPLOAD: usize = 256 << 10;
