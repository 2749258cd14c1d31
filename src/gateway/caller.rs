//! Who is calling, and in which dialect. A [`Caller`] has an account only if its signature held.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use http::header::{ACCESS_CONTROL_EXPOSE_HEADERS, USER_AGENT};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Response, StatusCode, Uri};

use super::address;
use super::address::Address;
use super::context::RequestContext;
use crate::access::{AclService, AclStore};
use crate::body::Body;
use crate::config::{Account, Cloud, Config, KeyHolder, Route, Session, User};
use crate::dialect;
use crate::dialect::Dialect;
use crate::dialect::traffic::CopySource;
use crate::error::Error;
use crate::signature::{Claim, Credentials, FormClaim, Scheme, Verified, VerifiedForm, token};
use crate::store::ErrorReply;
use crate::telemetry::Signer;
use crate::wire::{Query, claimed_host};

#[derive(Clone, Copy, Debug)]
pub(super) struct Caller<'a> {
    pub(super) cloud: &'a Cloud,
    /// The cloud's dialect, or that dialect's S3 mode.
    pub(super) dialect: &'static Dialect,
    /// `None` for an anonymous caller.
    pub(super) account: Option<&'a Account>,
    /// The user whose key signed the request, or issued the temporary key that did.
    pub(super) user: Option<&'a User>,
}

impl<'a> Caller<'a> {
    /// Checks the request's signature, if it has one, and removes it.
    pub(super) fn verify(
        config: &'a Config,
        address: &mut Address<'a>,
        method: &Method,
        headers: &mut HeaderMap,
        query: &mut Query,
    ) -> Result<(Self, Option<Verified>), ErrorReply> {
        let Some(claim) = Claim::find(headers, query)? else {
            let names = names(headers, query);
            return Ok((Self::anonymous(config, address, names)?, None));
        };
        let token = || token::find(claim.scheme, headers, query);
        let (caller, keys) = Self::claimed(config, address, claim.scheme, claim.access_key, token)?;
        let target = address.target(method, query);
        let verified = claim
            .on_custom_domain(address.custom_domain)
            .verify(
                &target,
                headers,
                keys.credentials(),
                caller.signing_region(),
                SystemTime::now(),
            )
            .map_err(|error| caller.point_to_region(error))?;
        verified.strip(headers, query);
        address.session = keys.into_session();
        Ok((caller, Some(verified)))
    }

    /// Checks a browser form's policy and signature, if it has them, and removes them.
    pub(super) fn verify_form(
        config: &'a Config,
        address: &mut Address<'a>,
        query: &Query,
        headers: &HeaderMap,
        fields: &mut Query,
        file_length: u64,
        spoken: &mut Option<&'static Dialect>,
    ) -> Result<(Self, Option<VerifiedForm>), Error> {
        let Some(claim) = FormClaim::find(fields)? else {
            let names = fields.iter().map(|(name, _)| name);
            return Ok((Self::anonymous(config, address, names)?, None));
        };
        *spoken = speaker_of(config, address.cloud, claim.scheme);
        let token = || token::find(claim.scheme, headers, fields);
        let (caller, keys) = Self::claimed(config, address, claim.scheme, claim.access_key, token)?;
        let (target, region) = (
            address.target(&Method::POST, query),
            caller.signing_region(),
        );
        let verified = claim.verify_request(
            &target,
            headers,
            file_length,
            keys.credentials(),
            region,
            SystemTime::now(),
        )?;
        verified.strip(fields);
        address.session = keys.into_session();
        Ok((caller, Some(verified)))
    }

    pub(super) fn anonymous_at(cloud: &'a Cloud) -> Self {
        Self {
            cloud,
            dialect: cloud.dialect,
            account: None,
            user: None,
        }
    }

