//! A fault that is no overflow goes where it would without gt.

use std::hint::black_box;
use std::os::unix::process::ExitStatusExt;

use crate::support::*;

fn segfault() {
    // SAFETY: none. The process is meant to fault here, in libc, and it is a child of the test.
    black_box(unsafe { libc::strlen(black_box(std::ptr::dangling())) });
}

#[test]
fn another_segfault_reaches_the_previous_handler() {
    extern "C" fn handler(_: libc::c_int) {
        // SAFETY: `_exit` may be called in a signal handler.
        unsafe { libc::_exit(77) }
    }
    let child = in_child(&[], || {
        // SAFETY: the handler only exits.
        unsafe { libc::signal(libc::SIGSEGV, handler as *const () as libc::sighandler_t) };
        runtime(1).run(segfault);
    });
    assert_eq!(child.status.code(), Some(77), "{child:?}");
}

#[test]
fn another_segfault_kills_the_process_as_it_would_without_gt() {
    let child = in_child(&[], || runtime(1).run(segfault));
    assert_eq!(child.status.signal(), Some(libc::SIGSEGV), "{child:?}");
    assert!(!child.stderr.contains("overflow"), "{child:?}");
}
