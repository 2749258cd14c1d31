use std::path::Path;

use http::HeaderMap;

use super::{AclTranslator, ResourceInfo};
use crate::acl::{Acl, Capabilities, Grantee, ResourceKind, TranslatedAcl};
use crate::config::Config;
use crate::dialect::ALL;
use crate::error::Error;

#[test]
fn a_listable_bucket_is_never_made_readable() {
    for target in ["cos", "jd", "oss"] {
        let fit = fit("s3", target, "", ResourceKind::Bucket, "everyone:can:list").unwrap();
        assert!(!fit.acl.is_shared(), "{target}");
        assert_eq!(fit.losses[0].capabilities, Capabilities::LIST);
    }
}

#[test]
fn a_grant_that_everyone_holds_anyway_is_no_loss() {
    let fit = fit(
        "s3",
        "oss",
        "",
        ResourceKind::Object,
        "everyone:can:read,id:2:can:read",
    )
    .unwrap();
    assert_eq!(fit.losses, []);
}

#[test]
fn a_private_object_is_refused_where_a_later_grant_would_expose_it() {
    let error = fit("cos", "jd", "key", ResourceKind::Object, "").unwrap_err();
    assert!(
        error
            .message
            .contains("a later grant on the bucket would expose it"),
        "{error}"
    );
    assert_eq!(
        fit("s3", "jd", "key", ResourceKind::Object, "")
            .unwrap()
            .losses,
        []
    );
    assert_eq!(
        fit("cos", "jd", "key", ResourceKind::Object, "inherit")
            .unwrap()
            .losses,
        []
    );
}

#[test]
fn a_directorys_acl_neither_gains_nor_silently_loses_its_reach() {
    let onto = fit(
        "oss",
        "cos",
        "dir/",
        ResourceKind::Object,
        "everyone:can:read",
    )
    .unwrap();
    assert!(!onto.acl.is_shared() && onto.losses.len() == 2);
    assert_eq!(
        fit("oss", "cos", "dir/", ResourceKind::Object, "")
            .unwrap()
            .losses
            .len(),
        1
    );
    assert_eq!(
        fit("s3", "cos", "dir/", ResourceKind::Object, "")
            .unwrap()
            .losses,
        []
    );
    assert_eq!(
        fit(
            "cos",
            "s3",
            "dir/",
            ResourceKind::Object,
            "everyone:can:read"
        )
        .unwrap()
        .losses
        .len(),
        1
    );
    assert!(fit("cos", "oss", "dir/", ResourceKind::Object, "").is_err());
    assert_eq!(
        fit(
            "cos",
            "cos",
            "dir/",
            ResourceKind::Object,
            "everyone:can:read"
        )
        .unwrap()
        .losses,
        []
    );
}

