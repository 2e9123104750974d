//! A stack has a guard even where the kernel only says that it made one.

use std::hint::black_box;
use std::os::unix::process::ExitStatusExt;

use crate::support::library::with_preloaded;
use crate::support::runtime;

/// What qemu-user before 11 does with advice that it does not know.
const IGNORES_GUARDS: &str = "
    long syscall(long, ...);
    #include <sys/syscall.h>
    int madvise(void *start, unsigned long len, int advice) {
        return advice == 102 ? 0 : syscall(SYS_madvise, start, len, advice);
    }";

fn use_stack(kib: usize) -> u8 {
    let frame = [0u8; 1024];
    if kib == 0 { 0 } else { use_stack(kib - 1) + black_box(&frame)[0] }
}

#[test]
fn an_overflow_aborts_where_guard_advice_succeeds_and_does_nothing() {
    let child = with_preloaded(IGNORES_GUARDS, || {
        runtime(1).run(|| use_stack(400));
    });
    assert_eq!(child.status.signal(), Some(libc::SIGABRT), "{child:?}");
    child.assert_says(&["overflowed its stack"]);
}
