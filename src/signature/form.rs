//! The signature on a browser's upload. It signs a policy, and the policy constrains the form.

use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_PAD_INDIFFERENT};
use hmac::digest::{FixedOutput, Update};
use http::{HeaderMap, HeaderName, HeaderValue};
use sha1::Sha1;

use super::canonical::{mismatch, signatures_match};
use super::claim::{check_supported, more_than_one};
use super::policy::{self, Policy};
use super::{Credentials, Scheme, Target, clock, cos, v4};
use crate::dialect::signing::Algorithm;
use crate::error::Error;
use crate::wire::Query;

/// Who a form says it is from, not yet checked.
pub(crate) struct FormClaim<'a> {
    pub(crate) scheme: Scheme,
    pub(crate) access_key: &'a str,
    fields: &'a Query,
    /// In base64. Empty in a form that signs its request.
    policy: &'a str,
    signature: &'a str,
    key: Key<'a>,
}

impl<'a> FormClaim<'a> {
    /// Finds the signature among fields whose names are in lower case. `None` is an anonymous form.
    pub(crate) fn find(fields: &'a Query) -> Result<Option<Self>, Error> {
        fields
            .iter()
            .try_for_each(|(name, value)| check_supported(name, value))?;
        let mut claims = Scheme::ALL.into_iter().filter_map(|scheme| {
            let access_key = fields.get(&access_key_field(scheme).to_ascii_lowercase())?;
            let separate = || Self::from_separate_fields(fields, scheme, access_key);
            Some(Self::from_combined_field(fields, scheme).map_or_else(separate, Ok))
        });
        let claim = match (claims.next(), claims.next()) {
            (_, Some(_)) => return Err(more_than_one()),
            (Some(claim), None) => Some(claim),
            (None, None) => (Scheme::ALL.into_iter())
                .find_map(|scheme| Self::from_combined_field(fields, scheme))
                .map(Ok)
                .or_else(|| Self::from_request_signature(fields)),
        };
        if claim.is_none() && fields.iter().any(|(name, _)| is_signature_field(name)) {
            return Err(Error::invalid_argument(
                "a form with a policy or a signature must name its access key",
            ));
        }
        claim.transpose()
    }

    /// Checks a form with a policy as [`Self::verify`] does, and one without against its request.
    pub(crate) fn verify_request(
        &self,
        target: &Target<'_>,
        headers: &HeaderMap,
        file_length: u64,
        credentials: &Credentials,
        region: Option<&str>,
        now: SystemTime,
    ) -> Result<VerifiedForm, Error> {
        if !matches!(self.key, Key::Request) {
            let bucket = target.bucket.unwrap_or_default();
            return self.verify(bucket, file_length, credentials, region, now);
        }
        // A signature for another call, such as `POST /?delete`, must not pass for an upload's.
        let query = &Query::default();
        let target = &Target { query, ..*target };
        // The fields were headers when the SDK signed them.
        let prefix = self.scheme.vendor().prefix;
        let mut signed = headers.clone();
        for (name, value) in self.fields.iter() {
            let name = match name {
                "host" => continue,
                _ if value.is_empty() => continue,
                "acl" => HeaderName::try_from(format!("{prefix}acl")),
                _ => HeaderName::try_from(name),
            };
            if let (Ok(name), Ok(value)) = (name, HeaderValue::from_bytes(value.as_bytes())) {
                let inserted = signed.try_insert(name, value);
                inserted.map_err(|_| Error::invalid_argument("the form has too many fields"))?;
            }
        }
        let verified =
            cos::from_text(self.signature)?.verify(target, &signed, credentials, region, now)?;
        let mut fields = Query::default();
        for (name, value) in &signed {
            if name.as_str().starts_with(prefix) && verified.covers_header(name) {
                fields.push(name.as_str(), String::from_utf8_lossy(value.as_bytes()));
            }
        }
        Ok(VerifiedForm {
            scheme: self.scheme,
            coverage: Coverage::Fields(fields),
        })
    }

    /// Checks the signature, the policy's expiry, and the form against the policy's conditions.
    pub(crate) fn verify(
        &self,
        bucket: &str,
        file_length: u64,
        credentials: &Credentials,
        region: Option<&str>,
        now: SystemTime,
    ) -> Result<VerifiedForm, Error> {
        let now = clock::seconds(now);
        // Some encoders wrap their lines.
        let unwrapped: String = self.policy.split_ascii_whitespace().collect();
        let document = STANDARD_PAD_INDIFFERENT
            .decode(unwrapped)
            .map_err(|_| policy::malformed("it is not base64"))?;
        self.check_signature(&document, credentials, region, now)?;

        let policy = Policy::parse(&document)?;
        policy.check(file_length, now, |name| match (name, &self.key) {
            ("bucket", _) => Some(bucket),
            ("q-sign-time", Key::Cos(time)) => Some(time),
            _ => self.fields.get(name),
        })?;
        let verified = VerifiedForm {
            scheme: self.scheme,
            coverage: Coverage::Policy(policy),
        };

        if self.scheme.vendor().policy_names_every_field {
            let mut names = self.fields.iter().map(|(name, _)| name).chain(["bucket"]);
            let is_free = |name: &str| verified.is_own(name) || name.starts_with("x-ignore-");
            if let Some(name) = names.find(|name| !is_free(name) && !verified.covers_field(name)) {
                return Err(policy::violated(format_args!(
                    "Extra input fields: {name:?}"
                )));
            }
        }
        Ok(verified)
    }

