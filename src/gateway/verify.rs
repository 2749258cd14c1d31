//! Finds out who calls and which operation they ask for, from a signature or from a browser form,
//! and whether the policies that the gateway judges allow it.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use http::header::{HOST, ORIGIN, REFERER, USER_AGENT};
use http::{HeaderMap, Method};

use self::judge::Passage;
use super::address::Address;
use super::caller::Caller;
use super::context::Shared;
use super::image::Processing;
use super::operation::{Level, Operation, OperationKind};
use super::{form, guard};
use crate::body::budget::Holder;
use crate::body::{Body, Form, budget};
use crate::config::{Cloud, Config};
use crate::dialect::Dialect;
use crate::error::Error;
use crate::signature::Verified;
use crate::store::ErrorReply;
use crate::telemetry::RequestRecord;
use crate::wire::Query;

mod judge;
#[cfg(test)]
mod tests;

pub(super) use judge::Judge;

/// A request as it arrived.
pub(super) struct Unverified<'r> {
    pub(super) method: &'r Method,
    pub(super) headers: &'r mut HeaderMap,
    pub(super) query: Query,
    pub(super) body: Body,
}

impl<'r> Unverified<'r> {
    pub(super) fn is_form(&self, address: &Address<'_>) -> bool {
        self.method == Method::POST && address.key.is_empty() && Form::is_form(self.headers)
    }

    /// Checks the signature, if there is one, and that it covers all that it must.
    pub(super) fn verify<'a>(
        self,
        shared: &Shared<'a>,
        address: &mut Address<'a>,
        progress: &mut Progress,
    ) -> Result<VerifiedRequest<'a, 'r>, ErrorReply> {
        let config: &Config = shared.config;
        let Self {
            method,
            headers,
            mut query,
            body,
        } = self;

        let (caller, signature) = Caller::verify(config, address, method, headers, &mut query)?;
        progress.set_caller(caller);
        let is_presigned = signature.as_ref().is_some_and(Verified::is_presigned);
        budget::charge(holder_of(
            caller,
            address,
            is_presigned.then_some(address.path),
        ));
        address.key = match signature.as_ref().and_then(Verified::key) {
            Some(key) => key.to_owned().into(),
            None => caller
                .dialect
                .traffic
                .keys
                .decode_path(address.encoded_key)?,
        };
        let processing = Processing::take(config, caller, method, address, &mut query)?;
        if caller.account.is_none() && address.cloud.is_none() {
            guard::check_unprocessed(config, caller.cloud, &query)?;
        }
        let (level, verified) = (address.level(), signature.as_ref());
        let record = &mut progress.record;
        let operation = identify(
            caller.dialect,
            method,
            level,
            verified,
            &mut query,
            headers,
            record,
        )?;

        guard::version_from_header(caller.dialect, headers, is_presigned, &mut query)?;
        let mut request = VerifiedRequest {
            caller,
            signature,
            operation,
            method,
            headers,
            query,
            body,
            form: None,
            processing,
        };
        request.judge(shared, address, is_presigned)?;
        Ok(request)
    }

    /// Checks a form against its policy, and turns it into the `PUT` that it stands for.
    pub(super) async fn verify_form<'a>(
        self,
        shared: &Shared<'a>,
        address: &mut Address<'a>,
        progress: &mut Progress,
    ) -> Result<VerifiedRequest<'a, 'r>, Error> {
        let config: &Config = shared.config;
        let operation = Operation::of_kind(OperationKind::PostUpload);
        progress.record.operation = Some(operation.name.as_str());
        if address.bucket.is_none() {
            return Err(Error::invalid_argument("a form is posted to a bucket"));
        }

        let (mut query, given) = (self.query, &*self.headers);
        let holder = |fields: &Query, length| {
            let verified = Caller::verify_form(
                config,
                address,
                &query,
                given,
                &mut fields.clone(),
                length,
                &mut None,
            );
            verified.map_or(Holder::Anonymous, |(caller, _)| {
                holder_of(
                    caller,
                    address,
                    Some(fields.get("policy").unwrap_or_default()),
                )
            })
        };
        let mut form = Form::read_with(self.body, given, holder).await?;
        let policy_text = form.fields.get("policy").unwrap_or_default().to_owned();
        let (fields, dialect) = (&mut form.fields, &mut progress.dialect);
        let (caller, policy) =
            Caller::verify_form(config, address, &query, given, fields, form.length, dialect)?;
        progress.set_caller(caller);
        budget::charge(holder_of(caller, address, Some(&policy_text)));

        guard::drop_ignored_parameters(caller.dialect, self.method, Level::Bucket, &mut query);
        if let Some((name, _)) = query.iter().next() {
            let message = format!("a form upload takes no parameter {name:?}");
            return Err(Error::invalid_argument(message));
        }
        let key = form.fields.get("key").filter(|key| !key.is_empty());
        let key = key.ok_or_else(|| Error::invalid_argument("the form has no field named key"))?;
        address.key = key.to_owned().into();
        let mut headers = form::headers(caller.dialect, &form, policy.as_ref())?;
        guard::check_headers(operation, caller.dialect, &headers)?;
        for name in [HOST, ORIGIN, REFERER, USER_AGENT] {
            headers.extend(self.headers.remove(&name).map(|value| (name, value)));
        }
        *self.headers = headers;
        let mut request = VerifiedRequest {
            caller,
            signature: None,
            operation,
            method: &Method::PUT,
            headers: self.headers,
            query,
            body: form.file,
            form: Some(form.fields),
            processing: None,
        };
        request.judge(shared, address, true)?;
        Ok(request)
    }
}

