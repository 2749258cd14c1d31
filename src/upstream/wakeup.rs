//! A connection's own waker. It tells whether hyper has anything to do, so that hyper is polled only
//! then. It outlasts each request, so the socket and the timer need not be told of the next one.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Wake, Waker};

use futures_util::task::AtomicWaker;

pub(super) struct Wakeup {
    state: Arc<State>,
    waker: Waker,
}

impl Wakeup {
    /// It starts out woken.
    pub(super) fn new() -> Self {
        let state = Arc::new(State {
            is_woken: AtomicBool::new(true),
            task: AtomicWaker::new(),
        });
        let waker = state.clone().into();
        Self { state, waker }
    }

    pub(super) fn context(&self) -> Context<'_> {
        Context::from_waker(&self.waker)
    }

    /// Whether it was woken since the last call.
    pub(super) fn take(&self) -> bool {
        self.state.is_woken.load(SeqCst) && self.state.is_woken.swap(false, SeqCst)
    }

    /// Wakes `task` once there is something to [`Self::take`].
    pub(super) fn pass_to(&self, task: &Waker) {
        self.state.task.register(task);
        if self.state.is_woken.load(SeqCst) {
            self.state.task.wake();
        }
    }
}

struct State {
    is_woken: AtomicBool,
    task: AtomicWaker,
}

impl Wake for State {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.is_woken.swap(true, SeqCst) {
            self.task.wake();
        }
    }
}
