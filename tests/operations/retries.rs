//! Pooled connections are reused, and only what is safe to repeat is sent twice.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use crate::support::{CALLER_KEY, Gateway, Message, Store, eventually, pause, signed};

#[test]
fn callers_share_one_connection_to_the_store() {
    let store = Store::echo();
    let gateway = Gateway::start(&store.endpoint(), "");
    for target in ["/bucket/a", "/bucket/../b//./c%20d", "/other/%E4%B8%AD"] {
        gateway.connect().get(target).assert_ok(target);
    }
    assert_eq!(store.connections(), 1);
}

#[test]
fn a_second_length_is_noticed_wherever_the_head_is_split() {
    const REPLY: &str = "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\
                         transfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n";
    for second_read in ["HTTP/1.1 200", "Content-Length", "Length"] {
        let (first, second) = REPLY.split_at(REPLY.find(second_read).unwrap());
        let store = Store::start(move |wire, _| {
            wire.send(first)?;
            std::thread::sleep(std::time::Duration::from_millis(50));
            wire.send(second)
        });
        let gateway = Gateway::start(&store.endpoint(), "");
        for _ in 0..2 {
            gateway.connect().get("/bucket/a").assert_ok("ok");
        }
        assert_eq!(store.connections(), 2, "{second_read}");
    }
}

#[test]
fn a_connection_is_used_again_only_after_a_reply_that_ended_cleanly() {
    let chunks = "transfer-encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n";
    let sized = "content-length: 2\r\n\r\nok";
    let unasked = "HTTP/1.1 200 OK\r\ncontent-length: 5\r\n\r\nother";
    for (reply, connections) in [
        (format!("HTTP/1.1 200 OK\r\n{chunks}"), 1),
        (
            format!("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n{sized}"),
            1,
        ),
        (
            format!("HTTP/1.0 200 OK\r\nconnection: keep-alive\r\n{sized}"),
            1,
        ),
        (format!("HTTP/1.0 200 OK\r\n{sized}"), 2),
        (
            format!("HTTP/1.1 200 OK\r\nconnection: close\r\n{sized}"),
            2,
        ),
        (
            format!("HTTP/1.1 200 OK\r\ncontent-length: 1\r\n{chunks}"),
            2,
        ),
        (format!("HTTP/1.1 200 OK\r\n{sized}{unasked}"), 2),
        (format!("HTTP/1.1 200 OK\r\n{chunks}{unasked}"), 2),
    ] {
        let sent = reply.clone();
        let store = Store::start(move |wire, _| wire.send(&sent));
        let gateway = Gateway::start(&store.endpoint(), "");
        let mut caller = gateway.connect();
        for _ in 0..2 {
            caller.get("/bucket/key").assert_ok("ok");
        }
        assert_eq!(store.connections(), connections, "{reply:?}");
    }
}

#[test]
fn an_idle_connection_on_which_the_store_speaks_is_closed() {
    let store = Store::start(|wire, _| {
        wire.reply(200, "ok")?;
        pause(100);
        wire.reply(408, "")
    });
    let gateway = Gateway::start(&store.endpoint(), "");
    let mut caller = gateway.connect();
    for _ in 0..2 {
        caller.get("/bucket/key").assert_ok("ok");
        eventually("it is closed", || store.open_connections() == 0);
    }
}

#[test]
fn a_connection_that_the_store_has_closed_is_not_used_again() {
    let store = Store::echo();
    let gateway = Gateway::start(&store.endpoint(), "");
    let mut caller = gateway.connect();
    for _ in 0..5 {
        caller.get("/bucket/key").assert_ok("/bucket/key");
        store.restart();
        eventually("it is closed", || store.open_connections() == 0);
    }
    assert_eq!(store.requests().len(), 5);
}

#[test]
fn a_call_that_cannot_be_repeated_is_not_sent_on_a_connection_that_has_closed() {
    let store = Store::start(|wire, request| {
        let length = wire.body(request)?.len();
        wire.reply(200, &length.to_string())
    });
    let gateway = Gateway::start(&store.endpoint(), "");
    let mut caller = gateway.connect();
    let length = 100_000;
    let framing = format!("content-length: {length}");
    for _ in 0..5 {
        let head = signed(CALLER_KEY, "PUT", "/bucket/key", &[&framing]);
        caller
            .call(head + &"x".repeat(length))
            .assert_ok(&length.to_string());
        store.restart();
        eventually("it is closed", || store.open_connections() == 0);
    }
    assert_eq!(store.requests().len(), 5);
}

#[test]
fn an_idempotent_call_is_repeated_whole_when_its_pooled_connection_dies() {
    for (method, length) in [("GET", 0), ("DELETE", 0), ("PUT", 64 << 10)] {
        let (reply, bodies) = meet_dying_connection(method, "/bucket/key", &[], length, "");
        reply.assert_ok("");
        assert_eq!(bodies, [length, length], "{method}");
    }
}

#[test]
fn nothing_else_is_repeated() {
    for (method, target, headers, length, last_words) in [
        ("POST", "/bucket/key?uploads", &[][..], 0, ""),
        ("PUT", "/bucket/key", &["if-none-match: *"], 1, ""),
        ("PUT", "/bucket/key", &[], (64 << 10) + 1, ""),
        ("GET", "/bucket/key", &[], 0, "HTTP/1.1 2"),
    ] {
        let (reply, bodies) = meet_dying_connection(method, target, headers, length, last_words);
        reply.assert_error(502, "BadGateway");
        assert_eq!(bodies, [length], "{method} {target} {headers:?}");
    }
}

#[test]
fn a_new_connection_that_dies_is_not_tried_again() {
    let store = Store::start(|_, _| Store::hang_up());
    let gateway = Gateway::start(&store.endpoint(), "");
    let reply = gateway.connect().get("/bucket/key");
    reply.assert_error(502, "BadGateway");
    assert_eq!(store.connections(), 1);
}

/// Makes a call on a pooled connection that the store closes after reading it. Returns the reply
/// and the length of the body each time the store got the call.
fn meet_dying_connection(
    method: &str,
    target: &str,
    headers: &[&str],
    length: usize,
    last_words: &'static str,
) -> (Message, Vec<usize>) {
    let (bodies, has_died) = (Arc::new(Mutex::new(Vec::new())), AtomicBool::new(false));
    let store = Store::start({
        let bodies = bodies.clone();
        move |wire, request| {
            if request.target() != "/bucket/warm" {
                let length = wire.body(request)?.len();
                bodies.lock().unwrap().push(length);
                if !has_died.swap(true, SeqCst) {
                    return wire.send(last_words).and(Store::hang_up());
                }
            }
            wire.reply(200, "")
        }
    });
    // A store that is not known to have conditional writes would be tested for them first.
    let profile = headers.first().map_or("", |_| "profile = 'aws'");
    let gateway = Gateway::start(&store.endpoint(), profile);
    let mut caller = gateway.connect();
    caller.get("/bucket/warm").assert_ok("");
    let framing = format!("content-length: {length}");
    let head = signed(CALLER_KEY, method, target, &[headers, &[&framing]].concat());
    let reply = caller.call(head + &"x".repeat(length));
    (reply, bodies.lock().unwrap().clone())
}
