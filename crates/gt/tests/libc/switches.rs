//! What is particular to the `generator` switch. The whole suite runs on it with `GT_SWITCH`.

use std::backtrace::Backtrace;
use std::hint::black_box;
use std::io::ErrorKind;
use std::os::unix::process::ExitStatusExt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::support::{Child, green_test, in_child, runtime};

fn on_generator(body: impl FnOnce()) -> Child {
    in_child(&[("GT_SWITCH", "generator")], body)
}

#[green_test]
fn the_variable_chooses_the_switch() {
    let has_native = cfg!(target_arch = "x86_64");
    for (value, is_generator) in [(" Generator", true), ("", !has_native)] {
        let child = in_child(&[("GT_SWITCH", value)], || {
            println!("{}", runtime(1).run(Backtrace::force_capture));
        });
        assert_eq!(
            child.assert_success().stdout.contains("generator::"),
            is_generator,
            "{child:?}"
        );
    }
}

#[test]
fn a_switch_that_does_not_exist_is_refused() {
    for value in
        ["fast", "native"].into_iter().take(if cfg!(target_arch = "x86_64") { 1 } else { 2 })
    {
        let child = in_child(&[("GT_SWITCH", value)], || {
            let error = gt::Runtime::builder().build().unwrap_err();
            assert_eq!(error.kind(), ErrorKind::InvalidInput);
            eprintln!("{error}");
        });
        child.assert_success().assert_says(&[
            "GT_SWITCH must be",
            "generator",
            &format!("not {value:?}"),
        ]);
    }
}

#[green_test]
fn the_crates_fault_handlers_are_gone() {
    static FAULTS: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn count(_: libc::c_int) {
        FAULTS.fetch_add(1, Relaxed);
    }
    let child = on_generator(|| {
        let signals = [libc::SIGSEGV, libc::SIGBUS];
        // SAFETY: the handler only counts, and the signals come from no real fault.
        unsafe {
            let _ = signals.map(|signal| libc::signal(signal, count as *const () as _));
            runtime(1).run(|| signals.map(|signal| libc::raise(signal)));
        }
        assert_eq!(FAULTS.load(Relaxed), 2);
    });
    assert_eq!(child.assert_success().stderr, "");
}

#[green_test]
fn an_overflow_in_the_middle_of_a_switch_names_the_thread() {
    fn descend() {
        gt::yield_now();
        black_box(descend as fn())();
        black_box(());
    }
    let child = on_generator(|| {
        let runtime = runtime(1);
        runtime.spawn(|| (0..u64::MAX).for_each(|_| gt::yield_now()));
        let deep = gt::Builder::new().name("deep".to_owned()).stack_size(16 << 10);
        let _ = deep.spawn_on(&runtime, descend).unwrap().join();
    });
    assert_eq!(child.status.signal(), Some(libc::SIGABRT), "{child:?}");
    child.assert_says(&["'deep' has overflowed"]);
}

#[green_test]
fn a_stack_that_the_crate_would_panic_at_is_refused() {
    let child = on_generator(|| {
        let limit = libc::rlimit { rlim_cur: 8 << 20, rlim_max: 8 << 20 };
        // SAFETY: the limit is valid. This is what `ulimit -s` does.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_STACK, &raw const limit) }, 0);
        let spawn = |size| gt::Builder::new().stack_size(size).spawn(|| ());
        spawn(7 << 20).unwrap().join().unwrap();
        let error = spawn(8 << 20).unwrap_err();
        assert!(error.to_string().contains("ulimit -Hs"), "{error}");
    });
    assert_eq!(child.assert_success().stderr, "");
}

#[green_test]
fn the_first_runtime_can_start_inside_a_panic_hook() {
    let child = on_generator(|| {
        std::panic::set_hook(Box::new(|_| eprintln!("the hook has {}", runtime(1).run(|| 42))));
        assert!(std::panic::catch_unwind(|| panic!()).is_err());
    });
    child.assert_success().assert_says(&["the hook has 42"]);
}

#[green_test]
fn the_first_runtime_can_start_while_another_threads_panic_hook_waits_for_it() {
    let child = on_generator(|| {
        static STEPS: std::sync::Barrier = std::sync::Barrier::new(2);
        std::panic::set_hook(Box::new(|_| (0..2).for_each(|_| _ = STEPS.wait())));
        let panicker = std::thread::spawn(|| panic!());
        STEPS.wait();
        runtime(1).run(|| STEPS.wait());
        assert!(panicker.join().is_err());
    });
    child.assert_success().assert_says(&["while a panic hook runs"]);
}
