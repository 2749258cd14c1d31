//! What `check` says of a config, and what `--probe` makes of a store's answers.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread;

use crate::support::{Run, command, run, with_config};

const MINIMAL: &str = include_str!("../../config/minimal.toml");

fn check(config: &str) -> Run {
    with_config(config, &["check"], "")
}

/// A route from each caller's dialect, with its extra settings, to one store.
fn routes(store: &str, callers: &[(&str, &str)]) -> String {
    let mut config =
        format!("[clouds.store]\nendpoint = 'http://127.0.0.1:1'\nregion = 'r'\n{store}\n");
    for (dialect, route) in callers {
        config += &format!("[clouds.{dialect}]\ndialect = '{dialect}'\n");
        config += &format!("[[routes]]\nfrom = '{dialect}'\nto = 'store'\n{route}\n");
    }
    config
}

#[test]
fn each_route_lists_what_it_cannot_carry() {
    let minimal = run(
        &mut command(&["check", "--config=config/minimal.toml"]),
        b"",
    );
    assert_eq!(minimal.status, 0);
    insta::assert_snapshot!("minimal", minimal.stdout);
    let to_jd = check(&routes("dialect = 'jd'", &[("s3", ""), ("oss", "")]));
    insta::assert_snapshot!("to-jd", to_jd.stdout);
}

#[test]
fn following_a_fix_removes_the_finding() {
    let plain = routes("dialect = 's3'", &[("cos", "")]);
    let store = "dialect = 's3'\nenforce_with = 'acl-and-policy'";
    let fixed = routes(store, &[("cos", "map_signed_in_users = true")]);
    for fix in ["set enforce_with", "set map_signed_in_users"] {
        check(&plain).expect(0, fix);
        assert!(!check(&fixed).expect(0, "").stdout.contains(fix));
    }
    check(&routes("dialect = 's3'", &[("ks3", "")])).expect(0, "Every ACL between mapped accounts");
}

#[test]
fn a_private_upload_that_obs_would_expose_for_a_moment_is_listed() {
    check(&routes("dialect = 'obs'", &[("ks3", "")])).expect(0, "until a second call opts it out");
}

#[test]
fn a_bad_config_or_a_missing_secret_exits_2() {
    check(&MINIMAL.replace("rename", "renam")).expect(2, "did you mean `rename`");
    let secret = MINIMAL.replace("\"replace-with-the-cos-secret\"", "{ env = 'NEVER_SET' }");
    check(&secret).expect(2, "NEVER_SET");
}

#[test]
fn accounts_that_the_store_does_not_know_are_named() {
    let keys =
        ", access_key = \"MAINDUMMYACCESSKEY\", secret_key = \"replace-with-the-ceph-secret\"";
    check(
        &MINIMAL
            .replace("ceph = { id = \"alt\" }", "")
            .replace(keys, ""),
    )
    .expect(0, "a grant to partner is lost")
    .expect(0, "a request from media is denied");
}

#[test]
fn a_bucket_shared_by_dialects_that_disagree_about_inheritance_gets_a_warning() {
    let policy = "dialect = 's3'\nenforce_with = 'policy'";
    let renamed = "bucket = '*-125'\nrename = 'a-*'";
    for (store, callers, warns) in [
        ("dialect = 'jd'", [("cos", ""), ("s3", "")], true),
        ("dialect = 'obs'", [("jd", ""), ("ks3", "")], true),
        (policy, [("jd", "bucket = '*-z'"), ("cos", renamed)], true),
        (policy, [("jd", "bucket = 'a-b'"), ("cos", renamed)], true),
        (policy, [("jd", "bucket = 'b-*'"), ("cos", renamed)], false),
        (policy, [("oss", ""), ("cos", "")], false),
        ("dialect = 's3'", [("jd", ""), ("cos", "")], false),
    ] {
        let checked = check(&routes(store, &callers));
        assert_eq!(checked.status, 0, "{}", checked.stderr);
        assert_eq!(
            checked.stdout.contains("Warning"),
            warns,
            "{store} {callers:?}"
        );
    }
}

/// Probes a store that answers each path and query as `answers` says, and any other with 404.
fn probe(answers: Vec<(&'static str, u16, String)>) -> Run {
    probe_with(MINIMAL, answers)
}

fn probe_with(config: &str, answers: Vec<(&'static str, u16, String)>) -> Run {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let config = config.replace(
        "127.0.0.1:7480",
        &listener.local_addr().unwrap().to_string(),
    );
    thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            let lines = BufReader::new(&socket).lines().map_while(Result::ok);
            let head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
            let asks = |target| head[0] == format!("GET {target} HTTP/1.1");
            let found = answers.iter().find(|(target, ..)| asks(target));
            let (status, body) = found.map_or((404, ""), |(_, status, body)| (*status, body));
            let length = body.len();
            let head =
                format!("HTTP/1.1 {status} -\r\nconnection: close\r\ncontent-length: {length}");
            write!(socket, "{head}\r\n\r\n{body}").unwrap();
        }
    });
    with_config(&config, &["check", "--probe"], "")
}

