//! `aclbridge migrate`: one run, from its first call to its report.

use std::convert::Infallible;
use std::fs::{self, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use futures_util::future::join_all;
use jiff::Timestamp;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{Mutex, watch};

use super::{Failure, status};
use crate::config::Config;
use crate::migrate::{self, History, Job, Journal, Reporter};
use crate::server;
use crate::upstream::Client;

mod arguments;
mod console;
mod html;
mod json;
mod mirror;
mod phase;
mod summary;
mod text;

pub(super) use arguments::Request;
use console::Console;
use mirror::Outcome;
use summary::{Step, Summary};

pub(super) fn run(request: Request) -> Result<ExitCode, Failure> {
    let config = Config::load(&request.common.config)?;
    server::runtime()?.block_on(run_all(&request, &config))
}

async fn run_all(request: &Request, config: &Config) -> Result<ExitCode, Failure> {
    let (common, client) = (&request.common, Client::default());
    let mut tasks = Vec::new();
    for bucket in buckets(request, config, &client).await? {
        let job = Job::new(config, &client, &request.options, &bucket).map_err(Failure::Usage)?;
        request.check_route(&job)?;
        let is_mirror = job.mirror.is_some();
        tasks.push(Task {
            journals: if is_mirror {
                Vec::new()
            } else {
                request.journals(&bucket)?
            },
            back: (request.step == Step::Rollback && !is_mirror).then(|| job.reversed()),
            job,
        });
    }
    // With one bucket, a journal that cannot be opened is wrong usage. With many, it stops only
    // its own bucket, and no more than one is open at a time.
    let mut first = match &tasks[..] {
        [task] if !request.has_many_buckets() => Some(task.open(request)?),
        _ => None,
    };
    let mut inputs = Vec::from_iter(tasks.iter().flat_map(|task| &task.journals));
    inputs.push(&common.config);
    for path in [&common.report, &common.differences].into_iter().flatten() {
        check_writable(path, inputs.iter().copied())?;
        inputs.push(path);
    }

    let console = Console::open(request)?;
    let mut signals = Signals::listen()?;
    let runner = Runner {
        request,
        client: &client,
        console: &console,
        signals: watch::Sender::new(0),
        turns: Mutex::default(),
    };
    let all = async {
        // `sync` does not end, so its buckets cannot wait for each other.
        if request.step == Step::Sync {
            return join_all(tasks.iter().map(|task| runner.run(task, None))).await;
        }
        let mut summaries = Vec::new();
        for task in &tasks {
            summaries.push(runner.run(task, first.take()).await);
        }
        summaries
    };
    let summaries = tokio::select! {
        summaries = all => summaries,
        never = signals.count(&runner.signals) => match never {},
    };

    let printed = console.conclude(&summaries);
    if let Some(path) = &common.report {
        fs::write(path, html::page(&summaries, &console.wider()))
            .map_err(|error| naming(path, error))?;
    }
    printed?;
    Ok(status(summaries.iter().all(Summary::is_success)))
}

/// The source's names for the buckets, each once, with every `*` looked up.
async fn buckets(
    request: &Request,
    config: &Config,
    client: &Client,
) -> Result<Vec<String>, Failure> {
    let (mut names, mut existing) = (Vec::new(), Vec::new());
    if request.common.bucket.iter().any(|name| name.contains('*')) {
        let listed = migrate::list_buckets(config, client, &request.options).await;
        existing = listed.map_err(Failure::Usage)??;
        existing.sort();
    }
    for name in &request.common.bucket {
        let matching = match name.split_once('*') {
            None => vec![name],
            Some((_, end)) if end.contains('*') => {
                return Err(Failure::Usage(format!(
                    "--bucket {name:?} has more than one `*`"
                )));
            }
            Some((start, end)) => Vec::from_iter(existing.iter().filter(|bucket| {
                (bucket.strip_prefix(start)).is_some_and(|rest| rest.ends_with(end))
            })),
        };
        if matching.is_empty() {
            let (account, from) = (&request.options.account, &request.options.from);
            return Err(Failure::Usage(format!(
                "no bucket of the account {account:?} on {from:?} matches {name:?}"
            )));
        }
        for bucket in matching {
            if !names.contains(bucket) {
                names.push(bucket.clone());
            }
        }
    }
    Ok(names)
}

/// What the buckets of one command share.
struct Runner<'a> {
    request: &'a Request,
    client: &'a Client,
    console: &'a Console,
    /// How many have arrived.
    signals: watch::Sender<u8>,
    turns: Mutex<()>,
}