    fn from_separate_fields(
        fields: &'a Query,
        scheme: Scheme,
        named: &'a str,
    ) -> Result<Self, Error> {
        let (access_key, signature, key) = match scheme.algorithm() {
            Algorithm::V2(_) => (named, "signature", Key::Secret),
            Algorithm::V4(variant) => {
                expect(fields, variant.parameters.algorithm, variant.algorithm)?;
                let (access_key, scope) =
                    v4::Scope::parse(variant, named).map_err(Error::invalid_argument)?;
                (access_key, variant.parameters.signature, Key::V4(scope))
            }
            Algorithm::Cos => {
                expect(fields, "q-sign-algorithm", "sha1")?;
                (
                    named,
                    "q-signature",
                    Key::Cos(required(fields, "q-key-time")?),
                )
            }
        };
        Ok(Self {
            scheme,
            access_key,
            fields,
            policy: required(fields, "policy")?,
            signature: required(fields, signature)?,
            key,
        })
    }

    /// COS's SDK for WeChat sends no policy, and puts its `Authorization` in a field.
    fn from_request_signature(fields: &'a Query) -> Option<Result<Self, Error>> {
        let signature = fields.get("signature")?;
        (signature.starts_with("q-") && !fields.contains("policy")).then(|| {
            Ok(Self {
                scheme: Scheme::Cos,
                access_key: cos::from_text(signature)?.access_key,
                fields,
                policy: "",
                signature,
                key: Key::Request,
            })
        })
    }

    /// This field outranks the three that it stands for.
    fn from_combined_field(fields: &'a Query, scheme: Scheme) -> Option<Self> {
        let combined = fields.get(scheme.vendor().combined_form_field?)?;
        let (access_key, rest) = combined.split_once(':')?;
        let (signature, policy) = rest.split_once(':')?;
        Some(Self {
            scheme,
            access_key,
            fields,
            policy,
            signature,
            key: Key::Secret,
        })
    }

    fn check_signature(
        &self,
        document: &[u8],
        credentials: &Credentials,
        region: Option<&str>,
        now: u64,
    ) -> Result<(), Error> {
        let expected = match self.key {
            Key::Secret => STANDARD.encode(credentials.sha1().chain(self.policy).finalize_fixed()),
            Key::Request => return Err(Error::invalid_argument("the form has no policy")),
            Key::V4(scope) => {
                scope.check_region(region)?;
                scope.key(credentials).sign(self.policy)
            }
            Key::Cos(time) => {
                cos::check_window(time, now)?;
                let hash = hex::encode(Sha1::default().chain(document).finalize_fixed());
                hex::encode(
                    cos::signing_key(credentials, time)
                        .chain(hash)
                        .finalize_fixed(),
                )
            }
        };
        signatures_match(&expected, self.signature)
            .then_some(())
            .ok_or_else(mismatch)
    }
}

/// Proof that an account signed a form, or a policy that the form meets.
#[derive(Debug)]
pub(crate) struct VerifiedForm {
    scheme: Scheme,
    coverage: Coverage,
}

impl VerifiedForm {
    /// Whether the signer had a say in this field. Whoever holds the form chooses the others freely.
    pub(crate) fn covers_field(&self, name: &str) -> bool {
        match &self.coverage {
            Coverage::Policy(policy) => policy.names(name),
            Coverage::Fields(signed) => signed.contains(name),
        }
    }

    /// Removes the policy, the signature and the token. A signed header becomes a field.
    pub(crate) fn strip(&self, fields: &mut Query) {
        if let Coverage::Fields(signed) = &self.coverage {
            let has_acl = signed.contains(&format!("{}acl", self.scheme.vendor().prefix));
            fields.retain(|name, _| !(signed.contains(name) || (has_acl && name == "acl")));
            signed
                .iter()
                .for_each(|(name, value)| fields.push(name, value));
        }
        fields.retain(|name, _| !self.is_own(name));
    }

    fn is_own(&self, name: &str) -> bool {
        let names = self.scheme.vendor();
        is_signature_field(name)
            || name == names.date
            || name == names.token
            || Some(name) == names.combined_form_field
    }
}

#[derive(Debug)]
enum Coverage {
    Policy(Policy),
    /// The vendor's own fields and headers that were signed, with their values.
    Fields(Query),
}

/// What signs the policy.
#[derive(Clone, Copy)]
enum Key<'a> {
    Secret,
    V4(v4::Scope<'a>),
    /// With its `q-key-time`.
    Cos(&'a str),
    /// There is no policy. The request itself is signed.
    Request,
}

fn access_key_field(scheme: Scheme) -> &'static str {
    match scheme.algorithm() {
        Algorithm::V2(variant) => variant.key_parameter,
        Algorithm::V4(variant) => variant.parameters.credential,
        Algorithm::Cos => "q-ak",
    }
}

fn is_signature_field(name: &str) -> bool {
    let is_in = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name));
    is_in(&["policy", "signature"])
        || Scheme::ALL.iter().any(|scheme| match scheme.algorithm() {
            Algorithm::V2(variant) => is_in(&[variant.key_parameter]),
            Algorithm::V4(variant) => is_in(&variant.identifying_parameters()),
            Algorithm::Cos => is_in(&cos::FIELDS),
        })
}

fn required<'a>(fields: &'a Query, name: &str) -> Result<&'a str, Error> {
    let name = name.to_ascii_lowercase();
    fields.get(&name).ok_or_else(|| {
        Error::invalid_argument(format!(
            "a signed form needs the field {name} before its file"
        ))
    })
}

fn expect(fields: &Query, name: &str, expected: &str) -> Result<(), Error> {
    if required(fields, name)? == expected {
        Ok(())
    } else {
        Err(Error::invalid_argument(format!(
            "the field {name} must be {expected}"
        )))
    }
}