    pub(super) fn route(&self, config: &'a Config, bucket: &str) -> Result<&'a Route, Error> {
        config
            .route(Some(self.cloud), bucket)
            .ok_or_else(|| no_route(Some(bucket)))
    }

    /// The keys that this caller's requests are signed with at `cloud`: its own account's, or none.
    pub(super) fn credentials_at(&self, cloud: &Cloud) -> Result<Option<&'a Credentials>, Error> {
        let Some(account) = self.account else {
            return Ok(None);
        };
        keys_at(account, cloud).map(Some).ok_or_else(|| {
            Error::access_denied(format!(
                "the gateway has no keys for the account {:?} at the cloud {:?}",
                account.name, cloud.name
            ))
        })
    }

    /// The object that a copy reads, by this caller's names.
    pub(super) fn copy_source(
        &self,
        config: &Config,
        headers: &HeaderMap,
    ) -> Result<CopySource, Error> {
        let value = headers.get(self.dialect.header("copy-source")?);
        let value = str::from_utf8(value.map(HeaderValue::as_bytes).unwrap_or_default())
            .map_err(|_| Error::invalid_argument("the copy source is not UTF-8"))?;
        let agent = headers.get(USER_AGENT).and_then(|it| it.to_str().ok());
        let mut source =
            CopySource::sent_by(agent.unwrap_or_default(), value, self.dialect.traffic)?;

        // A source named by its host may be a custom domain, or be in another of the config's clouds.
        let host = value.split('/').next().unwrap_or_default();
        if let Some((cloud, Some(bucket))) = config.cloud_for_host(host)
            && (bucket == source.bucket || (config.is_custom_domain(host) && host != source.bucket))
        {
            if cloud.index != self.cloud.index {
                return Err(Error::not_translatable(
                    "the copy source is in another cloud than the destination",
                ));
            }
            bucket.clone_into(&mut source.bucket);
        }
        address::check_bucket_name(&source.bucket)?;
        Ok(source)
    }

    /// How logs name the key that signed.
    pub(super) fn signer(&self, session: Option<&'a Session>) -> Signer<'a> {
        Signer {
            user: self.user.map(User::label),
            role: session.and_then(|it| Some(it.role.as_ref()?.name.as_str())),
            session: session.map(|it| it.name.as_str()),
            temporary_key: session.map(|it| it.credentials.access_key.as_str()),
        }
    }

    fn signing_region(&self) -> Option<&'a str> {
        self.cloud
            .region
            .as_deref()
            .filter(|_| self.dialect.traffic.checks_region)
    }

    /// SDKs that signed for the wrong region try again with the one that the refusal names.
    fn point_to_region(&self, error: Error) -> ErrorReply {
        let mut failure = ErrorReply::from(error);
        if failure.is(StatusCode::BAD_REQUEST)
            && let Some(Ok(region)) = self.cloud.region.as_deref().map(HeaderValue::from_str)
        {
            failure
                .headers
                .insert(self.dialect.traffic.region.header, region);
        }
        failure
    }

    fn claimed<'t>(
        config: &'a Config,
        address: &Address<'a>,
        scheme: Scheme,
        access_key: &str,
        token: impl FnOnce() -> Option<&'t str>,
    ) -> Result<(Self, Keys<'a>), Error> {
        let (holder, keys) = match config.key_holder(access_key, address.cloud) {
            Some(holder) => (holder, Keys::Permanent(holder.credentials)),
            None => Keys::temporary(config, address.cloud, scheme, access_key, token())?,
        };
        let KeyHolder {
            cloud,
            account,
            user,
            ..
        } = holder;
        let dialect = cloud.dialect.spoken_with(scheme).ok_or_else(|| {
            let title = cloud.dialect.title;
            Error::access_denied(format!(
                "this key is for {title}, which does not take this kind of signature"
            ))
        })?;
        let caller = Self {
            cloud,
            dialect,
            account: Some(account),
            user,
        };
        Ok((caller, keys))
    }

    fn anonymous<'n>(
        config: &'a Config,
        address: &Address<'a>,
        names: impl Iterator<Item = &'n str>,
    ) -> Result<Self, Error> {
        let cloud = address
            .cloud
            .or_else(|| first_cloud(config, address.bucket))
            .ok_or_else(|| no_route(address.bucket))?;
        Ok(Self {
            cloud,
            dialect: spelling(cloud.dialect, names),
            account: None,
            user: None,
        })
    }
}

