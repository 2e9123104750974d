//! Futexes, sleeps and children.

use std::ffi::c_int;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};
use std::{mem, ptr};

use libc::{
    CLOCK_MONOTONIC, CLOCK_REALTIME, FUTEX_CLOCK_REALTIME, FUTEX_PRIVATE_FLAG, FUTEX_WAIT,
    FUTEX_WAIT_BITSET, FUTEX_WAKE, FUTEX_WAKE_BITSET, timespec,
};

use super::side::{Outcome, Scene};

const BRIEF: Duration = Duration::from_micros(700);

/// A timeout, which is counted from the clock's zero if there is a clock. Some are invalid.
fn any_time(scene: &mut Scene, clock: Option<libc::clockid_t>) -> (timespec, Duration) {
    let mut time = timespec { tv_sec: 0, tv_nsec: 0 };
    match scene.rng.u8(..8) {
        0 => {}
        1 => time.tv_sec = -1,
        2 => time.tv_nsec = 1_000_000_000,
        _ => {
            clock.map(|clock| call!(libc::clock_gettime(clock, &raw mut time)));
            let nanos = time.tv_nsec + BRIEF.as_nanos() as i64;
            time.tv_sec += nanos / 1_000_000_000;
            time.tv_nsec = nanos % 1_000_000_000;
            // The clocks may run at slightly different rates.
            return (time, BRIEF * 9 / 10);
        }
    }
    (time, Duration::ZERO)
}

fn futex(word: &AtomicU32, operation: c_int, value: u32, time: usize, bits: u32) -> Outcome {
    call!(libc::syscall(libc::SYS_futex, word, operation, value, time, word, bits))
}

pub(super) fn futexes(scene: &mut Scene) {
    let waits = [
        (FUTEX_WAIT, None),
        (FUTEX_WAIT | FUTEX_CLOCK_REALTIME, None),
        (FUTEX_WAIT_BITSET, Some(CLOCK_MONOTONIC)),
        (FUTEX_WAIT_BITSET | FUTEX_CLOCK_REALTIME, Some(CLOCK_REALTIME)),
    ];
    let word = Arc::new(AtomicU32::new(0));
    let private = scene.pick(&[FUTEX_PRIVATE_FLAG, FUTEX_PRIVATE_FLAG, FUTEX_PRIVATE_FLAG, 0]);
    for _ in 0..4 {
        let ((wait, clock), began) = (scene.pick(&waits), Instant::now());
        let (time, least) = any_time(scene, clock);
        let (value, bits) = (scene.pick(&[0, 0, 1]), scene.pick(&[!0, !0, 1, 0]));
        let outcome = futex(&word, wait | private, value, (&raw const time).addr(), bits);
        assert!(outcome.errno != libc::ETIMEDOUT || began.elapsed() >= least);
        let wake = scene.pick(&[FUTEX_WAKE, FUTEX_WAKE_BITSET, libc::FUTEX_CMP_REQUEUE, 99]);
        scene.note((wait, value, bits, outcome, wake, futex(&word, wake | private, 1, 0, bits)));
    }
    // Each waiter is woken once, so the counts of the wakes add up whenever they are made.
    let (count, bits) = (scene.rng.isize(1..5), scene.pick(&[!0, !0, 1]));
    let start = |_| {
        let word = word.clone();
        scene.side.start(move || futex(&word, FUTEX_WAIT_BITSET | private, 0, 0, bits))
    };
    let waiters: Vec<_> = (0..count).map(start).collect();
    let wakes = [(FUTEX_WAKE, 0), (FUTEX_WAKE_BITSET, 1), (libc::FUTEX_CMP_REQUEUE, 0)];
    let ((wake, bits), most, mut woken) = (scene.pick(&wakes), scene.pick(&[1, 2, 1000]), 0);
    while woken < count {
        gt::sleep(BRIEF);
        let outcome = futex(&word, wake | private, most, 0, bits);
        assert!(outcome.ok() as u32 <= most);
        woken += outcome.value;
    }
    scene.note((wake, most, woken, word.load(SeqCst)));
    waiters.into_iter().for_each(|waiter| scene.note(waiter.finish()));
}

pub(super) fn sleeps(scene: &mut Scene) {
    for _ in 0..4 {
        let clocks = [CLOCK_MONOTONIC, CLOCK_REALTIME, libc::CLOCK_BOOTTIME, libc::CLOCK_TAI];
        let refused = [libc::CLOCK_THREAD_CPUTIME_ID, libc::CLOCK_MONOTONIC_RAW, 99];
        let (clock, bad, form) = (scene.pick(&clocks), scene.pick(&refused), scene.rng.u8(..6));
        let began = Instant::now();
        let (time, least) = any_time(scene, (form == 0).then_some(clock));
        let (time, left) = (&raw const time, ptr::null_mut());
        let outcome = loop {
            let outcome = call!(match form {
                0 => libc::clock_nanosleep(clock, libc::TIMER_ABSTIME, time, left),
                1 => libc::clock_nanosleep(clock, 0, time, left),
                2 => libc::clock_nanosleep(bad, 0, time, left),
                3 => libc::nanosleep(time, left),
                4 => libc::usleep(least.as_micros() as u32),
                _ => libc::sched_yield() + libc::sleep(0) as c_int,
            });
            if outcome.value != libc::EINTR as isize {
                break outcome;
            }
        };
        assert!(outcome.value != 0 || form == 5 || began.elapsed() >= least);
        scene.note((clock, form, outcome));
    }
}

#[expect(clippy::zombie_processes, reason = "libc's calls wait for it")]
pub(super) fn children(scene: &mut Scene) {
    let script = format!("read line; exit {}", scene.rng.u8(..));
    let mut child = Command::new("sh").args(["-c", &script]).stdin(Stdio::piped()).spawn().unwrap();
    let (id, input, mut status) = (child.id() as c_int, child.stdin.take(), -1);
    let mut wait = |form, options| {
        let outcome = call!(match form {
            0 => libc::waitpid(id, &raw mut status, options),
            1 => libc::wait4(id, &raw mut status, options, &mut mem::zeroed()),
            _ => {
                let (mut info, options) = (mem::zeroed(), options | libc::WEXITED);
                let returned = libc::waitid(libc::P_PID, id as u32, &raw mut info, options);
                status = info.si_status();
                returned
            }
        });
        (form, outcome.vaguely(), outcome.value == id as isize, status)
    };
    let form = scene.rng.u8(..3);
    scene.note((wait(form, libc::WNOHANG), wait(form, 1 << 20)));
    if scene.rng.bool() {
        let helper = scene.later(move || call!(libc::kill(id, libc::SIGSTOP)));
        scene.note((wait(form, libc::WUNTRACED), helper.finish()));
        call!(libc::kill(id, libc::SIGCONT)).ok();
    }
    let helper = scene.later(move || drop(input));
    scene.note((wait(form, 0), wait(form, 0), helper.finish()));
}
