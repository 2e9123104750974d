//! Critical sections, in which a thread is not preempted (rule 3).

use std::marker::PhantomData;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::compiler_fence;

use super::locked::Locked;
use super::shared::Shared;
use super::switch::{self, Leave};
use super::wake::{self, Then};
use crate::thread::current::current;
use crate::thread::record::Record;

/// Proof that the calling thread is in a critical section. They nest, and leaving the outermost
/// one carries out a preemption that was asked for meanwhile.
pub(crate) struct Critical {
    me: &'static Record,
    not_send: PhantomData<*const ()>,
}

impl Critical {
    #[inline(always)]
    pub(crate) fn enter() -> Critical {
        let me = current();
        me.depth.store(me.depth.load(Relaxed) + 1, Relaxed);
        compiler_fence(SeqCst);
        Critical { me, not_send: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn me(&self) -> &'static Record {
        self.me
    }

    /// The runtime that schedules the caller.
    #[inline(always)]
    pub(crate) fn runtime(&self) -> Option<&Shared> {
        // SAFETY: the caller cannot finish while it borrows this.
        self.me.is_scheduled.load(Relaxed).then(|| unsafe { Shared::of(self.me) })
    }

    /// The queue of the caller's worker, if it has one in `shared`.
    #[inline(always)]
    pub(crate) fn own_queue<'a>(&'a self, shared: &'a Shared) -> Option<Locked<'a>> {
        // SAFETY: this is the caller's record, in a critical section.
        unsafe { wake::own_queue(shared, self.me) }
    }

    /// Ends the current or the next park of `target`.
    #[inline(always)]
    pub(crate) fn unpark(&self, target: &'static Record) {
        // SAFETY: this is the caller's record, in a critical section.
        unsafe { wake::unpark(target, self.me, Then::GoesOn) }
    }

    /// [`unpark`](Self::unpark), for a thread that has just been cancelled.
    pub(crate) fn unpark_cancelled(&self, target: &'static Record) {
        // SAFETY: as in `unpark`.
        unsafe { wake::unpark_cancelled(target, self.me) }
    }

    /// [`unpark`](Self::unpark), which may give way already if the end of this section would.
    ///
    /// # Safety
    /// The section has nothing left to protect, and ends next.
    #[inline(always)]
    pub(crate) unsafe fn unpark_last(&self, target: &'static Record) {
        // SAFETY: as in `unpark`, and the caller's promise.
        unsafe { wake::unpark(target, self.me, Then::Leaves) }
    }

    /// Leaves a preemption that is due to the signal or the next critical section.
    #[cfg(feature = "intercept")]
    #[inline(always)]
    pub(crate) fn end_without_giving_way(self) {
        let me = std::mem::ManuallyDrop::new(self).me;
        compiler_fence(SeqCst);
        me.depth.store(me.depth.load(Relaxed) - 1, Relaxed);
    }

    /// Gives up the worker. Returns `false` if the caller is a plain OS thread, which has none.
    /// It takes `&mut self` because a queue's lock borrows `self`.
    #[inline(always)]
    pub(crate) fn leave(&mut self, why: Leave) -> bool {
        let is_scheduled = self.me.is_scheduled.load(Relaxed);
        if is_scheduled {
            debug_assert_eq!(self.me.depth.load(Relaxed), 1, "a thread switches holding a lock");
            // SAFETY: this is the caller's record, in its only critical section.
            unsafe { switch::leave(self.me, why) };
        }
        is_scheduled
    }
}

impl Drop for Critical {
    #[inline(always)]
    fn drop(&mut self) {
        compiler_fence(SeqCst);
        let depth = self.me.depth.load(Relaxed) - 1;
        self.me.depth.store(depth, Relaxed);
        if self.me.state.must_give_way() && depth == 0 {
            // SAFETY: this is the caller's record, and its last critical section has ended.
            unsafe { switch::give_way(self.me) };
        }
    }
}
