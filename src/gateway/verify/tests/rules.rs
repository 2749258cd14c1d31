//! The ways around a policy, and whom a bucket's rules reach.

use super::*;

const UP: &str = "arn:aws:s3:::b-125/up/*";
const ALL: &str = "arn:aws:s3:::b-125/*";

#[test]
fn no_spelling_of_a_call_leads_out_of_its_prefix() {
    let rig = Rig::new("s3", "");
    let listing = allow("s3:ListBucket", "arn:aws:s3:::b-125");
    let statements = json!([
        allow(["s3:GetObject", "s3:PutObject", "s3:GetObjectTagging"], UP),
        when(listing, json!({"StringLike": {"s3:prefix": "up/*"}})),
    ]);
    rig.expect(
        Some(&rig.session("main", None, Some(statements))),
        &[
            ("PUT /up/a\nx-amz-copy-source: b-125/up/b", Signed),
            ("PUT /up/a\nx-amz-copy-source: b-125/secret", Refused),
            ("PUT /up/a\nx-amz-copy-source: other/up/b", Refused),
            (
                "PUT /up/a\nx-amz-copy-source: b-125/up/b?versionId=1",
                Refused,
            ),
            (
                "PUT /up/a\nx-amz-copy-source: b-125/up/%252E%252E/secret",
                Refused,
            ),
            (
                "PUT /up/a?uploadId=1&partNumber=1\nx-amz-copy-source: b-125/secret",
                Refused,
            ),
            ("PUT /up/a?x-amz-copy-source=b-125/secret", Refused),
            ("GET /up/x/../a", Signed),
            ("GET /up/../secret", Refused),
            ("GET /up/../../other/up/a", Refused),
            ("GET /up/a?versionId=1", Refused),
            ("GET /up/a?torrent", Refused),
            ("GET /up/a?tagging&retention", Refused),
            ("PUT /up/a\nx-amz-acl: public-read", Refused),
            ("PUT /up/a\nx-amz-tagging: a=b", Refused),
            ("PUT /up/a\nx-amz-object-lock-legal-hold: ON", Refused),
            ("GET /?prefix=up/", Signed),
            ("GET /?versions&prefix=up/", Refused),
            ("GET /\nhost: c.test", Refused),
        ],
    );
}

#[test]
fn an_unsigned_parameter_cannot_be_repeated_past_a_condition() {
    let statement = deny("*", "s3:ListBucket", "arn:aws:s3:::b-125");
    let rig = Rig::with_bucket_policy(
        "s3",
        when(statement, json!({"StringNotLike": {"s3:prefix": "up/*"}})),
    );
    rig.expect(
        None,
        &[
            ("GET /?prefix=up/", Unsigned),
            ("GET /?prefix=up/&prefix=", Refused),
            ("GET /?prefix=up/\nhost: B-125.c.test", Unsigned),
            ("GET /\nhost: B-125.c.test", Refused),
        ],
    );
}

#[test]
fn an_unknown_operation_is_denied_even_with_every_action() {
    let cases = [
        ("GET /?policy", Refused),
        ("GET /a?torrent", Refused),
        ("GET /a", Signed),
    ];
    Rig::new("s3", &user(allow("*", "*"))).expect(Some(&keys("reader")), &cases);
    Rig::with_bucket_policy("s3", deny("*", "s3:GetObject", UP)).expect(
        Some(&keys("main")),
        &[
            ("GET /up/a?torrent", Refused),
            ("GET /a?torrent", Signed),
            ("PUT /?replication", Refused),
        ],
    );
}

#[test]
fn what_cannot_be_judged_never_allows_and_always_denies() {
    for condition in [
        json!({"StringEquals": {"aws:SourceVpc": "vpc-1"}}),
        json!({"StringNotEqualsIfExists": {"aws:SourceVpc": "vpc-1"}}),
        json!({"ArnLike": {"aws:Referer": "*"}}),
        json!({"StringNotLike": {"aws:Referer": "${aws:username}"}}),
    ] {
        let rig = Rig::new("s3", &user(when(allow("*", "*"), condition.clone())));
        rig.expect(Some(&keys("reader")), &[("GET /a", Unsigned)]);
        let rig = Rig::with_bucket_policy("s3", when(deny("*", "*", "*"), condition));
        rig.expect(Some(&keys("main")), &[("GET /a", Refused)]);
    }
    for (resource, outcome) in [
        ("acs:oss:*:100:*", Signed),
        ("acs:oss:*:200:*", Unsigned),
        ("acs:oss:cn-beijing:*:*", Unsigned),
        ("acs:oss:*:*:b-125/${name}", Unsigned),
    ] {
        Rig::new("oss", &user(allow("*", resource)))
            .expect(Some(&keys("reader")), &[("GET /a", outcome)]);
    }
}

