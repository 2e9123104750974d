//! State that threads can wait on: the safe base of every primitive but the mutex.

use std::cell::{Cell, UnsafeCell};
use std::hint::cold_path;
use std::marker::{PhantomData, PhantomPinned};
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::ptr;
use std::time::Instant;

use gt_arch::fork::Tenure;

use super::block::{Interrupt, Wait};
use super::list::{Chosen, Node, Place, WaitList};
use crate::base::report;
use crate::base::spin::RawSpin;
use crate::sched::critical::Critical;
use crate::thread::current::current;
use crate::thread::record::Record;
use crate::thread::waiting::WaitKind;

/// One of a [`Waitable`]'s lines of waiters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line(pub usize);

/// What the child of a `fork` makes of a state that another thread had locked.
#[derive(Clone, Copy, PartialEq, Eq)]
enum IfAbandoned {
    Keep,
    Lose,
}

/// A value and `LINES` lines of waiting threads, under one short lock.
///
/// Whoever holds the lock cannot be preempted, and others spin. So the holder must not block, call
/// gt, run a user's code or drop a user's value, and should not allocate (rule 2).
pub struct Waitable<T, const LINES: usize = 1> {
    lock: RawSpin,
    if_abandoned: IfAbandoned,
    tenure: Tenure,
    /// The last thread woken is unparked after the unlock, since that may take a system call.
    to_unpark: Cell<Option<&'static Record>>,
    lines: [UnsafeCell<WaitList>; LINES],
    state: UnsafeCell<T>,
}

// SAFETY: the lock gives one thread at a time access to the cells.
unsafe impl<T: Send, const LINES: usize> Sync for Waitable<T, LINES> {}
impl<T, const LINES: usize> UnwindSafe for Waitable<T, LINES> {}
impl<T, const LINES: usize> RefUnwindSafe for Waitable<T, LINES> {}

impl<T, const LINES: usize> Waitable<T, LINES> {
    /// `state`, with nobody waiting. The child of a `fork` gets it as it was, even half changed.
    pub const fn new(state: T) -> Self
    where
        T: Copy,
    {
        Waitable::with(state, IfAbandoned::Keep)
    }

    /// A state that is unsound if half changed. It is lost to the child of a `fork` during which it
    /// was locked.
    pub const fn fragile(state: T) -> Self {
        Waitable::with(state, IfAbandoned::Lose)
    }

    const fn with(state: T, if_abandoned: IfAbandoned) -> Self {
        Waitable {
            lock: RawSpin::new(),
            if_abandoned,
            tenure: Tenure::new(),
            to_unpark: Cell::new(None),
            lines: [const { UnsafeCell::new(WaitList::new()) }; LINES],
            state: UnsafeCell::new(state),
        }
    }

    /// Takes the lock. If the state [is lost](Self::lock_unless_lost), it aborts.
    #[inline(always)]
    pub fn lock(&self) -> WaitGuard<'_, T, LINES> {
        let Some(guard) = self.lock_unless_lost() else { abort_for_lost_state() };
        guard
    }

    /// Takes the lock, unless the state is [fragile](Self::fragile) and a `fork` has left the lock's
    /// holder behind.
    #[inline(always)]
    pub fn lock_unless_lost(&self) -> Option<WaitGuard<'_, T, LINES>> {
        if self.tenure.is_past() && !self.forget_parents_threads() {
            return None;
        }
        let critical = Critical::enter();
        self.lock.lock();
        Some(WaitGuard { owner: self, critical, state: PhantomData })
    }

    /// In the child of a `fork`, neither the waiters nor the lock's holder exist.
    #[cold]
    fn forget_parents_threads(&self) -> bool {
        let _critical = Critical::enter();
        self.tenure.take_over(|| {
            if self.if_abandoned == IfAbandoned::Lose && self.lock.is_locked() {
                return false;
            }
            self.to_unpark.set(None);
            // SAFETY: no thread of this process has taken the lock, or can yet.
            unsafe {
                self.lines.iter().for_each(|line| line.get().write(WaitList::new()));
                self.lock.unlock();
            }
            true
        })
    }

    /// The state, which nobody else can reach.
    pub fn get_mut(&mut self) -> &mut T {
        self.state.get_mut()
    }
}

