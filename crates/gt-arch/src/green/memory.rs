//! Pages of anonymous memory.

use std::{io, ptr};

/// The size of a page: 4, 16 or 64 KiB. Safe in a signal handler.
pub(super) fn page() -> usize {
    // SAFETY: `getauxval` only reads.
    unsafe { libc::getauxval(libc::AT_PAGESZ) as usize }
}

/// # Safety
/// If `at` is given, the caller owns the range and nothing in it is in use.
pub(super) unsafe fn map(at: Option<usize>, len: usize) -> io::Result<usize> {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_STACK;
    let (address, flags) = at
        .map_or((ptr::null_mut(), flags), |at| (at as *mut libc::c_void, flags | libc::MAP_FIXED));
    // SAFETY: the caller's promise.
    unsafe {
        let start = libc::mmap(address, len, libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0);
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        // Before Linux 6.7, `MAP_STACK` does not rule out a huge page for each stack's top.
        libc::madvise(start, len, libc::MADV_NOHUGEPAGE);
        Ok(start as usize)
    }
}

/// Has the kernel try to read a word, so that no signal is raised.
pub(super) fn is_unreadable(word: usize) -> bool {
    let wait = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    let no_time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only reads, and checks the address.
    let status = unsafe { libc::syscall(libc::SYS_futex, word, wait, 1, &raw const no_time) };
    status != 0 && io::Error::last_os_error().raw_os_error() == Some(libc::EFAULT)
}
