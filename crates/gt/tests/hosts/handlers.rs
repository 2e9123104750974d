//! Signal handlers and signal masks.

use std::ffi::c_int;
use std::hint::black_box;
use std::io::{ErrorKind, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use std::{fs, mem, ptr, thread};

use crate::calls::{cramped, handle, wait_briefly, wait_while, wake};
use crate::support::system::os_thread_id;
use crate::support::{
    builder, green_test, in_child, ms, restless, runtime, time_limit, wait_until,
};

static HANDLED: AtomicU32 = AtomicU32::new(0);
static OUTPUT: AtomicI32 = AtomicI32::new(-1);
static HAS_MOVED: AtomicBool = AtomicBool::new(false);

extern "C" fn make_calls(_: c_int) {
    // SAFETY: the byte is valid, and every thread has an `errno`.
    unsafe {
        let (errno, home) = (*libc::__errno_location(), os_thread_id());
        libc::usleep(20);
        wait_briefly();
        libc::write(OUTPUT.load(SeqCst), [0u8].as_ptr().cast(), 1);
        HAS_MOVED.fetch_or(os_thread_id() != home, SeqCst);
        HANDLED.fetch_add(1, SeqCst);
        wake(&HANDLED);
        *libc::__errno_location() = errno;
    }
}

fn rally(is_over: &AtomicBool) {
    let (to, from) = mpsc::sync_channel(0);
    let (mut near, mut far) = UnixStream::pair().unwrap();
    let partner = gt::spawn(move || from.iter().for_each(|byte| far.write_all(&[byte]).unwrap()));
    for byte in (0..=u8::MAX).cycle().take_while(|_| !is_over.load(SeqCst)) {
        let mut echo = [0];
        to.send(byte).unwrap();
        near.read_exact(&mut echo).unwrap();
        assert_eq!(echo, [byte]);
    }
    drop(to);
    partner.join().unwrap();
}

/// Each signal waits for the last one's wake and byte to arrive, so a lost one is a hang.
#[test]
fn a_handler_may_sleep_write_wait_and_wake_on_any_thread_at_any_moment() {
    static IS_OVER: AtomicBool = AtomicBool::new(false);
    const EACH: u32 = 150;
    const FLAGS: [c_int; 4] = [0, libc::SA_RESTART, libc::SA_ONSTACK, libc::SA_NODEFER];
    in_child(&[], || {
        let runtime = restless(2);
        let (mut input, output) = std::io::pipe().unwrap();
        OUTPUT.store(output.as_raw_fd(), SeqCst);
        let rallies = [(); 2].map(|()| runtime.spawn(|| rally(&IS_OVER)));
        let (seen, wait) = mpsc::channel();
        runtime.spawn(move || {
            for count in 0..EACH * FLAGS.len() as u32 {
                wait_while(&HANDLED, count);
                input.read_exact(&mut [0]).unwrap();
                seen.send(()).unwrap();
            }
        });
        let takes_it = |id: &c_int| {
            let status = fs::read_to_string(format!("/proc/self/task/{id}/status")).ok();
            let mask = |status: String| {
                let mask = status.lines().find_map(|line| line.strip_prefix("SigBlk:\t"))?;
                u64::from_str_radix(mask, 16).ok()
            };
            status.and_then(mask).is_some_and(|mask| mask >> (libc::SIGUSR1 - 1) & 1 == 0)
        };
        for flags in FLAGS {
            handle(libc::SIGUSR1, flags, make_calls);
            for turn in 0..EACH as usize {
                let tasks = fs::read_dir("/proc/self/task").unwrap().flatten();
                let ids: Vec<c_int> =
                    tasks.map(|task| task.file_name().to_str().unwrap().parse().unwrap()).collect();
                let before = HANDLED.load(SeqCst);
                let id = ids.iter().copied().cycle().skip(turn).find(takes_it).unwrap();
                // SAFETY: the signal has a handler.
                unsafe { libc::tgkill(libc::getpid(), id, libc::SIGUSR1) };
                // A spare OS thread may retire with the signal pending.
                let is_lost =
                    || !takes_it(&id) && !fs::exists(format!("/proc/self/task/{id}")).unwrap();
                while wait.recv_timeout(ms(100)).is_err() {
                    if is_lost() && HANDLED.load(SeqCst) == before {
                        make_calls(0);
                    }
                }
            }
        }
        IS_OVER.store(true, SeqCst);
        rallies.into_iter().for_each(|rally| rally.join().unwrap());
        assert!(!HAS_MOVED.load(SeqCst), "a handler was suspended");
    })
    .assert_success();
}

#[green_test]
fn calls_park_again_after_a_handler_has_returned() {
    in_child(&[], || {
        let (mut input, mut output) = std::io::pipe().unwrap();
        OUTPUT.store(output.as_raw_fd(), SeqCst);
        handle(libc::SIGUSR1, libc::SA_ONSTACK | libc::SA_NODEFER, make_calls);
        cramped().run(move || {
            // SAFETY: the signal has a handler.
            unsafe { libc::raise(libc::SIGUSR1) };
            gt::spawn(move || output.write_all(&[1]).unwrap());
            let mut bytes = [9; 2];
            input.read_exact(&mut bytes).unwrap();
            assert_eq!(bytes, [0, 1]);
        });
    })
    .assert_success();
}

/// Runs `work` below `calls` frames of `SIZE` bytes each.
#[inline(never)]
fn below<const SIZE: usize>(calls: usize, work: &mut dyn FnMut()) {
    let frame = mem::MaybeUninit::<[u8; SIZE]>::uninit();
    if calls == 0 {
        work()
    } else {
        below::<SIZE>(calls - 1, work)
    }
    black_box(&frame);
}

/// Where handlers are found by their frames, neither a large frame nor a long way may mislead.
static SHAPES: [fn(&mut dyn FnMut()); 2] =
    [|work| below::<8192>(2, work), |work| below::<16>(400, work)];
static SHAPE: AtomicU32 = AtomicU32::new(0);

#[green_test]
fn the_shape_of_a_stack_does_not_decide_whether_a_call_parks() {
    extern "C" fn sleep_below(_: c_int) {
        // Nor may the flags that arithmetic raises.
        black_box(black_box(f32::MIN_POSITIVE / 4.0) / 0.0 + black_box(f32::MIN_POSITIVE / 4.0));
        SHAPES[SHAPE.load(SeqCst) as usize](&mut || thread::sleep(ms(1)));
    }
    in_child(&[], || {
        let runtime = crate::support::strict().max_os_threads(1).intercept(true).build().unwrap();
        for (shape, flags) in [(0, libc::SA_NODEFER), (0, 0), (1, 0), (1, libc::SA_ONSTACK)] {
            SHAPE.store(shape, SeqCst);
            handle(libc::SIGUSR1, flags, sleep_below);
            let others_ran = runtime.run(|| {
                let other = gt::spawn(|| ());
                // SAFETY: the signal has a handler.
                unsafe { libc::raise(libc::SIGUSR1) };
                let in_handler = other.is_finished();
                // On a slow machine one sleep may be over before the other thread has a stack.
                [in_handler, (0..2000).any(|_| (sleep_below(0), other.is_finished()).1)]
            });
            assert_eq!(others_ran, [false, true], "{shape} {flags}");
        }
    })
    .assert_success();
}

/// One OS thread, so that only the signal can end a turn.
fn lone_carrier() -> gt::Runtime {
    builder(1).quantum(Duration::from_micros(100)).max_os_threads(1).build().unwrap()
}

#[green_test]
fn a_handler_that_computes_is_not_preempted() {
    static HAS_RUN: AtomicBool = AtomicBool::new(false);
    static WAS_OVERTAKEN: AtomicBool = AtomicBool::new(false);
    extern "C" fn compute(signal: c_int) {
        // Its action need not last as long as it does.
        // SAFETY: the test installs the handler again.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
        HAS_RUN.store(false, SeqCst);
        SHAPES[SHAPE.load(SeqCst) as usize](&mut || {
            let start = Instant::now();
            while start.elapsed() < ms(50) {
                (0..10_000).for_each(|step| _ = black_box(step));
            }
        });
        WAS_OVERTAKEN.store(HAS_RUN.load(SeqCst), SeqCst);
    }
    in_child(&[], || {
        let runtime = lone_carrier();
        let rival = runtime.spawn(|| {
            loop {
                HAS_RUN.store(true, SeqCst);
                gt::yield_now();
            }
        });
        for (shape, flags) in [(0, libc::SA_NODEFER), (0, 0), (1, libc::SA_NODEFER), (1, 0)] {
            SHAPE.store(shape, SeqCst);
            handle(libc::SIGUSR1, flags, compute);
            // SAFETY: the signal has a handler.
            runtime.run(|| unsafe { libc::raise(libc::SIGUSR1) });
            assert!(!WAS_OVERTAKEN.load(SeqCst), "{shape} {flags}");
        }
        rival.cancel();
    })
    .assert_success();
}

/// A signal's frame stays on the stack, where a later buffer may hold it.
#[green_test]
fn code_is_preempted_below_old_frames_and_below_a_huge_stack() {
    extern "C" fn nothing(_: c_int) {}
    fn spin_until_preempted() {
        let is_over = Arc::new(AtomicBool::new(false));
        let signal = Arc::clone(&is_over);
        gt::spawn(move || (gt::sleep(ms(1)), signal.store(true, SeqCst)));
        while !is_over.load(SeqCst) {
            std::hint::spin_loop();
        }
    }
    in_child(&[], || {
        lone_carrier().run(|| {
            let old_frame = gt::Builder::new().stack_size(1 << 20).spawn(|| {
                handle(libc::SIGUSR1, libc::SA_NODEFER, nothing);
                // SAFETY: the signal has a handler.
                below::<16384>(0, &mut || _ = unsafe { libc::raise(libc::SIGUSR1) });
                below::<32768>(0, &mut spin_until_preempted);
            });
            old_frame.unwrap().join().unwrap();
            let huge = gt::Builder::new().stack_size(512 << 20).spawn(|| {
                below::<{ 1 << 20 }>(128, &mut || (0..200).for_each(|_| spin_until_preempted()));
            });
            huge.unwrap().join().unwrap();
            // With a handler's registers, only the frames of gt's own signal do not count.
            let mut spin_unmarked = || {
                // SAFETY: it loads the control word that Rust expects.
                #[cfg(target_arch = "x86_64")]
                unsafe {
                    std::arch::asm!("fldcw [{}]", in(reg) &0x037fu16);
                }
                spin_until_preempted();
            };
            below::<4096>(0, &mut spin_unmarked);
            below::<16384>(0, &mut spin_unmarked);
        });
    })
    .assert_success();
}

/// Returns whether it was blocked before.
fn change_mask(how: c_int, signal: c_int) -> bool {
    // SAFETY: zero is an empty set.
    unsafe {
        let [mut set, mut old]: [libc::sigset_t; 2] = mem::zeroed();
        libc::sigaddset(&raw mut set, signal);
        libc::pthread_sigmask(how, &raw const set, ptr::from_mut(&mut old));
        libc::sigismember(&raw const old, signal) == 1
    }
}

#[test]
fn a_thread_keeps_its_signal_mask_through_its_calls_and_shares_it_with_nobody() {
    let _limit = time_limit();
    let runtime = runtime(2);
    let body = || {
        for _ in 0..30 {
            assert!(!change_mask(libc::SIG_BLOCK, libc::SIGUSR2));
            thread::sleep(Duration::from_micros(100));
            wait_briefly();
            assert!(change_mask(libc::SIG_UNBLOCK, libc::SIGUSR2));
            thread::sleep(Duration::from_micros(100));
        }
    };
    let threads = [(); 6].map(|()| runtime.spawn(body));
    threads.into_iter().for_each(|thread| thread.join().unwrap());
}

#[test]
fn sigpipe_is_raised_as_often_as_on_an_os_thread() {
    extern "C" fn count(_: c_int) {
        HANDLED.fetch_add(1, SeqCst);
    }
    fn signals_of_a_long_write(reader: OwnedFd, writer: OwnedFd) -> [u32; 2] {
        let (mut reader, mut writer) = (fs::File::from(reader), fs::File::from(writer));
        let quitter = thread::spawn(move || reader.read_exact(&mut [0]).unwrap());
        assert!(writer.write(&vec![0; 4 << 20]).unwrap() < 4 << 20);
        quitter.join().unwrap();
        let during = HANDLED.swap(0, SeqCst);
        wait_until(|| writer.write(&[0]).unwrap_err().kind() == ErrorKind::BrokenPipe);
        [during, HANDLED.swap(0, SeqCst)]
    }
    in_child(&[], || {
        handle(libc::SIGPIPE, 0, count);
        let signals = || {
            let (pipe, sockets) = (std::io::pipe().unwrap(), UnixStream::pair().unwrap());
            let of_pipe = signals_of_a_long_write(pipe.0.into(), pipe.1.into());
            [of_pipe, signals_of_a_long_write(sockets.0.into(), sockets.1.into())]
        };
        assert_eq!(signals(), [[1, 1], [0, 1]]);
        assert_eq!(cramped().run(signals), [[1, 1], [0, 1]]);
    })
    .assert_success();
}
