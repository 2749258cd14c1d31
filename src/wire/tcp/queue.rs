//! A thread's small writes, and the task that sends them back to back.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io::IoSlice;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::time::Instant;

use super::Writer;

/// Sends the writes that this thread's tasks queue. A thread that does not run it queues none.
pub(crate) async fn send_queued_writes() {
    let _sender = Sender;
    poll_fn(|cx| {
        QUEUE.with_borrow_mut(|queue| {
            queue.sender.get_or_insert_with(|| cx.waker().clone());
            queue.send();
        });
        Poll::Pending
    })
    .await
}

/// Runs `step` when the thread's other ready tasks have run, and before any later write is sent.
/// Calls that come together must give the same step, which runs once.
pub(crate) fn before_later_writes(step: fn()) {
    QUEUE.with_borrow_mut(|queue| match &queue.sender {
        Some(sender) if queue.step.replace(step).is_none() => sender.wake_by_ref(),
        Some(_) => {}
        None => step(),
    });
}

/// Queues a write of `length` bytes, unless it is large or this thread queues none.
pub(super) fn push(
    writer: &Arc<Writer>,
    slices: &[IoSlice<'_>],
    length: usize,
    task: &Waker,
) -> bool {
    length <= MAX_WRITE
        && QUEUE.with_borrow_mut(|queue| {
            let has_room = queue.make_room();
            if has_room {
                writer.is_queued.store(true, Relaxed);
                queue.writes.push((writer.clone(), length, task.clone()));
                slices
                    .iter()
                    .for_each(|it| queue.bytes.extend_from_slice(it));
            }
            has_room
        })
}

/// Gives way to the sender. If a task sent the queue itself and then wrote to its socket, it might
/// lose its lock in between: it checks that only when it is polled.
pub(super) fn wait<T>(cx: &Context<'_>) -> Poll<T> {
    cx.waker().wake_by_ref();
    Poll::Pending
}

/// The number of the step that a write which is not queued is waiting for.
#[derive(Default)]
pub(super) struct EarlierStep(Option<u64>);

impl EarlierStep {
    /// Waits for a step of [`before_later_writes`], but not for the next, or it might wait for ever.
    pub(super) fn poll(&mut self, cx: &Context<'_>) -> Poll<()> {
        let due = QUEUE.with_borrow(|queue| queue.step.map(|_| queue.steps_run));
        if due.is_some_and(|due| *self.0.get_or_insert(due) == due) {
            return wait(cx);
        }
        self.0 = None;
        Poll::Ready(())
    }
}

/// Leaves nothing in the queue when its runtime stops.
struct Sender;

impl Drop for Sender {
    fn drop(&mut self) {
        let _ = QUEUE.try_with(|queue| queue.take().send());
    }
}

#[derive(Default)]
struct Queue {
    /// What goes before the writes.
    step: Option<fn()>,
    steps_run: u64,
    /// Each with its length, and the task that made it.
    writes: Vec<(Arc<Writer>, usize, Waker)>,
    /// Those of all the writes, in order.
    bytes: Vec<u8>,
    /// When the first write was made.
    since: Option<Instant>,
    sender: Option<Waker>,
}

impl Queue {
    /// Prepares for one more write. It fails if nobody would send it.
    fn make_room(&mut self) -> bool {
        let Some(sender) = &self.sender else {
            return false;
        };
        if self.since.is_none() {
            self.since = Some(Instant::now());
            sender.wake_by_ref();
        } else if self.bytes.len() > MAX_QUEUE {
            // The time that this takes is part of the new write's delay.
            let made = Instant::now();
            self.send();
            self.since = Some(made);
        }
        true
    }

    fn send(&mut self) {
        if let Some(step) = self.step.take() {
            step();
            self.steps_run += 1;
        }
        let Some(since) = self.since.take() else {
            return;
        };
        let mut later = &self.bytes[..];
        for (writer, length, task) in self.writes.drain(..) {
            let mut bytes;
            (bytes, later) = later.split_at(length);
            // After a pause, the task may have lost its lock. It checks that before it goes on.
            if since.elapsed() < MAX_DELAY {
                bytes = &bytes[writer.socket().send(bytes).unwrap_or(0)..];
            }
            writer.is_queued.store(false, Relaxed);
            if !bytes.is_empty() {
                *writer.rest() = bytes.to_vec();
                writer.has_rest.store(true, Relaxed);
                task.wake();
            }
        }
        self.bytes.clear();
    }
}

thread_local!(static QUEUE: RefCell<Queue> = RefCell::default());

/// A larger write costs more to copy than it gains.
pub(super) const MAX_WRITE: usize = 6 << 10;
/// Small enough to stay in the processor's cache.
pub(super) const MAX_QUEUE: usize = 192 << 10;
/// Far less than the time from the end of a lease to the end of its lock.
pub(super) const MAX_DELAY: Duration = Duration::from_millis(100);
