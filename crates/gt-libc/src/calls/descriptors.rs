//! Calls that never park, but tell the others something of a descriptor.

use std::ffi::{c_char, c_int, c_uint, c_ulong, c_void};
use std::sync::atomic::Ordering::Relaxed;

use gt_rt::intercept::{Kind, closed, closing, note_duplicate, note_mode_change};

use crate::outcome::quietly;
use crate::socket::HAS_LOW_WATER_MARKS;
use crate::symbols::next;

/// Their names with 64-bit times, which are the same calls here.
const SO_RCVTIMEO_NEW: c_int = 66;
const SO_SNDTIMEO_NEW: c_int = 67;

/// Makes a call that closes `fd`.
#[inline]
pub(super) fn ending<R>(fd: c_int, call: impl FnOnce() -> R) -> R {
    closing(fd);
    let returned = call();
    closed(fd);
    returned
}

pub(crate) unsafe fn close(fd: c_int) -> c_int {
    // SAFETY: libc's contract.
    ending(fd, || unsafe { next::close(fd) })
}

fn duplicated(fd: c_int, new: c_int) -> c_int {
    if new >= 0 {
        note_duplicate([fd, new]);
    }
    new
}

pub(crate) unsafe fn dup(fd: c_int) -> c_int {
    // SAFETY: libc's contract.
    duplicated(fd, unsafe { next::dup(fd) })
}

pub(super) fn replacing(fd: c_int, new: c_int, call: impl FnOnce() -> c_int) -> c_int {
    duplicated(fd, if fd == new { call() } else { ending(new, call) })
}

pub(crate) unsafe fn dup2(fd: c_int, new: c_int) -> c_int {
    // SAFETY: libc's contract.
    replacing(fd, new, || unsafe { next::dup2(fd, new) })
}

pub(crate) unsafe fn dup3(fd: c_int, new: c_int, flags: c_int) -> c_int {
    // SAFETY: libc's contract.
    replacing(fd, new, || unsafe { next::dup3(fd, new, flags) })
}

#[inline(always)]
fn controlling(fd: c_int, command: c_int, call: impl FnOnce() -> c_int) -> c_int {
    match command {
        libc::F_SETFL => (call(), note_mode_change(fd)).0,
        libc::F_DUPFD | libc::F_DUPFD_CLOEXEC => duplicated(fd, call()),
        _ => call(),
    }
}

pub(crate) unsafe fn fcntl(fd: c_int, command: c_int, argument: usize) -> c_int {
    // SAFETY: libc's contract.
    controlling(fd, command, || unsafe { next::fcntl(fd, command, argument) })
}

pub(crate) unsafe fn fcntl64(fd: c_int, command: c_int, argument: usize) -> c_int {
    // SAFETY: libc's contract.
    controlling(fd, command, || unsafe { next::fcntl64(fd, command, argument) })
}

pub(crate) unsafe fn ioctl(fd: c_int, request: c_ulong, argument: usize) -> c_int {
    // SAFETY: libc's contract.
    let returned = unsafe { next::ioctl(fd, request, argument) };
    if request as u32 == libc::FIONBIO as u32 {
        note_mode_change(fd);
    }
    returned
}

pub(crate) unsafe fn setsockopt(
    fd: c_int,
    level: c_int,
    name: c_int,
    value: *const c_void,
    len: libc::socklen_t,
) -> c_int {
    // SAFETY: libc's contract.
    let returned = unsafe { next::setsockopt(fd, level, name, value, len) };
    match name {
        _ if level != libc::SOL_SOCKET => {}
        libc::SO_RCVTIMEO | libc::SO_SNDTIMEO | SO_RCVTIMEO_NEW | SO_SNDTIMEO_NEW => {
            note_mode_change(fd)
        }
        libc::SO_RCVLOWAT => HAS_LOW_WATER_MARKS.store(true, Relaxed),
        _ => {}
    }
    returned
}

/// std asks a file's size before it reads the whole of it, which saves gt asking what it is.
pub(crate) unsafe fn statx(
    fd: c_int,
    path: *const c_char,
    flags: c_int,
    mask: c_uint,
    status: *mut libc::statx,
) -> c_int {
    // SAFETY: libc's contract, and the kernel has accepted the pointers.
    unsafe {
        let returned = next::statx(fd, path, flags, mask, status);
        if returned == 0
            && (path.is_null() || *path == 0)
            && (*status).stx_mask & libc::STATX_TYPE != 0
            && libc::mode_t::from((*status).stx_mode) & libc::S_IFMT == libc::S_IFREG
            // An eventfd and its kin have an inode of no size.
            && (*status).stx_size > 0
        {
            quietly(|| Kind::File.remember(fd));
        }
        returned
    }
}
