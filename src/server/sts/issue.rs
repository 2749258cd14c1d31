//! Checks what a verified call asks for against its vendor's limits, and issues the key.

use std::borrow::Cow;
use std::time::{Duration, SystemTime};

use jiff::Timestamp;

use super::Service;
use crate::config::policy::{Name, Policy, PolicyError, Subject};
use crate::config::{KeyHolder, Role};
use crate::dialect::sts::{Call, Refusal, Refused};
use crate::signature::token::{Claims, IssuedKey};
use crate::telemetry::log;
use crate::wire::{Query, percent, quoted};

pub(super) struct Issued {
    pub(super) key: IssuedKey,
    pub(super) expires: Timestamp,
    pub(super) session_arn: String,
    pub(super) session_id: String,
}

impl<'a> Service<'a> {
    pub(super) fn issue(
        &self,
        issuer: KeyHolder<'a>,
        call: &Call,
        parameters: &Query,
        now: SystemTime,
    ) -> Result<Issued, Refused> {
        let given = |name: &str| parameters.get(name).filter(|text| !text.is_empty());
        let asked_role = call.role.map(|name| given(name).unwrap_or_default());
        let role = asked_role.map(|text| self.role(issuer, text)).transpose()?;
        let name = session_name(call, given(call.session).unwrap_or_default())?;
        let seconds = seconds(call, issuer, role, given(call.duration))?;
        let policy = match parameters.get(call.policy) {
            // Without a role, an empty policy is an error: it would give all the issuer's rights.
            Some("") if role.is_some() => None,
            Some(text) => Some(self.policy(issuer, call, text)?),
            None if call.needs_policy => {
                return Err(Refusal::Parameter.because(format!("{} is required", call.policy)));
            }
            None => None,
        };

        let failed = || Refusal::Internal.because("the system gave no time or no random numbers");
        let expires =
            Timestamp::try_from(now + Duration::from_secs(seconds)).map_err(|_| failed())?;
        let claims = Claims {
            cloud: self.cloud.name.clone(),
            issuer: issuer.credentials.access_key.clone(),
            fingerprint: issuer.fingerprint(),
            role: role.map(|role| role.name.clone()),
            name: name.to_owned(),
            expires: expires.as_second().try_into().map_err(|_| failed())?,
            policy,
        };
        let keys = self.config.temporary_keys.as_ref();
        let key = keys.and_then(|keys| keys.issue(self.vendor.key_prefix, &claims));
        let key = key.ok_or_else(failed)?;
        if key.token.len() > self.vendor.max_token {
            let limit = self.vendor.max_token;
            let message = format!("the policy does not fit in a token of {limit} bytes");
            return Err(Refusal::PolicyLength.because(message));
        }

        tracing::info!(
            target: log::AUDIT,
            request_id = %self.request_id,
            account = issuer.account.name.as_str(),
            user = issuer.user.map(|user| user.label()),
            role = claims.role.as_deref(),
            session = name,
            temporary_key = key.access_key.as_str(),
            cloud = claims.cloud.as_str(),
            seconds,
            has_policy = claims.policy.is_some(),
            "temporary key issued"
        );
        let account = asked_role.and_then(Name::parse).map_or("", Name::account);
        let role = claims.role.unwrap_or_default();
        Ok(Issued {
            key,
            expires,
            session_arn: (self.vendor.session_arn)(account, &role, name),
            session_id: format!("{role}:{name}"),
        })
    }

    /// The role that an ARN or a bare name stands for, among those of the issuer's account.
    fn role(&self, issuer: KeyHolder<'a>, text: &str) -> Result<&'a Role, Refused> {
        let malformed = || Refusal::Role.because(format!("{} names no role", quoted(text)));
        let name = if text.is_empty() || text.contains(':') {
            let arn = Name::parse(text).ok_or_else(malformed)?;
            let name = arn.role().ok_or_else(malformed)?;
            if (issuer.account.identity(self.cloud)).is_none_or(|own| arn.is_outside(own)) {
                let message = "a key can assume only the roles of its own account";
                return Err(Refusal::OtherAccount.because(message));
            }
            name
        } else {
            text
        };
        let role = self.config.role(issuer.account, self.cloud, name);
        role.map(|role| &**role).ok_or_else(|| {
            let name = quoted(name);
            Refusal::NoSuchRole.because(format!(
                "the gateway's [[roles]] give this account no {name}"
            ))
        })
    }

    /// The text of a session policy, once it is known to be valid.
    fn policy(&self, issuer: KeyHolder<'_>, call: &Call, text: &str) -> Result<String, Refused> {
        // Tencent's Java helper alone does not encode it.
        let text = if self.vendor.encodes_policy && !text.trim_start().starts_with('{') {
            percent::decode_form(text)
                .map_err(|error| Refusal::Policy.because(error.into_message()))?
        } else {
            Cow::from(text)
        };
        let parsed = if text.chars().count() > call.max_policy {
            Err(PolicyError::TooLong(call.max_policy))
        } else {
            let subject = Subject::within(issuer.account, self.cloud);
            Policy::parse(self.cloud.dialect.policy, subject, &text)
        };
        parsed.map(|_| text.into_owned()).map_err(|error| {
            let refusal = match error {
                PolicyError::TooLong(_) => Refusal::PolicyLength,
                PolicyError::Malformed(_) => Refusal::Policy,
            };
            refusal.because(format!("the policy cannot be read: {error}"))
        })
    }
}

fn session_name<'t>(call: &Call, name: &'t str) -> Result<&'t str, Refused> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_+=,.@-".contains(&byte);
    let lengths = &call.session_length;
    if lengths.contains(&name.len()) && name.bytes().all(is_allowed) {
        return Ok(name);
    }
    Err(Refusal::Session.because(format!(
        "{} must have {} to {} letters, digits or any of _+=,.@-",
        call.session,
        lengths.start(),
        lengths.end()
    )))
}

/// A duration that was asked for is never shortened, since SDKs work out the start from it.
fn seconds(
    call: &Call,
    issuer: KeyHolder<'_>,
    role: Option<&Role>,
    asked: Option<&str>,
) -> Result<u64, Refused> {
    let limits = [
        call.max_account_seconds.filter(|_| issuer.user.is_none()),
        role.and_then(|role| role.max_seconds),
    ];
    let min = *call.seconds.start();
    let max = limits
        .into_iter()
        .flatten()
        .fold(*call.seconds.end(), u64::min);
    let Some(asked) = asked else {
        return Ok(call.default_seconds.min(max));
    };
    let seconds = asked.parse().ok().filter(|it| (min..=max).contains(it));
    seconds.ok_or_else(|| {
        Refusal::Duration.because(format!("{} must be from {min} to {max}", call.duration))
    })
}