impl Runner<'_> {
    async fn run<'t>(&self, task: &'t Task<'t>, work: Option<Work>) -> Summary<'t> {
        let (request, job) = (self.request, &task.job);
        let (started, clock) = (Timestamp::now(), Instant::now());
        let bucket = &job.source.bucket;
        let announce = |notice: &_| self.console.announce(bucket, notice);
        let reporter = Reporter::new(&announce);
        let mut outcome = Outcome::default();
        if *self.signals.borrow() > 0 {
            reporter.stop(INTERRUPTED);
        } else if let Some(reason) =
            phase::rolled_back(request, bucket).filter(|_| job.mirror.is_none())
        {
            reporter.stop(reason);
        } else {
            match work.map_or_else(|| task.open(request), Ok) {
                Ok(work) => tokio::select! {
                    done = Box::pin(self.perform(&work, task, &reporter)) => outcome = done,
                    () = self.stop_on_signal(&reporter) => {}
                    () = phase::watch(request, self.client, job, &reporter) => {}
                    _ = async {
                        let progress = self.console.show_progress(job, &reporter);
                        let totals = reporter.measure(work.count(task), self.console.has_bar());
                        tokio::join!(totals, progress)
                    } => {}
                },
                Err(error) => reporter.stop(error.to_string()),
            }
        }
        Summary {
            step: request.step,
            job: task.shown(),
            journals: &task.journals,
            started,
            elapsed: clock.elapsed(),
            report: reporter.finish(),
            mirror: outcome,
        }
    }

    async fn perform(&self, work: &Work, task: &Task<'_>, reporter: &Reporter<'_>) -> Outcome {
        let (job, mut outcome) = (&task.job, Outcome::default());
        let done = match work {
            Work::Plan => Box::pin(migrate::plan(job, reporter)).await,
            Work::Copy(journal) => Box::pin(migrate::copy(job, journal, reporter)).await,
            Work::Apply(journal) => Box::pin(migrate::apply(job, journal, reporter)).await,
            Work::Verify => Box::pin(migrate::verify(job, reporter)).await,
            Work::Undo(history) => Box::pin(migrate::undo(job, history, reporter)).await,
            Work::Rollback(copied, journal) => {
                Box::pin(migrate::rollback(
                    job,
                    task.shown(),
                    copied.as_deref(),
                    journal,
                    reporter,
                ))
                .await
            }
            Work::Mirror => {
                outcome
                    .perform(self.request.step, job, reporter, &self.turns)
                    .await
            }
        };
        done.unwrap_or_else(|error| reporter.stop(error.into_message()));
        phase::check(self.request, self.client, job, reporter);
        if job.mirror.is_some() && self.request.step != Step::Plan {
            outcome.look(self.request.step, job, reporter).await;
        }
        outcome
    }

    /// A signal lets the objects under way finish. This returns at the second, which does not.
    async fn stop_on_signal(&self, reporter: &Reporter<'_>) {
        let mut signals = self.signals.subscribe();
        // The sender is this runner's own, so neither wait can fail.
        let _ = signals.wait_for(|count| *count > 0).await;
        reporter.stop(INTERRUPTED);
        let _ = signals.wait_for(|count| *count > 1).await;
    }
}

/// One bucket's part of the command.
struct Task<'a> {
    job: Job<'a>,
    /// For a rollback.
    back: Option<Job<'a>>,
    journals: Vec<PathBuf>,
}

impl<'a> Task<'a> {
    /// The job whose target is written to.
    fn shown(&self) -> &Job<'a> {
        self.back.as_ref().unwrap_or(&self.job)
    }

    fn open(&self, request: &Request) -> io::Result<Work> {
        let journal = || {
            let path = self.journals.first().ok_or(io::ErrorKind::NotFound)?;
            Journal::open(path, self.shown())
        };
        Ok(match request.step {
            Step::Sync | Step::Status | Step::CutOver | Step::Finish => Work::Mirror,
            Step::Rollback if self.job.mirror.is_some() => Work::Mirror,
            Step::Plan => Work::Plan,
            Step::Copy => Work::Copy(journal()?),
            Step::Apply => Work::Apply(journal()?),
            Step::Verify => Work::Verify,
            Step::Undo => Work::Undo(History::open(&self.journals, &self.job)?),
            Step::Rollback => {
                let paths = request.copy_journals(&self.job.source.bucket)?;
                let copied = (!paths.is_empty()).then(|| History::open(&paths, &self.job));
                Work::Rollback(copied.transpose()?.map(Box::new), journal()?)
            }
        })
    }
}

enum Work {
    Plan,
    Copy(Journal),
    Apply(Journal),
    Verify,
    Undo(History),
    Rollback(Option<Box<History>>, Journal),
    Mirror,
}

impl Work {
    /// The objects to visit, and the bytes to copy.
    async fn count(&self, task: &Task<'_>) -> Option<(u64, u64)> {
        match self {
            Self::Undo(history) => Some((history.count(&task.job), 0)),
            Self::Copy(_) => task.job.count().await,
            // Its passes count for themselves.
            Self::Mirror => None,
            _ => Some((task.job.count().await?.0, 0)),
        }
    }
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    fn listen() -> io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        })
    }

    async fn count(&mut self, count: &watch::Sender<u8>) -> Infallible {
        loop {
            tokio::select! {
                _ = self.terminate.recv() => {}
                _ = self.interrupt.recv() => {}
            }
            count.send_modify(|count| *count = count.saturating_add(1));
        }
    }
}

/// Finds out before hours of work whether the report can be written, and not over an input.
fn check_writable<'p>(
    path: &Path,
    mut inputs: impl Iterator<Item = &'p PathBuf>,
) -> Result<(), Failure> {
    let opened = OpenOptions::new().append(true).create(true).open(path);
    opened.map_err(|error| naming(path, error))?;
    let real = path.canonicalize().ok();
    if inputs.any(|input| real.is_some() && input.canonicalize().ok() == real) {
        Err(Failure::Usage(format!(
            "the report would overwrite {}, which this command needs",
            path.display()
        )))
    } else {
        Ok(())
    }
}

fn naming(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("report {}: {error}", path.display()))
}

const INTERRUPTED: &str = "interrupted; run the same command again to go on";
