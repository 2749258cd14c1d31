//! The rules that make it safe to sign a caller's request again.

use std::task::Poll;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use futures_util::stream::poll_fn;
use http_body::Frame;
use http_body_util::{BodyExt, Full, StreamBody};

use super::{Rig, document};
use crate::access::MAX_ACL_BODY;
use crate::body::Body;
use crate::gateway::address::MAX_PARAMETERS;

#[tokio::test]
async fn a_request_is_signed_with_the_keys_of_the_callers_own_account() {
    let rig = Rig::to("s3").await;
    for (account, key) in [("first", "=store1/"), ("second", "=store2/")] {
        rig.ask("cos", "GET /k")
            .signed_as(account, SystemTime::now())
            .send()
            .await;
        let call = rig.only_call();
        assert_eq!(call.uri(), "/stored-b/k");
        assert!(
            call.headers()["authorization"]
                .to_str()
                .unwrap()
                .contains(key)
        );
    }
}

#[tokio::test]
async fn an_anonymous_request_goes_on_unsigned() {
    let rig = Rig::to("s3").await;
    rig.ask("cos", "GET /k")
        .header("cookie", "a=b")
        .send()
        .await;
    let names: Vec<_> = rig.only_call().headers().keys().cloned().collect();
    assert!(
        !names
            .iter()
            .any(|name| name == "authorization" || name == "cookie")
    );
}

#[tokio::test]
async fn a_date_in_the_query_cannot_contradict_the_one_that_is_signed() {
    let rig = Rig::to("s3").await;
    let cos = rig.ask("cos", "GET /k?x-cos-date=1").signed();
    for ask in [cos, rig.ask("s3", "GET /k?X-amz-Date=1")] {
        ask.send().await;
        assert_eq!(rig.only_call().uri(), "/stored-b/k");
    }
}

#[tokio::test]
async fn an_altered_or_stale_request_is_not_forwarded() {
    let rig = Rig::to("s3").await;
    let altered = rig.ask("oss", "GET /k").signed().target("/other");
    altered.expect_refusal("SignatureDoesNotMatch", "").await;
    let yesterday = SystemTime::now() - Duration::from_secs(86_400);
    let stale = rig.ask("s3", "GET /k").signed_as("first", yesterday);
    stale.expect_refusal("RequestTimeTooSkewed", "").await;
}

#[tokio::test]
async fn a_key_is_good_only_at_its_own_cloud() {
    let rig = Rig::to("s3").await;
    let ask = rig.ask("jd", "GET /k").header("host", "b.s3.test").signed();
    ask.expect_refusal("InvalidAccessKeyId", "").await;
}

#[tokio::test]
async fn what_grants_access_or_chooses_the_operation_must_be_signed() {
    let rig = Rig::to("cos").await;
    for name in [
        "x-cos-acl",
        "x-cos-grant-read",
        "x-cos-copy-source",
        "x-cos-tagging",
    ] {
        let ask = rig.ask("cos", "PUT /k").signed().header(name, "value");
        ask.expect_refusal("AccessDenied", name).await;
    }
    for name in ["acl", "tagging", "x-cos-acl", "versionId", "symlink"] {
        let ask = rig
            .ask("cos", "PUT /k")
            .signed()
            .target(&format!("/k?{name}=1"));
        ask.expect_refusal("AccessDenied", name).await;
    }
}

#[tokio::test]
async fn the_stores_dialect_does_not_get_through() {
    let rig = Rig::to("s3").await;
    for name in [
        "x-amz-acl",
        "x-amz-copy-source",
        "x-amz-meta-a",
        "x-amz-tagging",
    ] {
        let header = rig.ask("cos", "PUT /k").header(name, "value").signed();
        header.expect_refusal("InvalidArgument", name).await;
        let parameter = rig
            .ask("cos", &format!("PUT /k?{}=value", name.to_uppercase()))
            .signed();
        parameter.expect_refusal("InvalidArgument", name).await;
    }
}

#[tokio::test]
async fn spellings_that_a_store_might_fold_into_an_acl_do_not_get_through() {
    let rig = Rig::to("s3").await;
    let underscore = rig
        .ask("s3", "PUT /k")
        .header("x-amz-copy_source", "/b/k")
        .signed();
    underscore
        .expect_refusal("InvalidArgument", "underscore")
        .await;
    rig.ask("s3", "PUT /k?ACL")
        .expect_refusal("InvalidArgument", "?acl")
        .await;

    let ask = rig
        .ask("s3", "DELETE /k")
        .header("x_amz_acl", "public-read");
    ask.header("x-goog-acl", "public-read").send().await;
    assert!(!format!("{:?}", rig.only_call()).contains("public-read"));
}