/// What a signature is checked with.
enum Keys<'a> {
    Permanent(&'a Credentials),
    Temporary(Arc<Session>),
}

impl<'a> Keys<'a> {
    /// A temporary key, and the key that issued it. `told` is the cloud that the host told.
    fn temporary(
        config: &'a Config,
        told: Option<&'a Cloud>,
        scheme: Scheme,
        access_key: &str,
        token: Option<&str>,
    ) -> Result<(KeyHolder<'a>, Self), Error> {
        let unknown = (StatusCode::FORBIDDEN.as_u16(), "InvalidAccessKeyId");
        let refusal = |(status, code), message: &str| {
            let status = StatusCode::from_u16(status).unwrap_or(StatusCode::FORBIDDEN);
            Error::caller(status, code, message)
        };
        let Some(token) = token.filter(|_| config.temporary_keys.is_some()) else {
            return Err(refusal(
                unknown,
                "the gateway knows no such access key for this host",
            ));
        };
        let found = config.session(access_key, token);
        let is_here = |issuer: &KeyHolder<'_>| told.is_none_or(|it| it.index == issuer.cloud.index);
        let Some((session, issuer)) = found.filter(|(_, issuer)| is_here(issuer)) else {
            let service = speaker_of(config, told, scheme).and_then(|dialect| dialect.sts);
            return Err(refusal(
                service.map_or(unknown, |service| service.invalid_token),
                "the gateway did not issue this security token for this access key and host, \
                 or its issuer has left the config",
            ));
        };
        let now = SystemTime::now().duration_since(UNIX_EPOCH);
        if now.is_ok_and(|now| now.as_secs() < session.expires) {
            return Ok((issuer, Self::Temporary(session)));
        }
        let code = issuer
            .cloud
            .dialect
            .sts
            .map_or(unknown, |it| it.expired_token);
        Err(refusal(code, "the security token has expired"))
    }

    fn credentials(&self) -> &Credentials {
        match self {
            Self::Permanent(credentials) => credentials,
            Self::Temporary(session) => &session.credentials,
        }
    }

    fn into_session(self) -> Option<Arc<Session>> {
        match self {
            Self::Permanent(_) => None,
            Self::Temporary(session) => Some(session),
        }
    }
}

pub(super) fn keys_at<'a>(account: &'a Account, cloud: &Cloud) -> Option<&'a Credentials> {
    account.identity(cloud)?.credentials.first()
}

/// The dialect to refuse a request in when it failed before its caller was known.
pub(super) fn likely_dialect(config: &Config, uri: &Uri, headers: &HeaderMap) -> &'static Dialect {
    let host = claimed_host(uri, headers).unwrap_or_default();
    let cloud = config.cloud_for_host(host).map(|(cloud, _)| cloud);
    let query = Query::parse(uri.query().unwrap_or_default()).unwrap_or_default();
    let signed = Claim::find(headers, &query)
        .ok()
        .flatten()
        .and_then(|claim| {
            let holder = config.key_holder(claim.access_key, cloud);
            speaker_of(
                config,
                holder.map(|holder| holder.cloud).or(cloud),
                claim.scheme,
            )
        });
    signed.unwrap_or_else(|| {
        let bucket = uri.path().split('/').nth(1);
        let cloud = cloud
            .or_else(|| first_cloud(config, bucket))
            .or_else(|| first_cloud(config, None));
        let dialect = cloud.map_or(dialect::ALL[0], |cloud| cloud.dialect);
        spelling(dialect, headers.keys().map(HeaderName::as_str))
    })
}

