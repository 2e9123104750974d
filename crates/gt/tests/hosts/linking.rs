//! gt in a `cdylib`, in a program that defines one of the functions itself, and beside another gt.

use std::ffi::c_int;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::{mem, thread};

use crate::calls::{cramped, wake};
use crate::support::guest::Guest;
use crate::support::{green_test, ms};

static GUEST: Guest = Guest::new(
    "guest",
    "hosts/guest",
    &["intercept"],
    "dependencies.libc = '0.2'
     dependencies.twin = { package = 'gt', path = 'twin/gt', default-features = false, features = ['intercept'] }
     profile.dev.panic = 'abort'",
);

#[green_test]
fn the_calls_of_a_library_that_holds_gt_park_its_threads() {
    GUEST.in_child(|| assert_eq!(GUEST.load().function(c"converse")(), 42));
}

#[green_test]
fn a_futex_on_which_a_librarys_thread_is_parked_can_be_woken_from_outside() {
    static WORD: AtomicU32 = AtomicU32::new(0);
    GUEST.in_child(|| {
        let library = GUEST.load();
        // SAFETY: that is its type.
        let await_change: extern "C" fn(&'static AtomicU32) -> c_int =
            unsafe { mem::transmute(library.function(c"await_change")) };
        let waker = thread::spawn(|| {
            thread::sleep(ms(100));
            WORD.store(5, SeqCst);
            wake(&WORD);
        });
        assert_eq!(cramped().run(move || await_change(&WORD)), 5);
        waker.join().unwrap();
    });
}

fn output_of_program(arguments: &[&str]) -> String {
    String::from_utf8(GUEST.program("main").args(arguments).output().unwrap().stdout).unwrap()
}

#[test]
fn a_pthread_can_be_cancelled_in_a_program_that_aborts_on_panic() {
    GUEST.in_child(|| assert_eq!(output_of_program(&["cancel"]), "cancelled\n"));
}

#[green_test]
fn a_programs_own_definition_wins_and_the_other_calls_still_park() {
    GUEST.in_child(|| assert_eq!(output_of_program(&[]), "7 42\n"));
}

#[green_test]
fn two_versions_in_one_program_each_park_preempt_and_adopt() {
    GUEST.in_child(|| {
        let output = GUEST.program("twins").output().unwrap();
        assert_eq!(output.stdout, b"25 25\n", "{output:?}");
    });
}

#[green_test]
fn each_of_two_versions_reports_its_own_overflow() {
    GUEST.in_child(|| {
        for version in ["first", "second"] {
            let stderr = GUEST.program("twins").arg(version).output().unwrap().stderr;
            let stderr = String::from_utf8_lossy(&stderr);
            assert!(stderr.contains(&format!("'{version}' has overflowed")), "{stderr}");
        }
    });
}
