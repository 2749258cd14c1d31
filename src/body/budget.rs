//! One limit on the memory that all buffered bodies take together.
//!
//! The server runs each request in a [`scope`], and whatever the request buffers counts against the
//! limit. Commands run outside any scope, and have no limit.
//!
//! A request is counted before any store has authorised it. So each holder may take only some
//! multiple of what is still free, and however many stall, each leaves room for the next.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use tokio::task::futures::TaskLocalFuture;

use crate::error::Error;

/// Runs a request, as an anonymous one until it calls [`charge`].
pub(crate) fn scope<F: Future>(limit: usize, request: F) -> TaskLocalFuture<Scope, F> {
    let scope = Scope {
        limit,
        holder: Cell::new(Holder::Anonymous),
        held: RefCell::default(),
    };
    SCOPE.scope(scope, request)
}

/// Says whose the current request is. Call it once its signature is verified.
pub(crate) fn charge(holder: Holder) {
    let _ = SCOPE.try_with(|scope| scope.holder.set(holder));
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Holder {
    #[default]
    Anonymous,
    /// By its position in the config.
    Account(usize),
    /// A link or a form that an account has given to someone else, by a hash that tells it from others.
    Delegate(usize, u64),
    /// All of an account's delegates together.
    Delegates(usize),
}

impl Holder {
    /// The shares that it counts against, and how many times the free memory each may be.
    fn shares(self) -> impl Iterator<Item = (Self, f32)> {
        let (own, parent) = match self {
            Self::Anonymous => (0.5, None),
            Self::Delegate(account, _) => (1.0, Some((Self::Delegates(account), 2.0))),
            Self::Account(_) | Self::Delegates(_) => (3.0, None),
        };
        [(self, own)].into_iter().chain(parent)
    }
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
        if self.reservation.counted == 0 {
            return self.bytes.into();
        }
        Bytes::from_owner(Counted(self.bytes, self.reservation))
    }
}

pub(crate) struct Scope {
    limit: usize,
    holder: Cell<Holder>,
    held: RefCell<Reservation>,
}

/// A share of the limit, which is given back when this is dropped.
#[derive(Debug, Default)]
struct Reservation {
    size: usize,
    /// What it has added to [`ALL`], and to the shares of `holder`.
    counted: usize,
    holder: Holder,
}

impl Reservation {
    fn grow(&mut self, more: usize) -> Result<(), Error> {
        self.size += more;
        if self.size <= UNCOUNTED {
            return Ok(());
        }
        let fits = SCOPE.try_with(|scope| self.add(self.size - self.counted, scope));
        if fits.unwrap_or(true) {
            return Ok(());
        }
        Err(Error::overloaded(
            "the gateway has no memory free for this body (limits.buffer_memory)",
        ))
    }

    /// Returns whether the holder is still within its shares.
    fn add(&mut self, size: usize, scope: &Scope) -> bool {
        if self.counted == 0 {
            self.holder = scope.holder.get();
        }
        self.counted += size;
        let free = scope
            .limit
            .saturating_sub(ALL.fetch_add(size, Relaxed) + size);
        let (mut held, mut fits) = (held(), true);
        for (share, factor) in self.holder.shares() {
            let held = held.entry(share).or_default();
            *held += size;
            fits &= *held as f32 <= free as f32 * factor;
        }
        fits
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if self.counted == 0 {
            return;
        }
        ALL.fetch_sub(self.counted, Relaxed);
        let mut held = held();
        for (share, _) in self.holder.shares() {
            match held.get_mut(&share) {
                Some(held) if *held > self.counted => *held -= self.counted,
                _ => drop(held.remove(&share)),
            }
        }
    }
}

fn held() -> MutexGuard<'static, HashMap<Holder, usize>> {
    static HELD: LazyLock<Mutex<HashMap<Holder, usize>>> = LazyLock::new(Mutex::default);
    HELD.lock().unwrap_or_else(PoisonError::into_inner)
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

/// A body this small costs no more than its connection. ACLs, tags and policies fit, so a change of
/// several steps is not refused half way.
const UNCOUNTED: usize = 32 << 10;
