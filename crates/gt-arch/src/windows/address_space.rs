//! Whether there is room for stacks.

use std::{io, ptr};

use windows_sys::Win32::System::Memory::{
    MEM_RELEASE, MEM_RESERVE, PAGE_NOACCESS, VirtualAlloc, VirtualFree,
};

/// Windows has no such limit.
pub fn has_address_limit() -> bool {
    false
}

/// Fails if no stack of this size can be reserved now, so that a spawn fails instead of waiting.
pub(crate) fn check_size(size: usize) -> io::Result<()> {
    // SAFETY: the region is new, and is given up untouched.
    unsafe {
        let start = VirtualAlloc(ptr::null(), size.max(1), MEM_RESERVE, PAGE_NOACCESS);
        if start.is_null() {
            return Err(crate::stacks::no_room(size));
        }
        VirtualFree(start, 0, MEM_RELEASE);
    }
    Ok(())
}
