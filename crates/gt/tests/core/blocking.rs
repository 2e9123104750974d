//! A thread that blocks in the kernel does not stop the others.

use std::io::{Read, Write};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU8};
use std::sync::{Arc, Barrier, Mutex, mpsc};

use gt::Runtime;
use gt::sched::{Psjf, StrictPriority};

use crate::process;
use crate::support::*;

/// On one worker with no time slices, `unblock` can run only if the worker is handed off.
fn check(block: impl FnOnce() + Send + 'static, unblock: impl FnOnce() + Send + 'static) {
    let (_limit, runtime) = (time_limit(), strict().intercept(false).build().unwrap());
    runtime.run(|| [gt::spawn(block), gt::spawn(unblock)].map(|thread| thread.join().unwrap()));
    assert!(runtime.stats().hand_offs > 0);
}

#[test]
fn a_std_sleep_does_not_stop_the_others() {
    static DONE: AtomicBool = AtomicBool::new(false);
    let sleep = || {
        while !DONE.load(SeqCst) {
            std::thread::sleep(ms(20));
        }
    };
    check(sleep, || DONE.store(true, SeqCst));
}

#[test]
fn a_std_channel_receive_does_not_stop_the_others() {
    let (sender, receiver) = mpsc::channel();
    check(move || assert_eq!(receiver.recv(), Ok(3)), move || sender.send(3).unwrap());
}

#[test]
fn a_blocking_read_does_not_stop_the_others() {
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    let read = move || assert_eq!(reader.read(&mut [0; 8]).unwrap(), 2);
    check(read, move || writer.write_all(b"go").unwrap());
}

#[green_test]
fn a_thread_that_was_blocked_comes_back_under_the_scheduler_without_calling_gt() {
    let (_limit, runtime, stop) =
        (time_limit(), unintercepted(1).build().unwrap(), Arc::new(AtomicBool::new(false)));
    let ((sender, receiver), seen) = (mpsc::channel(), stop.clone());
    let thread = runtime.spawn(move || {
        receiver.recv().unwrap();
        while !seen.load(SeqCst) {
            std::hint::spin_loop();
        }
    });
    let is = |state| runtime.dump().threads()[0].state() == state;
    wait_until(|| is(gt::ThreadState::InKernel));
    sender.send(()).unwrap();
    wait_until(|| is(gt::ThreadState::Running));
    stop.store(true, SeqCst);
    thread.join().unwrap();
}

/// Each thread is likely to be preempted while it holds the lock.
fn contend(runtime: &Runtime, threads: u64) {
    let sum = Arc::new(Mutex::new(0));
    let add = |sum: Arc<Mutex<u64>>| {
        for _ in 0..5 {
            let mut sum = sum.lock().unwrap();
            let start = std::time::Instant::now();
            while start.elapsed().as_micros() < 30 {
                (0..200).for_each(|n| _ = std::hint::black_box(n));
            }
            *sum += 1;
        }
    };
    runtime.run(|| {
        let spawn = |sum| gt::spawn(move || add(sum));
        let all: Vec<_> = std::iter::repeat_n(sum.clone(), threads as usize).map(spawn).collect();
        all.into_iter().for_each(|thread| thread.join().unwrap());
    });
    assert_eq!(*sum.lock().unwrap(), 5 * threads);
}

#[test]
fn a_thousand_threads_contending_for_a_std_mutex_finish() {
    let _limit = time_limit();
    for (workers, parks) in [(1, false), (2, false), (1, true), (2, true)] {
        contend(&builder(workers).quantum(ms(1) / 10).intercept(parks).build().unwrap(), 1000);
    }
}

#[green_test]
fn threads_contending_for_a_std_mutex_finish_with_no_os_thread_to_spare() {
    let _limit = time_limit();
    let builder = unintercepted(1).policy(Psjf::default()).quantum(ms(1) / 10).max_os_threads(1);
    let runtime = builder.build().unwrap();
    contend(&runtime, 100);
    assert_eq!(runtime.stats().hand_offs, 0);
}

#[green_test]
fn a_waiter_that_is_rescued_cannot_keep_the_holder_from_running() {
    static LOCK: Mutex<()> = Mutex::new(());
    static HELD: AtomicBool = AtomicBool::new(false);
    static RELEASE: AtomicBool = AtomicBool::new(false);
    let _limit = time_limit();
    let runtime = unintercepted(1).quantum(ms(1) / 10).max_os_threads(1).build().unwrap();
    let holder = runtime.spawn(|| {
        let _guard = LOCK.lock().unwrap();
        HELD.store(true, SeqCst);
        // It sleeps, so only the policy can bring it back.
        wait_until(|| RELEASE.load(SeqCst));
    });
    wait_until(|| HELD.load(SeqCst));
    let waiters = [(); 3].map(|()| runtime.spawn(|| drop(LOCK.lock())));
    wait_until(|| runtime.stats().preemptions >= 100);
    RELEASE.store(true, SeqCst);
    waiters.into_iter().chain([holder]).for_each(|thread| thread.join().unwrap());
}

