//! The self-check, and the fallback when it fails.

use std::ffi::CStr;

use gt::Backend;

use crate::support::library::build;
use crate::support::{green_test, in_child, runtime, target};

#[green_test]
fn green_threads_work_on_this_glibc() {
    // SAFETY: the result is a static string.
    let version = unsafe { CStr::from_ptr(libc::gnu_get_libc_version()) }.to_str().unwrap();
    // `cargo xtask glibc` says which one it meant the tests to run on.
    if let Ok(meant) = std::env::var("GT_TEST_GLIBC") {
        assert_eq!(version, meant);
    }
    let runtime = gt::Runtime::builder().backend(Backend::Green).build().unwrap();
    assert_eq!(runtime.backend(), Backend::Green, "on glibc {version}");
}

#[green_test]
fn a_glibc_that_fails_the_self_check_gives_the_os_backend_and_one_warning() {
    let version = "const char *gnu_get_libc_version(void) { return \"2.31\"; }";
    let stand_ins = [
        (version, "glibc is 2.31"),
        ("const unsigned _thread_db_pthread_tid[3] = {32, 1, 1024};", "the thread id"),
        ("const unsigned _thread_db_list_t_prev[3] = {64, 1, 24};", "list of threads"),
    ];
    let body = || {
        for _ in 0..2 {
            let runtime = runtime(1);
            assert!(matches!(runtime.backend(), Backend::Fallback(_)));
            assert_eq!(runtime.run(|| gt::spawn(|| 6 * 7).join().unwrap()), 42);
        }
    };
    if std::env::var_os("GT_TEST_CHILD").is_some() {
        in_child(&[], body);
    }
    for (source, reason) in stand_ins {
        let library = build(source, &[]);
        let child = in_child(&[("LD_PRELOAD", library.0.to_str().unwrap())], body);
        child.assert_success().assert_says(&["falling back", reason]);
        // An emulator's own loader complains of the library.
        let is_emulated = !target::setting("RUNNER").is_empty();
        let is_ours = |line: &&str| !(is_emulated && line.starts_with("ERROR: ld.so"));
        assert_eq!(child.stderr.lines().filter(is_ours).count(), 1, "{}", child.stderr);
    }
}
