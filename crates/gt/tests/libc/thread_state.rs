//! What libc keeps for each thread.

use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::{mem, ptr};

use crate::fixtures::{Spinners, on_reused_tcbs};
use crate::support::{in_child, restless, runtime, time_limit};

fn new_key(destructor: Option<unsafe extern "C" fn(*mut c_void)>) -> libc::pthread_key_t {
    let mut key = 0;
    // SAFETY: the key is writable, and no destructor follows its value.
    assert_eq!(unsafe { libc::pthread_key_create(&raw mut key, destructor) }, 0);
    key
}

fn set(key: libc::pthread_key_t, value: usize) {
    // SAFETY: the key exists, and the value is only a number.
    assert_eq!(unsafe { libc::pthread_setspecific(key, value as *const c_void) }, 0);
}

/// On the OS backend, the last rounds of key destructors can come after `join` returns.
fn await_count(runtime: &gt::Runtime, count: &AtomicUsize, expected: usize) {
    while !runtime.backend().is_green() && count.load(Relaxed) < expected {
        std::thread::yield_now();
    }
    assert_eq!(count.load(Relaxed), expected);
}

#[test]
fn keys_start_empty_and_are_destroyed_also_beyond_the_first_block() {
    static DESTROYED: AtomicUsize = AtomicUsize::new(0);
    unsafe extern "C" fn destroy(value: *mut c_void) {
        DESTROYED.fetch_add(value as usize, Relaxed);
    }
    let _limit = time_limit();
    let keys: Vec<_> = (0..70).map(|_| new_key(Some(destroy))).chain([new_key(None)]).collect();
    let (runtime, lives) = (runtime(1), AtomicUsize::new(0));
    on_reused_tcbs(&runtime, || {
        lives.fetch_add(1, Relaxed);
        for (&key, value) in keys.iter().zip(1..) {
            // SAFETY: the key exists.
            assert!(unsafe { libc::pthread_getspecific(key) }.is_null());
            set(key, value);
        }
    });
    await_count(&runtime, &DESTROYED, lives.load(Relaxed) * (70 * 71 / 2));
}

#[test]
fn a_key_that_keeps_setting_itself_gets_four_rounds() {
    static KEY: AtomicU32 = AtomicU32::new(0);
    static ROUNDS: AtomicUsize = AtomicUsize::new(0);
    unsafe extern "C" fn revive(_: *mut c_void) {
        set(KEY.load(Relaxed), 1);
        ROUNDS.fetch_add(1, Relaxed);
    }
    let _limit = time_limit();
    let (runtime, key) = (runtime(1), new_key(Some(revive)));
    KEY.store(key, Relaxed);
    runtime.run(|| set(key, 1));
    await_count(&runtime, &ROUNDS, 4);
    // SAFETY: the key exists.
    on_reused_tcbs(&runtime, || assert!(unsafe { libc::pthread_getspecific(key) }.is_null()));
}

#[test]
fn the_locale_and_the_loaders_error_start_fresh() {
    let _limit = time_limit();
    // SAFETY: the strings end in zeros, and the new locale is never freed.
    on_reused_tcbs(&runtime(1), || unsafe {
        assert_eq!(libc::uselocale(ptr::null_mut()) as isize, -1, "LC_GLOBAL_LOCALE");
        assert!(libc::dlerror().is_null());
        libc::uselocale(libc::newlocale(libc::LC_ALL_MASK, c"C".as_ptr(), ptr::null_mut()));
        assert_ne!(libc::uselocale(ptr::null_mut()) as isize, -1);
        assert!(libc::dlsym(libc::RTLD_DEFAULT, c"no such symbol".as_ptr()).is_null());
    });
}

#[test]
fn errno_is_the_threads_own() {
    let _limit = time_limit();
    // SAFETY: it takes nothing, and cannot fail.
    let errno = || unsafe { libc::__errno_location() };
    // SAFETY: `errno` is the thread's own.
    on_reused_tcbs(&runtime(1), || assert_ne!(unsafe { errno().replace(1234) }, 1234));
    let runtime = restless(2);
    let before = runtime.stats().preemptions;
    while runtime.backend().is_green() && runtime.stats().preemptions < before + 100 {
        let keeper = |own: c_int| {
            // SAFETY: `errno` is the thread's own.
            runtime.spawn(move || unsafe {
                errno().write_volatile(own);
                (0..200_000).all(|_| errno().read_volatile() == own)
            })
        };
        assert!([1, 2, 3, 4, 5].map(keeper).into_iter().all(|thread| thread.join().unwrap()));
    }
}

