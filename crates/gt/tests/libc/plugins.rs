//! gt inside a library that is loaded at run time, beside the program's own copy.

use std::ffi::{c_int, c_void};
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

use crate::fixtures::owner_id;
use crate::support::guest::Guest;
use crate::support::library::Library;
use crate::support::{builder, green_test, ms, runtime};

static PLUGIN: Guest = Guest::new("plugin", "libc/plugin", &[], "");

fn run_in(plugin: &Library, function: extern "C" fn()) {
    // SAFETY: that is the type of the plugin's `run`.
    let run: extern "C" fn(extern "C" fn()) = unsafe { mem::transmute(plugin.function(c"run")) };
    run(function);
}

#[test]
fn a_program_goes_on_after_it_closes_a_library_that_ran_gt_threads() {
    PLUGIN.in_child(|| {
        for name in [c"spawn_and_shut_down", c"spawn"] {
            let plugin = PLUGIN.load();
            // The loader keeps a library for a live thread that has its `thread_local!` to drop.
            let function = plugin.function(name);
            assert_eq!(std::thread::spawn(move || function()).join().unwrap(), 42);
        }
        // SAFETY: these calls take no pointers, and the signal is ignored by default.
        unsafe {
            assert_eq!(libc::setuid(libc::getuid()), 0);
            assert_eq!(libc::raise(libc::SIGURG), 0);
        }
        std::thread::sleep(ms(50));
    });
}

#[test]
fn a_thread_ends_after_it_closes_a_library_whose_gt_lock_it_used() {
    PLUGIN.in_child(|| {
        std::thread::scope(|scope| {
            let user = scope.spawn(|| PLUGIN.load().function(c"lock")());
            assert_eq!(user.join().unwrap(), 42);
        });
    });
}

#[test]
fn threads_of_different_copies_are_different_owners() {
    static IDS: Mutex<Vec<c_int>> = Mutex::new(Vec::new());
    extern "C" fn note() {
        IDS.lock().unwrap().push(owner_id());
    }
    PLUGIN.in_child(|| {
        runtime(1).run(|| note());
        (0..3).for_each(|_| run_in(&PLUGIN.load(), note));
        let mut ids = IDS.lock().unwrap();
        ids.sort_unstable();
        ids.dedup();
        assert_eq!(ids.len(), 4, "{ids:?}");
    });
}

#[test]
fn a_thread_of_another_copy_finds_its_stack_and_sets_its_user() {
    static ASKED: AtomicBool = AtomicBool::new(false);
    extern "C" fn ask_for_stack() {
        let (mut start, mut size) = (ptr::null_mut::<c_void>(), 0);
        // SAFETY: the attributes are read only once they are filled in.
        unsafe {
            let mut attr = mem::zeroed();
            assert_eq!(libc::pthread_getattr_np(libc::pthread_self(), &raw mut attr), 0);
            libc::pthread_attr_getstack(&raw const attr, &raw mut start, &raw mut size);
            assert_eq!(libc::setuid(libc::getuid()), 0);
        }
        ASKED.store((&raw const size).addr().wrapping_sub(start.addr()) < size, Relaxed);
    }
    PLUGIN.in_child(|| {
        // The program's own copy answers, whether or not it has started.
        let plugin = PLUGIN.load();
        run_in(&plugin, ask_for_stack);
        assert!(ASKED.swap(false, Relaxed));
        let _runtime = runtime(1);
        run_in(&plugin, ask_for_stack);
        assert!(ASKED.load(Relaxed));
    });
}

/// The signal may have stopped the thread in malloc, and a library's thread-locals need malloc.
#[green_test]
fn a_copy_passes_on_the_signals_of_another_without_allocating() {
    PLUGIN.in_child(|| {
        let runtime = builder(1).quantum(ms(1)).build().unwrap();
        assert_eq!(PLUGIN.load().function(c"spawn")(), 42);
        let has_plugin_tls = runtime.run(|| {
            let done = std::sync::Arc::new(AtomicBool::new(false));
            let flag = done.clone();
            gt::spawn(move || flag.store(true, Relaxed));
            while !done.load(Relaxed) {
                std::hint::spin_loop();
            }
            has_tls_of_last_library()
        });
        assert!(!has_plugin_tls);
    });
}

fn has_tls_of_last_library() -> bool {
    unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, has: *mut c_void) -> c_int {
        // SAFETY: the loader passes a valid description, and the flag below.
        unsafe { *has.cast() = !(*info).dlpi_tls_data.is_null() };
        0
    }
    let mut has = true;
    // SAFETY: `visit` gets the flag that it expects.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut has).cast()) };
    has
}