fn listing(owner: &str, buckets: usize) -> (&'static str, u16, String) {
    let names = (0..buckets).map(|index| format!("<Bucket><Name>b{index}</Name></Bucket>"));
    let body = format!(
        "<ListAllMyBucketsResult><Owner><ID>{owner}</ID></Owner><Buckets>{}</Buckets>\
         </ListAllMyBucketsResult>",
        String::from_iter(names)
    );
    ("/", 200, body)
}

#[test]
fn a_probe_names_the_bucket_settings_that_stand_in_the_way() {
    let ownership = "<OwnershipControls><Rule><ObjectOwnership>BucketOwnerEnforced\
                     </ObjectOwnership></Rule></OwnershipControls>";
    let block = "<PublicAccessBlockConfiguration><BlockPublicAcls>true</BlockPublicAcls>\
                 </PublicAccessBlockConfiguration>";
    probe(vec![
        listing("main", 3),
        ("/b0?ownershipControls", 200, ownership.to_owned()),
        ("/b1?publicAccessBlock", 200, block.to_owned()),
    ])
    .expect(1, "ok media: the key works")
    .expect(1, "bucket b0: Object Ownership is BucketOwnerEnforced")
    .expect(1, "bucket b1: Block Public Access has BlockPublicAcls on")
    .expect(1, "ok media, bucket b2")
    .expect(1, "The probe found 2 problems.");
}

#[test]
fn an_aws_account_number_is_not_taken_for_someone_elses_id() {
    let config = MINIMAL.replace("id = \"main\"", "id = \"111122223333\"");
    probe_with(&config, vec![listing(&"79a5".repeat(16), 0)]).expect(0, "gives an account number");
    probe_with(&config, vec![listing("444455556666", 0)]).expect(1, "the key belongs to the id");
}

#[test]
fn a_profile_is_checked_against_the_dialect_and_the_mode() {
    let with = |store| check(&routes(store, &[("cos", "")]));
    with("dialect = 'oss'\nprofile = 'ceph'").expect(2, "go with dialect = \"s3\"");
    with("dialect = 's3'\nprofile = 'minio'").expect(2, "seaweedfs");
    with("dialect = 's3'\nprofile = 'seaweedfs'\nenforce_with = 'policy'").expect(2, "SeaweedFS");
}

#[test]
fn a_probe_says_how_many_buckets_it_left_out() {
    probe(vec![listing("main", 102)]).expect(0, "2 more buckets not looked at");
}

#[test]
fn a_probe_fails_on_a_key_that_is_wrong_or_someone_elses() {
    let error = |code| vec![("/", 403, format!("<Error><Code>{code}</Code></Error>"))];
    probe(error("SignatureDoesNotMatch")).expect(1, "PROBLEM media: SignatureDoesNotMatch");
    probe(error("AccessDenied")).expect(0, "does not let it list buckets");
    probe(vec![listing("other", 0)]).expect(1, "the key belongs to the id \"other\"");
    probe(vec![("/", 200, "<html/>".to_owned())]).expect(1, "is the endpoint a store?");
}

#[test]
fn bucket_rules_say_what_is_enforced_and_what_is_not_carried() {
    let allow = |actions: &str, key: &str| {
        format!(
            r#"{{"effect": "allow", "action": [{actions}], "resource": "qcs::cos:r:uid/1:b-1/{key}"}}"#
        )
    };
    let statements = [
        allow(
            r#""cos:GetObject", "cos:HeadObject", "cos:OptionsObject""#,
            "public/*",
        ),
        allow(r#""cos:HeadBucket""#, "*"),
        r#"{"Sid": "vpc", "effect": "deny", "action": "*", "resource": "*",
            "condition": {"string_not_equal": {"qcs:vpc": "vpc-1"}}}"#
            .to_owned(),
    ];
    let config = format!(
        "{}[[buckets]]\ncloud = 'cos'\nname = 'b-1'\nreferers = '*.example.com'\n\
         policy = '''{{\"principal\": {{\"qcs\": \"*\"}}, \"statement\": [{}]}}'''",
        routes(
            "dialect = 's3'",
            &[("cos", "bucket = '*-1'\nrename = 'new-*'"), ("s3", "")]
        ),
        statements.join(",")
    );
    let equivalent = r#"{"Action":["s3:GetObject","s3:GetObjectVersion"],"Effect":"Allow","Principal":"*","Resource":["arn:aws:s3:::new-b/public/*"]}"#;
    let report = check(&config);
    for text in [
        "1 Deny statement and the Referer rules for anonymous requests, but only on what passes",
        equivalent,
        "statement 2 is an Allow. The gateway only takes rights away. No statement for the store",
        "cannot judge `string_not_equal qcs:vpc` in statement 3 (\"vpc\") of the bucket b-1",
        "has no `owner`, so every signed request passes it",
        "reaches the bucket b-1 of cos as new-b, where its rules do not apply",
    ] {
        report.expect(0, text);
    }
}
