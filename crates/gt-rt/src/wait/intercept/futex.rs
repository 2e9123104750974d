//! Threads that are parked on private futexes.
//!
//! An address hashes to a bucket, which has a queue for each address that has waiters. A futex may
//! have waiters in the kernel too. They are woken first: one may be a carrier, which the parked
//! ones need in order to run.

use std::cell::{Cell, UnsafeCell};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, fence};
use std::time::Instant;

use super::caller::{Awaited, Caller, with_locks};
use super::late_wakes;
use super::pages::{Lazy, Pages};
use crate::base::spin::{RawSpin, SpinLock};
use crate::base::sync::fence_after_exchange;
use crate::sched::critical::Critical;
use crate::wait::list::{Node, Place, WaitList};

/// A million addresses make chains of sixteen. Only the pages that are used take memory.
const BUCKET_BITS: u32 = 16;
const QUEUES_AT_ONCE: usize = 512;
/// What a waiter expects of a lock with the usual three states, such as std's `Mutex`.
const CONTENDED: u32 = 2;

static TABLE: Lazy<Table> = Lazy::new();

/// All zeroes is an empty one.
struct Table {
    buckets: [Bucket; 1 << BUCKET_BITS],
    unused: SpinLock<Chain>,
}

struct Bucket {
    /// Protects the chains and their queues.
    lock: RawSpin,
    /// Whether `busy` has a queue. Written under the lock.
    has_parked: AtomicBool,
    in_kernel: AtomicU32,
    /// The queues that have waiters, and those that had.
    busy: Chain,
    idle: Chain,
}

// SAFETY: the cells belong to the lock.
unsafe impl Sync for Bucket {}

struct Chain(Cell<Option<&'static Queue>>);

/// Never freed, and never leaves the bucket that takes it, to whose lock its cells belong.
struct Queue {
    address: Cell<usize>,
    next: Chain,
    waiters: UnsafeCell<WaitList>,
}

// SAFETY: as stated above.
unsafe impl Sync for Queue {}

impl Chain {
    #[inline]
    fn push(&self, queue: &'static Queue) {
        queue.next.0.set(self.0.replace(Some(queue)));
    }

    #[inline]
    fn pop(&self) -> Option<&'static Queue> {
        self.0.get().inspect(|queue| self.0.set(queue.next.0.get()))
    }

    /// The link that leads to the queue for `address`, or else the last one, which is empty.
    #[inline]
    fn link_to(&self, address: usize) -> &Chain {
        let mut link = self;
        while let Some(other) = link.0.get().filter(|queue| queue.address.get() != address) {
            link = &other.next;
        }
        link
    }
}

impl Table {
    #[inline]
    fn bucket(&self, address: usize) -> &Bucket {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        &self.buckets[((address as u64).wrapping_mul(GOLDEN_RATIO) >> (64 - BUCKET_BITS)) as usize]
    }

    /// The caller holds the bucket's lock.
    #[inline(always)]
    fn add_queue(&self, bucket: &Bucket, address: usize) -> Option<&'static Queue> {
        let queue = bucket.idle.pop().or_else(|| self.new_queue())?;
        queue.address.set(address);
        bucket.busy.push(queue);
        bucket.has_parked.store(true, Relaxed);
        Some(queue)
    }

    #[cold]
    fn new_queue(&self) -> Option<&'static Queue> {
        let unused = self.unused.lock();
        if unused.0.get().is_none() {
            let first = Pages::<Queue>::new(QUEUES_AT_ONCE)?.leak();
            for index in 0..QUEUES_AT_ONCE {
                // SAFETY: the pages have room and stay, and zero suits the other fields.
                unused.push(unsafe {
                    (&raw mut (*first.add(index)).waiters).write(WaitList::new().into());
                    &*first.add(index)
                });
            }
        }
        unused.pop()
    }
}

impl Bucket {
    /// Whether a thread is parked here, or may be about to be. The caller has changed its word: so
    /// either it sees a waiter's hold on the lock, or that waiter sees the change.
    #[inline(always)]
    fn may_have_parked(&self) -> bool {
        fence(SeqCst);
        self.lock.is_locked() || self.has_parked.load(Relaxed)
    }

    /// Puts aside the queue that `link` leads to, if it has no waiters.
    ///
    /// # Safety
    /// The caller holds the lock, and `link` is in `busy`.
    #[inline(always)]
    unsafe fn tidy(&self, link: &Chain) {
        // SAFETY: the caller's promise.
        if link.0.get().is_some_and(|queue| unsafe { &*queue.waiters.get() }.is_empty()) {
            link.pop().inspect(|queue| self.idle.push(queue));
            self.has_parked.store(self.busy.0.get().is_some(), Relaxed);
        }
    }

