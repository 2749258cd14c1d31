//! Lets a busy thread make its writes one after another. A peer that is still awake from the last
//! write need not be woken for the next, and the kernel's code stays in the processor's cache.

use std::future::poll_fn;
use std::task::Poll;

/// Lets the thread's other ready tasks go first. Unlike tokio's `yield_now`, it does not ask the
/// kernel for more, so it costs an idle thread no system call.
pub(crate) async fn take_turn() {
    let mut has_waited = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