#[tokio::test]
async fn an_acl_never_reaches_the_store_untranslated() {
    let rig = Rig::to("s3").await;
    let ask = |line| {
        rig.ask("s3", line)
            .header("x-amz-acl", "public-read")
            .signed()
    };
    ask("PUT /k?unknown")
        .expect_refusal("InvalidArgument", "x-amz-acl")
        .await;
    for line in ["PUT /k?uploadId=1&partNumber=1", "DELETE /k", "GET /k"] {
        assert!(ask(line).send().await.status().is_success(), "{line}");
        assert!(!format!("{:?}", rig.calls()).contains("public-read"));
    }
}

#[tokio::test]
async fn a_call_that_a_store_could_take_for_an_upload_is_refused() {
    let rig = Rig::to("s3").await;
    for (line, code) in [
        ("PUT /k?uploadId=&partNumber=1", "InvalidArgument"),
        (
            "PUT /k?uploadId=1&uploadId=2&partNumber=1",
            "InvalidArgument",
        ),
        ("PUT /k?uploadId=1", "InvalidArgument"),
        ("PUT /k?acl&tagging", "InvalidArgument"),
        ("PUT /k?cors", "MethodNotAllowed"),
    ] {
        rig.ask("s3", line).signed().expect_refusal(code, "").await;
    }
}

#[tokio::test]
async fn what_the_gateway_does_not_know_is_refused_by_name_across_dialects() {
    let rig = Rig::with("s3", "profile = 'aws'").await;
    for (line, name) in [
        ("POST /k?position=0&append", "?append"),
        ("PUT /?policy", "?policy"),
    ] {
        rig.ask("oss", line)
            .signed()
            .expect_refusal("NotTranslatable", name)
            .await;
    }
    for name in ["x-oss-callback", "x-oss-server-side-encryption"] {
        let ask = rig.ask("oss", "PUT /k").header(name, "true").signed();
        ask.expect_refusal("NotTranslatable", name).await;
    }
}

#[tokio::test]
async fn what_the_gateway_does_not_know_passes_within_a_dialect() {
    let rig = Rig::to("oss").await;
    let ask = rig.ask("oss", "PUT /k?symlink").body("text");
    ask.header("x-oss-forbid-overwrite", "true")
        .signed()
        .send()
        .await;
    let call = rig.only_call();
    assert_eq!(call.uri(), "/stored-b/k?symlink");
    assert_eq!(call.headers()["x-oss-forbid-overwrite"], "true");
    assert_eq!(call.body(), "text");
}

#[tokio::test]
async fn nothing_untranslated_may_touch_what_a_policy_enforces() {
    let rig = Rig::with("s3", "enforce_with = 'policy'\nprofile = 'aws'").await;
    for (line, name) in [
        ("PUT /?policy", "?policy"),
        ("DELETE /?Policy", "?policy"),
        ("PUT /k?unknown", "?unknown"),
        ("PUT /k?versionId=1", "?versionid"),
        ("PUT /k?partNumber=1", "?partnumber"),
    ] {
        rig.ask("s3", line)
            .signed()
            .expect_refusal("NotTranslatable", name)
            .await;
    }
    for line in [
        "GET /?policy",
        "PUT /?lifecycle",
        "PUT /k?retention&versionId=1",
    ] {
        assert_eq!(
            rig.ask("s3", line).signed().send().await.status(),
            200,
            "{line}"
        );
    }
}

#[tokio::test]
async fn a_copy_source_is_renamed_and_must_be_on_the_same_store() {
    let rig = Rig::to("s3").await;
    let copy = |source| {
        let ask = rig.ask("cos", "PUT /k?uploadId=1&partNumber=1");
        ask.header("x-cos-copy-source", source).send()
    };
    copy("c.cos.test/a%20b?versionId=v").await;
    let source = &rig.calls()[0].headers()["x-amz-copy-source"].clone();
    assert_eq!(source, "/stored-c/a%20b?versionId=v");

    for source in ["far.cos.test/k", "c.oss.test/k"] {
        assert_eq!(
            document(&copy(source).await).value("Code"),
            Some("NotTranslatable")
        );
        assert!(rig.calls().is_empty());
    }
}

#[tokio::test]
async fn a_body_that_fails_its_digest_never_reaches_the_store_whole() {
    let rig = Rig::with("s3", "profile = 'aws'").await;
    let mut upload = rig.ask("jd", "PUT /k?uploadId=1&partNumber=1").body("text");
    let stream = Full::new(Bytes::from("text")).map_err(|never| match never {});
    *upload.request.body_mut() = Body::stream(stream);
    let upload = upload.header("x-amz-checksum-crc32", "AAAAAA==").signed();
    upload.expect_refusal("BadDigest", "").await;

    for line in ["PUT /?acl", "PUT /?cors", "POST /?delete"] {
        let ask = rig.ask("cos", line).body("<a/>");
        let ask = ask
            .header("content-md5", "1B2M2Y8AsgTpgAmY7PhCfg==")
            .signed();
        ask.expect_refusal("BadDigest", "").await;
    }
}

