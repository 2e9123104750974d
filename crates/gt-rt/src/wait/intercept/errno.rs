//! Keeps gt's own calls from showing in the caller's `errno`.

use std::ffi::c_int;

/// Puts `errno` back when it is dropped. A thread's `errno` never moves (rule 1).
pub struct KeptErrno(*mut c_int, c_int);

impl KeptErrno {
    /// Notes the caller's `errno`.
    #[inline(always)]
    #[allow(clippy::new_without_default, reason = "it is a guard")]
    pub fn new() -> KeptErrno {
        // SAFETY: every thread has one.
        unsafe {
            let place = libc::__errno_location();
            KeptErrno(place, *place)
        }
    }

    /// Has it put `value` there instead.
    #[inline(always)]
    pub fn replace(&mut self, value: c_int) {
        self.1 = value;
    }
}

impl Drop for KeptErrno {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: a raw pointer keeps the guard on its thread.
        unsafe { *self.0 = self.1 };
    }
}
