//! One header signature per vendor, good for the plain keys and parameters that the test uses.

use std::time::{SystemTime, UNIX_EPOCH};

use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use md5::Md5;
use sha1::{Digest, Sha1};
use sha2::Sha256;

use super::{Pairs, Request, bytes, encode_pairs};
use crate::vendor::Vendor;

/// Every account's secret key: the access key alone tells accounts apart.
pub(crate) const SECRET: &str = "not-a-secret";

pub(crate) fn sign(vendor: Vendor, access_key: &str, request: Request) -> Request {
    match vendor {
        Vendor::Cos => q_sign(access_key, request),
        Vendor::Obs => version_2("OBS", vendor, access_key, request),
        Vendor::Ks3 => version_2("KSS", vendor, access_key, request),
        Vendor::Oss => version_2("OSS", vendor, access_key, request),
        Vendor::S3 | Vendor::Jd => version_4(access_key, request),
    }
}

pub(crate) fn content_md5(body: &str) -> String {
    BASE64_STANDARD.encode(Md5::digest(bytes(body)))
}

fn q_sign(access_key: &str, mut request: Request) -> Request {
    request.headers.sort();
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
    let window = format!("{};{}", now.as_secs() - 60, now.as_secs() + 600);
    let query: Pairs = (request.query.iter())
        .map(|(name, value)| (name.to_lowercase(), value.clone()))
        .collect();
    let canonical = format!(
        "{}\n{}\n{}\n{}\n",
        request.method.to_lowercase(),
        request.path(),
        encode_pairs(&query),
        encode_pairs(&request.headers),
    );
    let text = format!("sha1\n{window}\n{}\n", hex::encode(Sha1::digest(canonical)));
    let key = hex::encode(mac::<Hmac<Sha1>>(SECRET.as_bytes(), &window));
    let authorization = format!(
        "q-sign-algorithm=sha1&q-ak={access_key}&q-sign-time={window}&q-key-time={window}\
         &q-header-list={}&q-url-param-list={}&q-signature={}",
        names(&request.headers),
        names(&query),
        hex::encode(mac::<Hmac<Sha1>>(key.as_bytes(), &text)),
    );
    request.with_header("authorization", authorization)
}

fn version_2(scheme: &str, vendor: Vendor, access_key: &str, request: Request) -> Request {
    let mut request = request.with_header("date", httpdate::fmt_http_date(SystemTime::now()));
    request.headers.sort();
    let mut text = format!("{}\n", request.method);
    for name in ["content-md5", "content-type", "date"] {
        text += &format!("{}\n", request.header(name).unwrap_or_default());
    }
    for (name, value) in &request.headers {
        if name.starts_with(vendor.prefix()) {
            text += &format!("{name}:{value}\n");
        }
    }
    text += &format!("/{}{}", request.bucket, request.path());
    for (index, (name, value)) in request.query.iter().enumerate() {
        text += &format!("{}{name}", if index == 0 { '?' } else { '&' });
        if !value.is_empty() {
            text += &format!("={value}");
        }
    }
    let signature = BASE64_STANDARD.encode(mac::<Hmac<Sha1>>(SECRET.as_bytes(), &text));
    let authorization = format!("{scheme} {access_key}:{signature}");
    request.with_header("authorization", authorization)
}

fn version_4(access_key: &str, request: Request) -> Request {
    let now = jiff::Timestamp::now();
    let time = now.strftime("%Y%m%dT%H%M%SZ").to_string();
    let scope = format!("{}/us-east-1/s3/aws4_request", now.strftime("%Y%m%d"));
    let payload = hex::encode(Sha256::digest(&request.body));
    let mut request = request
        .with_header("x-amz-date", &time)
        .with_header("x-amz-content-sha256", &payload);
    request.headers.sort();
    let signed = names(&request.headers);
    let headers: String = (request.headers.iter())
        .map(|(name, value)| format!("{name}:{value}\n"))
        .collect();
    let canonical = format!(
        "{}\n{}\n{}\n{headers}\n{signed}\n{payload}",
        request.method,
        request.path(),
        encode_pairs(&request.query),
    );
    let digest = hex::encode(Sha256::digest(canonical));
    let text = format!("AWS4-HMAC-SHA256\n{time}\n{scope}\n{digest}");
    let signature = (scope.split('/').chain([text.as_str()]))
        .fold(format!("AWS4{SECRET}").into_bytes(), |key, part| {
            mac::<Hmac<Sha256>>(&key, part)
        });
    let authorization = format!(
        "AWS4-HMAC-SHA256 Credential={access_key}/{scope}, SignedHeaders={signed}, Signature={}",
        hex::encode(signature),
    );
    request.with_header("authorization", authorization)
}

fn names(pairs: &Pairs) -> String {
    let names: Vec<_> = pairs.iter().map(|(name, _)| name.as_str()).collect();
    names.join(";")
}

fn mac<M: Mac + KeyInit>(key: &[u8], text: &str) -> Vec<u8> {
    let mac = M::new_from_slice(key).unwrap().chain_update(text);
    mac.finalize().into_bytes().to_vec()
}
