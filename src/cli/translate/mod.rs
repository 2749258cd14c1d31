//! `aclbridge translate`: shows what one request would become, without calling anything.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use self::case::Case;
use self::pasted::Pasted;
use self::report::{Report, Verdict};
use super::{Failure, status, terminal};
use crate::config::{Cloud, Config, OnLoss, Route};
use crate::server;

mod case;
mod comparison;
mod notes;
mod pasted;
mod render;
mod report;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The config file. Its secrets are not read
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The cloud that the request was written for
    #[arg(long, value_name = "CLOUD")]
    from: String,
    /// The cloud that is to serve it
    #[arg(long, value_name = "CLOUD")]
    to: String,
    /// What to do about a grant that cannot be carried [default: as the route says]
    #[arg(long, value_name = "ACTION")]
    on_loss: Option<OnLoss>,
    /// Print JSON instead of text
    #[arg(long)]
    json: bool,
    /// A raw HTTP request. It needs no signature or Content-Length [default: standard input]
    #[arg(value_name = "FILE")]
    request: Option<PathBuf>,
}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let mut config = Config::load_offline(&arguments.config)?;
    let from = find_cloud(&config, "--from", &arguments.from)?;
    let to = find_cloud(&config, "--to", &arguments.to)?;
    let pasted = read(arguments.request.as_deref())?;

    let mut unrouted = Route::between(from, to);
    for route in config.routes.iter_mut().chain([&mut unrouted]) {
        route.on_loss = arguments.on_loss.unwrap_or(route.on_loss);
    }
    let case = Case::new(&config, &unrouted, pasted).map_err(Failure::Usage)?;
    let report = server::runtime()?.block_on(Report::of(&case));
    let report = report.map_err(|error| Failure::Usage(case::invalid(error)))?;

    if arguments.json {
        terminal::print_json(&report)?
    } else {
        render::page(&report).print()?
    }
    Ok(status(report.result != Verdict::Refused))
}

fn find_cloud(config: &Config, flag: &str, name: &str) -> Result<Arc<Cloud>, Failure> {
    let found = config.clouds.iter().find(|cloud| cloud.name == name);
    found.cloned().ok_or_else(|| {
        let describe = |cloud: &Arc<Cloud>| format!("{} ({})", cloud.name, cloud.dialect.title);
        let known = Vec::from_iter(config.clouds.iter().map(describe));
        Failure::Usage(format!(
            "{flag} names no cloud of the config: {name:?}; use {}",
            terminal::series(&known, "or")
        ))
    })
}

fn read(path: Option<&Path>) -> Result<Pasted, Failure> {
    let (name, pasted) = match path.filter(|path| *path != "-") {
        Some(path) => (
            path.display().to_string(),
            File::open(path).and_then(Pasted::read),
        ),
        None => {
            if io::stdin().is_terminal() {
                eprintln!("Paste an HTTP request, then press Ctrl-D on a line of its own.");
            }
            ("standard input".to_owned(), Pasted::read(io::stdin()))
        }
    };
    pasted.map_err(|error| Failure::Usage(format!("{name}: {error}")))
}
