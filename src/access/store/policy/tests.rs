use std::path::Path;

use super::{AclHash, Policy};
use crate::access::AclStore;
use crate::acl::{Acl, Capabilities, Grantee, ResourceKind};
use crate::config::Config;
use crate::upstream::{Client, Store};

#[test]
fn format_1_is_read_and_written_as_released() {
    let stored = Policy::parse(include_bytes!("format-1.json")).unwrap();
    let bucket = Acl::parse(ResourceKind::Bucket, "aclbridge:everyone:can:list+read").unwrap();
    let object = Acl::parse(ResourceKind::Object, "aclbridge:id:alt:can:read").unwrap();
    with_acl_store(|acl_store| {
        assert_eq!(stored.bucket(acl_store).acl, bucket);
        assert_eq!(stored.object(acl_store, &AclHash::of(&object)), object);

        let written = crate::access::policy_with(acl_store, &Policy::default(), &bucket).unwrap();
        assert_eq!(
            crate::access::policy_with(acl_store, &written, &object)
                .unwrap()
                .document(),
            stored.document()
        );
    });
}

#[test]
fn every_kind_of_id_has_a_principal_that_reads_back() {
    let canonical = "ab".repeat(32);
    for (id, principal) in [
        ("alt", r#"{"AWS":["arn:aws:iam:::user/alt"]}"#),
        ("team$alt", r#"{"AWS":["arn:aws:iam::team:user/alt"]}"#),
        ("123456789012", r#"{"AWS":["123456789012"]}"#),
        ("named", r#"{"AWS":["arn:aws:iam::210987654321:root"]}"#),
        (
            &canonical,
            &format!(r#"{{"CanonicalUser":["{canonical}"]}}"#),
        ),
    ] {
        let mut acl = Acl::empty(ResourceKind::Bucket);
        acl.grant(Grantee::Account(id.into()), Capabilities::LIST);
        with_acl_store(|acl_store| {
            let policy = crate::access::policy_with(acl_store, &Policy::default(), &acl).unwrap();
            assert_eq!(policy.statements[0]["Principal"].to_string(), principal);
            assert_eq!(policy.bucket(acl_store).acl, acl);
        });
    }
}

#[test]
fn a_later_format_is_refused_and_a_lookalike_is_the_operators() {
    let policy = |sid: &str| {
        Policy::parse(
            format!(
                r#"{{"Statement":{{"Sid":"{sid}","Action":"s3:ListBucket","Principal":"*"}}}}"#
            )
            .as_bytes(),
        )
    };
    assert!(
        policy("AclbridgeV2Bucket0")
            .unwrap_err()
            .message
            .contains("does not know")
    );

    let theirs = policy("AclbridgeVisitors").unwrap();
    with_acl_store(|acl_store| {
        assert!(!theirs.bucket(acl_store).acl.is_shared());
        assert_eq!(
            crate::access::policy_with(acl_store, &theirs, &Acl::private(ResourceKind::Bucket))
                .as_ref(),
            Ok(&theirs)
        );
    });
}

fn with_acl_store(test: impl FnOnce(&AclStore<'_>)) {
    let text = r#"
        listen = "127.0.0.1:0"
        clouds.home = { dialect = "cos" }
        clouds.store = { dialect = "s3", endpoint = "http://127.0.0.1:1", region = "region", enforce_with = "policy" }
        accounts.named.store = { id = "named", principal = "arn:aws:iam::210987654321:root" }
        routes = [{ from = "home", to = "store" }]
    "#;
    let config = Config::parse(text, Path::new("test.toml")).unwrap();
    let route = &config.routes[0];
    let store = Store {
        client: &Client::default(),
        cloud: &route.to,
        credentials: None,
    };
    test(&AclStore {
        config: &config,
        bucket: crate::store::Bucket::new(&config, store, "photos"),
        id: Some("main"),
        caller: route.from.dialect,
    });
}
