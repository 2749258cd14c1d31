//! Signs a request in its URL.

use std::time::{Duration, SystemTime};

use http::HeaderMap;

use super::{Credentials, Scheme, Target, canonical, clock, cos, v2, v4};
use crate::dialect::signing::{Algorithm, Layout};
use crate::error::Error;
use crate::wire::Query;

/// The query of a presigned URL for `target`, which covers `headers` too.
pub(crate) fn presign(
    scheme: Scheme,
    target: &Target<'_>,
    headers: &HeaderMap,
    credentials: &Credentials,
    region: &str,
    now: SystemTime,
    lifetime: Duration,
) -> Result<Query, Error> {
    let (now, lifetime) = (clock::seconds(now), lifetime.as_secs());
    let mut query = target.query.clone();
    if let Some(token) = credentials.session_token() {
        query.push(token_parameter(scheme), token);
    }
    let given = query.clone();
    let with_token = Target {
        query: &given,
        ..*target
    };
    match scheme.algorithm() {
        Algorithm::V2(variant) => {
            let expires = (now + lifetime).to_string();
            let signature = variant
                .documented(&with_token, headers, &expires)
                .sign(credentials);
            query.push(variant.key_parameter, &credentials.access_key);
            query.push(v2::EXPIRES, expires);
            query.push(v2::SIGNATURE, signature);
        }
        Algorithm::V4(variant) => {
            let names = &variant.parameters;
            let time = clock::compact_date(now)?;
            let time = time.to_str().unwrap_or_default();
            let scope = v4::Scope::new(variant, time, region);
            let listed = match variant.layout {
                Layout::Aws => {
                    let signs = |name: &str| scheme.vendor().is_signed_by_gateway(name);
                    canonical::SignedHeaders::select(headers, signs).list()
                }
                Layout::Oss => "host".to_owned(),
            };
            query.push(names.algorithm, variant.algorithm);
            query.push(
                names.credential,
                format!("{}/{}", credentials.access_key, scope.text()),
            );
            query.push(names.date, time);
            query.push(names.expires, lifetime.to_string());
            query.push(names.headers, &listed);
            let signed = variant.signed(headers, &listed);
            let request = v4::CanonicalRequest {
                variant,
                target: &Target {
                    query: &query,
                    ..*target
                },
                headers,
                signed: &signed,
                listed: &listed,
                payload: v4::UNSIGNED,
            };
            let hash = request.hash(v4::SdkQuirks::default());
            query.push(
                names.signature,
                scope.key(credentials).sign_request(time, hash).to_string(),
            );
        }
        Algorithm::Cos => {
            let window = format!("{now};{}", now + lifetime);
            for field in cos::sign_for(&window, &with_token, headers, credentials).split('&') {
                let (name, value) = field.split_once('=').unwrap_or((field, ""));
                query.push(name, value);
            }
        }
    }
    Ok(query)
}

fn token_parameter(scheme: Scheme) -> String {
    match scheme.algorithm() {
        Algorithm::V4(variant) if variant.layout == Layout::Aws => {
            variant.parameters.date.replace("Date", "Security-Token")
        }
        Algorithm::V2(variant) if variant.parameters[0].contains(BARE_TOKEN) => {
            BARE_TOKEN.to_owned()
        }
        _ => scheme.vendor().token.to_string(),
    }
}

const BARE_TOKEN: &str = "security-token";
