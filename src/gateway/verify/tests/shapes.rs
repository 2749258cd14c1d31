//! The shapes of policy that open-source applications and the vendors' manuals have.

use super::*;

#[test]
fn cos_uploads_without_abort() {
    let names = "PutObject PostObject InitiateMultipartUpload ListMultipartUploads ListParts \
                 UploadPart CompleteMultipartUpload";
    let actions = Vec::from_iter(names.split(' ').map(|name| format!("name/cos:{name}")));
    session(
        "cos",
        allow(actions, cos("*")),
        &[
            ("PUT /a", Signed),
            ("POST /a?uploads", Signed),
            ("GET /?uploads&prefix=a", Signed),
            ("DELETE /a?uploadId=1", Unsigned),
            ("GET /a", Unsigned),
            ("PUT /a\nhost: other-125.c.test", Unsigned),
            ("PUT /a?acl\nx-cos-acl: public-read", Refused),
        ],
    );
}

#[test]
fn cos_statements_on_one_key() {
    let on_key = |name| allow(format!("name/cos:{name}"), cos("public/2030/01/02/x.png"));
    session(
        "cos",
        json!(["PutObject", "GetObject", "PostObject"].map(on_key)),
        &[
            ("PUT /public/2030/01/02/x.png", Signed),
            ("GET /public/2030/01/02/x.png", Signed),
            ("HEAD /public/2030/01/02/x.png", Unsigned),
            ("GET /public/2030/01/02/x.png2", Unsigned),
        ],
    );
}

#[test]
fn cos_with_a_principal_and_the_old_resource_form() {
    let statement = json!({
        "effect": "allow", "principal": {"qcs": "*"}, "action": "name/cos:GetObject",
        "resource": "qcs::cos:ap-beijing:uid/125:prefix//125/b/up/*",
    });
    session(
        "cos",
        statement,
        &[("GET /up/a", Signed), ("GET /upper", Unsigned)],
    );
}

#[test]
fn cos_limits_on_length_and_type() {
    for (ending, untyped) in [("", Unsigned), ("_if_exist", Signed)] {
        let condition = json!({
            "numeric_less_than_equal": {"cos:content-length": 3},
            format!("string_like{ending}"): {"cos:content-type": "image/*"},
        });
        let rig = Rig::new("cos", "");
        let statement = when(allow("name/cos:PutObject", cos("a")), condition);
        let keys = rig.session("main", None, Some(statement));
        for (request, body, outcome) in [
            ("PUT /a\ncontent-type: image/png", "123", Signed),
            ("PUT /a\ncontent-type: image/png", "1234", Unsigned),
            (
                "PUT /a\ncontent-type: image/png\ntransfer-encoding: chunked",
                "1",
                Unsigned,
            ),
            ("PUT /a\ncontent-type: text/html", "1", Unsigned),
            ("PUT /a", "1", untyped),
        ] {
            assert_eq!(
                rig.ask(Some(&keys), request, body).0,
                outcome,
                "{request} {body}"
            );
        }
    }
}

#[test]
fn cos_limits_on_overwriting_and_the_acl() {
    let condition = json!({
        "numeric_less_than_equal": {"cos:content-length": "9"},
        "string_equal": {"cos:x-cos-forbid-overwrite": "true"},
        "string_equal_if_exist": {"cos:x-cos-acl": ["private", "public-read"]},
    });
    let rig = Rig::new("cos", "");
    let keys = rig.session(
        "main",
        None,
        Some(when(allow("name/cos:PutObject", cos("*")), condition)),
    );
    for (headers, outcome) in [
        ("", Signed),
        ("\nx-cos-acl: public-read", Signed),
        ("\nx-cos-acl: default", Unsigned),
    ] {
        let request = format!("PUT /a\nx-cos-forbid-overwrite: true{headers}");
        rig.expect(Some(&keys), &[(&request, outcome), ("PUT /a", Unsigned)]);
    }
    let grant = "PUT /a\nx-cos-forbid-overwrite: true\nx-cos-grant-read: id=\"200\"";
    assert_ne!(rig.ask(Some(&keys), grant, "").0, Signed);
    rig.expect(Some(&super::keys("main")), &[(grant, Signed)]);
}

#[test]
fn oss_with_several_wildcards() {
    session(
        "oss",
        allow("oss:PutObject", oss("/42/recipes/*/*/*/*")),
        &[
            ("PUT /42/recipes/a/b/c/d", Signed),
            ("POST /42/recipes/a/b/c/d?uploads", Signed),
            ("PUT /42/recipes/a/b/c", Refused),
            ("PUT /43/recipes/a/b/c/d", Refused),
        ],
    );
}

#[test]
fn oss_everything_under_a_path() {
    session(
        "oss",
        allow("oss:*", oss("/some/path/*")),
        &[
            ("DELETE /some/path/a", Signed),
            ("GET /some/path/a?acl", Signed),
            ("GET /?prefix=some/path/", Refused),
            ("GET /some/a", Refused),
        ],
    );
}

#[test]
fn a_cos_allow_for_anyone_gives_and_takes_nothing() {
    let names = "GetObject HeadObject OptionsObject HeadBucket ListParts ListMultipartUploads";
    let actions = Vec::from_iter(names.split(' ').map(|name| format!("name/cos:{name}")));
    let mut statement = allow(actions, cos("*"));
    statement["Principal"] = json!({"qcs": ["qcs::cam::anyone:anyone"]});
    let policy = json!({"version": "2.0", "Statement": [statement]});
    let table = format!("[[buckets]]\ncloud = 'c'\nname = '{BUCKET}'\npolicy = '{policy}'");
    let rig = Rig::new("cos", &table);
    rig.expect(None, &[("GET /a", Unsigned)]);
    rig.expect(Some(&keys("alt")), &[("PUT /a", Signed)]);
}

