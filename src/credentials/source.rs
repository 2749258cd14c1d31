//! Where a role's keys come from. reqsign makes each exchange that it knows.

use std::collections::HashMap;
use std::error::Error as _;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use http::Uri;
use reqsign_aliyun_oss as alibaba;
use reqsign_aws_v4 as aws;
use reqsign_core::time::Timestamp;
use reqsign_core::{Context, Error, ProvideCredential, Result, StaticEnv};
use reqsign_tencent_cos as tencent;

use super::host::Host;
use super::instance;
use crate::signature::Credentials;
use crate::wire::{Trust, truncated};

#[derive(Debug)]
pub(crate) struct Source {
    pub(crate) exchange: Exchange,
    /// Replaces the vendor's own address.
    pub(crate) endpoint: Option<Uri>,
    pub(crate) trust: Arc<Trust>,
    /// Tells one `trust` from another.
    pub(crate) trust_fingerprint: u64,
}

impl Source {
    /// The error is for a log and a reply, and holds no secret.
    pub(super) async fn fetch(&self) -> std::result::Result<TemporaryKeys, String> {
        let host = Host::new(self);
        let context = Context::new()
            .with_http_send(host.clone())
            .with_file_read(host.clone())
            .with_command_execute(host.clone())
            .with_env(StaticEnv {
                home_dir: None,
                envs: self.environment(),
            });
        let error = match tokio::time::timeout(TIMEOUT, self.ask(&context)).await {
            Ok(Ok(Some(keys))) if keys.has_expired() => "it gave keys that have expired".to_owned(),
            Ok(Ok(Some(keys))) => return Ok(keys),
            Ok(Ok(None)) => "it has no `endpoint`, and the environment names none".to_owned(),
            Ok(Err(error)) => match error.source() {
                Some(cause) => format!("{error}: {cause}"),
                None => error.to_string(),
            },
            Err(_) => format!("it did not answer within {TIMEOUT:?}"),
        };
        Err(truncated(&host.redact(error), MAX_ERROR).into_owned())
    }

    async fn ask(&self, context: &Context) -> Result<Option<TemporaryKeys>> {
        let endpoint = self.endpoint.as_ref().map(Uri::to_string);
        let base = endpoint.as_deref().map(|url| url.trim_end_matches('/'));
        // Each vendor's providers give the same keys, under names of their own.
        macro_rules! keys {
            (aws, $provider:expr) => {
                keys!($provider, access_key_id, secret_access_key, session_token)
            };
            (alibaba, $provider:expr) => {
                keys!($provider, access_key_id, access_key_secret, security_token)
            };
            ($provider:expr, $id:ident, $secret:ident, $token:ident) => {
                ($provider.provide_credential(context).await?)
                    .map(|it| TemporaryKeys::new(it.$id, it.$secret, it.$token, it.expires_in))
                    .transpose()
            };
        }
        match &self.exchange {
            Exchange::AwsWebIdentity(it) => {
                let provider = aws::AssumeRoleWithWebIdentityCredentialProvider::new()
                    .with_role_arn(&it.role_arn)
                    .with_web_identity_token_file(&it.token_file)
                    .with_role_session_name(it.session_name.clone())
                    .with_region(it.region.clone())
                    .with_regional_sts_endpoint();
                let provider = match base {
                    Some(url) => provider.with_sts_endpoint(url),
                    None => provider,
                };
                keys!(aws, provider)
            }
            Exchange::AwsInstance => {
                let provider = aws::IMDSv2CredentialProvider::new();
                keys!(aws, provider.with_endpoint(base.unwrap_or(AWS_METADATA)))
            }
            Exchange::AwsContainer { token_file } => {
                let mut provider = aws::ECSCredentialProvider::new();
                if let Some(url) = endpoint {
                    provider = provider.with_endpoint(url);
                }
                if let Some(path) = token_file {
                    provider = provider.with_auth_token_file(path);
                }
                keys!(aws, provider)
            }
            Exchange::Process { command } => {
                keys!(
                    aws,
                    aws::ProcessCredentialProvider::new().with_command(command)
                )
            }
            Exchange::AlibabaWebIdentity(it) => {
                let provider = alibaba::AssumeRoleWithOidcCredentialProvider::new()
                    .with_role_arn(&it.role_arn)
                    .with_oidc_provider_arn(&it.provider)
                    .with_oidc_token_file(&it.token_file)
                    .with_role_session_name(&it.session_name)
                    .with_sts_endpoint(base.unwrap_or(ALIBABA_STS));
                keys!(alibaba, provider)
            }
            Exchange::AlibabaInstance => {
                let provider = alibaba::EcsRamRoleCredentialProvider::new();
                keys!(
                    alibaba,
                    provider.with_endpoint(base.unwrap_or(ALIBABA_METADATA))
                )
            }
            Exchange::AlibabaContainer => {
                let provider = alibaba::CredentialsUriCredentialProvider::new();
                let provider = match endpoint {
                    Some(url) => provider.with_uri(url),
                    None => provider,
                };
                keys!(alibaba, provider)
            }
            Exchange::TencentWebIdentity(_) => {
                let provider = tencent::AssumeRoleWithWebIdentityCredentialProvider::new();
                keys!(provider, secret_id, secret_key, security_token)
            }
            Exchange::TencentInstance => {
                instance::tencent(context, base.unwrap_or(TENCENT_METADATA))
                    .await
                    .map(Some)
            }
            Exchange::HuaweiInstance => instance::huawei(context, base.unwrap_or(HUAWEI_METADATA))
                .await
                .map(Some),
        }
    }