/// The spelling in which a request addresses `cloud`. Its signature is not checked.
pub(crate) fn spoken_dialect(
    cloud: &Cloud,
    headers: &HeaderMap,
    query: &Query,
) -> &'static Dialect {
    let claim = Claim::find(headers, query).ok().flatten();
    let signed = claim.and_then(|claim| cloud.dialect.spoken_with(claim.scheme));
    signed.unwrap_or_else(|| spelling(cloud.dialect, names(headers, query)))
}

/// Answers the unsigned call with which some SDKs choose their protocol. It reveals nothing.
pub(super) fn answer_probe(
    config: &Config,
    address: &Address<'_>,
    method: &Method,
    query: &Query,
) -> Option<Response<Body>> {
    if method != Method::HEAD || query.is_empty() || !address.key.is_empty() {
        return None;
    }
    let (_, name, value) = candidates(config, address.cloud)
        .filter_map(|cloud| cloud.dialect.traffic.probe)
        .find(|(parameter, ..)| query.contains(parameter))?;
    let mut response = Response::<Body>::default();
    let headers = response.headers_mut();
    headers.insert(name, HeaderValue::from_static(value));
    // A browser's SDK must be able to read it. The bucket's rules may name more.
    headers.insert(
        ACCESS_CONTROL_EXPOSE_HEADERS,
        HeaderValue::from_static(name),
    );
    Some(response)
}

/// The cloud that the host told, or else every cloud.
fn candidates<'a>(config: &'a Config, told: Option<&'a Cloud>) -> impl Iterator<Item = &'a Cloud> {
    let clouds = config.clouds.iter().map(|cloud| &**cloud);
    clouds.filter(move |cloud| told.is_none_or(|told| told.index == cloud.index))
}

fn speaker_of(config: &Config, cloud: Option<&Cloud>, scheme: Scheme) -> Option<&'static Dialect> {
    let known = || dialect::ALL.iter().copied();
    let configured = candidates(config, cloud).map(|cloud| cloud.dialect);
    configured
        .chain(known().filter(|dialect| dialect.schemes.contains(&scheme)))
        .find_map(|dialect| dialect.spoken_with(scheme))
}

fn first_cloud<'a>(config: &'a Config, bucket: Option<&str>) -> Option<&'a Cloud> {
    let route = match bucket {
        Some(bucket) => config.route(None, bucket),
        None => config.routes.first(),
    };
    route.map(|route| &*route.from)
}

/// With no signature to tell, a vendor's S3 mode shows only in the names that the request uses.
fn spelling<'n>(
    dialect: &'static Dialect,
    mut names: impl Iterator<Item = &'n str>,
) -> &'static Dialect {
    dialect
        .compatible
        .filter(|compatible| names.any(|name| name.starts_with(compatible.prefix)))
        .unwrap_or(dialect)
}

fn names<'r>(headers: &'r HeaderMap, query: &'r Query) -> impl Iterator<Item = &'r str> {
    let parameters = query.iter().map(|(name, _)| name);
    headers.keys().map(HeaderName::as_str).chain(parameters)
}

fn no_route(bucket: Option<&str>) -> Error {
    let message = match bucket {
        Some(bucket) => format!("no route of the gateway matches the bucket {bucket:?}"),
        None => "the gateway has no routes".to_owned(),
    };
    Error::caller(StatusCode::NOT_FOUND, "NoSuchBucket", message)
}

impl<'a> RequestContext<'a> {
    pub(super) fn acl_service(&self) -> AclService<'a> {
        AclService {
            config: self.shared.config,
            route: self.route,
            caller: self.caller.dialect,
            account: self.caller.account,
            signer: self.caller.signer(self.address.session.as_deref()),
            bucket: self.bucket(),
            request_id: self.shared.request_id,
        }
    }

    pub(super) fn acl_store(&self) -> AclStore<'a> {
        self.acl_service().acl_store()
    }
}
