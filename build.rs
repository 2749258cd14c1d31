//! On Linux, links the code of each optional feature side by side. The kernel maps a program in
//! pieces of 64 KiB or more, so mixed code would make a gateway hold features that it never runs.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=build.rs");
    let script = PathBuf::from(env::var("OUT_DIR")?).join("features.ld");
    let rules = String::from_iter(OPTIONAL.iter().map(|name| format!("*(.text.*{name}*)\n")));
    let sections = format!("SECTIONS {{ .text.optional : {{\n{rules}}} }} INSERT AFTER .text;\n");
    fs::write(&script, sections)?;
    if env::var("CARGO_CFG_TARGET_OS")? == "linux" && can_link_with(&script)? {
        println!("cargo::rustc-link-arg-bins=-T{}", script.display());
    }
    Ok(())
}

/// Some linkers, such as gold and mold, take no such script. The program works the same without it.
fn can_link_with(script: &Path) -> Result<bool, Box<dyn Error>> {
    let source = script.with_file_name("probe.rs");
    fs::write(&source, "fn main() {}")?;
    let flags = env::var("CARGO_ENCODED_RUSTFLAGS")?;
    let linked = Command::new(env::var("RUSTC")?)
        .args(["--target", &env::var("TARGET")?])
        .args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")))
        .args(flags.split('\x1f').filter(|flag| !flag.is_empty()))
        .arg(format!("-Clink-arg=-T{}", script.display()))
        .args(["--out-dir", &env::var("OUT_DIR")?])
        .arg(source)
        .output()?;
    Ok(linked.status.success())
}

/// Parts of the names of functions that a plain download does not run: modules, crates, `Debug`,
/// and the standard library's `stable` sort. A name that matches nothing does no harm.
#[rustfmt::skip]
const OPTIONAL: &[&str] = &[
    "migrate", "selftest", "demo", "mirror", "multipart", "fallback", "image", "redis", "combine",
    "reqsign", "rustls", "webpki", "gimli", "clap_complete", "indicatif", "quick_xml", "serde_json",
    "crc_fast", "url", "Debug", "stable", "access",
];
