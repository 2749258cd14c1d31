//! Each vendor's sample requests, translated to every other dialect and way of enforcing.

use crate::support::{sample, translate};

const TARGETS: [&str; 8] = [
    "cos",
    "obs",
    "ks3",
    "jd",
    "oss",
    "s3",
    "s3-both",
    "s3-policy",
];

/// `dropped` has an entry for each target that loses something. It restates the vendors' manuals,
/// so that accepting a new snapshot cannot by itself change what a sample means.
#[track_caller]
fn translate_everywhere(name: &str, dropped: &[(&str, &str)]) {
    let (from, request) = (name.split('-').next().unwrap(), sample(name));
    let mut shown = String::new();
    for to in TARGETS.into_iter().filter(|to| *to != from) {
        let expected = dropped.iter().find(|(target, _)| *target == to);
        let expected = expected.map(|(_, dropped)| *dropped);
        let narrowed = translate(from, to, &["--on-loss", "narrow", "--json"], &request).json();
        let actual = narrowed["reply_headers"]["x-aclbridge-dropped"].as_str();
        assert_eq!(actual, expected, "to {to}");

        let strict = translate(from, to, &["--json"], &request);
        assert_eq!(strict.status, i32::from(expected.is_some()), "to {to}");
        assert_eq!(strict.json()["access"], narrowed["access"], "to {to}");

        let text = translate(from, to, &["--on-loss", "narrow"], &request);
        assert_eq!(text.status, 0);
        shown += &format!("==== to {to}\n{}\n", text.stdout);
    }
    insta::assert_snapshot!(name, shown);
}

#[test]
fn a_public_cos_bucket_is_both_listable_and_readable() {
    let dropped = [
        ("ks3", "everyone:can:read, id:100000000002:can:read-acl"),
        ("jd", "everyone:can:list, id:100000000002:can:read-acl"),
        (
            "oss",
            "everyone:can:list, id:100000000002:can:write+read-acl",
        ),
        ("s3", "everyone:can:read"),
        ("s3-policy", "id:100000000002:can:read-acl"),
    ];
    translate_everywhere("cos-bucket-headers", &dropped);
    translate_everywhere("cos-bucket-body", &dropped);
}

#[test]
fn a_cos_object_keeps_its_acl_reader_only_where_there_are_such() {
    let reader = "id:100000000002:can:read-object-acl";
    let dropped = [
        ("ks3", reader),
        ("jd", &format!("everyone:can:read, {reader}")),
        ("oss", reader),
        ("s3-policy", reader),
    ];
    translate_everywhere("cos-object-headers", &dropped);
    translate_everywhere("cos-object-body", &dropped);
}

#[test]
fn a_public_jd_bucket_never_becomes_listable() {
    let dropped = ["cos", "obs", "ks3", "s3"].map(|to| (to, "everyone:can:read"));
    translate_everywhere("jd-bucket-headers", &dropped);
    translate_everywhere("jd-bucket-body", &dropped);
}

#[test]
fn grants_to_a_ks3_owner_are_exact_everywhere() {
    translate_everywhere("ks3-bucket-body", &[]);
}

#[test]
fn a_public_obs_object_carries_to_every_store_with_object_acls() {
    let dropped = "everyone:can:read, id:783fc6652cf246c096ea836694f71855:can:read";
    translate_everywhere("obs-object-body", &[("jd", dropped)]);
}
