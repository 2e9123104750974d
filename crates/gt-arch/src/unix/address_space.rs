//! Whether there is room for stacks.

use std::io;

/// Whether the process has a limit on its address space, as `ulimit -v` sets.
pub fn has_address_limit() -> bool {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: `limit` is valid for the call, and stays as it is if that fails.
    unsafe { libc::getrlimit(libc::RLIMIT_AS, &raw mut limit) };
    limit.rlim_cur != libc::RLIM_INFINITY
}

/// Fails if no stack of this size can be mapped now, so that a spawn fails instead of waiting.
pub(crate) fn check_size(size: usize) -> io::Result<()> {
    let (access, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
    let len = size.max(1);
    // SAFETY: the mapping is new, and is given up untouched.
    unsafe {
        let start = libc::mmap(std::ptr::null_mut(), len, access, flags, -1, 0);
        if start == libc::MAP_FAILED {
            return Err(crate::stacks::no_room(size));
        }
        libc::munmap(start, len);
    }
    Ok(())
}
