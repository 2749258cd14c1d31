//! The locks of this process. They are static, so that a reload of the config keeps them.

use std::future::poll_fn;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::task::{Poll, Waker};

use foldhash::HashMap;
use foldhash::fast::RandomState;
use smallvec::SmallVec;

use super::{Lock, Mode, Rank};

/// A place in the queue of each of some locks, which is given up on drop.
#[derive(Debug)]
pub(super) struct Ticket {
    place: Place,
    lane: Lane,
    locks: Vec<Lock>,
    is_granted: bool,
}

impl Ticket {
    /// Joins every queue at once, so that two sets of locks cannot wait for each other.
    pub(super) fn join(locks: Vec<Lock>, rank: Rank, lane: Lane) -> Self {
        static TICKETS: AtomicU64 = AtomicU64::new(0);
        let place = (rank, TICKETS.fetch_add(1, Ordering::Relaxed));
        let mut ticket = Self {
            place,
            lane,
            locks,
            is_granted: false,
        };
        ticket.is_granted = ticket.try_hold(None);
        ticket
    }

    pub(super) fn locks(&self) -> &[Lock] {
        &self.locks
    }

    pub(super) fn is_granted(&self) -> bool {
        self.is_granted
    }

    pub(super) async fn granted(&mut self) {
        poll_fn(|cx| {
            self.is_granted = self.is_granted || self.try_hold(Some(cx.waker()));
            if self.is_granted {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        })
        .await;
    }

    /// Joins the queues that it is not in yet, and takes the locks if nobody stands in the way.
    fn try_hold(&self, waker: Option<&Waker>) -> bool {
        let mut shards = [const { None }; SHARDS];
        let used = (self.locks.iter()).fold(0_u32, |used, lock| used | 1 << shard_of(lock.id));
        for index in (0..SHARDS).filter(|index| used & 1 << index != 0) {
            shards[index] = Some(shard(index));
        }
        let mut each_queue = |visit: &mut dyn FnMut(&mut Queue, Mode)| {
            for lock in &self.locks {
                let id = lock.id;
                if let Some(queues) = &mut shards[shard_of(id)] {
                    visit(queues.entry(id).or_default(), lock.mode);
                }
            }
        };
        let mut is_granted = true;
        each_queue(&mut |queue, mode| is_granted &= is_free(queue, self.place, self.lane, mode));
        each_queue(&mut |queue, mode| {
            if waker.is_some() {
                queue.retain(|entry| entry.place != self.place);
            }
            let waker = waker.filter(|_| !is_granted).cloned();
            queue.push(Entry {
                place: self.place,
                lane: self.lane,
                mode,
                is_granted,
                waker,
            });
        });
        is_granted
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        for id in self.locks.iter().map(|lock| lock.id) {
            let mut queues = shard(shard_of(id));
            let Some(queue) = queues.get_mut(&id) else {
                continue;
            };
            queue.retain(|entry| entry.place != self.place);
            for entry in &*queue {
                if let Some(waker) = &entry.waker
                    && is_free(queue, entry.place, entry.lane, entry.mode)
                {
                    waker.wake_by_ref();
                }
            }
            if queue.is_empty() {
                queues.remove(&id);
            }
        }
    }
}

#[cfg(test)]
pub(super) fn has_queue(lock: Lock) -> bool {
    let ticket = Ticket::join(
        vec![Lock {
            mode: Mode::Exclusive,
            ..lock
        }],
        Rank::Other,
        None,
    );
    !ticket.is_granted
}

/// Whether no other ticket holds the lock, or waits for it from an earlier place.
fn is_free(queue: &[Entry], place: Place, lane: Lane, mode: Mode) -> bool {
    queue.iter().all(|entry| {
        entry.mode.shares_with(mode)
            || entry.place == place
            || entry
                .lane
                .zip(lane)
                .is_some_and(|(one, other)| one != other)
            || (!entry.is_granted && entry.place > place)
    })
}

/// Tickets of different lanes do not wait for each other here, since Redis orders them. A ticket that
/// does not go on to Redis has no lane. A reload of the config can bring both kinds together.
type Lane = Option<Rank>;

/// Owners come first, and then whoever has waited longest.
type Place = (Rank, u64);

struct Entry {
    place: Place,
    lane: Lane,
    mode: Mode,
    is_granted: bool,
    waker: Option<Waker>,
}

/// Most locks have one holder, and nobody who waits.
type Queue = SmallVec<[Entry; 1]>;
type Queues = HashMap<u64, Queue>;

/// Two names with one hash would only share a queue.
pub(super) fn id_of(name: &str) -> u64 {
    static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
    HASHER.hash_one(name)
}

fn shard_of(id: u64) -> usize {
    id as usize % SHARDS
}

fn shard(index: usize) -> MutexGuard<'static, Queues> {
    static ALL: LazyLock<[Mutex<Queues>; SHARDS]> = LazyLock::new(Default::default);
    ALL[index].lock().unwrap_or_else(PoisonError::into_inner)
}

/// Workers that write different keys seldom meet on one mutex.
const SHARDS: usize = 16;
