//! Past a limit the answer is quick and clear, and a transfer that still moves meets none.

use std::net::TcpListener;
use std::process::Command;
use std::thread;

use crate::support::{
    CALLER_KEY, Gateway, Setup, Store, config, eventually, pause, request, signed,
};

#[test]
fn headers_over_the_limit_get_431() {
    let store = Store::echo();
    let gateway = Gateway::start(&store.endpoint(), "[limits]\nheader_size = '2KiB'");
    for (length, status) in [(1900, 200), (2100, 431), (1 << 20, 431)] {
        let header = format!("user-agent: {}", "x".repeat(length));
        let reply = gateway
            .connect()
            .call(request("GET", "/bucket/key", &[&header]));
        assert_eq!(reply.status(), status, "{length}");
    }
}

#[test]
fn what_is_not_http_gets_400() {
    let store = Store::echo();
    let gateway = Gateway::start(&store.endpoint(), "");
    let two_lengths = request(
        "PUT",
        "/bucket/key",
        &["content-length: 1", "content-length: 2"],
    );
    for bytes in ["hello there\r\n\r\n", &two_lengths] {
        assert_eq!(gateway.connect().call(bytes).status(), 400);
    }
    assert_eq!(store.connections(), 0);
}

#[test]
fn a_body_too_large_to_buffer_is_refused_before_it_is_sent() {
    let store = Store::echo();
    let gateway = Gateway::start(
        &store.endpoint(),
        "profile = 'aws'\n[limits]\nbuffered_body = '1KiB'",
    );
    for (method, target, length) in [
        ("POST", "/?delete", 1025),
        ("PUT", "/?acl", (256 << 10) + 1),
    ] {
        let length = format!("content-length: {length}");
        let headers = ["host: bucket.cos.test", "expect: 100-continue", &length];
        let reply = gateway.connect().call(request(method, target, &headers));
        reply.assert_error(400, "MaxMessageLengthExceeded");
    }
    assert_eq!(store.connections(), 0);
}

#[test]
fn a_connection_over_the_limit_gets_slow_down_until_there_is_room() {
    let store = Store::echo();
    let gateway = Gateway::start(&store.endpoint(), "[limits]\nconnections = 2");
    let mut callers = vec![gateway.connect(), gateway.connect()];
    let mut extra = gateway.connect();
    extra.get("/bucket/key").assert_error(503, "SlowDown");
    assert!(extra.is_closed());
    callers[0].get("/bucket/key").assert_ok("/bucket/key");
    assert_eq!(gateway.admin().get("/readyz").status(), 200);
    assert_eq!(gateway.metric("shed_connections_total", ""), 1);

    callers.pop();
    eventually("there is room", || gateway.metric("connections", "") == 1);
    gateway
        .connect()
        .get("/bucket/key")
        .assert_ok("/bucket/key");
}

#[test]
fn running_out_of_descriptors_is_slow_down_and_passes() {
    let (store, setup) = (Store::echo(), Setup::new());
    setup.write("config.toml", &config(&store.endpoint(), ""));
    let (serve, mut command) = (setup.command(), Command::new("sh"));
    command.args(["-c", "ulimit -n 48 && exec \"$@\"", "sh"]);
    command.arg(serve.get_program()).args(serve.get_args());
    let gateway = setup.run(command);

    let mut callers = Vec::from_iter((0..48).map(|_| gateway.connect()));
    eventually("accepting fails", || {
        gateway.log().contains("cannot accept")
    });
    callers[0].get("/bucket/key").assert_error(503, "SlowDown");
    drop(callers);
    eventually("it recovers", || {
        gateway.connect().get("/bucket/key").status() == 200
    });
}

#[test]
fn headers_that_trickle_in_get_408() {
    let gateway = Gateway::start(
        &Store::echo().endpoint(),
        "[limits]\nheader_timeout = '400ms'",
    );
    let mut caller = gateway.connect();
    caller
        .send("GET /bucket/key HTTP/1.1\r\nuser-agent: ")
        .unwrap();
    let mut socket = caller.socket.try_clone().unwrap();
    thread::spawn(move || {
        while std::io::Write::write_all(&mut socket, b"x").is_ok() {
            pause(20);
        }
    });
    assert_eq!(caller.message().unwrap().status(), 408);
}

#[test]
fn a_connection_outlasts_the_header_timeout_between_requests() {
    let gateway = Gateway::start(
        &Store::echo().endpoint(),
        "[limits]\nheader_timeout = '200ms'",
    );
    let mut caller = gateway.connect();
    for _ in 0..2 {
        pause(800);
        caller.get("/bucket/key").assert_ok("/bucket/key");
    }
}