#[test]
fn a_preempted_holder_of_a_std_mutex_runs_when_a_worker_blocks_on_it() {
    static LOCK: Mutex<()> = Mutex::new(());
    static HELD: AtomicBool = AtomicBool::new(false);
    static WANTED: AtomicBool = AtomicBool::new(false);
    static DONE: AtomicBool = AtomicBool::new(false);
    let _limit = time_limit();
    let runtime = unintercepted(1).policy(StrictPriority::default()).build().unwrap();
    let spawn =
        |priority, body: fn()| gt::Builder::new().priority(priority).spawn_on(&runtime, body);
    fn spin_until(flag: &AtomicBool) {
        while !flag.load(SeqCst) {}
    }
    let low = spawn(10, || {
        let _guard = LOCK.lock().unwrap();
        HELD.store(true, SeqCst);
        spin_until(&WANTED);
    });
    wait_until(|| HELD.load(SeqCst));
    // By priority alone the middle thread would keep the holder from ever running again. The high
    // one keeps asking, since each rescue is short.
    let middle = spawn(20, || spin_until(&DONE));
    let high = spawn(30, || {
        WANTED.store(true, SeqCst);
        while LOCK.try_lock().is_err() {
            std::thread::park_timeout(ms(2));
            gt::yield_now();
        }
        DONE.store(true, SeqCst);
    });
    [low, middle, high].into_iter().for_each(|thread| thread.unwrap().join().unwrap());
    assert!(DONE.load(SeqCst));
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's /proc")]
fn os_threads_stay_within_their_limit_and_retire_when_idle() {
    in_child(&[], || {
        let runtime = unintercepted(1).max_os_threads(30).build().unwrap();
        let (before, gate) = (process::status("Threads"), Arc::new(Barrier::new(26)));
        let spawn = |gate: Arc<Barrier>| runtime.spawn(move || _ = gate.wait());
        let waiters: Vec<_> = std::iter::repeat_n(gate.clone(), 25).map(spawn).collect();
        gate.wait();
        waiters.into_iter().for_each(|thread| thread.join().unwrap());
        let nap = || (std::thread::sleep(ms(50)), process::status("Threads")).1;
        let sleepers: Vec<_> = (0..90).map(|_| runtime.spawn(nap)).collect();
        let most = sleepers.into_iter().map(|thread| thread.join().unwrap()).max().unwrap();
        assert!(most >= before + 20, "{most}");
        assert!(most <= before + 28 || !runtime.backend().is_green(), "{most}");
        wait_until(|| process::status("Threads") <= before);
    })
    .assert_success();
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's /proc")]
fn an_idle_runtime_takes_no_ticks() {
    in_child(&[], || {
        let runtime = runtime(2);
        let (_sender, receiver) = mpsc::channel::<()>();
        runtime.spawn(move || receiver.recv());
        runtime.spawn(|| gt::sleep(FOREVER));
        runtime.spawn(gt::park);
        wait_until(|| {
            let before = process::sleeps_of_gt();
            std::thread::sleep(ms(700));
            before > 0 && process::sleeps_of_gt() == before
        });
    })
    .assert_success();
}

#[green_test]
fn a_preempted_thread_runs_when_a_higher_one_waits_for_it_by_yielding_to_the_kernel() {
    static STEP: AtomicU8 = AtomicU8::new(0);
    // With a spare OS thread, a hand-off would also end the wait.
    let (_limit, runtime) =
        (time_limit(), strict().intercept(false).quantum(ms(1)).max_os_threads(1).build().unwrap());
    let spawn = |priority, f: fn()| gt::Builder::new().priority(priority).spawn_on(&runtime, f);
    let low = spawn(10, || {
        STEP.store(1, SeqCst);
        while STEP.compare_exchange(2, 3, SeqCst, SeqCst).is_err() {}
    });
    wait_until(|| STEP.load(SeqCst) == 1);
    let high = spawn(30, || {
        STEP.store(2, SeqCst);
        while STEP.load(SeqCst) != 3 {
            (0..50).for_each(|n| _ = std::hint::black_box(n));
            std::thread::yield_now();
        }
    });
    assert!([low, high].into_iter().all(|thread| thread.unwrap().join().is_ok()));
}

#[test]
fn a_futex_wait_that_keeps_its_worker_lets_nobody_run_out_of_turn() {
    let (_limit, log) = (time_limit(), Log::default());
    // This backend cannot interrupt the wait, and there is no OS thread to hand the worker to.
    let runtime =
        strict().intercept(false).max_os_threads(1).backend(gt::Backend::Os).build().unwrap();
    runtime.run(|| {
        let shared = log.clone();
        let high = gt::Builder::new().priority(40).spawn(move || {
            std::thread::park_timeout(ms(50));
            gt::yield_now();
            shared.push("high");
        });
        log.push("low");
        high.unwrap().join().unwrap();
    });
    assert_eq!(log.take(), ["high", "low"]);
}

#[green_test]
fn a_preempted_holder_behind_a_blocked_worker_moves_to_the_worker_that_waits_for_it() {
    static LOCK: Mutex<()> = Mutex::new(());
    static STEP: AtomicU8 = AtomicU8::new(0);
    let _limit = time_limit();
    let runtime = unintercepted(2).quantum(ms(1)).max_os_threads(2).build().unwrap();
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    let spin_until = |step| while STEP.load(SeqCst) < step {};
    let holder = runtime.spawn(move || {
        let _guard = LOCK.lock().unwrap();
        STEP.store(1, SeqCst);
        spin_until(2);
        // The other worker is taken, so this one runs the reader.
        let reading = gt::spawn(move || (STEP.store(3, SeqCst), reader.read(&mut [0])).1);
        spin_until(3);
        reading
    });
    wait_until(|| STEP.load(SeqCst) == 1);
    runtime.spawn(move || (STEP.store(2, SeqCst), drop(LOCK.lock()), writer.write_all(&[0])));
    assert_eq!(holder.join().unwrap().join().unwrap().unwrap(), 1);
}

/// An emulator has locks of its own, for which any thread may wait.
#[cfg(target_arch = "x86_64")]
#[green_test]
fn a_worker_that_waits_for_its_run_queue_is_not_handed_off() {
    static IS_OVER: AtomicBool = AtomicBool::new(false);
    let until_over = |work: &dyn Fn()| {
        while !IS_OVER.load(SeqCst) {
            work()
        }
    };
    let child = in_child(&[], || {
        let runtime = runtime(1);
        let yielders = [(); 2].map(|()| runtime.spawn(move || until_over(&gt::yield_now)));
        let hand_offs = std::thread::scope(|scope| {
            // The kernel now and then stops one of these while it has the queue's lock.
            for _ in 0..8 {
                scope.spawn(|| until_over(&|| _ = runtime.stats()));
            }
            let after = |millis| (gt::sleep(ms(millis)), runtime.stats().hand_offs).1;
            let (before, after) = (after(200), after(1500));
            IS_OVER.store(true, SeqCst);
            after - before
        });
        yielders.into_iter().for_each(|yielder| yielder.join().unwrap());
        // A page fault or a busy machine may still cause the odd one.
        assert!(hand_offs < 3, "{hand_offs} hand-offs");
    });
    child.assert_success();
}

/// Whether a ready thread of `priority` passes one of the default priority, which waits while an OS
/// thread holds a spin lock of gt's, as a channel's is, for up to `millis`.
fn passes_a_thread_that_is_locked_out(priority: u8, millis: u32) -> bool {
    let (_limit, runtime) = (time_limit(), strict().build().unwrap());
    let lock = gt_rt::Waitable::<()>::new(());
    let [is_held, has_come, has_passed] = [(); 3].map(|()| AtomicBool::new(false));
    let hold = || {
        let _held = lock.lock();
        is_held.store(true, SeqCst);
        while !has_come.load(SeqCst) {
            std::thread::sleep(ms(1));
        }
        for _ in (0..millis / 10).take_while(|_| !has_passed.load(SeqCst)) {
            std::thread::sleep(ms(10));
        }
        has_passed.load(SeqCst)
    };
    let pass = || {
        while !has_come.load(SeqCst) {
            gt::sleep(ms(1));
        }
        has_passed.store(true, SeqCst);
    };
    std::thread::scope(|scope| {
        let holder = scope.spawn(hold);
        wait_until(|| is_held.load(SeqCst));
        runtime.run(|| {
            gt::scope(|scope| {
                gt::Builder::new().priority(priority).spawn_scoped(scope, pass).unwrap();
                has_come.store(true, SeqCst);
                drop(lock.lock());
            })
        });
        holder.join().unwrap()
    })
}

/// The kernel may take the CPU from the holder.
#[test]
fn a_worker_that_waits_for_one_of_gts_own_locks_is_not_handed_off() {
    assert!(!passes_a_thread_that_is_locked_out(31, 50));
}

/// The holder may be waking a million threads. After a second any wait loses its worker.
#[test]
fn an_urgent_thread_does_not_wait_long_behind_one_that_waits_for_such_a_lock() {
    assert!(passes_a_thread_that_is_locked_out(63, 600));
}