#[test]
fn a_deny_for_everyone_spares_whom_the_vendor_spares() {
    for (dialect, owner, limited, other) in [
        ("cos", Signed, Signed, Refused),
        ("oss", Signed, Refused, Refused),
        ("obs", Refused, Refused, Refused),
        ("ks3", Refused, Refused, Refused),
        ("s3", Refused, Refused, Refused),
    ] {
        let rig = Rig::new(
            dialect,
            &(bucket(deny("*", "*", "*")) + &user(allow("*", "*"))),
        );
        rig.expect(None, &[("GET /a", Refused)]);
        for (name, outcome) in [("main", owner), ("reader", limited), ("alt", other)] {
            rig.expect(Some(&keys(name)), &[("GET /a", outcome)]);
        }
    }
}

#[test]
fn a_call_that_goes_on_unsigned_meets_the_rules_for_anonymous_callers() {
    let rig = Rig::new(
        "cos",
        &(bucket(deny("*", "cos:GetObject", "*")) + &user(json!([]))),
    );
    rig.expect(
        Some(&keys("reader")),
        &[("GET /a", Refused), ("HEAD /a", Unsigned)],
    );
}

#[test]
fn a_deny_reaches_whom_it_names_and_their_sessions() {
    for (dialect, principal, [main, reader, alt]) in [
        (
            "s3",
            json!({"AWS": "arn:aws:iam::100:user/reader"}),
            [Signed, Refused, Signed],
        ),
        (
            "s3",
            json!({"AWS": "arn:aws:iam::100:user/writer"}),
            [Signed, Signed, Signed],
        ),
        ("s3", json!({"AWS": "100"}), [Refused, Refused, Signed]),
        (
            "cos",
            json!({"qcs": "qcs::cam::uin/200:uin/200"}),
            [Signed, Signed, Refused],
        ),
        // The user has no `id`, and so may be the one that is meant.
        (
            "cos",
            json!({"qcs": "qcs::cam::uin/100:uin/101"}),
            [Signed, Refused, Signed],
        ),
        ("oss", json!(["101"]), [Signed, Refused, Signed]),
        (
            "obs",
            json!({"ID": "domain/200:user/*"}),
            [Signed, Signed, Refused],
        ),
    ] {
        let tables =
            bucket(deny(principal, "*", "*")) + &user(allow("*", "*")) + &role(allow("*", "*"));
        let rig = Rig::new(dialect, &tables);
        rig.expect(None, &[("GET /a", Unsigned)]);
        rig.expect(
            Some(&rig.session("reader", Some("upload"), None)),
            &[("GET /a", reader)],
        );
        for (name, outcome) in [("main", main), ("reader", reader), ("alt", alt)] {
            rig.expect(Some(&keys(name)), &[("GET /a", outcome)]);
        }
    }
}

#[test]
fn an_exception_for_an_account_is_not_one_for_its_users() {
    let statement =
        json!({"Effect": "Deny", "NotPrincipal": {"AWS": "100"}, "Action": "*", "Resource": ALL});
    let rig = Rig::new("s3", &(bucket(statement) + &user(allow("*", "*"))));
    rig.expect(None, &[("GET /a", Refused)]);
    for (name, outcome) in [("main", Signed), ("reader", Refused), ("alt", Refused)] {
        rig.expect(Some(&keys(name)), &[("GET /a", outcome)]);
    }
}

#[test]
fn referer_rules_go_by_the_host() {
    let table = "[[buckets]]\ncloud = 'c'\nname = 'b-125'\nblocked_referers = 'bad.a.test'\n\
                 referers = ['*.a.test', 'https://b.test:8443/shop']";
    let rig = Rig::new("oss", table);
    for (referer, outcome) in [
        ("https://www.A.test:8080/page", Unsigned),
        ("https://b.test:8443/shop/1", Unsigned),
        ("https://b.test/shop", Refused),
        ("http://bad.a.test./", Refused),
        ("http://x.test/www.a.test", Refused),
        ("http://x.test?.a.test", Refused),
        ("http://www.a.test@x.test/", Refused),
        ("http://www.a.test.x.test/", Refused),
        ("", Refused),
    ] {
        rig.expect(None, &[(&format!("GET /a\nreferer: {referer}"), outcome)]);
    }
    rig.expect(Some(&keys("main")), &[("GET /a", Signed)]);
    Rig::new("obs", table).expect(Some(&keys("main")), &[("GET /a", Refused)]);
    Rig::new("cos", table).expect(None, &[("GET /a\nreferer: http://a.test/", Unsigned)]);
}

#[test]
fn a_token_ends_with_its_issuer_or_its_role() {
    let (reader, upload) = (user(allow("*", "*")), role(allow("*", "*")));
    let both = format!("{reader}{upload}");
    let session = Rig::new("oss", &both).session("reader", Some("upload"), None);
    for (tables, outcome) in [
        (both.clone(), Signed),
        (both.replace("'secret'", "'rotated'"), Refused),
        (both.replace("'main'", "'alt'"), Refused),
        (user(json!([])) + &upload, Unsigned),
        (reader, Refused),
        (upload.clone(), Refused),
    ] {
        Rig::new("oss", &tables).expect(Some(&session), &[("GET /a", outcome)]);
    }
}
