//! Answers as a vendor's token service, on the hosts in a cloud's `sts_domains`. No store is called.

use std::time::SystemTime;

use http::header::HOST;
use http::request::Parts;
use http::{HeaderValue, Response};

use self::issue::Issued;
use crate::body::Body;
use crate::config::{Cloud, Config};
use crate::dialect::sts::{Format, Refusal, Refused, TokenService};
use crate::error::Error;
use crate::signature::sts::TokenRequest;
use crate::telemetry::{RequestId, RequestRecord};
use crate::wire::{Query, claimed_host, quoted};

mod issue;
mod parameters;
mod reply;

/// The token service of one cloud.
pub(super) struct Service<'a> {
    config: &'a Config,
    cloud: &'a Cloud,
    vendor: &'static TokenService,
    request_id: RequestId,
}

impl<'a> Service<'a> {
    /// The service that a request's host stands for, if any.
    pub(super) fn find(config: &'a Config, head: &Parts, request_id: RequestId) -> Option<Self> {
        config.temporary_keys.as_ref()?;
        let cloud = config.cloud_for_token_host(claimed_host(&head.uri, &head.headers)?)?;
        Some(Self {
            config,
            cloud,
            vendor: cloud.dialect.sts?,
            request_id,
        })
    }

    pub(super) async fn handle(
        &self,
        head: &mut Parts,
        body: Body,
    ) -> (Response<Body>, RequestRecord) {
        if let Some(Ok(host)) = head
            .uri
            .authority()
            .map(|it| HeaderValue::try_from(it.as_str()))
        {
            head.headers.entry(HOST).or_insert(host);
        }
        let (mut record, mut parameters) = (RequestRecord::default(), Query::default());
        let outcome = self.serve(head, body, &mut parameters, &mut record).await;
        let format = match self.vendor.format {
            Format::JsonUnless(name)
                if parameters
                    .get(name)
                    .is_some_and(|it| it.eq_ignore_ascii_case("xml")) =>
            {
                Format::Xml("")
            }
            format => format,
        };
        let response = match outcome {
            Ok(issued) => self.reply(format, &issued),
            Err(refused) => self.refuse(format, refused, &mut record),
        };
        (response, record)
    }

    async fn serve(
        &self,
        head: &Parts,
        body: Body,
        parameters: &mut Query,
        record: &mut RequestRecord,
    ) -> Result<Issued, Refused> {
        let (vendor, now) = (self.vendor, SystemTime::now());
        if head.uri.path() != vendor.path {
            let message = format!(
                "this host serves only the token service, at {}",
                vendor.path
            );
            return Err(Refusal::Action.because(message));
        }
        let too_large = || Error::invalid_argument(format!("the body is over {MAX_BODY} bytes"));
        let body = body
            .buffer(MAX_BODY, too_large)
            .await
            .map_err(|error| match error {
                _ if error.is_transient() => Refusal::Internal.because(error.into_message()),
                _ if error == too_large() => Refusal::PolicyLength.because(error.into_message()),
                _ => Refusal::Parameter.because(error.into_message()),
            })?;
        let query = parameters::form(head.uri.query().unwrap_or_default())?;
        *parameters = parameters::merge(vendor, &query, &body)?;

        let request = TokenRequest {
            service: vendor,
            head,
            query: &query,
            body: &body,
            parameters,
        };
        let claim = request.claim()?;
        let issuer = self.config.key_holder(claim.access_key, Some(self.cloud));
        let issuer = issuer.ok_or_else(|| unknown_key(&request))?;
        let action = request.verify(&claim, issuer.credentials, now)?;
        record.account = Some(issuer.account.index);

        let call = vendor.calls.iter().find(|call| call.action == action);
        let call = call.ok_or_else(|| {
            let served = Vec::from_iter(vendor.calls.iter().map(|call| call.action)).join(" and ");
            Refusal::Action.because(format!(
                "the gateway serves {served}, not {}",
                quoted(action)
            ))
        })?;
        record.operation = Some(call.name);
        self.issue(issuer, call, parameters, now)
    }
}

fn unknown_key(request: &TokenRequest<'_>) -> Refused {
    let headers = request.head.headers.keys().map(|name| name.as_str());
    let mut names = headers.chain(request.parameters.iter().map(|(name, _)| name));
    if names.any(|name| name.ends_with("-token") || name.ends_with("Token")) {
        Refusal::TemporaryKey.because("only a permanent key can ask for temporary keys")
    } else {
        Refusal::UnknownKey.because("the gateway knows no such access key for this host")
    }
}

/// Room for the longest policy, percent-encoded twice.
const MAX_BODY: usize = 128 << 10;