    /// All that a provider sees of the environment, so that nothing but the config chooses a source.
    fn environment(&self) -> HashMap<String, String> {
        let passed: &[&str] = match &self.exchange {
            // This provider takes its settings in no other way.
            Exchange::TencentWebIdentity(it) => {
                let settings = [
                    ("TENCENTCLOUD_REGION", &it.region),
                    ("TENCENTCLOUD_ROLE_ARN", &it.role_arn),
                    ("TENCENTCLOUD_PROVIDER_ID", &it.provider),
                    ("TENCENTCLOUD_WEB_IDENTITY_TOKEN_FILE", &it.token_file),
                    ("TENCENTCLOUD_ROLE_SESSSION_NAME", &it.session_name),
                ];
                return HashMap::from(
                    settings.map(|(name, value)| (name.to_owned(), value.clone())),
                );
            }
            // A container's address and token are made for each task, so no config can hold them.
            Exchange::AwsContainer { .. } => &[
                "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
                "AWS_CONTAINER_CREDENTIALS_FULL_URI",
                "AWS_CONTAINER_AUTHORIZATION_TOKEN",
                "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
            ],
            Exchange::AlibabaContainer => &["ALIBABA_CLOUD_CREDENTIALS_URI"],
            _ => &[],
        };
        let set = |name: &&str| Some(((*name).to_owned(), std::env::var(name).ok()?));
        passed.iter().filter_map(set).collect()
    }
}

impl PartialEq for Source {
    fn eq(&self, other: &Self) -> bool {
        (&self.exchange, &self.endpoint, self.trust_fingerprint)
            == (&other.exchange, &other.endpoint, other.trust_fingerprint)
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Exchange {
    AwsWebIdentity(WebIdentity),
    AwsInstance,
    AwsContainer {
        token_file: Option<String>,
    },
    AlibabaWebIdentity(WebIdentity),
    AlibabaInstance,
    AlibabaContainer,
    TencentWebIdentity(WebIdentity),
    TencentInstance,
    HuaweiInstance,
    /// A program that prints keys as AWS's `credential_process` does.
    Process {
        command: String,
    },
}

/// A token that the vendor's STS trades for a role's keys. What a vendor does not need is empty.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct WebIdentity {
    pub(crate) role_arn: String,
    /// Read for each exchange, since Kubernetes replaces the token.
    pub(crate) token_file: String,
    pub(crate) provider: String,
    pub(crate) session_name: String,
    pub(crate) region: String,
}

#[derive(Debug)]
pub(super) struct TemporaryKeys {
    pub(super) credentials: Arc<Credentials>,
    /// Only a process may give none.
    pub(super) expiry: Option<SystemTime>,
}

impl TemporaryKeys {
    pub(super) fn new(
        access_key: String,
        secret_key: String,
        token: Option<String>,
        expiry: Option<Timestamp>,
    ) -> Result<Self> {
        let token = token.filter(|token| !token.is_empty());
        let is_usable =
            |text: &str| !text.is_empty() && text.bytes().all(|it| it.is_ascii_graphic());
        if !is_usable(&access_key)
            || secret_key.is_empty()
            || !token.as_deref().is_none_or(is_usable)
        {
            return Err(Error::unexpected("its answer holds no usable keys"));
        }
        let credentials = Credentials::new(access_key, secret_key.into(), token.map(Into::into));
        Ok(Self {
            credentials: Arc::new(credentials),
            expiry: expiry.map(Timestamp::as_system_time),
        })
    }

    pub(super) fn has_expired(&self) -> bool {
        self.lifetime() == Some(Duration::ZERO)
    }

    /// The time that is left.
    pub(super) fn lifetime(&self) -> Option<Duration> {
        let left = self.expiry?.duration_since(SystemTime::now());
        Some(left.unwrap_or_default())
    }
}

const AWS_METADATA: &str = "http://169.254.169.254";
const ALIBABA_STS: &str = "https://sts.aliyuncs.com";
const ALIBABA_METADATA: &str = "http://100.100.100.200";
const TENCENT_METADATA: &str = "http://metadata.tencentyun.com";
const HUAWEI_METADATA: &str = "http://169.254.169.254";

const TIMEOUT: Duration = Duration::from_secs(15);
const MAX_ERROR: usize = 512;
