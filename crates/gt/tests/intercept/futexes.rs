//! Who is woken, and who runs so that a lock is released.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Condvar, Mutex};

use crate::support::*;
use crate::{intercepting, parked};

#[green_test]
fn a_wake_picks_the_waiter_of_highest_priority() {
    let (_limit, log, lock, signal) =
        (time_limit(), Log::default(), Mutex::new(()), Condvar::new());
    let runtime = intercepting(strict().max_os_threads(1));
    runtime.run(|| {
        // A thread whose stack is slow to make would start out of turn, so these leave enough.
        let all = gt::sync::Barrier::new(4);
        gt::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(|| all.wait())));
        gt::scope(|scope| {
            for (name, priority) in [("middle", 40), ("low", 35), ("high", 50), ("later", 40)] {
                let (log, lock, signal) = (&log, &lock, &signal);
                let wait = move || (drop(signal.wait(lock.lock().unwrap())), log.push(name));
                gt::Builder::new().priority(priority).spawn_scoped(scope, wait).unwrap();
            }
            (0..4).for_each(|_| (signal.notify_one(), log.push("notified")).1);
        });
    });
    assert_eq!(log.take().join(" "), "high notified middle notified later notified low notified");
}

#[green_test]
fn no_wake_is_lost_between_gt_threads_and_os_threads() {
    const ROUNDS: u32 = 5_000;
    let (_limit, turn, signal) = (time_limit(), Mutex::new(0), Condvar::new());
    let runtime = intercepting(builder(2).quantum(ms(1) / 10));
    let play = |seat| {
        for _ in 0..ROUNDS {
            *signal.wait_while(turn.lock().unwrap(), |turn| *turn % 4 != seat).unwrap() += 1;
            signal.notify_all();
        }
    };
    std::thread::scope(|scope| {
        [0, 2].into_iter().for_each(|seat| _ = scope.spawn(move || play(seat)));
        runtime.run(|| {
            gt::scope(|s| [1, 3].into_iter().for_each(|seat| _ = s.spawn(move || play(seat))))
        });
    });
    assert_eq!(turn.into_inner().unwrap(), 4 * ROUNDS);
}

#[green_test]
fn a_starving_holder_of_a_std_mutex_runs_soon_after_a_thread_parks_on_it() {
    static LOCK: Mutex<()> = Mutex::new(());
    static STEP: AtomicU32 = AtomicU32::new(0);
    let _limit = time_limit();
    fn step(reached: u32, awaited: u32) {
        STEP.fetch_max(reached, SeqCst);
        while STEP.load(SeqCst) < awaited {}
    }
    let time_taken = |runtime: gt::Runtime| {
        let spawn = |priority, f: fn()| gt::Builder::new().priority(priority).spawn_on(&runtime, f);
        let began = std::time::Instant::now();
        STEP.store(0, SeqCst);
        let low = spawn(10, || drop((LOCK.lock(), step(1, 3))));
        wait_until(|| STEP.load(SeqCst) == 1);
        let middle = spawn(20, || step(2, 4));
        wait_until(|| STEP.load(SeqCst) == 2);
        let high = spawn(30, || (step(3, 0), drop(LOCK.lock()), step(4, 0)).2);
        assert!([low, middle, high].into_iter().all(|thread| thread.unwrap().join().is_ok()));
        began.elapsed()
    };
    // Without that, the holder would always have to starve for a second first.
    wait_until(|| time_taken(intercepting(strict())) < ms(1000));
}

#[green_test]
fn a_cancel_takes_effect_after_the_call_and_not_inside_it() {
    let (_limit, has_returned) = (time_limit(), Arc::new(AtomicBool::new(false)));
    let runtime = intercepting(builder(1));
    let ((sender, receiver), flag) = (std::sync::mpsc::channel(), has_returned.clone());
    let body = move || (flag.store(receiver.recv().unwrap(), SeqCst), gt::yield_now());
    let thread = gt::Builder::new().name("it".to_owned()).spawn_on(&runtime, body).unwrap();
    parked(&runtime, "it");
    thread.cancel();
    gt::sleep(ms(20));
    sender.send(true).unwrap();
    assert!(thread.join().unwrap_err().is::<gt::Cancelled>() && has_returned.load(SeqCst));
}

/// So many that their words share buckets, whose queues pass from one word to another.
#[green_test]
fn timeouts_and_wakes_on_many_words_each_end_only_their_own_wait() {
    const THREADS: usize = 5_000;
    let (_limit, runtime) = (time_limit(), intercepting(builder(2)));
    let words: Vec<Box<[AtomicU32; 3]>> = (0..THREADS).map(|_| Box::default()).collect();
    let futex = |word: &AtomicU32, operation: i32, value: u32, timeout: *const libc::timespec| {
        let operation = operation | libc::FUTEX_PRIVATE_FLAG;
        // SAFETY: the word is valid, and so is the timeout unless it is null.
        unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, value, timeout) }
    };
    let wake = |word| futex(word, libc::FUTEX_WAKE, 1, std::ptr::null());
    let wait = |[unwoken, woken, is_chosen]: &[AtomicU32; 3]| {
        let brief = libc::timespec { tv_sec: 0, tv_nsec: 100_000 };
        assert_eq!(futex(unwoken, libc::FUTEX_WAIT, 0, &brief), -1);
        assert_eq!(futex(woken, libc::FUTEX_WAIT, 0, std::ptr::null()), 0);
        assert_eq!(is_chosen.load(SeqCst), 1, "another word's wake ended the wait");
    };
    runtime.run(|| {
        gt::scope(|scope| {
            words.iter().for_each(|own| _ = scope.spawn(|| wait(own)));
            for [unwoken, woken, is_chosen] in words.iter().rev().map(|own| &**own) {
                is_chosen.store(1, SeqCst);
                wait_until(|| wake(woken) == 1);
                assert_eq!(wake(unwoken), 0, "a wait that timed out is still queued");
            }
        })
    });
}