#[cold]
fn abort_for_lost_state() -> ! {
    report::abort(format_args!(
        "the child of a fork cannot use a channel or a scope that another thread was using at the time"
    ))
}

/// A locked [`Waitable`]. It is two words, so that it stays in registers.
pub struct WaitGuard<'a, T, const LINES: usize = 1> {
    owner: &'a Waitable<T, LINES>,
    critical: Critical,
    state: PhantomData<&'a mut T>,
}

impl<'a, T, const LINES: usize> WaitGuard<'a, T, LINES> {
    #[inline(always)]
    fn line(&mut self, line: Line) -> &mut WaitList {
        // SAFETY: the guard holds the lock.
        unsafe { &mut *self.owner.lines[line.0].get() }
    }

    #[inline(always)]
    fn place(&self, line: Line) -> Place<'a> {
        Place(&self.owner.lock, &self.owner.lines[line.0])
    }

    /// Whether a thread waits in `line`.
    #[inline(always)]
    pub fn has_waiters(&mut self, line: Line) -> bool {
        !self.line(line).is_empty()
    }

    /// Whether a thread other than the caller waits in `line`.
    pub fn has_other_waiters(&mut self, line: Line) -> bool {
        let me = self.critical.me();
        self.line(line).has_other_than(me)
    }

    /// Wakes the waiter with the highest effective priority, the earliest among equals. Returns
    /// whether there was one. That waiter learns that it was woken, even if its time is up or it
    /// is cancelled, so a wake-up can stand for a permit.
    #[inline(always)]
    pub fn wake_one(&mut self, line: Line) -> bool {
        self.wake_one_with(line, |_| ()).is_some()
    }

    /// [`wake_one`](Self::wake_one), which first calls `serve` with the waiter's parcel, or null if
    /// it has none. The waiter cannot leave meanwhile. `serve` runs under the lock, and must not
    /// panic.
    #[inline(always)]
    pub fn wake_one_with<R>(
        &mut self,
        line: Line,
        serve: impl FnOnce(*const ()) -> R,
    ) -> Option<R> {
        self.serve_one(line, Some, serve)
    }

    /// [`wake_one_with`](Self::wake_one_with) for the first waiter of whose parcel `claim` makes
    /// something. Those before it are woken, and not served.
    #[inline(always)]
    pub fn serve_one<C, R>(
        &mut self,
        line: Line,
        claim: impl Fn(*const ()) -> Option<C>,
        serve: impl FnOnce(C) -> R,
    ) -> Option<R> {
        loop {
            let chosen = self.line(line).pop()?;
            if let Some(claimed) = claim(chosen.node().parcel.get()) {
                let served = serve(claimed);
                self.wake(chosen);
                return Some(served);
            }
            cold_path();
            self.wake(chosen);
        }
    }

    #[inline(always)]
    fn wake(&mut self, chosen: Chosen) {
        if let Some(earlier) = self.owner.to_unpark.replace(Some(chosen.wake())) {
            cold_path();
            self.critical.unpark(earlier);
        }
    }

    /// Wakes every waiter in `line`, and returns how many there were.
    pub fn wake_all(&mut self, line: Line) -> usize {
        std::iter::from_fn(|| self.wake_one(line).then_some(())).count()
    }

    /// Joins `line`, unlocks, and waits. `Ok` means that a `wake_one` or `wake_all` chose the
    /// caller; after an `Err` none did or will.
    #[inline(always)]
    #[track_caller]
    pub fn wait(
        self,
        line: Line,
        kind: WaitKind,
        deadline: Option<Instant>,
    ) -> Result<(), Interrupt> {
        self.wait_with(line, kind, deadline, ptr::null())
    }

    /// [`wait`](Self::wait), with a parcel for [`wake_one_with`](Self::wake_one_with).
    #[inline(always)]
    #[track_caller]
    pub fn wait_with(
        mut self,
        line: Line,
        kind: WaitKind,
        deadline: Option<Instant>,
        parcel: *const (),
    ) -> Result<(), Interrupt> {
        let node = Node::new(self.critical.me());
        node.parcel.set(parcel);
        let place = self.place(line);
        // SAFETY: this function returns only once the node has left.
        unsafe { self.line(line).push(&node, place) };
        let mut guard = ManuallyDrop::new(self);
        guard.unlock().inspect(|woken| guard.critical.unpark(woken));
        // SAFETY: the guard is not dropped, so the critical section has this one owner.
        let mut critical = unsafe { ptr::read(&guard.critical) };
        match Wait::new(kind, deadline).until(&mut critical, || node.is_woken()) {
            Ok(()) => node.leave(),
            // SAFETY: the node joined that line.
            Err(_) if unsafe { node.withdraw(place) } => {}
            interrupted => return interrupted,
        }
        Ok(())
    }

    /// Joins `line` without waiting yet, for a caller that waits in several lines or must do
    /// something first. It waits with [`block_until`](crate::block_until).
    ///
    /// # Panics
    /// If the ticket has not been withdrawn from its last line.
    ///
    /// # Safety
    /// The ticket is not leaked: a donation to its thread would go to this line after `'a`.
    pub unsafe fn enlist(&mut self, line: Line, ticket: Pin<&Ticket<'a>>) {
        // SAFETY: the caller's promise.
        unsafe { self.enlist_with(line, ticket, ptr::null()) };
    }

    /// [`enlist`](Self::enlist), with a parcel for [`wake_one_with`](Self::wake_one_with).
    ///
    /// # Safety
    /// As for `enlist`.
    pub unsafe fn enlist_with(&mut self, line: Line, ticket: Pin<&Ticket<'a>>, parcel: *const ()) {
        assert!(ticket.place.get().is_none(), "a ticket is in one line at a time");
        ticket.node.parcel.set(parcel);
        let place = self.place(line);
        ticket.place.set(Some(place));
        // SAFETY: the ticket is pinned, and withdraws when it is dropped.
        unsafe { self.line(line).push(&ticket.node, place) };
    }

    /// Returns a thread that the caller must unpark.
    #[inline(always)]
    #[must_use]
    fn unlock(&mut self) -> Option<&'static Record> {
        let to_unpark = self.owner.to_unpark.take();
        // SAFETY: the guard holds the lock, and each of the two callers unlocks it once.
        unsafe { self.owner.lock.unlock() };
        to_unpark
    }
}

