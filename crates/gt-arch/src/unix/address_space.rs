//! Whether there is room for an OS thread's stack.

use std::io;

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
