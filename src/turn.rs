//! Lets the requests that are ready together take each step together.

use std::future::poll_fn;
use std::task::Poll;

/// Goes to the back of this thread's queue. It costs no delay if nothing else is ready, whereas
/// tokio's `yield_now` would poll for I/O, which is a system call.
pub(crate) async fn pass() {
    let mut has_passed = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut has_passed, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
