//! What is printed while a run is under way. Wider grants go to standard output as they are found,
//! which puts them first and keeps them out of memory. Failures and progress go to standard error.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::atomic::Ordering;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressState, ProgressStyle};
use tokio::time::sleep;

use super::arguments::Request;
use super::summary::{Summary, subject};
use super::{json, text};
use crate::cli::terminal::{BAD, PLAIN, Page, inert};
use crate::migrate::{Count, Notice, Reporter, Topic};

pub(super) struct Console {
    is_json: bool,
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
            has_many_buckets: request.has_many_buckets(),
            bar: if io::stderr().is_terminal() {
                ProgressBar::no_length()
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

    /// Never ends. `total` is the objects to visit and the bytes to copy. It costs a listing of its
    /// own, so only a bar waits for it.
    pub(super) async fn show_progress(
        &self,
        bucket: &str,
        reporter: &Reporter<'_>,
        total: impl Future<Output = Option<(u64, u64)>>,
    ) {
        let (bar, start, transferred) = (&self.bar, Instant::now(), reporter.transferred());
        let name = if self.has_many_buckets {
            format!("{bucket}: ")
        } else {
            String::new()
        };
        bar.reset();
        bar.set_prefix(name.clone());
        bar.set_style(style(COUNTING));
        let shows_bytes = std::cell::Cell::new(false);
        let measure = async {
            if !bar.is_hidden()
                && let Some((objects, bytes)) = total.await
            {
                // What was copied before the listing got there is not in `bytes`.
                let bytes = bytes.max(transferred.load(Ordering::Relaxed));
                shows_bytes.set(bytes > 0);
                bar.set_length(if bytes > 0 { bytes } else { objects });
                bar.set_style(style(if bytes > 0 { BYTES } else { COUNTED }));
            }
        };
        let show = async {
            loop {
                sleep(if bar.is_hidden() {
                    LINE_EVERY
                } else {
                    DRAW_EVERY
                })
                .await;
                let (counts, bytes) = (reporter.counts(), transferred.load(Ordering::Relaxed));
                let (done, failed) = (
                    HumanCount(counts.of(Count::Objects)),
                    HumanCount(counts.of(Count::Failed)),
                );
                bar.set_message(done.to_string());
                bar.set_position(if shows_bytes.get() {
                    bytes
                } else {
                    counts.of(Count::Objects)
                });
                if bar.is_hidden() {
                    let seconds = start.elapsed().as_secs_f64();
                    let rate = counts.of(Count::Objects) as f64 / seconds;
                    let mut line =
                        format!("{name}{done} objects so far, {rate:.0} a second, {failed} failed");
                    if bytes > 0 {
                        let speed = HumanBytes((bytes as f64 / seconds) as u64);
                        line += &format!("; {} copied, {speed}/s", HumanBytes(bytes));
                    }
                    log(&line);
                }
            }
        };
        tokio::join!(measure, show);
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
    let rate = |state: &ProgressState, out: &mut dyn std::fmt::Write| {
        let _ = write!(out, "{}", HumanCount(state.per_sec() as u64));
    };
    ProgressStyle::with_template(template)
        .unwrap_or_else(|_| ProgressStyle::default_bar())
        .with_key("rate", rate)
}

fn log(line: &str) {
    // There is nowhere left to report a failure to write this.
    let _ = writeln!(io::stderr(), "{}", inert(line));
}

const COUNTING: &str = "{prefix}{spinner} {human_pos} objects, {rate}/s";
const BYTES: &str =
    "{prefix}{wide_bar} {msg} objects, {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left";
const COUNTED: &str = "{prefix}{wide_bar} {human_pos} of {human_len} objects, {rate}/s, {eta} left";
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
