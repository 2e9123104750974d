//! Makes `pthread_getattr_np` work on a green thread, for crates such as `stacker`.
//!
//! glibc's version asks the kernel about the thread's id, which a green thread does not really
//! have. This definition takes its place for all code linked into the program.

use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

use super::glibc::{self, peek};
use super::{owner_id, place};

type GetAttr = unsafe extern "C" fn(libc::pthread_t, *mut libc::pthread_attr_t) -> c_int;

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_getattr_np(
    thread: libc::pthread_t,
    attr: *mut libc::pthread_attr_t,
) -> c_int {
    static GLIBCS: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
    // SAFETY: the caller passes a live thread, whose id is its `struct pthread`, and room for `attr`.
    unsafe {
        // Only the TCB is read, because the thread may belong to another copy of gt.
        if let Some(glibc) = glibc::found()
            && owner_id::is_green(peek(thread as usize + glibc.tid))
        {
            let [bottom, size]: [usize; 2] = peek(thread as usize + glibc.stack_block);
            libc::pthread_attr_init(attr);
            libc::pthread_attr_setguardsize(attr, place::guard_size());
            return libc::pthread_attr_setstack(attr, bottom as *mut c_void, size);
        }
        let mut real = GLIBCS.load(Relaxed);
        if real.is_null() {
            real = libc::dlsym(libc::RTLD_NEXT, c"pthread_getattr_np".as_ptr());
            GLIBCS.store(real, Relaxed);
        }
        match mem::transmute::<*mut c_void, Option<GetAttr>>(real) {
            Some(real) => real(thread, attr),
            None => libc::ENOSYS,
        }
    }
}