#[tokio::test]
async fn a_refusal_comes_before_the_body_is_asked_for() {
    let untouchable = || {
        StreamBody::new(poll_fn(|_| -> Poll<Option<Result<Frame<Bytes>, _>>> {
            panic!("the body was polled")
        }))
    };
    let rig = Rig::to("s3").await;
    for (name, value, code) in [
        ("x-cos-callback", "e30=", "NotTranslatable"),
        ("x-cos-grant-read", "id=\"555\"", "AclNotTranslatable"),
    ] {
        let mut ask = rig.ask("cos", "PUT /k").header(name, value).signed();
        *ask.request.body_mut() = Body::stream(untouchable());
        assert_eq!(document(&ask.send().await).value("Code"), Some(code));
    }
}

#[tokio::test]
async fn a_redirect_is_neither_followed_nor_relayed() {
    let rig = Rig::to("s3").await;
    rig.reply(307, &[("location", "/elsewhere")], "");
    let reply = rig.ask("ks3", "GET /k").signed().send().await;
    assert_eq!(reply.status(), 502);
    assert!(!format!("{reply:?}").contains("elsewhere"));
    rig.only_call();
}

#[tokio::test]
async fn a_stores_error_does_not_show_the_gateways_keys() {
    let rig = Rig::to("s3").await;
    let error = "<Error><Code>SignatureDoesNotMatch</Code><Message>store1 signed c0ffee</Message>\
                 <StringToSign>c0ffee</StringToSign></Error>";
    rig.reply(403, &[], error);
    let reply = format!("{:?}", rig.ask("s3", "GET /k").signed().send().await.body());
    assert!(
        !reply.contains("store1") && !reply.contains("c0ffee"),
        "{reply}"
    );
}

#[tokio::test]
async fn a_buckets_name_cannot_reach_into_a_host_or_a_path() {
    let rig = Rig::to("s3").await;
    for name in ["..", "a%2Fb", "a@b", "a:1", "", &"a".repeat(256)] {
        let ask = rig
            .ask("s3", &format!("GET /{name}/k"))
            .header("host", "s3.test");
        ask.expect_refusal("InvalidBucketName", "").await;
    }
}

#[tokio::test]
async fn the_gateways_own_keys_cannot_be_reached() {
    let rig = Rig::to("s3").await;
    for key in [".aclbridge/a", "%2Eaclbridge%2Fa", "%252Eaclbridge/a"] {
        let read = rig.ask("s3", &format!("GET /{key}"));
        let copy = rig
            .ask("s3", "PUT /k")
            .header("x-amz-copy-source", &format!("b/{key}"));
        let batch = rig.ask("obs", "POST /?delete").body(&format!(
            "<Delete><EncodingType>url</EncodingType><Object><Key>{key}</Key></Object></Delete>"
        ));
        for ask in [read, copy, batch] {
            ask.signed()
                .expect_refusal("AccessDenied", "reserved")
                .await;
        }
    }
}

#[tokio::test]
async fn a_policy_tags_name_is_refused_as_a_tag_where_it_would_grant_access() {
    let rig = Rig::with("s3", "enforce_with = 'acl-and-policy'").await;
    let header = rig
        .ask("cos", "PUT /k")
        .header("x-cos-tagging", "a=b&ACLbridge%2Dx=1");
    let tags = "<Tagging><TagSet><Tag><Key>aclbridge-x</Key></Tag></TagSet></Tagging>";
    for ask in [header, rig.ask("cos", "PUT /k?tagging").body(tags)] {
        ask.signed()
            .expect_refusal("InvalidArgument", "reserved")
            .await;
    }
}

#[tokio::test]
async fn a_query_has_a_cap_on_its_parameters() {
    let rig = Rig::to("s3").await;
    let ask = |count| rig.ask("s3", &format!("GET /k?{}", "a&".repeat(count)));
    ask(MAX_PARAMETERS + 1)
        .expect_refusal("InvalidArgument", "parameters")
        .await;
    assert_eq!(ask(MAX_PARAMETERS).send().await.status(), 200);
}

#[tokio::test]
async fn bodies_that_are_read_into_memory_have_a_cap() {
    let rig = Rig::with("s3", "profile = 'aws'").await;
    let limit = rig.config.limits.buffered_body;
    for (line, limit) in [("PUT /?acl", MAX_ACL_BODY), ("PUT /?cors", limit)] {
        let ask = rig.ask("cos", line).body(&" ".repeat(limit + 1)).signed();
        ask.expect_refusal("MaxMessageLengthExceeded", &limit.to_string())
            .await;
    }
    let keys = "<Object><Key>k</Key></Object>".repeat(1001);
    let batch = rig
        .ask("cos", "POST /?delete")
        .body(&format!("<Delete>{keys}</Delete>"));
    batch.expect_refusal("MalformedXML", "1000").await;

    for (status, size) in [(200, 8 << 20), (404, 64 << 10)] {
        let padded = format!(
            "{}<Error><Code>NoSuchBucket</Code></Error>",
            " ".repeat(size)
        );
        rig.reply(status, &[], &padded);
        let reply = rig.ask("cos", "GET /").send().await;
        assert_eq!(document(&reply).value("Code"), Some("BadGateway"));
    }
}
