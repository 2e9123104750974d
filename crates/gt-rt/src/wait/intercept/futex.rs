//! Threads that are parked on private futexes.
//!
//! An address hashes to a bucket, which has a queue for each address that has waiters. A futex may
//! have waiters in the kernel too. They are woken first: one may be a carrier, which the parked
//! ones need in order to run.

use std::cell::Cell;
use std::iter::successors;
use std::pin::pin;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, fence};
use std::time::Instant;

use super::caller::{Awaited, Caller, with_locks};
use super::late_wakes;
use super::pages::{Lazy, Pages};
use crate::base::spin::SpinLock;
use crate::wait::waitable::{Line, Ticket, Waitable};

/// A million addresses make chains of sixteen. Only the pages that are used take memory.
const BUCKET_BITS: u32 = 16;
const QUEUES_AT_ONCE: usize = 512;
const WAITERS: Line = Line(0);
/// What a waiter expects of a lock with the usual three states, such as std's `Mutex`.
const CONTENDED: u32 = 2;

static TABLE: Lazy<Table> = Lazy::new();

/// All zeroes is an empty one.
struct Table {
    buckets: [Bucket; 1 << BUCKET_BITS],
    unused: SpinLock<Chain>,
}

struct Bucket {
    /// Written under the lock. A waker that finds none takes no lock.
    parked: AtomicU32,
    in_kernel: AtomicU32,
    /// Those that have waiters, and those that had.
    queues: SpinLock<[Chain; 2]>,
}

struct Chain(Cell<Option<&'static Queue>>);

/// Never freed. The cells belong to the lock of the bucket that has it.
struct Queue {
    address: Cell<usize>,
    len: Cell<u32>,
    next: Chain,
    waiters: Waitable<()>,
}

// SAFETY: as stated above.
unsafe impl Sync for Queue {}

impl Chain {
    fn iter(&self) -> impl Iterator<Item = &'static Queue> + use<> {
        successors(self.0.get(), |queue| queue.next.0.get())
    }

    fn push(&self, queue: &'static Queue) {
        queue.next.0.set(self.0.replace(Some(queue)));
    }

    fn pop(&self) -> Option<&'static Queue> {
        self.0.get().inspect(|queue| self.0.set(queue.next.0.get()))
    }

    fn find(&self, address: usize) -> Option<&'static Queue> {
        self.iter().find(|queue| queue.address.get() == address)
    }

    fn remove(&self, queue: &Queue) {
        let is_next = |link: &&Chain| link.0.get().is_some_and(|next| std::ptr::eq(next, queue));
        let mut links = [self].into_iter().chain(self.iter().map(|queue| &queue.next));
        links.find(is_next).inspect(|link| _ = link.pop());
    }
}

impl Table {
    #[inline]
    fn bucket(&self, address: usize) -> &Bucket {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        &self.buckets[((address as u64).wrapping_mul(GOLDEN_RATIO) >> (64 - BUCKET_BITS)) as usize]
    }

    #[cold]
    fn new_queue(&self) -> Option<&'static Queue> {
        let unused = self.unused.lock();
        if unused.0.get().is_none() {
            let first = Pages::<Queue>::new(QUEUES_AT_ONCE)?.leak();
            for index in 0..QUEUES_AT_ONCE {
                // SAFETY: the pages have room and stay, and zero suits the other fields.
                unused.push(unsafe {
                    (&raw mut (*first.add(index)).waiters).write(Waitable::new(()));
                    &*first.add(index)
                });
            }
        }
        unused.pop()
    }
}

impl Bucket {
    /// Counts waiters out. The caller holds the lock, which gives it `chains`.
    fn release(&self, [busy, idle]: &[Chain; 2], queue: &'static Queue, count: u32) {
        self.parked.store(self.parked.load(Relaxed) - count, Relaxed);
        queue.len.set(queue.len.get() - count);
        if queue.len.get() == 0 {
            busy.remove(queue);
            idle.push(queue);
        }
    }

    fn wake(&self, chains: &[Chain; 2], queue: &'static Queue, most: u32) -> u32 {
        let mut waiters = queue.waiters.lock();
        let woken = (0..most).take_while(|_| waiters.wake_one(WAITERS)).count() as u32;
        self.release(chains, queue, woken);
        woken
    }
}

