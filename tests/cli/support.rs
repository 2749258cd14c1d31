//! Runs the binary.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

pub(crate) const CLOUDS: &str = "tests/cli/clouds.toml";

#[derive(Debug, PartialEq)]
pub(crate) struct Run {
    pub(crate) status: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Run {
    pub(crate) fn json(&self) -> Value {
        assert_eq!(self.stderr, "");
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// Asserts the exit status, and that the output has `text`, however it was wrapped.
    #[track_caller]
    pub(crate) fn expect(&self, status: i32, text: &str) -> &Self {
        let output = if status == 2 {
            &self.stderr
        } else {
            &self.stdout
        };
        let unwrapped = Vec::from_iter(output.split_whitespace()).join(" ");
        assert!(
            self.status == status && unwrapped.contains(text),
            "expected status {status} and {text:?}, got {}:\n{}{}",
            self.status,
            self.stdout,
            self.stderr
        );
        self
    }
}

pub(crate) fn command(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_aclbridge"));
    command.args(arguments).env_clear();
    command.current_dir(env!("CARGO_MANIFEST_DIR"));
    command.stdin(Stdio::piped());
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

pub(crate) fn run(command: &mut Command, input: &[u8]) -> Run {
    let mut child = command.spawn().unwrap();
    // A command may rightly end before it has read everything.
    let _ = child.stdin.take().unwrap().write_all(input);
    let output = child.wait_with_output().unwrap();
    Run {
        status: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

pub(crate) fn translate(from: &str, to: &str, flags: &[&str], request: impl AsRef<[u8]>) -> Run {
    let mut command = command(&["translate", "--config", CLOUDS, "--from", from, "--to", to]);
    run(command.args(flags), request.as_ref())
}

pub(crate) fn sample(name: &str) -> String {
    let directory = env!("CARGO_MANIFEST_DIR");
    std::fs::read_to_string(format!("{directory}/tests/cli/samples/{name}.http")).unwrap()
}

/// Runs a command on a config with this text.
pub(crate) fn with_config(config: &str, arguments: &[&str], input: &str) -> Run {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("aclbridge.toml"), config).unwrap();
    let mut command = command(arguments);
    command.args(["--config", "aclbridge.toml"]);
    run(command.current_dir(&directory), input.as_bytes())
}
