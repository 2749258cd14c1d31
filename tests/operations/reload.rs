//! Starting, and changing the config of a gateway that is running.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::symlink;

use crate::support::{CALLER_KEY, Gateway, Setup, Store, config, request, signed};

#[test]
fn a_bad_config_or_a_taken_port_ends_the_program_with_status_2() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let good = config(&format!("http://{address}"), "").replacen("127.0.0.1:0", &address, 1);
    // The port is taken in each case, so a complaint about the config shows which came first.
    for (text, complaint) in [
        (
            good.replace("workers", "worker"),
            "config.toml:3: unknown key `worker`",
        ),
        (
            format!("listen = '{address}'\nclouds.a.dialect = 's3'"),
            "nothing to serve",
        ),
        (good, "cannot listen on 127.0.0.1"),
    ] {
        let setup = Setup::new();
        setup.write("config.toml", &text);
        let output = setup.command().output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(error.contains(complaint), "{error}");
        assert_eq!(output.status.code(), Some(2));
    }
}

#[test]
fn a_changed_config_serves_new_requests_while_old_ones_finish() {
    let old = Store::start(|wire, request| wire.body(request).and(wire.reply(200, "")));
    let new = Store::echo();
    let gateway = Gateway::start(&old.endpoint(), "");
    let mut caller = gateway.connect();
    let headers = ["content-length: 1", "expect: 100-continue"];
    assert_eq!(
        caller
            .call(request("PUT", "/bucket/key", &headers))
            .status(),
        100
    );

    gateway.reloading("success", |setup| {
        setup.write("config.toml", &config(&new.endpoint(), ""))
    });
    caller.call("x").assert_ok("");
    caller.get("/bucket/key").assert_ok("/bucket/key");
    assert_eq!((old.requests().len(), new.requests().len()), (1, 1));
}

#[test]
fn sighup_reloads_and_keeps_the_pool_and_the_counts() {
    let store = Store::echo();
    let gateway = Gateway::start(&store.endpoint(), "");
    gateway
        .connect()
        .get("/bucket/key")
        .assert_ok("/bucket/key");
    gateway.reloading("success", |_| gateway.signal("HUP"));

    let first = "[[routes]]\nfrom = 'aws'\nto = 'store'\nbucket = 'new'\n[[routes]]";
    let moved = config(&store.endpoint(), "").replacen("[[routes]]", first, 1);
    gateway.reloading("success", |setup| setup.write("config.toml", &moved));
    gateway
        .connect()
        .get("/bucket/key")
        .assert_ok("/bucket/key");
    assert_eq!(gateway.metric("requests_total", "aws/* -> store"), 2);
    assert_eq!(store.connections(), 1);
}

#[test]
fn a_bad_file_keeps_the_old_config_and_says_why() {
    let store = Store::echo();
    let gateway = Gateway::start(&store.endpoint(), "");
    for (text, reason) in [
        (
            config(&store.endpoint(), "regoin = 'x'"),
            "config.toml:25: unknown key `regoin`",
        ),
        (String::new(), "has no cloud"),
        (
            with_secret_file(&store),
            "cannot read the file for `secret_key`",
        ),
    ] {
        gateway.reloading("failure", |setup| setup.write("config.toml", &text));
        assert!(gateway.log().contains(reason), "{reason}");
        assert_eq!(status_with(&gateway, CALLER_KEY), 200);
        assert_eq!(gateway.metric("config_stale", ""), 1);
    }
    gateway.reloading("success", |setup| setup.write("secret", "arrived-late\n"));
    assert_eq!(status_with(&gateway, (CALLER_KEY.0, "arrived-late")), 200);
    assert_eq!(gateway.metric("config_stale", ""), 0);
}

#[test]
fn a_secret_swapped_as_kubernetes_swaps_it_is_picked_up() {
    let (store, setup) = (Store::echo(), Setup::new());
    let publish = |setup: &Setup, secret: &str| {
        fs::create_dir(setup.path(secret)).unwrap();
        fs::write(setup.path(secret).join("secret"), secret).unwrap();
        symlink(secret, setup.path("..data_tmp")).unwrap();
        fs::rename(setup.path("..data_tmp"), setup.path("..data")).unwrap();
    };
    publish(&setup, "one");
    symlink("..data/secret", setup.path("secret")).unwrap();
    let gateway = setup.start(&with_secret_file(&store));
    assert_eq!(status_with(&gateway, (CALLER_KEY.0, "one")), 200);

    gateway.reloading("success", |setup| publish(setup, "two"));
    assert_eq!(status_with(&gateway, (CALLER_KEY.0, "two")), 200);
    assert_eq!(status_with(&gateway, (CALLER_KEY.0, "one")), 403);
}

#[test]
fn old_and_new_caller_keys_both_work_and_the_store_gets_its_session_token() {
    let store = Store::echo();
    let text = config(&store.endpoint(), "")
        .replace(
            "id = 'media',",
            "id = 'media', extra_keys = [{ access_key = 'OLD', secret_key = 'old' }],",
        )
        .replace("id = 'main',", "id = 'main', session_token = 'token',");
    let gateway = Setup::new().start(&text);
    assert_eq!(status_with(&gateway, CALLER_KEY), 200);
    assert_eq!(status_with(&gateway, ("OLD", "old")), 200);
    assert_eq!(status_with(&gateway, ("OLD", CALLER_KEY.1)), 403);
    assert_eq!(store.requests().len(), 2);
    for request in store.requests() {
        assert!(
            request
                .header("authorization")
                .unwrap()
                .contains("STOREKEY")
        );
        assert_eq!(request.header("x-amz-security-token"), Some("token"));
    }
}

#[test]
fn a_change_that_needs_a_restart_says_so() {
    let store = Store::echo();
    let gateway = Gateway::start(&store.endpoint(), "");
    let text = config(&store.endpoint(), "").replace("workers = 1", "workers = 2");
    gateway.reloading("success", |setup| setup.write("config.toml", &text));
    assert!(gateway.log().contains("only on restart"));
}

fn with_secret_file(store: &Store) -> String {
    config(&store.endpoint(), "").replace(&format!("'{}'", CALLER_KEY.1), "{ file = 'secret' }")
}

fn status_with(gateway: &Gateway, key: (&str, &str)) -> u16 {
    let reply = gateway
        .connect()
        .call(signed(key, "GET", "/bucket/key", &[]));
    reply.status()
}
