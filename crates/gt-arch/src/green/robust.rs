//! Releases the robust pthread mutexes that a thread held when it ended.
//!
//! The kernel does this for a real thread, from a list in its TCB. It never sees a green one end.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::glibc::{WORD, peek, poke};

/// From the kernel's `linux/futex.h`.
const WAITERS: u32 = 1 << 31;
const OWNER_DIED: u32 = 1 << 30;
/// The low bit of a link marks a mutex with priority inheritance.
const LINK_FLAGS: usize = 1;

/// Marks each mutex so that its next locker gets `EOWNERDEAD`, and empties the list.
///
/// # Safety
/// `head` is the caller's `struct robust_list_head`: the first link, then the distance from a link
/// to its lock word.
#[inline]
pub(super) unsafe fn abandon_all(head: usize) {
    // SAFETY: the list is circular, and a mutex stays valid for as long as it is held.
    unsafe {
        loop {
            let link = peek::<usize>(head) & !LINK_FLAGS;
            if link == head {
                return;
            }
            std::hint::cold_path();
            poke(head, peek::<usize>(link));
            let word = link.wrapping_add_signed(peek(head + WORD)) as *mut u32;
            let died = |state| state & WAITERS | OWNER_DIED;
            if AtomicU32::from_ptr(word).update(Release, Relaxed, died) & WAITERS != 0 {
                // glibc waits for a robust mutex as if it were shared between processes.
                libc::syscall(libc::SYS_futex, word, libc::FUTEX_WAKE, 1);
            }
        }
    }
}