#[test]
fn nothing_is_granted_on_seaweedfs_even_under_a_synthetic_id() {
    for caller in ["s3", "cos"] {
        let config = config_with(caller, "s3", r#", profile = "seaweedfs""#);
        for id in ["2", "aclbridge:everyone:can:list+read", "aclbridge:id:12"] {
            let mut asked = Acl::private(ResourceKind::Bucket);
            asked.grant(
                Grantee::Account(id.into()),
                Capabilities::LIST | Capabilities::READ,
            );
            let fit = translator(&config)
                .fit(&asked, ResourceInfo::default())
                .unwrap();
            assert!(
                !fit.acl.is_shared() && !fit.losses.is_empty(),
                "{caller} {id}"
            );
        }
    }
}

#[test]
fn a_cos_store_is_never_sent_public_read_write() {
    let fit = fit(
        "cos",
        "cos",
        "",
        ResourceKind::Bucket,
        "everyone:can:list+write+read",
    )
    .unwrap();
    let rules = crate::dialect::find("cos").unwrap().acl;
    let headers = rules.write_headers(&fit.acl).unwrap();
    assert_eq!(headers["x-cos-acl"], "private");
    assert!(headers.contains_key("x-cos-grant-read") && headers.contains_key("x-cos-grant-write"));
    assert_eq!(headers.len(), 3);
}

/// Every grant that each store can hold, to each kind of grantee, as each caller reads it.
#[test]
fn what_is_shown_goes_back_unchanged() {
    let grantees = [
        Grantee::Everyone,
        Grantee::SignedIn,
        Grantee::LogDelivery,
        Grantee::Account("12".into()),
        Grantee::Account("stranger".into()),
    ];
    for (from, to) in ALL
        .iter()
        .flat_map(|from| ALL.iter().map(move |to| (from, to)))
    {
        let config = config(from.name, to.name);
        for caller in [Some(*from), from.compatible].into_iter().flatten() {
            let translator = AclTranslator {
                caller,
                ..translator(&config)
            };
            let native = crate::acl::AclSupport {
                native: true,
                ..translator.support()
            };
            for kind in [ResourceKind::Bucket, ResourceKind::Object]
                .into_iter()
                .filter(|kind| caller.acl.check_has_acl(*kind).is_ok())
            {
                for (grantee, bits) in grantees
                    .iter()
                    .flat_map(|grantee| (1..=u8::MAX).map(move |bits| (grantee, bits)))
                {
                    let held = Capabilities::from_bits_retain(bits);
                    if native.hold(kind, grantee, held) != held {
                        continue;
                    }
                    let mut stored = Acl::private(kind);
                    stored.set_owner("11");
                    stored.grant(grantee.clone(), held);
                    let back = translator
                        .translate(
                            &get_then_put(&translator, &stored),
                            ResourceInfo {
                                owner: Some("11"),
                                ..ResourceInfo::default()
                            },
                        )
                        .unwrap();
                    assert!(
                        back.acl.shared().eq(stored.shared()),
                        "{} to {}: {stored} became {}",
                        caller.name,
                        to.name,
                        back.acl
                    );
                }
            }
        }
    }
}

#[test]
fn inheritance_beside_grants_goes_back_as_inheritance() {
    let text = "aclbridge:owned-by:11,aclbridge:everyone:can:read,aclbridge:inherit";
    let stored = Acl::parse(ResourceKind::Object, text).unwrap();
    for from in ["cos", "oss", "obs"] {
        let config = config(from, "obs");
        let own = config.routes[0].from.dialect;
        let translator = AclTranslator {
            caller: own.compatible.unwrap_or(own),
            ..translator(&config)
        };
        assert!(!translator.must_flatten(&stored));
        let back = translator
            .translate(&get_then_put(&translator, &stored), ResourceInfo::default())
            .unwrap();
        assert!(
            back.acl.inherits && back.acl.shared().eq(stored.shared()),
            "{from}: {}",
            back.acl
        );
    }
}

fn get_then_put(translator: &AclTranslator<'_>, stored: &Acl) -> Acl {
    let rules = translator.caller.acl;
    let (_, document) = rules.write_reply(&translator.present(stored));
    if rules.vocabulary.accounts {
        return rules
            .read_request(stored.kind, &HeaderMap::new(), document.as_bytes())
            .unwrap();
    }
    let name = document
        .split(['<', '>'])
        .skip_while(|word| *word != "Grant")
        .nth(1)
        .unwrap();
    let mut headers = HeaderMap::new();
    headers.insert(rules.canned_header(stored.kind), name.parse().unwrap());
    rules.read_request(stored.kind, &headers, b"").unwrap()
}

fn fit(
    from: &str,
    to: &str,
    key: &str,
    kind: ResourceKind,
    grants: &str,
) -> Result<TranslatedAcl, Error> {
    let entries = grants
        .split(',')
        .filter(|entry| !entry.is_empty())
        .map(|entry| format!("aclbridge:{entry},"));
    let asked = Acl::parse(kind, &entries.collect::<String>()).unwrap();
    translator(&config(from, to)).fit(
        &asked,
        ResourceInfo {
            key,
            ..ResourceInfo::default()
        },
    )
}

fn translator(config: &Config) -> AclTranslator<'_> {
    let route = &config.routes[0];
    AclTranslator {
        config,
        route,
        caller: route.from.dialect,
        target: &route.to,
    }
}

fn config(from: &str, to: &str) -> Config {
    config_with(from, to, "")
}

fn config_with(from: &str, to: &str, store_settings: &str) -> Config {
    let text = format!(
        r#"
        listen = "127.0.0.1:0"
        clouds.home = {{ dialect = "{from}" }}
        clouds.store = {{ dialect = "{to}", endpoint = "http://127.0.0.1:1", region = "region"{store_settings} }}
        accounts.owner = {{ home = {{ id = "1" }}, store = {{ id = "11" }} }}
        accounts.partner = {{ home = {{ id = "2" }}, store = {{ id = "12" }} }}
        routes = [{{ from = "home", to = "store" }}]
        "#
    );
    Config::parse(&text, Path::new("test.toml")).unwrap()
}
