use std::process::ExitCode;

fn main() -> ExitCode {
    aclbridge::run()
}
