//! Runs the built `check`, `translate` and `demo` as a person would.
//!
//! `samples/` holds the sample requests from the vendors' API manuals. After a deliberate change,
//! `INSTA_UPDATE=always cargo test --test cli` writes the snapshots anew.
#![expect(clippy::unwrap_used, reason = "a helper fails its test by panicking")]

mod check;
mod demo;
mod pasting;
mod samples;
mod support;
mod translate;
