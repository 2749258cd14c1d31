use std::process::ExitCode;

/// A request makes many small allocations, which this serves faster than glibc does.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    aclbridge::run()
}
