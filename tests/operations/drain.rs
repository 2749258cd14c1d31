//! Stopping without losing a request.

use std::net::TcpStream;

use crate::support::{Gateway, Store, Wire, eventually, request};

#[test]
fn sigterm_turns_readiness_off_but_callers_are_served_during_the_delay() {
    let mut gateway = Gateway::start(&Store::echo().endpoint(), "[limits]\ndrain_delay = '1h'");
    let mut earlier = gateway.connect();
    assert_eq!(earlier.get("/bucket/key").header("connection"), None);
    gateway.signal("TERM");
    eventually("readiness is off", || {
        gateway.admin().get("/readyz").status() == 503
    });
    assert_eq!(gateway.admin().get("/healthz").status(), 200);

    for mut caller in [earlier, gateway.connect()] {
        let reply = caller.get("/bucket/key");
        reply.assert_ok("/bucket/key");
        assert_eq!(reply.header("connection"), Some("close"));
    }
    gateway.signal("TERM");
    gateway.assert_stops_cleanly();
}

#[test]
fn transfers_under_way_finish_and_idle_connections_are_closed() {
    let store = Store::start(|wire, request| match wire.body(request)?.as_str() {
        "" => wire.reply(200, &"x".repeat(LARGE)),
        _ => wire.reply(200, ""),
    });
    let mut gateway = Gateway::start(&store.endpoint(), "[limits]\ndrain_delay = '0s'");
    let (mut idle, mut download) = (gateway.connect(), gateway.connect());
    download.send(request("GET", "/bucket/key", &[])).unwrap();
    let head = download.head().unwrap();
    let mut upload = begin_upload(&gateway);

    gateway.signal("TERM");
    assert!(idle.is_closed());
    eventually("the port is closed", || {
        TcpStream::connect(gateway.address("http")).is_err()
    });
    assert!(gateway.is_running());
    upload.call("x").assert_ok("");
    assert_eq!(download.body(&head).unwrap().len(), LARGE);
    gateway.assert_stops_cleanly();
}

#[test]
fn connections_that_the_kernel_had_accepted_are_served() {
    let mut gateway = Gateway::start(&Store::echo().endpoint(), "[limits]\ndrain_delay = '0s'");
    gateway.signal("STOP");
    let mut callers = Vec::from_iter((0..100).map(|_| gateway.connect()));
    for caller in &mut callers {
        caller.send(request("GET", "/bucket/key", &[])).unwrap();
    }
    gateway.signal("TERM");
    gateway.signal("CONT");
    for mut caller in callers {
        caller.message().unwrap().assert_ok("/bucket/key");
    }
    gateway.assert_stops_cleanly();
}

#[test]
fn the_drain_timeout_ends_a_request_that_does_not_finish() {
    let more = "[limits]\ndrain_delay = '0s'\ndrain_timeout = '200ms'";
    let mut gateway = Gateway::start(&Store::echo().endpoint(), more);
    let mut upload = begin_upload(&gateway);
    gateway.signal("TERM");
    gateway.assert_stops_cleanly();
    assert!(upload.is_closed());
    assert!(gateway.log().contains("drain_timeout"));
}

#[test]
fn sigint_skips_the_delay() {
    let mut gateway = Gateway::start(&Store::echo().endpoint(), "[limits]\ndrain_delay = '1h'");
    gateway.signal("INT");
    gateway.assert_stops_cleanly();
}

/// Leaves one byte to be sent.
fn begin_upload(gateway: &Gateway) -> Wire {
    let mut caller = gateway.connect();
    let headers = ["content-length: 1", "expect: 100-continue"];
    assert_eq!(
        caller
            .call(request("PUT", "/bucket/key", &headers))
            .status(),
        100
    );
    caller
}

/// More than the kernel's buffers on the way can hold.
const LARGE: usize = 24 << 20;