/// Whose memory a request takes. `delegation` is what tells a link or a form from the account's others.
/// A session or a user is one delegate, however many links it makes.
fn holder_of(caller: Caller<'_>, address: &Address<'_>, delegation: Option<&str>) -> Holder {
    let session = address.session.as_ref().map(|session| &session.credentials);
    let limited = session.or(caller.user.map(|user| &user.credentials));
    match (
        caller.account,
        limited.map(|keys| keys.access_key.as_str()).or(delegation),
    ) {
        (None, _) => Holder::Anonymous,
        (Some(account), None) => Holder::Account(account.index),
        (Some(account), Some(text)) => {
            Holder::Delegate(account.index, FixedState::default().hash_one(text))
        }
    }
}

/// The name of the operation that a request on a bucket asks for. As in the gateway, parameters
/// that stand for headers become those headers. No signature is checked.
pub(crate) fn operation_name(
    dialect: &Dialect,
    method: &Method,
    key: &str,
    query: &mut Query,
    headers: &mut HeaderMap,
) -> Result<&'static str, Error> {
    let (level, record) = (Level::of_key(key), &mut RequestRecord::default());
    let operation = identify(dialect, method, level, None, query, headers, record)?;
    guard::version_from_header(dialect, headers, false, query)?;
    Ok(operation.name.as_str())
}

/// Finds the operation, drops what the vendor would ignore on it, and requires the signature to
/// cover what must be covered of the rest.
fn identify(
    dialect: &Dialect,
    method: &Method,
    level: Level,
    signature: Option<&Verified>,
    query: &mut Query,
    headers: &mut HeaderMap,
    record: &mut RequestRecord,
) -> Result<&'static Operation, Error> {
    let mut unsigned = guard::Unsigned::among(signature, headers);
    guard::hoist_parameters(signature, query, headers, &mut unsigned)?;
    guard::drop_ignored_parameters(dialect, method, level, query);

    let operation = Operation::of(method, level, query, headers, dialect)?;
    record.operation = Some(operation.name.as_str());
    if operation.copies() {
        guard::check_source_version(dialect, query, headers)?;
    }
    query.retain(|name, _| !operation.ignores(name, dialect));
    guard::drop_ignored_headers(operation, dialect, method, signature, headers);

    guard::check_headers(operation, dialect, headers)?;
    unsigned.check(headers)?;
    guard::check_signed_parameters(operation, dialect, signature, query)?;
    Ok(operation)
}

/// A request whose caller and operation are known. Its signature has been taken out.
pub(super) struct VerifiedRequest<'a, 'r> {
    pub(super) caller: Caller<'a>,
    /// Needed to check the chunks of the body.
    pub(super) signature: Option<Verified>,
    pub(super) operation: &'static Operation,
    pub(super) method: &'r Method,
    pub(super) headers: &'r mut HeaderMap,
    pub(super) query: Query,
    pub(super) body: Body,
    /// A browser form's fields, which say how to answer it.
    pub(super) form: Option<Query>,
    /// What is to be made of the image that is read.
    pub(super) processing: Option<Box<Processing>>,
}

impl VerifiedRequest<'_, '_> {
    /// Puts an image instruction back into the request, if the store is of the vendor whose it is.
    /// Returns the key as the caller wrote it.
    pub(super) fn leave_processing_to(&mut self, store: &Cloud) -> Result<Option<String>, Error> {
        let is_native = store.dialect == self.caller.cloud.dialect;
        let Some(processing) = self.processing.as_ref().filter(|_| is_native) else {
            return Ok(None);
        };
        let (dialect, query) = (self.caller.dialect, &mut self.query);
        (processing.parameters.iter()).for_each(|(name, value)| query.push(name, value));
        self.operation = Operation::of(self.method, Level::Object, query, self.headers, dialect)?;
        guard::check_signed_parameters(self.operation, dialect, self.signature.as_ref(), query)?;
        Ok(Some(processing.key.clone()))
    }

    /// Refuses the request, or makes its caller anonymous, where a policy or a Referer rule says so.
    fn judge(
        &mut self,
        shared: &Shared<'_>,
        address: &Address<'_>,
        is_link: bool,
    ) -> Result<(), Error> {
        let Some(judge) = Judge::new(shared, self.caller, address, self.headers, &self.query)
        else {
            return Ok(());
        };
        if judge.check(self.operation, self.method, is_link)? == Passage::Unsigned {
            self.caller.account = None;
        } else if let Some(session) = &address.session
            && let Some(keys) = &shared.config.temporary_keys
            // Its keys have yet to be judged.
            && self.operation.kind != OperationKind::DeleteBatch
        {
            keys.remember(session);
        }
        Ok(())
    }
}

/// What is known of a request so far. It is still needed if the request fails.
#[derive(Debug, Default)]
pub(super) struct Progress {
    pub(super) dialect: Option<&'static Dialect>,
    pub(super) record: RequestRecord,
    /// Whether the reply is the store's own, and so has the bucket's CORS headers already.
    pub(super) is_relayed: bool,
}

impl Progress {
    fn set_caller(&mut self, caller: Caller<'_>) {
        self.dialect = Some(caller.dialect);
        self.record.account = caller.account.map(|account| account.index);
    }
}
