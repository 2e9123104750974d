//! Stack overflows and backtraces.

use std::backtrace::Backtrace;
use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use gt::sched::{Clock, Fifo, Policy, Ready, Task};

use crate::support::*;

/// Recurses through about `bytes` of stack, and calls `bottom` there.
#[inline(never)]
fn descend(bytes: usize, bottom: &dyn Fn()) {
    #[inline(never)]
    fn step(floor: usize, bottom: &dyn Fn()) {
        let frame = black_box([0u8; 64]);
        if frame.as_ptr().addr() > floor {
            step(floor, bottom)
        } else {
            bottom()
        }
        black_box(&frame);
    }
    step((&raw const bytes).addr().saturating_sub(bytes), bottom);
}

fn deep() -> gt::Builder {
    gt::Builder::new().name("deep".to_owned())
}

#[track_caller]
fn assert_overflowed(child: &Child, size: &str) {
    child.assert_aborted().assert_says(&["'deep'", "overflowed its stack"]);
    if is_green() {
        child.assert_says(&[size, "Builder::stack_size", "GT_STACK_SIZE"]);
    }
}

#[test]
#[cfg_attr(windows, ignore = "Wine ends only the thread that overflows, as it does std's")]
fn a_stack_overflow_aborts_with_the_name_the_size_and_the_remedy() {
    for guard in ["", "mprotect"] {
        let child = in_child(&[("GT_GUARD", guard)], || {
            let _ = deep().spawn(|| descend(usize::MAX, &|| {})).unwrap().join();
        });
        assert_overflowed(&child, "256 KiB");
    }
}

#[test]
#[cfg_attr(windows, ignore = "Wine ends only the thread that overflows, as it does std's")]
fn a_stack_that_was_given_back_and_reused_has_its_guard_again() {
    let child = in_child(&[], || {
        runtime(1).run(|| ());
        let _ = deep().spawn_on(&runtime(1), || descend(400 << 10, &|| {})).unwrap().join();
    });
    assert_overflowed(&child, "256 KiB");
}

#[cfg(target_os = "linux")]
#[green_test]
fn a_signal_frame_that_does_not_fit_is_reported_as_an_overflow() {
    let child = in_child(&[], || {
        let runtime = restless(1);
        let spin = || loop {
            std::hint::spin_loop();
        };
        let thread = deep().stack_size(64 << 10).spawn_on(&runtime, move || {
            // This leaves room for the loop, and none for the kernel's frame.
            descend((&raw const spin).addr() - lowest_stack_address() - 900, &|| spin());
        });
        runtime.spawn(spin);
        let _ = thread.unwrap().join();
    });
    assert_overflowed(&child, "64 KiB");
}

#[cfg(target_os = "linux")]
#[green_test]
fn an_overflow_is_reported_in_the_child_of_a_fork_too() {
    let child = in_child(&[], || {
        // SAFETY: the child only recurses, and the parent only waits for it.
        let fork = || unsafe {
            let (child, mut status) = (libc::fork(), 0);
            if child == 0 {
                descend(usize::MAX, &|| {});
            }
            libc::waitpid(child, &raw mut status, 0);
            libc::WTERMSIG(status)
        };
        assert_eq!(deep().spawn(fork).unwrap().join().unwrap(), libc::SIGABRT);
    });
    child.assert_success();
    child.assert_says(&["'deep'", "overflowed its stack"]);
}

static NOT_SPINNING: AtomicUsize = AtomicUsize::new(0);

/// Overflows the stack when it is given a thread for this reason, unless some are yet to spin.
#[derive(Clone)]
struct Bottomless(Ready, Fifo);

impl Policy for Bottomless {
    fn enqueue(&mut self, task: Task, why: Ready, _: Clock) {
        if why == self.0 && NOT_SPINNING.load(SeqCst) == 0 {
            descend(usize::MAX, &|| {});
        }
        self.1.push_back(task);
    }

    fn pick(&mut self, _: Clock) -> Option<Task> {
        self.1.pop_front()
    }

    fn remove(&mut self, task: Task) {
        self.1.remove(task);
    }
}

fn overflow_in_policy(when: Ready, body: fn()) -> Child {
    in_child(&[], || {
        let runtime = builder(1).policy(Bottomless(when, Fifo::new())).build().unwrap();
        let _ = deep().spawn_on(&runtime, body).unwrap().join();
    })
}