/// How a wait on a futex ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FutexWait {
    /// A wake chose it.
    Woken,
    /// The word was not as expected.
    Changed,
    /// The deadline came.
    TimedOut,
    /// There is no memory for a queue, so the kernel must do it.
    Refused,
}

impl Caller {
    /// Parks on `word` if it holds `expected`.
    pub fn futex_wait(
        &mut self,
        word: &AtomicU32,
        expected: u32,
        deadline: Option<Instant>,
    ) -> FutexWait {
        // SAFETY: zeroes are an empty table.
        let Some(table) = TABLE.get().or_else(|| unsafe { TABLE.make(|_| ()) }) else {
            return FutexWait::Refused;
        };
        let address = word.as_ptr().addr();
        let (bucket, ticket) = (table.bucket(address), pin!(Ticket::default()));
        let chains = bucket.queues.lock();
        let [busy, idle] = &*chains;
        let Some(queue) = busy.find(address).or_else(|| {
            let queue = idle.pop().or_else(|| table.new_queue())?;
            queue.address.set(address);
            busy.push(queue);
            Some(queue)
        }) else {
            return FutexWait::Refused;
        };
        queue.len.set(queue.len.get() + 1);
        // A waker either sees the count, or has changed the word before this reads it.
        bucket.parked.fetch_add(1, SeqCst);
        if word.load(SeqCst) != expected {
            bucket.release(&chains, queue, 1);
            return FutexWait::Changed;
        }
        queue.waiters.lock().enlist(WAITERS, ticket.as_ref());
        drop(chains);
        if expected == CONTENDED
            && let Some(mut run_queue) = self.critical.own_queue(self.shared())
        {
            run_queue.lock_waiter = Some(self.critical.me());
        }
        self.wait(Awaited::Futex(address), deadline, || ticket.is_woken());
        if ticket.withdraw() {
            return FutexWait::Woken;
        }
        bucket.release(&bucket.queues.lock(), queue, 1);
        FutexWait::TimedOut
    }
}

/// Calls `wait`, which waits in the kernel on the futex at `address`.
#[inline]
pub fn futex_wait_in_kernel<R>(address: usize, wait: impl FnOnce() -> R) -> R {
    let Some(table) = TABLE.get() else { return wait() };
    let in_kernel = &table.bucket(address).in_kernel;
    in_kernel.fetch_add(1, Relaxed);
    let result = wait();
    in_kernel.fetch_sub(1, Relaxed);
    result
}

/// Wakes up to `most` waiters of both kinds, from any thread or signal handler. `in_kernel` wakes
/// up to so many there and says how many it did. Those left to the monitor are not counted.
#[inline]
pub fn futex_wake(address: usize, most: u32, in_kernel: impl FnOnce(u32) -> u32) -> u32 {
    fence(SeqCst);
    let bucket = TABLE.get().map(|table| table.bucket(address));
    let Some(bucket) = bucket.filter(|bucket| bucket.parked.load(Relaxed) != 0) else {
        return in_kernel(most);
    };
    let parked = |most| {
        with_locks(|| wake_parked(address, most)).unwrap_or_else(|| {
            late_wakes::add(address, most);
            0
        })
    };
    if bucket.in_kernel.load(Relaxed) != 0 {
        let woken = in_kernel(most);
        return woken + if woken < most { parked(most - woken) } else { 0 };
    }
    // A waiter that made its system call by hand has not been counted.
    let woken = parked(most);
    woken + if woken < most { in_kernel(most - woken) } else { 0 }
}

/// Call it in a critical section.
pub(super) fn wake_parked(address: usize, most: u32) -> u32 {
    let Some(bucket) = TABLE.get().map(|table| table.bucket(address)) else { return 0 };
    let chains = bucket.queues.lock();
    chains[0].find(address).map_or(0, |queue| bucket.wake(&chains, queue, most))
}

/// Every user of a futex allows for a wake-up that has no cause. Call it in a critical section.
pub(super) fn wake_everybody() {
    let buckets = TABLE.get().into_iter().flat_map(|table| &table.buckets);
    for bucket in buckets.filter(|bucket| bucket.parked.load(Relaxed) != 0) {
        let chains = bucket.queues.lock();
        let mut next = chains[0].0.get();
        while let Some(queue) = next {
            next = queue.next.0.get();
            bucket.wake(&chains, queue, u32::MAX);
        }
    }
}

pub(super) fn start_over() {
    TABLE.abandon();
}
