use http::{HeaderMap, HeaderName};

use crate::acl::format::Spelling;
use crate::acl::{Acl, ResourceKind};
use crate::dialect::{self, ALL};
use crate::error::Error;

#[test]
fn public_read_on_a_bucket_means_three_things() {
    for (name, header, meaning) in [
        ("s3", "x-amz-acl", "everyone:can:list"),
        ("ks3", "x-kss-acl", "everyone:can:list"),
        ("obs", "x-obs-acl", "everyone:can:list"),
        ("cos", "x-cos-acl", "everyone:can:list+read"),
        ("jd", "x-amz-acl", "everyone:can:read"),
        ("oss", "x-oss-acl", "everyone:can:read"),
    ] {
        assert_eq!(
            shared(read(name, &[(header, "public-read")], "")),
            meaning,
            "{name}"
        );
    }
}

#[test]
fn each_vendor_has_its_own_precedence() {
    let body = body("<ID>7</ID>", "WRITE");
    let cos = [
        ("x-cos-acl", "public-read"),
        ("x-cos-grant-write", "id=\"2\""),
    ];
    let ks3 = [
        ("x-kss-acl", "public-read"),
        ("x-kss-grant-write", "id=\"2\""),
    ];
    let s3 = [
        ("x-amz-acl", "public-read"),
        ("x-amz-grant-write", "id=\"2\""),
    ];

    assert_eq!(
        shared(read("cos", &cos, &body)),
        "everyone:can:list+read,id:2:can:write"
    );
    assert_eq!(shared(read("ks3", &ks3, &body)), "id:2:can:write");
    assert_eq!(
        shared(read("ks3", &[("x-kss-acl", "")], &body)),
        "id:7:can:write"
    );
    assert_eq!(shared(read("cos", &[], "")), "");
    for (result, code) in [
        (read("cos", &cos[1..], &body), "UnexpectedContent"),
        (read("s3", &s3, ""), "InvalidRequest"),
        (read("jd", &s3, ""), "InvalidRequest"),
        (read("s3", &s3[..1], &body), "UnexpectedContent"),
        (
            read("obs", &[("x-obs-acl", "private")], &body),
            "UnexpectedContent",
        ),
        (read("obs", &[], ""), "MissingSecurityHeader"),
    ] {
        assert_eq!(result.unwrap_err().code, code);
    }
}

#[test]
fn every_way_of_writing_a_grantee_is_read() {
    for (name, header, value) in [
        (
            "cos",
            "x-cos-grant-write",
            "id=\"qcs::cam::uin/2:uin/2\" , uin=\"3\"",
        ),
        ("obs", "x-obs-grant-write", "ID=2,id=%223%22"),
        ("ks3", "x-kss-grant-write", "id=\"Mg==\",id=\"3\""),
        ("s3", "x-amz-grant-write", "id=2, id = \"3\","),
    ] {
        assert_eq!(
            shared(read(name, &[(header, value)], "")),
            "id:2:can:write,id:3:can:write",
            "{name}"
        );
    }
    for (name, grantee, meaning) in [
        (
            "cos",
            "<Type>CanonicalUser</Type><ID> qcs::cam::uin/2:uin/2\r\n</ID>",
            "id:2",
        ),
        ("cos", "<ID>qcs::cam::anyone:anyone</ID>", "everyone"),
        (
            "cos",
            "<ID>qcs::cam::uin/2:uin/3</ID>",
            "id:qcs.3A.3Acam.3A.3Auin.2F2.3Auin.2F3",
        ),
        (
            "ks3",
            "<DisplayName>None</DisplayName><ID>Mg==</ID>",
            "id:2",
        ),
        ("obs", "<Canned>Everyone</Canned>", "everyone"),
        (
            "jd",
            "<URI xmlns=\"\">http://acs.amazonaws.com/groups/s3/AllUsers</URI>",
            "everyone",
        ),
    ] {
        assert_eq!(
            shared(read(name, &[], &body(grantee, "WRITE"))),
            format!("{meaning}:can:write")
        );
    }
}