#[green_test]
fn a_policy_that_overflows_a_threads_stack_is_reported() {
    assert_overflowed(&overflow_in_policy(Ready::Yielded, gt::yield_now), "256 KiB");
}

#[green_test]
fn a_policy_that_overflows_a_plain_threads_stack_is_reported_by_std() {
    let child = overflow_in_policy(Ready::Spawned, || ());
    child.assert_aborted().assert_says(&["has overflowed its stack", "fatal runtime error"]);
}

/// Only once `spinners` threads are in their loops, so that no gt call of theirs runs the policy.
fn overflow_beside_spinners(when: Ready, spinners: usize) {
    let child = in_child(&[], || {
        NOT_SPINNING.store(spinners, SeqCst);
        let runtime = builder(1).policy(Bottomless(when, Fifo::new())).build().unwrap();
        if when == Ready::Woken {
            runtime.spawn(|| (0..1000).for_each(|_| gt::sleep(ms(100))));
        }
        let spin = || {
            NOT_SPINNING.fetch_sub(1, SeqCst);
            loop {
                std::hint::spin_loop();
            }
        };
        let _ = Vec::from_iter((0..spinners).map(|_| runtime.spawn(spin))).remove(0).join();
    });
    child.assert_aborted().assert_says(&["gt's own OS threads has overflowed", "policy"]);
}

#[green_test]
fn a_policy_that_overflows_a_carriers_own_stack_is_reported() {
    overflow_beside_spinners(Ready::Expired, 2);
}

#[green_test]
fn a_policy_that_overflows_the_monitors_stack_is_reported() {
    overflow_beside_spinners(Ready::Woken, 1);
}

#[cfg(target_os = "linux")]
fn lowest_stack_address() -> usize {
    let (mut start, mut size) = (std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read only once they are filled in.
    unsafe {
        let mut attr = std::mem::zeroed();
        assert_eq!(libc::pthread_getattr_np(libc::pthread_self(), &raw mut attr), 0);
        libc::pthread_attr_getstack(&raw const attr, &raw mut start, &raw mut size);
    }
    start.addr()
}

#[test]
fn the_whole_stack_can_be_used_even_under_preemption() {
    let (_limit, runtime) = (time_limit(), restless(1));
    let goal = if runtime.backend().is_green() { 20 } else { 0 };
    let linger = || (0..200_000).for_each(|n| _ = black_box(n));
    // The OS backend's threads keep their thread-locals in the stack, as std's do.
    let margin = if runtime.backend().is_green() { 2 << 10 } else { 16 << 10 };
    loop {
        let threads = [None, Some(32 << 10), Some(3 << 20)].map(|size| {
            let builder = size.into_iter().fold(gt::Builder::new(), gt::Builder::stack_size);
            builder.spawn_on(&runtime, move || descend(size.unwrap_or(256 << 10) - margin, &linger))
        });
        assert!(threads.into_iter().all(|thread| thread.unwrap().join().is_ok()));
        if runtime.stats().preemptions >= goal {
            break;
        }
    }
}

/// A thread that resumes in the signal handler and wakes the monitor may be signalled again there.
/// Neighbouring stacks differ in how much they have to spare, so it takes many to find the least.
#[green_test]
fn every_stack_has_room_for_two_signals_at_its_very_end() {
    const SIZE: usize = 64 << 10;
    let _limit = time_limit();
    let builder = gt::Runtime::builder().workers(2).quantum(std::time::Duration::from_micros(200));
    let runtime = builder.stack_size(SIZE).build().unwrap();
    let linger = || {
        let mut turns = 0;
        while turns < 3_000_000 {
            turns = black_box(turns) + 1;
        }
    };
    while runtime.stats().preemptions < 1000 {
        let threads = [(); 40].map(|()| runtime.spawn(move || descend(SIZE - 300, &linger)));
        assert!(threads.into_iter().all(|thread| thread.join().is_ok()));
    }
}

#[test]
fn a_backtrace_shows_the_green_threads_frames_and_ends() {
    #[inline(never)]
    fn inner_frame() -> String {
        gt::yield_now();
        black_box(Backtrace::force_capture()).to_string()
    }
    #[inline(never)]
    fn outer_frame() -> String {
        black_box(inner_frame())
    }
    let _limit = time_limit();
    let trace = runtime(1).run(outer_frame);
    assert!(trace.find("inner_frame").unwrap() < trace.find("outer_frame").unwrap(), "{trace}");
    assert!(!trace.contains("worker::serve") && trace.lines().count() < 100, "{trace}");
}
