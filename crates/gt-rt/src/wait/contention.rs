//! A mutex's state, and what its waiters give its owner.
//!
//! | Word | Meaning |
//! |---|---|
//! | 0 | Unlocked |
//! | a thread's key | Locked by that thread, which may unlock without looking at the list |
//! | the key and `WAITERS` | Locked; the word changes only under the list's lock |
//!
//! An unlock that wakes a waiter without granting it the mutex clears `WAITERS` even if others
//! remain. The woken thread sets it again, and until then the mutex costs no more than an
//! uncontended one.

use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use super::list::{Order, WaitList};
use super::urgency::{Edit, Retained, recompute};
use crate::base::spin::SpinLock;
use crate::base::sync::AtomicU64;
use crate::thread::record::{Claim, Key};
use crate::thread::urgency::AtomicUrgency;

pub(crate) const WAITERS: u64 = 1;

pub(crate) struct MutexState {
    pub(crate) word: AtomicU64,
    claim: Claim,
    pub(crate) waiters: SpinLock<Waiters>,
}

pub(crate) struct Waiters {
    pub(crate) list: WaitList,
    /// The thread among whose claims this mutex is. There is one only while a waiter borrows the
    /// mutex, so the claim cannot move.
    claimant: Option<Retained>,
}

impl MutexState {
    pub(crate) const fn new() -> MutexState {
        MutexState {
            word: AtomicU64::new(0),
            claim: Claim { gift: AtomicUrgency::new(), next: AtomicPtr::new(ptr::null_mut()) },
            waiters: SpinLock::new(Waiters { list: WaitList::new(Order::Rank), claimant: None }),
        }
    }

    pub(crate) fn owner(&self) -> Option<Key> {
        Some(Key(self.word.load(Relaxed) & !WAITERS)).filter(|key| key.0 != 0)
    }

    /// Makes the owner's claim match the list, and clears `WAITERS` if the list is empty. Returns
    /// the owner if its rank changed. Call it in a critical section.
    #[must_use]
    pub(crate) fn settle(&self, waiters: &mut Waiters) -> Option<Retained> {
        let word = self.word.load(Relaxed);
        if word & WAITERS == 0 {
            return None;
        }
        let Some(gift) = waiters.list.urgency() else {
            // An exchange, so that a release by the previous owner stays in the word's history.
            self.word.swap(word & !WAITERS, Relaxed);
            return self.drop_claim(waiters);
        };
        let edit = match waiters.claimant {
            Some(_) if self.claim.gift.get() == gift => return None,
            Some(_) => Edit::Nothing,
            None => {
                // The owner is gone if it forgot its guard and exited.
                waiters.claimant = Some(Retained::find(Key(word & !WAITERS))?);
                Edit::Add(&self.claim)
            }
        };
        self.claim.gift.set(gift);
        let owner = waiters.claimant.as_ref()?;
        // SAFETY: the claim had no claimant if it is added, and `drop_claim` removes it before the
        // last waiter leaves.
        unsafe { recompute(owner.record(), edit) }.then(|| owner.clone())
    }

    /// Ends the donation. Returns the owner if its rank changed. Call it in a critical section.
    #[must_use]
    pub(crate) fn drop_claim(&self, waiters: &mut Waiters) -> Option<Retained> {
        let owner = waiters.claimant.take()?;
        // SAFETY: nothing is added.
        unsafe { recompute(owner.record(), Edit::Remove(&self.claim)) }.then_some(owner)
    }
}