#[test]
fn bad_input_is_refused_by_its_cause() {
    let grant = "<Grant><Grantee><ID>1</ID></Grantee><Permission>READ</Permission></Grant>";
    let list = |grants: &str| {
        format!(
            "<AccessControlPolicy><AccessControlList>{grants}</AccessControlList></AccessControlPolicy>"
        )
    };
    assert_eq!(
        shared(read("s3", &[], &list(&grant.repeat(100)))),
        "id:1:can:list"
    );

    for (name, body, cause) in [
        ("s3", list(&grant.repeat(101)), "at most 100"),
        (
            "s3",
            body("<ID>1</ID>", "REED"),
            "\"REED\" is not a permission",
        ),
        (
            "ks3",
            body("<ID>1</ID>", "READ_ACP"),
            "\"READ_ACP\" is not a permission",
        ),
        (
            "s3",
            body("<URI>http://x</URI>", "READ"),
            "not a known group",
        ),
        (
            "obs",
            body("<Canned></Canned>", "READ"),
            "neither an account nor a group",
        ),
        (
            "obs",
            body("<ID>1</ID><Canned>Everyone</Canned>", "READ"),
            "both an account and a group",
        ),
        (
            "s3",
            body("<ID>1</ID><ID>2</ID>", "READ"),
            "more than one party",
        ),
        (
            "s3",
            body("<ID>1</ID>", "READ</Permission><Permission>WRITE"),
            "more than one Permission",
        ),
        (
            "obs",
            "<AccessControlPolicy><Deliverd>false</Deliverd></AccessControlPolicy>".into(),
            "\"Deliverd\"",
        ),
        ("s3", "<Tagging/>".into(), "not AccessControlPolicy"),
        ("oss", list(""), "takes no ACL in the body"),
    ] {
        let error = read(name, &[], &body).unwrap_err();
        assert!(
            error.status == 400 && error.message.contains(cause),
            "{error}"
        );
    }
    for (headers, cause) in [
        (
            &[("x-cos-acl", "default")][..],
            "not a canned ACL for this bucket",
        ),
        (
            &[("x-cos-acl", "private"), ("x-cos-acl", "public-read")],
            "given twice",
        ),
        (&[("x-cos-grant-reed", "id=1")], "does not apply"),
        (&[("x-cos-grant-read", "100")], "not a grantee"),
        (
            &[("x-cos-grant-read", "id=\"1\" id=\"2\"")],
            "not a grantee",
        ),
        (
            &[("x-cos-grant-read", &"id=1,".repeat(101))],
            "more than 100",
        ),
    ] {
        let error = read("cos", headers, "").unwrap_err();
        assert!(
            error.status == 400 && error.message.contains(cause),
            "{error}"
        );
    }
}

#[test]
fn what_is_written_for_a_store_reads_back_the_same() {
    for (dialect, kind) in ALL.iter().flat_map(|dialect| {
        [
            (dialect, ResourceKind::Bucket),
            (dialect, ResourceKind::Object),
        ]
    }) {
        for canned in dialect
            .acl
            .canned(kind)
            .iter()
            .filter(|canned| !canned.read_only)
        {
            let mut acl = canned.meaning(kind);
            acl.set_owner("1");
            let read = match dialect.acl.write_request(&acl) {
                Some(Spelling::Headers(lines)) => {
                    dialect
                        .acl
                        .read_request(kind, &HeaderMap::from_iter(lines), b"")
                }
                Some(Spelling::Body(body)) => {
                    dialect
                        .acl
                        .read_request(kind, &HeaderMap::new(), body.as_bytes())
                }
                None => {
                    assert_eq!(
                        canned.name, "bucket-owner-full-control",
                        "it alone needs the bucket's owner"
                    );
                    continue;
                }
            };
            let mut read = read.unwrap();
            read.set_owner("1");
            assert!(
                read.shared().eq(acl.shared()),
                "{} {}",
                dialect.name,
                canned.name
            );
            assert_eq!(
                read.inherits, acl.inherits,
                "{} {}",
                dialect.name, canned.name
            );
        }
    }
}

#[test]
fn every_id_survives_its_spelling_in_xml() {
    for (dialect, id) in ALL
        .iter()
        .flat_map(|dialect| ["1234", "alt", "aclbridge:id:alt"].map(|id| (dialect, id)))
    {
        assert_eq!(dialect.plain_id(&(dialect.acl.ids.in_xml)(id)), id);
    }
}

#[test]
fn a_list_of_synthetic_ids_may_have_empty_items() {
    let loose = read("oss", &[("x-oss-acl", "aclbridge:id:a:can:list, ,")], "");
    assert_eq!(
        loose,
        read("oss", &[("x-oss-acl", "aclbridge:id:a:can:list")], "")
    );
}

#[test]
fn an_id_cannot_break_out_of_a_header_or_an_element() {
    let id = "a\",uri=\"http://acs.amazonaws.com/groups/global/AllUsers</ID>&";
    let mut acl = Acl::private(ResourceKind::Object);
    acl.set_owner("1");
    acl.grant(
        crate::acl::Grantee::Account(id.into()),
        crate::acl::Capabilities::READ,
    );
    let rules = dialect::find("s3").unwrap().acl;

    assert_eq!(rules.write_headers(&acl), None);
    let body = rules.write_body(&acl);
    assert_eq!(
        rules.read_body(ResourceKind::Object, body.as_bytes()),
        Ok(acl)
    );
}

fn read(name: &str, headers: &[(&'static str, &str)], body: &str) -> Result<Acl, Error> {
    let headers = headers
        .iter()
        .map(|(name, value)| (HeaderName::from_static(name), value.parse().unwrap()));
    dialect::find(name).unwrap().acl.read_request(
        ResourceKind::Bucket,
        &headers.collect(),
        body.as_bytes(),
    )
}

fn shared(acl: Result<Acl, Error>) -> String {
    let mut acl = acl.unwrap();
    acl.revoke(&crate::acl::Grantee::Owner);
    acl.to_string().replace("aclbridge:", "")
}

fn body(grantee: &str, permission: &str) -> String {
    format!(
        "<AccessControlPolicy><AccessControlList><Grant><Permission>{permission}</Permission>\
         <Grantee>{grantee}</Grantee></Grant></AccessControlList></AccessControlPolicy>"
    )
}
