//! pthread locks that know their owner.

use std::cell::UnsafeCell;
use std::ffi::c_int;
use std::mem;
use std::sync::mpsc;

use libc::{EBUSY, EDEADLK, EOWNERDEAD, EPERM};

use crate::support::{is_green, ms, runtime, time_limit, wait_until};

#[derive(Clone, Copy)]
struct Lock<T: 'static>(&'static UnsafeCell<T>);

// SAFETY: it is a pthread lock, which is made to be shared.
unsafe impl<T> Send for Lock<T> {}

impl<T> Lock<T> {
    fn new(lock: T) -> Lock<T> {
        Lock(Box::leak(Box::new(UnsafeCell::new(lock))))
    }

    fn call(self, function: unsafe extern "C" fn(*mut T) -> c_int) -> c_int {
        // SAFETY: the lock is initialised and never freed, and its misuse is an error code.
        unsafe { function(self.0.get()) }
    }
}

type Setter = unsafe extern "C" fn(*mut libc::pthread_mutexattr_t, c_int) -> c_int;

fn mutex(set: Setter, value: c_int) -> Lock<libc::pthread_mutex_t> {
    let lock = Lock::new(libc::PTHREAD_MUTEX_INITIALIZER);
    // SAFETY: the attributes are initialised before they are used, and so is the lock.
    unsafe {
        let mut attr = mem::zeroed();
        libc::pthread_mutexattr_init(&raw mut attr);
        assert_eq!(set(&raw mut attr, value), 0);
        assert_eq!(libc::pthread_mutex_init(lock.0.get(), &raw const attr), 0);
    }
    lock
}

fn robust() -> Lock<libc::pthread_mutex_t> {
    mutex(libc::pthread_mutexattr_setrobust, libc::PTHREAD_MUTEX_ROBUST)
}

/// On one worker, so on the same OS thread as the caller if the backend is green.
fn elsewhere<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> T {
    gt::spawn(body).join().unwrap()
}

#[test]
fn a_recursive_mutex_belongs_to_the_thread_and_not_to_its_worker() {
    let _limit = time_limit();
    let lock = mutex(libc::pthread_mutexattr_settype, libc::PTHREAD_MUTEX_RECURSIVE);
    runtime(1).run(move || {
        assert_eq!([(); 2].map(|()| lock.call(libc::pthread_mutex_lock)), [0, 0]);
        assert_eq!(elsewhere(move || lock.call(libc::pthread_mutex_trylock)), EBUSY);
        assert_eq!(elsewhere(move || lock.call(libc::pthread_mutex_unlock)), EPERM);
        assert_eq!([(); 3].map(|()| lock.call(libc::pthread_mutex_unlock)), [0, 0, EPERM]);
    });
}

#[test]
fn a_rwlock_tells_its_writer_from_other_threads() {
    let _limit = time_limit();
    let lock = Lock::new(libc::PTHREAD_RWLOCK_INITIALIZER);
    runtime(1).run(move || {
        assert_eq!(lock.call(libc::pthread_rwlock_wrlock), 0);
        assert_eq!(lock.call(libc::pthread_rwlock_rdlock), EDEADLK);
        let reader = gt::spawn(move || lock.call(libc::pthread_rwlock_rdlock));
        gt::sleep(ms(5));
        assert!(!reader.is_finished());
        assert_eq!(lock.call(libc::pthread_rwlock_unlock), 0);
        assert_eq!(reader.join().unwrap(), 0);
    });
}

#[test]
fn robust_mutexes_report_an_owner_that_ended() {
    let _limit = time_limit();
    let (runtime, locks) = (runtime(1), [robust(), robust(), robust()]);
    runtime.run(move || {
        assert_eq!(locks.map(|lock| lock.call(libc::pthread_mutex_lock)), [0; 3]);
        assert_eq!(locks[1].call(libc::pthread_mutex_unlock), 0);
    });
    runtime.run(move || {
        let locked = locks.map(|lock| lock.call(libc::pthread_mutex_lock));
        assert_eq!(locked, [EOWNERDEAD, 0, EOWNERDEAD]);
        assert_eq!([0, 2].map(|index| locks[index].call(libc::pthread_mutex_consistent)), [0; 2]);
        assert_eq!(locks.map(|lock| lock.call(libc::pthread_mutex_unlock)), [0; 3]);
    });
}

#[test]
fn the_end_of_a_robust_mutexs_owner_wakes_its_waiter() {
    let _limit = time_limit();
    let (runtime, lock, (locked, wait)) = (runtime(1), robust(), mpsc::channel());
    runtime.spawn(move || {
        locked.send(lock.call(libc::pthread_mutex_lock)).unwrap();
        gt::sleep(ms(20));
    });
    assert_eq!(wait.recv(), Ok(0));
    assert_eq!(lock.call(libc::pthread_mutex_lock), EOWNERDEAD);
}

/// A limit: the kernel must know the owner of such a mutex, so a wait for one never succeeds.
#[test]
fn a_priority_inheritance_mutex_works_only_without_contention() {
    let _limit = time_limit();
    let lock = mutex(libc::pthread_mutexattr_setprotocol, libc::PTHREAD_PRIO_INHERIT);
    let seconds = if is_green() { 2 } else { 100 };
    let waited = runtime(1).run(move || {
        assert_eq!(lock.call(libc::pthread_mutex_lock), 0);
        assert_eq!(elsewhere(move || lock.call(libc::pthread_mutex_trylock)), EBUSY);
        assert_eq!(lock.call(libc::pthread_mutex_unlock), 0);
        assert_eq!(lock.call(libc::pthread_mutex_lock), 0);
        // SAFETY: the lock is initialised, and the time is valid for the call.
        let waiter = gt::spawn(move || unsafe {
            let lock = lock;
            let until =
                libc::timespec { tv_sec: libc::time(std::ptr::null_mut()) + seconds, tv_nsec: 0 };
            libc::pthread_mutex_timedlock(lock.0.get(), &raw const until)
        });
        // The kernel sets the top bit of the lock word for a waiter.
        // SAFETY: the lock word comes first, and is only read.
        wait_until(|| unsafe { lock.0.get().cast::<i32>().read_volatile() } < 0);
        let unlocked = lock.call(libc::pthread_mutex_unlock);
        (unlocked, waiter.join().unwrap())
    });
    assert_eq!(waited == (0, 0), !is_green(), "{waited:?}");
}
