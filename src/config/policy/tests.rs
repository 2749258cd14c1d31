use std::fs;

use super::*;
use crate::config::Config;
use crate::dialect;

const VALID: &str = r#"{"Effect": "Allow", "Action": "oss:*", "Resource": "*"}"#;

#[test]
fn a_mistake_that_could_widen_access_is_an_error() {
    let subject = Subject {
        region: None,
        account: Some("1"),
    };
    for (from, to, cause) in [
        ("}", r#", "Conditon": {}}"#, "\"Conditon\" is no element"),
        (
            "}",
            r#", "Effect": "Deny"}"#,
            "\"Effect\" is given twice at line 1",
        ),
        ("}", r#", "effect": "Deny"}"#, "it has Effect twice"),
        ("}", r#", "NotAction": "a"}"#, "both Action and NotAction"),
        ("}", r#", "Principal": "*"}"#, "only a bucket's policy"),
        (
            "}",
            r#", "Condition": {"IpAddress": {"acs:SourceIp": "1.2.3"}}}"#,
            "cannot compare",
        ),
        (
            "}",
            r#", "Condition": {"Bool": {"acs:SecureTransport": "no"}}}"#,
            "cannot compare",
        ),
        (
            "}",
            r#", "Condition": {"Bool": "true"}}"#,
            "a Condition must read",
        ),
        ("Allow", "Denied", "statement 1: its Effect"),
        (r#""*""#, r#""acs:oss:*:photos/*""#, "lacks a part"),
        (r#""*""#, r#""photos/*""#, "lacks a part"),
        (r#""*""#, "[]", "one or more"),
        ("oss:*", &"a".repeat(17_000), "more than 16384 characters"),
    ] {
        let text = format!(r#"{{"Statement": [{}]}}"#, VALID.replace(from, to));
        let error =
            Policy::parse(dialect::find("oss").unwrap().policy, subject, &text).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_file_may_have_a_byte_order_mark_utf_16_and_crlf() {
    let text = format!("\u{feff}{{\r\n\"Statement\": [\r\n{VALID}\r\n]\r\n}}\r\n");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(bytes));
    for bytes in [
        text.clone().into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        let config = load(&bytes, "").unwrap();
        assert_eq!(config.users()[0].policy.statements().len(), 1);
    }
}

#[test]
fn a_config_error_has_the_line_of_the_config_and_of_the_policy() {
    let error = load(b"{\n\"Statement\": [\n}", "").unwrap_err();
    assert!(
        error.contains("aclbridge.toml:8: ") && error.contains("at line 3"),
        "{error}"
    );
}

#[test]
fn tables_that_cannot_work_are_errors() {
    let user = "[[users]]\naccount = 'a'\ncloud = 'c'\nsecret_key = 's'\npolicy.file = 'p.json'";
    let token_service = "[clouds.d]\nsts_domains = 'sts.test'";
    for (tables, cause) in [
        (
            format!("{user}\naccess_key = 'U'"),
            "could not tell the two apart",
        ),
        (
            format!("{user}\naccess_key = 'A'"),
            "could not tell the two apart",
        ),
        (user.replace("'a'", "'b'"), "no account `b`"),
        (
            "[temporary_keys]\nsecret = 'short'".to_owned(),
            "at least 32 bytes",
        ),
        (
            "[temporary_keys]\nsecret = []".to_owned(),
            "needs a `secret`",
        ),
        (
            format!("{token_service}\ndialect = 'cos'"),
            "[temporary_keys]",
        ),
        (
            format!("{token_service}\ndialect = 'jd'"),
            "no token service for JD",
        ),
        (
            "[[buckets]]\ncloud = 'c'\nname = 'b'\nreferers = 'a.test, b.test'".to_owned(),
            "quotes of its own",
        ),
    ] {
        let error = load(br#"{"Statement": []}"#, &tables).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

/// A config whose one user has this policy file.
fn load(policy: &[u8], tables: &str) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("p.json"), policy).unwrap();
    let text = format!(
        "clouds.c.dialect = 'oss'
         accounts.a.c = {{ id = '1', access_key = 'A', secret_key = 's' }}
         [[users]]
         account = 'a'
         cloud = 'c'
         access_key = 'U'
         secret_key = 's'
         policy = {{ file = 'p.json' }}
         {tables}"
    );
    Config::parse(&text, &folder.path().join("aclbridge.toml")).map_err(|error| error.to_string())
}
