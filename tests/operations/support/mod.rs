//! The gateway, a store and a caller, each under the test's control down to the byte.

use std::thread;
use std::time::{Duration, Instant};

mod certificates;
mod gateway;
mod store;
mod wire;

pub(crate) use certificates::Authority;
pub(crate) use gateway::{Gateway, Setup, config};
pub(crate) use store::Store;
pub(crate) use wire::{Message, Wire, request, signed};

/// Waits for something that is bound to happen.
#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        pause(20);
    }
}

pub(crate) fn pause(milliseconds: u64) {
    thread::sleep(Duration::from_millis(milliseconds));
}

/// Reached only by a test that is failing. It is shorter than the gateway's default timeouts.
const PATIENCE: Duration = Duration::from_secs(40);

pub(crate) const CALLER_KEY: (&str, &str) = ("CALLERKEY", "caller-secret-7f3a9c");
