//! Who may write to an entry, when code outside gt has a [`Task`](crate::Task) for it.
//!
//! Such code can keep the task, and use it at any time on any OS thread. So the entry is *lent* to
//! it for the life of one thread, and a task carries the serial number of its loan.
//!
//! 1. A task writes only after one atomic update has found its loan open and has pinned the entry.
//! 2. A container that links the entry pins it too, and alone touches its links.
//! 3. The loan ends when the thread exits, and the entry is not reused until no pin is left.
//!
//! A check alone would not do, since the entry could be reused between the check and the write. Nor
//! would a lock: its holder can be preempted, and the entry's next thread would wait for it.
//!
//! | Bits | Meaning |
//! |---|---|
//! | `PINS` | How many calls are using the entry |
//! | `LINKED` | A container holds it |
//! | `OPEN` | The thread has not exited |
//! | the rest | The serial number of the latest loan |

use std::num::NonZeroU64;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

const PINS: u64 = LINKED - 1;
const LINKED: u64 = 1 << 14;
const OPEN: u64 = 1 << 15;
const SERIAL: u64 = 1 << 16;

/// Tells one loan of an entry from the others. It is the word of that loan, open and unpinned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Serial(NonZeroU64);

impl Serial {
    #[inline]
    fn of(word: u64) -> Serial {
        Serial(const { NonZeroU64::new(OPEN).unwrap() } | (word & !(LINKED | PINS)))
    }

    #[inline]
    fn is_open_in(self, word: u64) -> bool {
        word & !(LINKED | PINS) == self.0.get()
    }
}

/// Why an entry cannot be linked.
pub(crate) enum Refusal {
    Exited,
    AlreadyLinked,
}

#[derive(Default)]
pub(crate) struct Loan(AtomicU64);

impl Loan {
    /// Opens a new loan, unless one is open. Only the entry's owner calls this and `end`.
    #[inline]
    pub fn begin(&self) {
        let word = self.0.load(Relaxed);
        if word & OPEN == 0 {
            debug_assert!(!self.is_pinned(), "a pinned entry was reused");
            self.0.store(word.wrapping_add(SERIAL) | OPEN, Release);
        }
    }

    /// How many loans there have been.
    pub fn count(&self) -> u64 {
        self.0.load(Relaxed) / SERIAL
    }

    /// None is open or pinned.
    pub fn set_count(&self, count: u64) {
        self.0.store(count * SERIAL, Relaxed);
    }

    /// No new pin can be had after this.
    pub fn end(&self) {
        self.0.fetch_and(!OPEN, AcqRel);
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.0.load(Relaxed) & OPEN != 0
    }

    pub fn is_pinned(&self) -> bool {
        self.0.load(Acquire) & (LINKED | PINS) != 0
    }

    #[inline]
    pub fn serial(&self) -> Serial {
        Serial::of(self.0.load(Relaxed))
    }

    #[inline]
    pub fn is_open_for(&self, serial: Serial) -> bool {
        serial.is_open_in(self.0.load(Relaxed))
    }

    /// Whether a container holds the entry for that loan, which may have ended since.
    pub fn is_linked_for(&self, serial: Serial) -> bool {
        let word = self.0.load(Acquire);
        word & LINKED != 0 && Serial::of(word) == serial
    }

    /// Runs `action`, which must not unwind, if the loan is open (rule 1).
    pub fn while_pinned<T>(&self, serial: Serial, action: impl FnOnce() -> T) -> Option<T> {
        let pinned = |word| {
            serial.is_open_in(word).then(|| {
                assert!(word & PINS != PINS, "over {PINS} threads use one Task at once");
                word + 1
            })
        };
        self.0.fetch_update(Acquire, Relaxed, pinned).ok()?;
        let result = action();
        self.0.fetch_sub(1, Release);
        Some(result)
    }

    /// Gives the entry's links to the caller (rule 2).
    pub fn link(&self, serial: Serial) -> Result<(), Refusal> {
        let linked =
            |word| (serial.is_open_in(word) && word & LINKED == 0).then_some(word | LINKED);
        match self.0.fetch_update(Acquire, Relaxed, linked) {
            Ok(_) => Ok(()),
            Err(word) if serial.is_open_in(word) => Err(Refusal::AlreadyLinked),
            Err(_) => Err(Refusal::Exited),
        }
    }

    /// Gives the links up, and returns the loan for which they were taken.
    pub fn unlink(&self) -> Serial {
        Serial::of(self.0.fetch_sub(LINKED, Release))
    }
}

#[cfg(test)]
mod tests {
    use super::Loan;

    #[test]
    fn a_call_in_progress_pins_the_entry_beyond_the_end_of_the_loan() {
        let loan = Loan::default();
        loan.begin();
        let serial = loan.serial();
        let exit = || {
            loan.end();
            loan.is_pinned()
        };
        assert_eq!(loan.while_pinned(serial, exit), Some(true));
        assert_eq!(loan.while_pinned(serial, exit), None);
        assert!(!loan.is_pinned());
    }
}
