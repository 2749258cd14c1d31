//! What is printed while a run is under way. Wider grants go to standard output as they are found,
//! which puts them first and keeps them out of memory. Failures and progress go to standard error.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use tokio::time::sleep;

use super::arguments::Request;
use super::summary::{Step, Summary, subject};
use super::{json, text};
use crate::cli::terminal::{BAD, PLAIN, Page, inert};
use crate::migrate::{Job, Notice, Reporter, Topic};

pub(super) struct Console {
    is_json: bool,
    /// Whether the report is too far off for a fault to wait for it.
    logs_faults: bool,
    has_many_buckets: bool,
    /// Hidden unless standard error is a terminal.
    bar: ProgressBar,
    state: Mutex<State>,
}

impl Console {
    pub(super) fn open(request: &Request) -> io::Result<Self> {
        let differences = request.common.differences.as_ref().map(File::create);
        Ok(Self {
            is_json: request.common.json,
            logs_faults: request.step == Step::Sync,
            has_many_buckets: request.has_many_buckets(),
            // `sync` runs for days, often in the background, and for several buckets at once.
            bar: if io::stderr().is_terminal() && request.step != Step::Sync {
                ProgressBar::new(STEPS)
            } else {
                ProgressBar::hidden()
            },
            state: Mutex::new(State {
                differences: differences.transpose()?.map(BufWriter::new),
                ..State::default()
            }),
        })
    }

    pub(super) fn announce(&self, bucket: &str, notice: &Notice) {
        let mut state = self.state();
        let mut printed = match &mut state.differences {
            Some(file) if notice.topic.is_fault() => {
                json::difference(bucket, notice).and_then(|line| file.write_all(line.as_bytes()))
            }
            _ => Ok(()),
        };
        let bucket = self.has_many_buckets.then_some(bucket);
        let line = || format!("{}: {}", subject(bucket, notice), notice.text);
        if notice.topic == Topic::Failed {
            self.bar.suspend(|| log(&format!("failed: {}", line())));
        } else if self.logs_faults && (notice.topic.is_fault() || notice.topic == Topic::Settled) {
            log(&line());
        } else if notice.topic == Topic::Wider {
            printed = printed.and(self.bar.suspend(|| {
                if self.is_json {
                    json::print_wider(bucket, notice, state.wider.total == 0)
                } else {
                    let mut page = Page::default();
                    page.spans(0, &[(BAD, "WIDER "), (PLAIN, &line())]);
                    page.print()
                }
            }));
            state.wider.add(bucket, notice);
        }
        state.error = state.error.take().or(printed.err());
    }

    pub(super) fn has_bar(&self) -> bool {
        !self.bar.is_hidden()
    }

    /// Never ends.
    pub(super) async fn show_progress(&self, job: &Job<'_>, reporter: &Reporter<'_>) {
        let (bar, mut last) = (&self.bar, String::new());
        let name = if self.has_many_buckets {
            format!("{}: ", job.source.bucket)
        } else {
            String::new()
        };
        loop {
            sleep(if bar.is_hidden() {
                LINE_EVERY
            } else {
                DRAW_EVERY
            })
            .await;
            let (progress, doing) = (job.progress(reporter), reporter.doing());
            let share = progress.share().filter(|_| doing.is_none());
            let line = match (doing, &progress.waiting_for) {
                (Some(doing), Some(cause)) => format!("{name}waiting for {cause}; {doing}"),
                (Some(doing), None) => format!("{name}{doing}"),
                (None, _) => format!("{name}{progress}"),
            };
            if !bar.is_hidden() {
                bar.set_style(style(share.map_or(COUNTING, |_| COUNTED)));
                bar.set_position((share.unwrap_or(0.0) * STEPS as f64) as u64);
                bar.set_message(inert(&line));
            } else if line != last {
                log(&line);
            }
            last = line;
        }
    }

    pub(super) fn conclude(&self, summaries: &[Summary<'_>]) -> io::Result<()> {
        self.bar.finish_and_clear();
        let mut state = self.state();
        let flushed = state.differences.as_mut().map_or(Ok(()), BufWriter::flush);
        let has_wider = state.wider.total > 0;
        if self.is_json {
            json::print_rest(summaries, self.has_many_buckets, has_wider)?
        } else {
            text::page(summaries, has_wider).print()?
        }
        state.error.take().map_or(flushed, Err)
    }

    pub(super) fn wider(&self) -> Wider {
        std::mem::take(&mut self.state().wider)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The wider grants that a page has room for.
#[derive(Debug, Default)]
pub(super) struct Wider {
    /// Each with its bucket, if the command has several.
    pub(super) first: Vec<(Option<String>, Notice)>,
    pub(super) total: u64,
}

impl Wider {
    fn add(&mut self, bucket: Option<&str>, notice: &Notice) {
        self.total += 1;
        if self.first.len() < MAX_LISTED {
            self.first.push((bucket.map(str::to_owned), notice.clone()));
        }
    }
}

#[derive(Default)]
struct State {
    wider: Wider,
    differences: Option<BufWriter<File>>,
    /// The first failure to print, which must not interrupt a change.
    error: Option<io::Error>,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

fn log(line: &str) {
    // There is nowhere left to report a failure to write this.
    let _ = writeln!(io::stderr(), "{}", inert(line));
}

const COUNTING: &str = "{spinner} {msg}";
const COUNTED: &str = "{wide_bar}\n{msg}";
const STEPS: u64 = 1000;
const DRAW_EVERY: Duration = Duration::from_millis(100);
const LINE_EVERY: Duration = Duration::from_secs(5);
const MAX_LISTED: usize = 1000;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_so_many_wider_grants_are_kept_and_all_are_counted() {
        let notice = Notice {
            topic: Topic::Wider,
            key: None,
            text: String::new(),
        };
        let mut wider = Wider::default();
        (0..5000).for_each(|_| wider.add(None, &notice));
        assert_eq!((wider.first.len(), wider.total), (MAX_LISTED, 5000));
    }
}
