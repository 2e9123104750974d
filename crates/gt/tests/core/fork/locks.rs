//! Locks and channels that the child of a `fork` inherits.

use std::cell::RefCell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use gt::sync::{Condvar, Mutex, MutexGuard, RwLock, Semaphore, TryLockError, mpmc};
use gt_rt::Waitable;

use super::{assert_works_in_a_fork, fork, use_the_default_runtime};
use crate::support::*;

#[test]
fn a_lock_or_channel_forgets_the_waiters_that_the_child_does_not_have() {
    static LOCK: Mutex<()> = Mutex::new(());
    static SHARED: RwLock<()> = RwLock::new(());
    in_child(&[], || {
        let (runtime, (sender, receiver)) = (strict().build().unwrap(), mpmc::channel());
        let (mut guards, waiting) = (Some((LOCK.lock(), SHARED.write())), receiver.clone());
        runtime.spawn(|| drop(LOCK.lock()));
        runtime.spawn(|| drop(SHARED.write()));
        runtime.spawn(move || waiting.recv());
        wait_until(|| runtime.dump().threads().iter().all(|thread| thread.waits_on().is_some()));
        assert_works_in_a_fork(|| {
            use_the_default_runtime();
            guards = None;
            assert!(LOCK.try_lock().is_ok() && SHARED.try_write().is_ok());
            sender.send(5).unwrap();
            assert_eq!(receiver.try_recv(), Ok(5));
        });
    })
    .assert_success();
}

#[test]
fn a_lock_forgets_a_writer_that_had_yielded_to_the_thread_that_forks() {
    static LOCK: RwLock<()> = RwLock::new(());
    /// Leaves a reader with the lock, which it has not run to see.
    fn wake_a_reader(then: fn()) -> gt::JoinHandle<()> {
        let _writing = LOCK.write().unwrap();
        let reader = gt::spawn(move || (drop(LOCK.read()), then()).1);
        gt::sleep(ms(50));
        reader
    }
    in_child(&[], || {
        let runtime = builder(1).policy(gt::sched::RoundRobin::default()).quantum(FOREVER);
        runtime.build().unwrap().run(|| {
            let reader = wake_a_reader(|| {
                assert_works_in_a_fork(|| {
                    wake_a_reader(|| {}).join().unwrap();
                    assert!(LOCK.try_read().is_ok());
                });
            });
            drop(LOCK.write());
            reader.join().unwrap();
        });
    })
    .assert_success();
}

/// Checks that `child` works in many forks, made while a plain OS thread keeps calling `other`.
fn race(other: impl Fn() + Sync, mut child: impl FnMut()) {
    let (has_begun, is_over) = (AtomicBool::new(false), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                other();
                has_begun.store(true, Relaxed);
            }
        });
        wait_until(|| has_begun.load(Relaxed));
        (0..100).for_each(|_| assert_works_in_a_fork(&mut child));
        is_over.store(true, Relaxed);
    });
}

#[test]
fn a_child_can_unlock_and_notify_whatever_other_threads_were_trying() {
    in_child(&[], || {
        let mutex = Mutex::new(());
        let mut guard = Some(mutex.lock());
        race(
            || drop(mutex.lock_timeout(ms(0))),
            || {
                guard = None;
                drop(mutex.lock());
            },
        );

        let (condvar, semaphore) = (Condvar::new(), Semaphore::new(0));
        race(|| condvar.notify_one(), || condvar.notify_all());
        race(|| drop(semaphore.try_acquire()), || semaphore.add_permits(1));

        let shared = RwLock::new(());
        let mut guard = Some(shared.write());
        race(
            || drop(shared.read_timeout(ms(0))),
            || {
                guard = None;
                drop(shared.write());
            },
        );
    })
    .assert_success();
}

#[test]
fn a_child_can_send_on_a_channel_that_was_in_use_and_clone_and_drop_its_ends() {
    in_child(&[], || {
        let (sender, receiver) = mpmc::channel::<u8>();
        let clone_and_drop = || drop((sender.clone(), receiver.clone()));
        let send = || (clone_and_drop(), sender.send(1).unwrap()).1;
        race(clone_and_drop, send);
    })
    .assert_success();
}

#[test]
fn a_timer_channel_forgets_who_watched_the_clock() {
    in_child(&[], || {
        let (runtime, ticks) = (runtime(1), mpmc::tick(ms(200)));
        let watched = ticks.clone();
        runtime.spawn(move || watched.iter().count());
        wait_until(|| runtime.dump().threads()[0].waits_on().is_some());
        assert_works_in_a_fork(|| assert_eq!(ticks.iter().take(2).count(), 2));
    })
    .assert_success();
}

#[test]
fn a_child_that_needs_a_state_that_may_be_half_changed_says_so() {
    static STATE: Waitable<Vec<u8>> = Waitable::fragile(Vec::new());
    static IS_LOCKED: AtomicBool = AtomicBool::new(false);
    in_child(&[], || {
        std::thread::spawn(|| IS_LOCKED.store((std::mem::forget(STATE.lock()), true).1, Relaxed));
        wait_until(|| IS_LOCKED.load(Relaxed));
        let status = fork().unwrap_or_else(|| STATE.lock().len() as i32);
        assert!(libc::WIFSIGNALED(status) && libc::WTERMSIG(status) == libc::SIGABRT, "{status}");
    })
    .assert_success()
    .assert_says(&["the child of a fork cannot use a channel"]);
}

#[test]
fn a_handler_that_is_older_than_the_runtime_unlocks_for_the_child() {
    static LOCK: Mutex<()> = Mutex::new(());
    thread_local!(static GUARD: RefCell<Option<MutexGuard<'static, ()>>> = const { RefCell::new(None) });
    extern "C" fn unlock() {
        GUARD.take();
    }
    in_child(&[], || {
        // SAFETY: it only stores the pointer.
        unsafe { libc::pthread_atfork(None, None, Some(unlock)) };
        let runtime = strict().build().unwrap();
        GUARD.set(LOCK.lock().ok());
        runtime.spawn(|| drop(LOCK.lock()));
        wait_until(|| runtime.dump().threads()[0].waits_on().is_some());
        assert_works_in_a_fork(|| assert!(LOCK.try_lock().is_ok()));
        unlock();
    })
    .assert_success();
}

#[test]
fn a_child_donates_nothing_to_a_thread_that_it_does_not_have() {
    static HELD: Mutex<()> = Mutex::new(());
    static NEVER: Semaphore = Semaphore::new(0);
    in_child(&[], || {
        let runtime = strict().build().unwrap();
        runtime.spawn(|| drop((HELD.lock(), NEVER.acquire())));
        runtime.spawn(|| drop(NEVER.acquire()));
        wait_until(|| runtime.dump().threads().iter().all(|thread| thread.waits_on().is_some()));
        assert_works_in_a_fork(|| {
            assert!(NEVER.try_acquire().is_none());
            let give_up = || matches!(HELD.lock_timeout(ms(10)), Err(TryLockError::WouldBlock));
            assert!(gt::Builder::new().priority(50).spawn(give_up).unwrap().join().unwrap());
            // The donation would have put the holder back in line, where it would take this.
            NEVER.add_permits(1);
            assert!(NEVER.try_acquire().is_some());
        });
    })
    .assert_success();
}
