//! One limit on the memory that all buffered bodies take together.
//!
//! The server runs each request in a [`scope`], and whatever the request buffers counts against the
//! limit. Anonymous requests share a third of it, so they cannot starve signed ones. Commands run
//! outside any scope, and have no limit.

use std::cell::{Cell, RefCell};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use tokio::task::futures::TaskLocalFuture;

use crate::error::Error;

/// Runs a request, as an anonymous one until it calls [`mark_signed`].
pub(crate) fn scope<F: Future>(limit: usize, request: F) -> TaskLocalFuture<Scope, F> {
    let scope = Scope {
        limit,
        is_signed: Cell::new(false),
        held: RefCell::default(),
    };
    SCOPE.scope(scope, request)
}

/// Lets the current request use all of the limit. Call it once its signature is verified.
pub(crate) fn mark_signed() {
    let _ = SCOPE.try_with(|scope| scope.is_signed.set(true));
}

/// Counts `size` bytes until the current request ends.
pub(super) fn reserve_for_request(size: usize) -> Result<(), Error> {
    let grow = |scope: &Scope| scope.held.borrow_mut().grow(size);
    SCOPE.try_with(grow).unwrap_or(Ok(()))
}

/// Counts a reply until its caller has read it. The work is done by now, so this never fails: it
/// is later requests that are refused.
pub(crate) fn count_reply(bytes: Bytes) -> Bytes {
    if bytes.len() <= UNCOUNTED {
        return bytes;
    }
    let mut reservation = Reservation::default();
    let _ = SCOPE.try_with(|scope| reservation.add(bytes.len(), scope));
    Bytes::from_owner(Counted(bytes, reservation))
}

/// How many bytes are counted now.
pub(crate) fn used() -> usize {
    ALL.load(Relaxed)
}

/// Collects a body. Its memory is counted as it arrives, and until the last use of it ends.
#[derive(Debug)]
pub(crate) struct Buffer {
    bytes: Vec<u8>,
    expected: usize,
    reservation: Reservation,
}

impl Buffer {
    /// `expected` is the most that it will be given, so that it takes no more room than that.
    pub(crate) fn up_to(expected: usize) -> Self {
        Self {
            bytes: Vec::new(),
            expected,
            reservation: Reservation::default(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Fails with `SlowDown` if there is no memory for it.
    pub(crate) fn extend(&mut self, data: &[u8]) -> Result<(), Error> {
        let (needed, capacity) = (self.len() + data.len(), self.bytes.capacity());
        if needed > capacity {
            let larger = needed.next_power_of_two().min(self.expected).max(needed);
            self.reservation.grow(larger - capacity)?;
            self.bytes.reserve_exact(larger - self.len());
        }
        self.bytes.extend_from_slice(data);
        Ok(())
    }

    pub(crate) fn freeze(self) -> Bytes {
        Bytes::from_owner(Counted(self.bytes, self.reservation))
    }
}

pub(crate) struct Scope {
    limit: usize,
    is_signed: Cell<bool>,
    held: RefCell<Reservation>,
}

/// A share of the limit, which is given back when this is dropped.
#[derive(Debug, Default)]
struct Reservation {
    size: usize,
    /// What it has added to [`ALL`] and to [`ANONYMOUS`].
    all: usize,
    anonymous: usize,
}

impl Reservation {
    fn grow(&mut self, more: usize) -> Result<(), Error> {
        self.size += more;
        if self.size <= UNCOUNTED {
            return Ok(());
        }
        let fits = SCOPE.try_with(|scope| {
            self.add(self.size - self.all, scope);
            ALL.load(Relaxed) <= scope.limit
                && (scope.is_signed.get() || ANONYMOUS.load(Relaxed) <= scope.limit / 3)
        });
        if fits.unwrap_or(true) {
            return Ok(());
        }
        Err(Error::overloaded(
            "the gateway has no memory free for this body (limits.buffer_memory)",
        ))
    }

    fn add(&mut self, size: usize, scope: &Scope) {
        self.all += size;
        ALL.fetch_add(size, Relaxed);
        if !scope.is_signed.get() {
            self.anonymous += size;
            ANONYMOUS.fetch_add(size, Relaxed);
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if self.all > 0 {
            ALL.fetch_sub(self.all, Relaxed);
            ANONYMOUS.fetch_sub(self.anonymous, Relaxed);
        }
    }
}

struct Counted<T>(
    T,
    #[expect(dead_code, reason = "it is only held")] Reservation,
);

impl<T: AsRef<[u8]>> AsRef<[u8]> for Counted<T> {
    fn as_ref(&self) -> &[u8] {
        self.0.as_ref()
    }
}

tokio::task_local!(static SCOPE: Scope);
static ALL: AtomicUsize = AtomicUsize::new(0);
static ANONYMOUS: AtomicUsize = AtomicUsize::new(0);

/// A body this small costs no more than its connection. ACLs, tags and policies fit, so a change of
/// several steps is not refused half way.
const UNCOUNTED: usize = 32 << 10;