#[test]
fn s3_denies_listing_to_everyone() {
    let mut read = allow("s3:GetObject", "arn:aws:s3:::b-125/*");
    read["Principal"] = json!("*");
    let rig = Rig::with_bucket_policy(
        "s3",
        json!([deny("*", "s3:ListBucket", "arn:aws:s3:::b-125"), read]),
    );
    rig.expect(None, &[("GET /", Refused), ("GET /a", Unsigned)]);
    rig.expect(
        Some(&keys("main")),
        &[("GET /?list-type=2", Refused), ("GET /a", Signed)],
    );
    Rig::with_bucket_policy("s3", json!([])).expect(Some(&keys("main")), &[("GET /", Signed)]);
}

#[test]
fn an_oss_user_for_backups() {
    let writes = [
        "oss:GetObject",
        "oss:PutObject",
        "oss:ListParts",
        "oss:AbortMultipartUpload",
    ];
    let lists = allow(["oss:ListObjects", "oss:ListMultipartUploads"], oss(""));
    let statements = json!([
        allow(writes, oss("/backups/*")),
        allow("oss:GetObject", oss("/log/*")),
        when(
            lists,
            json!({"StringLike": {"oss:Prefix": ["backups/*", "log/*"]}})
        ),
    ]);
    Rig::new("oss", &user(statements)).expect(
        Some(&keys("reader")),
        &[
            ("PUT /backups/a", Signed),
            ("HEAD /log/a", Signed),
            ("PUT /log/a", Unsigned),
            ("GET /?prefix=log/2030", Signed),
            ("GET /?prefix=lo", Unsigned),
            ("GET /", Unsigned),
            ("DELETE /", Refused),
        ],
    );
}

#[test]
fn an_oss_user_with_unknown_actions() {
    let actions = ["ecs:DescribeSnapshots", "oss:GetBucket", "oss:GetObject"];
    Rig::new("oss", &user(allow(actions, "*"))).expect(
        Some(&keys("reader")),
        &[
            ("GET /a", Signed),
            ("GET /", Unsigned),
            ("GET /?acl", Refused),
        ],
    );
}

#[test]
fn obs_denies_other_sites() {
    let statement = deny(
        json!({"ID": ["*"]}),
        ["GetObject", "GetObjectVersion"],
        "b-125/*",
    );
    let condition = json!({"StringNotLike": {"Referer": ["http://www.example.com*", "${null}"]}});
    Rig::with_bucket_policy("obs", when(statement, condition)).expect(
        None,
        &[
            ("GET /a", Unsigned),
            ("GET /a\nreferer: http://www.example.com/page", Unsigned),
            ("GET /a\nreferer: http://other.test/", Refused),
            ("HEAD /a?versionId=1\nreferer: http://other.test/", Refused),
        ],
    );
}

#[test]
fn s3_and_oss_deny_plain_http() {
    for (dialect, statement, condition) in [
        (
            "s3",
            deny("*", "s3:*", ["arn:aws:s3:::b-125", "arn:aws:s3:::b-125/*"]),
            json!({"Bool": {"aws:SecureTransport": false}}),
        ),
        (
            "oss",
            deny(["*"], "oss:*", [oss(""), oss("/*")]),
            json!({"Bool": {"acs:SecureTransport": ["false"]}}),
        ),
    ] {
        let mut rig = Rig::with_bucket_policy(dialect, when(statement, condition));
        rig.expect(
            Some(&keys("main")),
            &[("GET /a", Refused), ("GET /", Refused)],
        );
        rig.peer.is_secure = true;
        rig.expect(
            Some(&keys("main")),
            &[("GET /a", Signed), ("GET /", Signed)],
        );
    }
}

#[test]
fn oss_denies_other_networks() {
    let condition = json!({"NotIpAddress": {"acs:SourceIp": ["192.0.2.0/24"]}});
    let mut rig = Rig::with_bucket_policy("oss", when(deny(["*"], "oss:*", oss("/*")), condition));
    for (address, outcome) in [
        ("192.0.2.9", Signed),
        ("192.0.3.9", Refused),
        ("unknown", Refused),
    ] {
        rig.peer.address = address.parse().ok();
        rig.expect(Some(&keys("main")), &[("GET /a", outcome)]);
    }
}

#[test]
fn obs_every_object_action_under_a_path() {
    session(
        "obs",
        allow("obs:object:*", "obs:*:*:object:b-125/apps/one/*"),
        &[
            ("PUT /apps/one/a", Signed),
            ("GET /apps/one/a?versionId=1", Signed),
            ("GET /apps/two/a", Refused),
            ("GET /?prefix=apps/one/", Refused),
        ],
    );
}

#[track_caller]
fn session(dialect: &str, statements: Value, cases: &[(&str, Outcome)]) {
    let rig = Rig::new(dialect, "");
    rig.expect(Some(&rig.session("main", None, Some(statements))), cases);
}

fn cos(key: &str) -> String {
    format!("qcs::cos:ap-beijing:uid/125:{BUCKET}/{key}")
}

fn oss(rest: &str) -> String {
    format!("acs:oss:*:*:{BUCKET}{rest}")
}
