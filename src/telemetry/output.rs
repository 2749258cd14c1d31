//! Standard error, with a worker's audit records gathered so that those of the requests which end
//! together take one system call. No reply is sent ahead of its record.

use std::cell::RefCell;
use std::io::{self, Write};

use tracing::Metadata;
use tracing_subscriber::fmt::MakeWriter;

use super::log::AUDIT;
use crate::turn;

/// Makes this thread gather its audit records. It must then [`flush`] before it sleeps or ends.
pub(crate) fn gather() {
    WAITING.set(Some(Vec::new()));
}

/// Writes the waiting records, once the other requests that are ready have added theirs.
pub(crate) async fn settle() {
    if WAITING.with_borrow(|waiting| waiting.as_ref().is_some_and(|it| !it.is_empty())) {
        turn::pass().await;
        flush();
    }
}

pub(crate) fn flush() {
    WAITING.with_borrow_mut(|waiting| {
        if let Some(records) = waiting.as_mut().filter(|records| !records.is_empty()) {
            // There is nowhere to report that the log failed.
            let _ = io::stderr().write_all(records);
            records.clear();
        }
    });
}

pub(super) struct Output;

impl MakeWriter<'_> for Output {
    type Writer = Record;

    fn make_writer(&self) -> Record {
        Record { may_wait: false }
    }

    fn make_writer_for(&self, record: &Metadata<'_>) -> Record {
        let may_wait = record.target() == AUDIT;
        Record { may_wait }
    }
}

/// Takes one whole record in one write.
pub(super) struct Record {
    may_wait: bool,
}

impl Write for Record {
    fn write(&mut self, record: &[u8]) -> io::Result<usize> {
        let is_waiting = WAITING.with_borrow_mut(|waiting| match waiting {
            Some(records) if self.may_wait && records.len() + record.len() <= MAX_WAITING => {
                records.extend_from_slice(record);
                true
            }
            _ => false,
        });
        if !is_waiting {
            flush();
            io::stderr().write_all(record)?;
        }
        Ok(record.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        flush();
        Ok(())
    }
}

thread_local! {
    /// `None` on a thread that writes each record at once.
    static WAITING: RefCell<Option<Vec<u8>>> = const { RefCell::new(None) };
}

const MAX_WAITING: usize = 64 << 10;

#[cfg(test)]
mod tests {
    use super::*;

    fn waiting() -> usize {
        WAITING.with_borrow(|waiting| waiting.as_ref().map_or(0, Vec::len))
    }

    fn write(may_wait: bool) {
        Record { may_wait }.write_all(b" ").unwrap();
    }

    #[tokio::test]
    async fn a_record_waits_until_a_reply_or_another_kind_of_record() {
        write(true);
        assert_eq!(waiting(), 0);
        gather();
        write(true);
        write(true);
        assert_eq!(waiting(), 2);
        settle().await;
        assert_eq!(waiting(), 0);
        write(true);
        write(false);
        assert_eq!(waiting(), 0);
    }

    #[test]
    fn waiting_records_are_capped() {
        WAITING.set(Some(vec![0; MAX_WAITING - 1]));
        write(true);
        assert_eq!(waiting(), MAX_WAITING);
        write(true);
        assert_eq!(waiting(), 0);
    }
}
