//! An identity's `role`: where its temporary keys come from. Reading it dials and runs nothing.

use std::hash::{DefaultHasher, Hasher};
use std::sync::Arc;

use http::Uri;

use crate::config::document::{Table, Value};
use crate::config::tls::read_trust;
use crate::config::{Cloud, ConfigError};
use crate::credentials::{Exchange, Source, WebIdentity};

pub(super) fn read(value: Value<'_>, cloud: &Cloud) -> Result<Source, ConfigError> {
    if cloud.endpoint.is_none() {
        return Err(value.must(format!(
            "be on a cloud that the gateway calls, and {} has no `endpoint`; \
             callers sign with `access_key` and `secret_key`",
            cloud.name
        )));
    }
    let all_keys = [&["source", "command"], WITH_PROVIDER].concat();
    let (keys, read_exchange) = value.table(&all_keys)?.require("source")?.one_of(SOURCES)?;
    let table = value.table(&[&["source"], keys].concat())?;

    let endpoint = table.optional("endpoint", read_url)?;
    let mut hasher = DefaultHasher::new();
    let trust = read_trust(table.get("ca_file"), &mut hasher)?;
    Ok(Source {
        exchange: read_exchange(&table, cloud)?,
        endpoint,
        trust: Arc::new(trust),
        trust_fingerprint: hasher.finish(),
    })
}

/// Each source with its other keys.
const SOURCES: &[(&str, (&[&str], ReadExchange))] = &[
    (
        "aws-web-identity",
        (WEB_IDENTITY, |table, cloud| {
            read_web_identity(table, cloud, String::new()).map(Exchange::AwsWebIdentity)
        }),
    ),
    (
        "alibaba-web-identity",
        (WITH_PROVIDER, |table, cloud| {
            let provider = table.require("provider")?.secret()?;
            read_web_identity(table, cloud, provider).map(Exchange::AlibabaWebIdentity)
        }),
    ),
    (
        "tencent-web-identity",
        (WITH_PROVIDER, |table, cloud| {
            let provider = table.require("provider")?.secret()?;
            let identity = read_web_identity(table, cloud, provider)?;
            if identity.region.is_empty() {
                return Err(table.error("Tencent's STS needs a `region`, here or on the cloud"));
            }
            Ok(Exchange::TencentWebIdentity(identity))
        }),
    ),
    ("aws-instance", (ADDRESS, |_, _| Ok(Exchange::AwsInstance))),
    (
        "alibaba-instance",
        (ADDRESS, |_, _| Ok(Exchange::AlibabaInstance)),
    ),
    (
        "tencent-instance",
        (ADDRESS, |_, _| Ok(Exchange::TencentInstance)),
    ),
    (
        "huawei-instance",
        (ADDRESS, |_, _| Ok(Exchange::HuaweiInstance)),
    ),
    (
        "aws-container",
        (&["endpoint", "ca_file", "token_file"], |table, _| {
            let token_file = table.optional("token_file", read_path)?;
            Ok(Exchange::AwsContainer { token_file })
        }),
    ),
    (
        "alibaba-container",
        (ADDRESS, |_, _| Ok(Exchange::AlibabaContainer)),
    ),
    (
        "process",
        (&["command"], |table, _| {
            let command = table.require("command")?.text()?.to_owned();
            Ok(Exchange::Process { command })
        }),
    ),
];

type ReadExchange = fn(&Table<'_>, &Cloud) -> Result<Exchange, ConfigError>;

fn read_web_identity(
    table: &Table<'_>,
    cloud: &Cloud,
    provider: String,
) -> Result<WebIdentity, ConfigError> {
    let session_name = table.optional("session_name", Value::secret)?;
    let region = table.optional("region", Value::secret)?;
    Ok(WebIdentity {
        role_arn: table.require("arn")?.secret()?,
        token_file: read_path(table.require("token_file")?)?,
        provider,
        session_name: session_name.unwrap_or_else(|| env!("CARGO_PKG_NAME").to_owned()),
        region: region.or_else(|| cloud.region.clone()).unwrap_or_default(),
    })
}

/// A path, or `{ env = "NAME" }` for the one that Kubernetes puts in the environment.
fn read_path(value: Value<'_>) -> Result<String, ConfigError> {
    if value.named().is_err() {
        return Ok(value.path()?.to_string_lossy().into_owned());
    }
    value.table(&["env"])?;
    value.secret()
}

fn read_url(value: Value<'_>) -> Result<Uri, ConfigError> {
    let text = value.text()?;
    let is_usable = |url: &Uri| {
        let has_valid_port = url
            .authority()
            .is_some_and(|it| it.as_str() == it.host() || it.port_u16().is_some());
        matches!(url.scheme_str(), Some("http" | "https"))
            && has_valid_port
            && !text.contains(['@', '#'])
    };
    let url = text.parse().ok().filter(is_usable);
    url.ok_or_else(|| value.must(r#"look like "https://host" or "http://host:port/path""#))
}

const ADDRESS: &[&str] = &["endpoint", "ca_file"];
const WEB_IDENTITY: &[&str] = &[
    "endpoint",
    "ca_file",
    "arn",
    "token_file",
    "session_name",
    "region",
];
const WITH_PROVIDER: &[&str] = &[
    "endpoint",
    "ca_file",
    "arn",
    "token_file",
    "session_name",
    "region",
    "provider",
];