#[test]
fn an_idle_connection_is_closed() {
    let gateway = Gateway::start(&Store::echo().endpoint(), "[limits]\nidle_timeout = '2s'");
    let (mut unused, mut used) = (gateway.connect(), gateway.connect());
    used.get("/bucket/key").assert_ok("/bucket/key");
    assert!(used.is_closed() && unused.is_closed());
}

#[test]
fn a_handshake_that_stalls_meets_the_connect_timeout() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("https://{}", silent.local_addr().unwrap());
    let setup = Setup::new();
    setup.write("ca.crt", &crate::support::Authority::new().pem());
    let more = "ca_file = 'ca.crt'\n[limits]\nconnect_timeout = '200ms'";
    let gateway = setup.start(&config(&endpoint, more));
    let reply = gateway.connect().get("/bucket/key");
    reply.assert_error(504, "GatewayTimeout");
    assert!(reply.body.contains("connect_timeout"));
}

#[test]
fn a_slow_sender_is_never_cut_off_on_either_side() {
    let store = Store::start(|wire, request| {
        if !wire.body(request)?.is_empty() {
            return wire.reply(200, "");
        }
        wire.send("HTTP/1.1 200 OK\r\ncontent-length: 50\r\n\r\n")?;
        (0..50).try_for_each(|_| wire.send("x").map(|()| pause(100)))
    });
    let gateway = Gateway::start(&store.endpoint(), SHORT_TIMEOUTS);
    thread::scope(|scope| {
        scope.spawn(|| {
            gateway
                .connect()
                .get("/bucket/key")
                .assert_ok(&"x".repeat(50))
        });
        let mut caller = gateway.connect();
        caller
            .send(signed(
                CALLER_KEY,
                "PUT",
                "/bucket/key",
                &["content-length: 50"],
            ))
            .unwrap();
        (0..50)
            .try_for_each(|_| caller.send("x").map(|()| pause(100)))
            .unwrap();
        caller.message().unwrap().assert_ok("");
    });
}

#[test]
fn a_slow_reader_is_never_cut_off_on_either_side() {
    const STEP: usize = 128 << 10;
    const STEPS: usize = 100;
    let read_slowly = |wire: &mut crate::support::Wire| {
        // Left to grow, the receiving kernel's buffer would hide how far the reader has got.
        socket2::SockRef::from(&wire.socket).set_recv_buffer_size(STEP)?;
        (0..STEPS).try_for_each(|_| wire.take(STEP).map(|_| pause(50)))
    };
    let store = Store::start(move |wire, request| match request.target() {
        "/bucket/up" => read_slowly(wire).and(wire.reply(200, "")),
        _ => wire.reply(200, &"x".repeat(STEP * STEPS)),
    });
    let gateway = Gateway::start(&store.endpoint(), SHORT_TIMEOUTS);
    thread::scope(|scope| {
        scope.spawn(|| {
            let length = format!("content-length: {}", STEP * STEPS);
            let upload =
                signed(CALLER_KEY, "PUT", "/bucket/up", &[&length]) + &"x".repeat(STEP * STEPS);
            gateway.connect().call(upload).assert_ok("");
        });
        let mut caller = gateway.connect();
        caller.send(request("GET", "/bucket/down", &[])).unwrap();
        assert_eq!(caller.head().unwrap().status(), 200);
        read_slowly(&mut caller).unwrap();
    });
}

#[test]
fn waiting_for_one_side_is_not_held_against_the_other() {
    let store = Store::start(|wire, request| {
        wire.body(request)?;
        pause(if request.target() == "/bucket/slow" {
            5000
        } else {
            0
        });
        wire.reply(200, "")
    });
    thread::scope(|scope| {
        scope.spawn(|| {
            let gateway = Gateway::start(&store.endpoint(), "[limits]\nidle_timeout = '2s'");
            gateway.connect().get("/bucket/slow").assert_ok("");
        });
        let gateway = Gateway::start(&store.endpoint(), "[limits]\nupstream_timeout = '2s'");
        let mut caller = gateway.connect();
        caller
            .send(signed(CALLER_KEY, "PUT", "/bucket/key", &["content-length: 2"]) + "x")
            .unwrap();
        pause(5000);
        caller.call("x").assert_ok("");
    });
}

/// Each transfer above lasts five seconds.
const SHORT_TIMEOUTS: &str = "[limits]
header_timeout = '2s'
idle_timeout = '2s'
upstream_timeout = '2s'";
