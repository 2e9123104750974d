//! Makes `pthread_getattr_np` work on a green thread, for crates such as `stacker`.
//!
//! glibc's version asks the kernel about the thread's id, which a green thread does not really
//! have. This definition takes its place for all code linked into the program.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicUsize};
use std::{mem, ptr};

use super::glibc::{self, Glibc, peek};
use super::{cpu, owner_id, place};

type GetAttr = unsafe extern "C" fn(libc::pthread_t, *mut libc::pthread_attr_t) -> c_int;

// Weak, so that two versions of gt can be in one program. Fat LTO assembles both in one file.
std::arch::global_asm!(
    ".ifndef pthread_getattr_np",
    ".pushsection .text.pthread_getattr_np, \"ax\", %progbits",
    ".balign 4",
    ".weak pthread_getattr_np",
    ".type pthread_getattr_np, %function",
    "pthread_getattr_np:",
    ".cfi_startproc",
    cpu::jump!("{}"),
    ".cfi_endproc",
    ".size pthread_getattr_np, . - pthread_getattr_np",
    ".popsection",
    ".endif",
    sym getattr,
);

/// glibc's layout, if `thread` is green. It may belong to another copy of gt, and this one may not
/// have started.
///
/// # Safety
/// The thread is alive.
unsafe fn layout_if_green(thread: usize) -> Option<&'static Glibc> {
    static TID: AtomicUsize = AtomicUsize::new(0);
    if TID.load(Relaxed) == 0 {
        TID.store(glibc::offset(c"_thread_db_pthread_tid").ok()?, Relaxed);
    }
    // SAFETY: glibc says that the id is there.
    owner_id::is_green(unsafe { peek(thread + TID.load(Relaxed)) }).then_some(())?;
    if glibc::found().is_none() {
        let _ = std::thread::Builder::new().spawn(glibc::discover).ok()?.join();
    }
    glibc::found()
}

unsafe extern "C" fn getattr(thread: libc::pthread_t, attr: *mut libc::pthread_attr_t) -> c_int {
    static GLIBCS: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
    // SAFETY: the caller passes a live thread, whose id is its `struct pthread`, and room for `attr`.
    unsafe {
        if let Some(glibc) = layout_if_green(thread as usize) {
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
