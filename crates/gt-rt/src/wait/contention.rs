//! A mutex's state, and what its waiters give its owner.
//!
//! | Word | Meaning |
//! |---|---|
//! | 0 | Unlocked |
//! | a thread's key | Locked by that thread, which may unlock without looking at the line |
//! | the key and `WAITERS` | Locked; the word changes only under the line's lock |
//!
//! An unlock that wakes a waiter without granting it the mutex clears `WAITERS` even if others
//! remain. The woken thread sets it again, and until then the mutex costs no more than an
//! uncontended one.
//!
//! Taking the mutex is a release too, since waiters follow the key to its owner's record.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use gt_arch::fork::Tenure;

use super::contenders::Contenders;
use super::urgency::{Retained, recompute};
use crate::base::spin::{SpinGuard, SpinLock};
use crate::base::sync::AtomicU64;
use crate::thread::record::Key;
use crate::thread::urgency::Claim;

pub(crate) const WAITERS: u64 = 1;

pub(crate) struct MutexState {
    pub(crate) word: AtomicU64,
    tenure: Tenure,
    waiters: SpinLock<Waiters>,
}

pub(crate) struct Waiters {
    pub(crate) line: Contenders,
    /// The owner, and the claim on it. That is the first waiter's, so whoever takes a waiter out of
    /// the line calls `settle` or `drop_claim` before releasing the lock.
    donation: Option<(Retained, NonNull<Claim>)>,
}

impl Waiters {
    const fn new() -> Waiters {
        Waiters { line: Contenders::new(), donation: None }
    }
}

impl Default for Waiters {
    fn default() -> Waiters {
        Waiters::new()
    }
}

// SAFETY: the claim is reached only under the line's lock and its claimant's.
unsafe impl Send for Waiters {}

impl MutexState {
    pub(crate) const fn new() -> MutexState {
        MutexState {
            word: AtomicU64::new(0),
            tenure: Tenure::new(),
            waiters: SpinLock::new(Waiters::new()),
        }
    }

    /// Locks the line. In the child of a `fork`, the parent's waiters are gone from it. Call it in a
    /// critical section.
    #[inline]
    pub(crate) fn waiters(&self) -> SpinGuard<'_, Waiters> {
        if self.tenure.is_past() {
            self.tenure.take_over(|| {
                // SAFETY: no thread of this process has taken the lock, or can yet.
                unsafe { self.waiters.start_over() };
                true
            });
        }
        self.waiters.lock()
    }

    pub(crate) fn owner(&self) -> Option<Key> {
        Some(Key(self.word.load(Acquire) & !WAITERS)).filter(|key| key.0 != 0)
    }

    /// Makes the owner's claim match the line, and clears `WAITERS` if the line is empty. Returns
    /// the owner if its rank changed. Call it in a critical section.
    #[must_use]
    pub(crate) fn settle(&self, waiters: &mut Waiters) -> Option<Retained> {
        let word = self.word.load(Relaxed);
        if word & WAITERS == 0 {
            return None;
        }
        let Some(first) = waiters.line.first() else {
            // An exchange, so that a release by the previous owner stays in the word's history.
            self.word.swap(word & !WAITERS, Relaxed);
            return self.drop_claim(waiters);
        };
        let (claim, gift) = (&first.claim, first.rank());
        let (owner, earlier) = match &mut waiters.donation {
            Some((_, made)) if ptr::eq(made.as_ptr(), claim) && claim.gift() == gift => {
                return None;
            }
            Some((owner, made)) => (&*owner, Some(std::mem::replace(made, claim.into()))),
            // The owner is gone if it forgot its guard and exited.
            none => (&none.insert((Retained::find(Key(word & !WAITERS))?, claim.into())).0, None),
        };
        // SAFETY: only the claim in `donation` is among anybody's, and its waiter has not gone.
        let has_changed = recompute(owner.record(), |claims| unsafe {
            earlier.inspect(|earlier| claims.remove(earlier.as_ref()));
            claims.add(claim, gift);
        });
        has_changed.then(|| owner.clone())
    }

    /// Ends the donation. Returns the owner if its rank changed. Call it in a critical section.
    #[must_use]
    pub(crate) fn drop_claim(&self, waiters: &mut Waiters) -> Option<Retained> {
        let (owner, claim) = waiters.donation.take()?;
        // SAFETY: the claim is among the owner's, and its waiter has not gone.
        recompute(owner.record(), |claims| unsafe { claims.remove(claim.as_ref()) })
            .then_some(owner)
    }
}