impl<T, const LINES: usize> Deref for WaitGuard<'_, T, LINES> {
    type Target = T;
    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the guard holds the lock.
        unsafe { &*self.owner.state.get() }
    }
}

impl<T, const LINES: usize> DerefMut for WaitGuard<'_, T, LINES> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard holds the lock.
        unsafe { &mut *self.owner.state.get() }
    }
}

impl<T, const LINES: usize> Drop for WaitGuard<'_, T, LINES> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(woken) = self.unlock() {
            // SAFETY: the lock is released, and the section is dropped next.
            unsafe { self.critical.unpark_last(woken) };
        }
    }
}

/// The calling thread's place in one line. Dropping it leaves the line.
pub struct Ticket<'a> {
    node: Node,
    place: Cell<Option<Place<'a>>>,
    _pinned: PhantomPinned,
}

impl Default for Ticket<'_> {
    fn default() -> Self {
        Ticket { node: Node::new(current()), place: Cell::new(None), _pinned: PhantomPinned }
    }
}

impl Ticket<'_> {
    /// Whether a `wake_one` or `wake_all` has chosen it since it was last enlisted.
    #[inline]
    pub fn is_woken(&self) -> bool {
        self.node.is_woken()
    }

    /// Leaves the line. Returns whether the ticket was in one and had been woken. The caller must
    /// not hold any line's lock.
    pub fn withdraw(&self) -> bool {
        let Some(place) = self.place.take() else { return false };
        if self.is_woken() {
            self.node.leave();
            return true;
        }
        // SAFETY: `enlist` recorded where the node is.
        unsafe { self.node.withdraw(place) }
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.withdraw();
    }
}
