//! `demo --once`. The SDK tests run the snippet, and try the demo's store further.

use std::net::TcpListener;

use crate::support::{command, run};

#[test]
fn the_demo_plays_from_anywhere_even_if_the_usual_port_is_taken() {
    // If this fails, something else has taken the port.
    let _taken = TcpListener::bind("127.0.0.1:8080");
    let directory = tempfile::tempdir().unwrap();
    let played = run(command(&["demo", "--once"]).current_dir(&directory), b"");
    assert_eq!((played.status, played.stderr.as_str()), (0, ""));

    let (introduction, scenes) = played.stdout.split_once("\n\n").unwrap();
    assert!(introduction.starts_with("The gateway is on http://127.0.0.1:"));
    insta::assert_snapshot!("scenes", scenes);
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);
}