#[test]
fn character_classes_work_on_new_and_reused_threads() {
    let _limit = time_limit();
    // SAFETY: the arguments are characters.
    on_reused_tcbs(&runtime(1), || unsafe {
        let [letter, digit] = black_box([b'g', b'7'].map(c_int::from));
        assert!(libc::isalpha(letter) != 0 && libc::isalpha(digit) == 0);
        assert_eq!(libc::toupper(letter), b'G'.into());
    });
}

#[test]
fn sched_getcpu_names_the_cpu_that_runs_the_thread() {
    let _limit = time_limit();
    let runtime = gt::Runtime::builder().workers(1).max_os_threads(1).build().unwrap();
    // SAFETY: zero is an empty set, and each call is told its size.
    runtime.run(|| unsafe {
        let mut allowed: libc::cpu_set_t = mem::zeroed();
        assert_eq!(libc::sched_getaffinity(0, size_of_val(&allowed), &raw mut allowed), 0);
        for cpu in (0..libc::CPU_SETSIZE as usize).filter(|&cpu| libc::CPU_ISSET(cpu, &allowed)) {
            let mut only: libc::cpu_set_t = mem::zeroed();
            libc::CPU_SET(cpu, &mut only);
            assert_eq!(libc::sched_setaffinity(0, size_of_val(&only), &raw const only), 0);
            assert_eq!(libc::sched_getcpu(), cpu as c_int);
        }
    });
}

#[test]
fn pthread_getattr_np_describes_the_callers_stack() {
    fn room_below_caller() -> usize {
        let (mut start, mut size) = (ptr::null_mut(), 0);
        // SAFETY: the attributes are read only between being filled in and destroyed.
        unsafe {
            let mut attr = mem::zeroed();
            assert_eq!(libc::pthread_getattr_np(libc::pthread_self(), &raw mut attr), 0);
            assert_eq!(
                libc::pthread_attr_getstack(&raw const attr, &raw mut start, &raw mut size),
                0
            );
            libc::pthread_attr_destroy(&raw mut attr);
        }
        let room = (&raw const size).addr() - start.addr();
        assert!(room < size);
        room
    }
    let _limit = time_limit();
    let runtime = runtime(1);
    for size in [128 << 10, 4 << 20] {
        let thread = gt::Builder::new().stack_size(size).spawn_on(&runtime, room_below_caller);
        assert!(thread.unwrap().join().unwrap() > size - (16 << 10));
    }
    assert!(room_below_caller() > 0);
}

#[test]
fn a_fork_child_can_allocate_and_execute() {
    let _limit = time_limit();
    let runtime = restless(2);
    let _spinners = Spinners::start(&runtime, 1);
    let forker = |code: i32| {
        runtime.spawn(move || {
            for _ in 0..10 {
                let mut command = Command::new("sh");
                let allocate = || Ok(black_box(Vec::<u8>::new()).try_reserve(10_000)?);
                // SAFETY: glibc lets a fork child allocate, which is what this checks.
                unsafe { command.args(["-c", &format!("exit {code}")]).pre_exec(allocate) };
                assert_eq!(command.status().unwrap().code(), Some(code));
            }
        })
    };
    [3, 4, 5].map(forker).into_iter().for_each(|thread| thread.join().unwrap());
}

/// A limit. Rust does not allow it on its own threads either.
#[test]
fn pthread_exit_ends_the_process() {
    unsafe extern "C-unwind" {
        fn pthread_exit(value: *mut c_void) -> !;
    }
    // SAFETY: none. The process is meant to crash here, and it is a child of the test.
    let child = in_child(&[], || unsafe {
        libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
        runtime(1).run(|| pthread_exit(ptr::null_mut()))
    });
    assert_eq!(child.status.code(), None, "{child:?}");
    assert!(!child.stderr.contains("has hung"), "{child:?}");
}
