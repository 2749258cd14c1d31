//! The instance roles that reqsign has no provider for.

use bytes::Bytes;
use http::Request;
use reqsign_core::time::Timestamp;
use reqsign_core::{Context, Error, Result};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::source::TemporaryKeys;

/// The CAM role of a Tencent CVM instance or serverless pod.
pub(super) async fn tencent(context: &Context, endpoint: &str) -> Result<TemporaryKeys> {
    #[derive(Deserialize)]
    #[serde(rename_all = "PascalCase")]
    struct Reply {
        tmp_secret_id: String,
        tmp_secret_key: String,
        token: String,
        expired_time: i64,
    }

    let roles = format!("{endpoint}/latest/meta-data/cam/security-credentials/");
    let names = send(context, Request::get(&roles)).await?;
    let name = names.split_whitespace().next();
    let name = name.ok_or_else(|| Error::unexpected("the instance has no role"))?;
    let keys: Reply = parse(&send(context, Request::get(roles + name)).await?)?;
    let expiry = Timestamp::from_second(keys.expired_time)?;
    TemporaryKeys::new(
        keys.tmp_secret_id,
        keys.tmp_secret_key,
        Some(keys.token),
        Some(expiry),
    )
}

/// The agency of a Huawei ECS instance.
pub(super) async fn huawei(context: &Context, endpoint: &str) -> Result<TemporaryKeys> {
    #[derive(Deserialize)]
    struct Reply {
        credential: Keys,
    }
    #[derive(Deserialize)]
    struct Keys {
        access: String,
        secret: String,
        securitytoken: String,
        expires_at: String,
    }

    // An older metadata service has no such token, and needs none.
    let ask_token = Request::put(format!("{endpoint}/meta-data/latest/api/token"))
        .header("x-securitykey-token-ttl-seconds", "60")
        .header("x-metadata-token-ttl-seconds", "60");
    let mut request = Request::get(format!("{endpoint}/openstack/latest/securitykey"));
    if let Ok(token) = send(context, ask_token).await {
        // Huawei's SDKs use the first name, and its manual the second.
        for name in ["x-securitykey-token", "x-metadata-token"] {
            request = request.header(name, token.trim());
        }
    }
    let Reply { credential: keys } = parse(&send(context, request).await?)?;
    let expiry = keys.expires_at.parse()?;
    TemporaryKeys::new(
        keys.access,
        keys.secret,
        Some(keys.securitytoken),
        Some(expiry),
    )
}

async fn send(context: &Context, request: http::request::Builder) -> Result<String> {
    let reply = context
        .http_send_as_string(request.body(Bytes::new())?)
        .await?;
    let status = reply.status();
    if !status.is_success() {
        return Err(Error::unexpected(format!(
            "the metadata service answered {status}"
        )));
    }
    Ok(reply.into_body())
}

/// serde's own message may quote a secret.
fn parse<T: DeserializeOwned>(reply: &str) -> Result<T> {
    serde_json::from_str(reply)
        .map_err(|_| Error::unexpected("the metadata service's answer holds no keys"))
}
