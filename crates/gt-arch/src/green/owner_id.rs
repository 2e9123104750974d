//! The thread ids of green TCBs, by which recursive mutexes and rwlocks know their owners.
//!
//! Processes can share such a lock, and one process can hold several copies of gt, so a counter is
//! not enough: the kernel must keep all of them apart. Its own ids would cost an OS thread for
//! every 255 of ours. But it also numbers System V segments, which need no descriptor, no file and
//! no privilege, and which it removes however a process ends. So a segment reserves a block of ids.
//!
//! | Ids | Whose |
//! |---|---|
//! | Below 2^22 | The kernel's |
//! | Up to 2^29 | Reserved blocks: nobody else in the IPC namespace has them |
//! | Up to 2^30, the most that a futex word holds | One open block, for whoever can reserve none |
//!
//! Each block is used from a random point, for the sake of those who share it all the same.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::ptr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use crate::fork::InChild;

const RESERVED: Range<u32> = 1 << 22..1 << 29;
const OPEN: Range<u32> = 1 << 29..1 << 30;
/// This makes 2,032 blocks, so gt leaves others half of the 4,096 segments that Linux allows.
const BLOCK: u32 = 1 << 18;
/// The kernel's `IPCMNI`. A segment's number is its place in a table this long, plus a multiple.
const SEGMENTS: u32 = 1 << 15;

/// A [`Supply`]. There is no lock, which a `fork` could leave held.
static SUPPLY: AtomicU64 = AtomicU64::new(0);
/// The child of a `fork` needs a block of its own.
static FORGET: InChild = InChild::new(forget);

extern "C" fn forget() {
    SUPPLY.store(0, Relaxed);
}

/// What is left of a block.
#[derive(Clone, Copy)]
struct Supply {
    next: u32,
    left: u32,
}

impl Supply {
    fn of(block: Range<u32>) -> Supply {
        let mut random = DefaultHasher::new();
        (SystemTime::now(), std::process::id(), SUPPLY.as_ptr()).hash(&mut random);
        let left = block.end - block.start;
        Supply { next: block.start + random.finish() as u32 % left, left }
    }

    /// Blocks are aligned to their size, and wrap around.
    fn after_one(self) -> Option<Supply> {
        let size = if OPEN.contains(&self.next) { OPEN.end - OPEN.start } else { BLOCK };
        let next = self.next - self.next % size + (self.next + 1) % size;
        Some(Supply { next, left: self.left.checked_sub(1)? })
    }

    fn pack(self) -> u64 {
        u64::from(self.left) << 32 | u64::from(self.next)
    }

    fn unpack(word: u64) -> Supply {
        Supply { next: word as u32, left: (word >> 32) as u32 }
    }
}

/// Whether the id is that of a green thread, of any copy of gt.
#[inline]
pub(super) fn is_green(id: u32) -> bool {
    (RESERVED.start..OPEN.end).contains(&id)
}

/// An id that is never given out again.
pub(super) fn take() -> u32 {
    let advance = |word| Supply::unpack(word).after_one().map(Supply::pack);
    loop {
        let empty = match SUPPLY.try_update(Relaxed, Relaxed, advance) {
            Ok(word) => return Supply::unpack(word).next,
            Err(empty) => empty,
        };
        FORGET.arm();
        let reservation = Reservation::new();
        let block = reservation.as_ref().map_or(OPEN, |reservation| reservation.block.clone());
        if SUPPLY.compare_exchange(empty, Supply::of(block).pack(), Relaxed, Relaxed).is_ok() {
            std::mem::forget(reservation);
        }
    }
}

/// A segment that is mapped and never touched. The child of a `fork` keeps it too, which is right:
/// its locks may name the parent's threads.
struct Reservation {
    address: *mut libc::c_void,
    block: Range<u32>,
}

impl Reservation {
    fn new() -> Option<Reservation> {
        // SAFETY: the segment is new, and the kernel chooses where to map it.
        let (number, address) = unsafe {
            let segment = libc::shmget(libc::IPC_PRIVATE, 1, 0o600);
            let number = u32::try_from(segment).ok()?;
            let address = libc::shmat(segment, ptr::null(), libc::SHM_RDONLY);
            // It goes with its last mapping, and keeps its number until then.
            libc::shmctl(segment, libc::IPC_RMID, ptr::null_mut());
            (number, address)
        };
        let start = RESERVED.start.saturating_add((number % SEGMENTS).saturating_mul(BLOCK));
        let block = start..start.saturating_add(BLOCK);
        let reservation = (address as isize != -1).then(|| Reservation { address, block });
        reservation.filter(|_| RESERVED.contains(&start))
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        // SAFETY: nothing refers to the mapping.
        unsafe { libc::shmdt(self.address) };
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::thread;

    use super::*;

    #[test]
    fn threads_that_race_through_several_blocks_never_get_one_id_twice() {
        let takers = [(); 3].map(|()| thread::spawn(|| Vec::from_iter((0..BLOCK).map(|_| take()))));
        let ids: BTreeSet<_> = takers.into_iter().flat_map(|taker| taker.join().unwrap()).collect();
        assert_eq!(ids.len(), 3 * BLOCK as usize);
        assert!(ids.into_iter().all(is_green));
    }

    #[test]
    fn a_block_wraps_around_to_its_own_start() {
        for block in
            [RESERVED.start..RESERVED.start + BLOCK, RESERVED.end - BLOCK..RESERVED.end, OPEN]
        {
            let last = Supply { next: block.end - 1, left: 2 };
            assert_eq!(last.after_one().unwrap().next, block.start);
        }
    }

    #[test]
    fn the_child_of_a_fork_takes_its_ids_from_another_block() {
        let (parents, mut status) = (take(), 0);
        // SAFETY: the child takes no lock, and `status` is writable.
        unsafe {
            match libc::fork() {
                0 => libc::_exit((take() / BLOCK == parents / BLOCK).into()),
                child => assert_eq!(libc::waitpid(child, &raw mut status, 0), child),
            }
        }
        assert_eq!(status, 0);
    }
}