    #[inline(always)]
    fn wake(&self, critical: &Critical, address: usize, most: u32) -> u32 {
        let (mut woken, mut last) = (0, None);
        self.lock.lock();
        let link = self.busy.link_to(address);
        // SAFETY: the lock is held.
        unsafe {
            while woken < most
                && let Some(chosen) = link.0.get().and_then(|queue| (*queue.waiters.get()).pop())
            {
                last.replace(chosen.wake()).inspect(|earlier| critical.unpark(earlier));
                woken += 1;
            }
            self.tidy(link);
            self.lock.unlock();
        }
        // After the unlock, since it may take a system call.
        if let Some(last) = last {
            critical.unpark(last);
        }
        woken
    }

    /// Ends a wait whose time is up, unless it has been woken meanwhile.
    ///
    /// # Safety
    /// The node was pushed to `queue`, which was this bucket's for `address`.
    #[cold]
    unsafe fn give_up(&self, node: &Node, queue: &Queue, address: usize) -> FutexWait {
        // SAFETY: the caller's promise, and the lock is held where it is needed.
        unsafe {
            if node.withdraw(Place(&self.lock, &queue.waiters)) {
                return FutexWait::Woken;
            }
            self.lock.lock();
            self.tidy(self.busy.link_to(address));
            self.lock.unlock();
        }
        FutexWait::TimedOut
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
    #[inline(always)]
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
        let (bucket, node) = (table.bucket(address), Node::new(self.critical.me()));
        bucket.lock.lock();
        fence_after_exchange();
        let queue = if word.load(Relaxed) == expected {
            bucket.busy.link_to(address).0.get().or_else(|| table.add_queue(bucket, address))
        } else {
            // SAFETY: the lock is held.
            unsafe { bucket.lock.unlock() };
            return FutexWait::Changed;
        };
        // SAFETY: the lock is held, and this function returns only once the node has left.
        unsafe {
            if let Some(Queue { waiters, .. }) = queue {
                (*waiters.get()).push(&node, Place(&bucket.lock, waiters));
            }
            bucket.lock.unlock();
        }
        let Some(queue) = queue else { return FutexWait::Refused };
        if expected == CONTENDED
            && let Some(mut run_queue) = self.critical.own_queue(self.shared())
        {
            run_queue.lock_waiter = Some(self.critical.me());
        }
        if self.wait(Awaited::Futex(address), deadline, || node.is_woken()) {
            node.leave();
            return FutexWait::Woken;
        }
        // SAFETY: the node was pushed above.
        unsafe { bucket.give_up(&node, queue, address) }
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

/// A futex on which threads may be parked.
#[derive(Clone, Copy)]
pub struct ParkedOn {
    bucket: &'static Bucket,
    address: usize,
}

impl ParkedOn {
    /// Gives `None` if a wake at `address` is the kernel's business alone.
    #[inline(always)]
    pub fn find(address: usize) -> Option<ParkedOn> {
        // Without a table, the fence stands before the look for one.
        let table = TABLE.get().or_else(|| (fence(SeqCst), TABLE.get()).1)?;
        let bucket = table.bucket(address);
        bucket.may_have_parked().then_some(ParkedOn { bucket, address })
    }

    /// Wakes up to `most` waiters of both kinds, from any thread or signal handler. `in_kernel` wakes
    /// up to so many there and says how many it did. Those left to the monitor are not counted.
    #[inline(always)]
    pub fn wake(self, most: u32, in_kernel: impl Fn(u32) -> u32) -> u32 {
        let is_kernel_first = self.bucket.in_kernel.load(Relaxed) != 0;
        let mut woken = if is_kernel_first { in_kernel(most) } else { 0 };
        if woken < most {
            let left = most - woken;
            woken += with_locks(|critical| self.bucket.wake(critical, self.address, left))
                .unwrap_or_else(|| (late_wakes::add(self.address, left), 0).1);
        }
        // A waiter that made its system call by hand has not been counted.
        if woken < most && !is_kernel_first {
            woken += in_kernel(most - woken);
        }
        woken
    }
}

pub(super) fn wake_parked(critical: &Critical, address: usize, most: u32) {
    TABLE.get().map(|table| table.bucket(address).wake(critical, address, most));
}

/// Every user of a futex allows for a wake-up that has no cause.
pub(super) fn wake_everybody(critical: &Critical) {
    let buckets = TABLE.get().into_iter().flat_map(|table| &table.buckets);
    for bucket in
        buckets.filter(|bucket| bucket.lock.is_locked() || bucket.has_parked.load(Relaxed))
    {
        bucket.lock.lock();
        // SAFETY: the lock is held.
        unsafe {
            while let Some(queue) = bucket.busy.0.get() {
                while let Some(chosen) = (*queue.waiters.get()).pop() {
                    critical.unpark(chosen.wake());
                }
                bucket.tidy(&bucket.busy);
            }
            bucket.lock.unlock();
        }
    }
}

pub(super) fn start_over() {
    TABLE.abandon();
}
