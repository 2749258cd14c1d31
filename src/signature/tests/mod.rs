//! A request to sign, alter and verify, shared by the tests of every scheme.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::header::HOST;
use http::{HeaderMap, HeaderName, Method};

use super::*;

mod forms;
mod paths;
mod published;
mod refusals;
mod round_trip;
mod vectors;

/// A request as on the wire. It is path style unless the first label of its Host has `bucket` in it.
#[derive(Clone, Debug)]
pub(crate) struct Sample {
    pub(crate) method: Method,
    pub(crate) path: String,
    pub(crate) query: String,
    pub(crate) headers: HeaderMap,
    pub(crate) virtual_host: bool,
    /// The bucket, if the Host is a custom domain.
    custom_domain_of: Option<&'static str>,
    pub(crate) secret: String,
    pub(crate) now: u64,
}

impl Sample {
    /// Reads `METHOD target` and header lines, whatever their indentation.
    pub(crate) fn parse(text: &str, secret: &str, now: u64) -> Self {
        let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
        let (method, target) = lines.next().unwrap().split_once(' ').unwrap();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let mut sample = Self {
            method: method.parse().unwrap(),
            path: path.into(),
            query: query.into(),
            headers: HeaderMap::new(),
            virtual_host: false,
            custom_domain_of: None,
            secret: secret.into(),
            now,
        };
        for (name, value) in lines.map(|line| line.split_once(':').unwrap()) {
            sample = sample.with_header(name, value.trim());
        }
        let host = sample.headers[HOST].to_str().unwrap();
        sample.virtual_host = host.split('.').next().unwrap().contains("bucket");
        sample
    }

    /// One of the worked examples in AWS's S3 API Reference, which share a key and a date.
    pub(crate) fn aws_v4_example(text: &str, signed_headers: &str, signature: &str) -> Self {
        let authorization = format!(
            "AWS4-HMAC-SHA256 Credential=AKIAIOSFODNN7EXAMPLE/20130524/us-east-1/s3/aws4_request,\
             SignedHeaders={signed_headers},Signature={signature}"
        );
        Self::parse(text, AWS_SECRET, AWS_TIME)
            .with_header("x-amz-date", "20130524T000000Z")
            .with_header("authorization", &authorization)
    }

    pub(crate) fn with_header(mut self, name: &str, value: &str) -> Self {
        let name: HeaderName = name.parse().unwrap();
        self.headers.append(name, value.parse().unwrap());
        self
    }

    pub(crate) fn verify(&self) -> Result<Verified, Error> {
        self.verify_in(None)
    }

    fn verify_in(&self, region: Option<&str>) -> Result<Verified, Error> {
        self.with_target(|target| {
            Claim::find(&self.headers, target.query)?
                .ok_or_else(|| Error::access_denied("anonymous"))?
                .on_custom_domain(self.custom_domain_of.is_some())
                .verify(
                    target,
                    &self.headers,
                    &self.credentials(),
                    region,
                    self.time(),
                )
        })
    }

    fn signed(mut self, scheme: Scheme) -> Self {
        let mut headers = self.headers.clone();
        self.with_target(|target| {
            sign(
                scheme,
                target,
                &mut headers,
                &self.credentials(),
                "north",
                self.time(),
            )
        })
        .unwrap();
        self.headers = headers;
        self
    }

    /// Valid for a minute.
    fn presigned(mut self, scheme: Scheme) -> Self {
        let (credentials, minute) = (self.credentials(), Duration::from_secs(60));
        let query = self.with_target(|target| {
            presign(
                scheme,
                target,
                &self.headers,
                &credentials,
                "north",
                self.time(),
                minute,
            )
        });
        self.query = query.unwrap().to_string();
        self
    }

    /// The headers and query that the gateway would go on with.
    fn stripped(&self) -> (HeaderMap, Query) {
        let (mut headers, mut query) = (self.headers.clone(), Query::parse(&self.query).unwrap());
        self.verify().unwrap().strip(&mut headers, &mut query);
        (headers, query)
    }

    fn changed(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut sample = self.clone();
        change(&mut sample);
        sample
    }

    /// With part of the query rewritten.
    fn replacing(&self, from: &str, to: &str) -> Self {
        assert!(self.query.contains(from), "{}", self.query);
        self.changed(|sample| sample.query = sample.query.replace(from, to))
    }

    /// The code of the error that verifying ends in.
    fn refusal(&self) -> String {
        self.verify().unwrap_err().code.to_string()
    }

    fn credentials(&self) -> Credentials {
        Credentials::new("key".into(), self.secret.as_str().into(), None)
    }

    fn time(&self) -> SystemTime {
        UNIX_EPOCH + Duration::from_secs(self.now)
    }

    fn with_target<T>(
        &self,
        act: impl FnOnce(&Target<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let host = self
            .headers
            .get(HOST)
            .map_or("", |host| host.to_str().unwrap());
        let rest = &self.path[1..];
        let (bucket, key) = if self.virtual_host {
            (
                self.custom_domain_of.or(host.split('.').next()).unwrap(),
                rest,
            )
        } else {
            rest.split_once('/').unwrap_or((rest, ""))
        };
        act(&Target {
            method: &self.method,
            path: &self.path,
            raw_query: &self.query,
            query: &Query::parse(&self.query)?,
            bucket: Some(&*percent::decode(bucket)?).filter(|bucket| !bucket.is_empty()),
            key: &percent::decode(key)?,
            virtual_host: self.virtual_host,
        })
    }
}

const AWS_SECRET: &str = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY";
const AWS_TIME: u64 = 1_369_353_600;
