//! Signals. Each test signals a process of its own.

use std::io::{BufRead, BufReader, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::process::ExitStatusExt;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use gt::signal::{Signal, Signals, ctrl_c, dump_on_quit};

use crate::fixtures::{BRIEF, kind, until_parked};
use crate::support::{FOREVER, builder, in_child, runtime};

fn signal_this_process(signal: Signal) {
    // SAFETY: neither call touches memory.
    assert_eq!(unsafe { libc::kill(libc::getpid(), signal.number()) }, 0);
}

fn spin() {
    loop {
        std::hint::spin_loop();
    }
}

#[test]
fn every_listener_hears_each_signal_and_keeps_no_worker() {
    use Signal::*;
    let child = in_child(&[], || {
        let all = [Hangup, Interrupt, Quit, Terminate, User1, User2, Alarm, Child, WindowChange];
        let (runtime, mut plain) = (runtime(1), Signals::new(&all).unwrap());
        for signal in all {
            let waiter = runtime.spawn(move || Signals::new(&[signal, signal])?.wait());
            until_parked(&runtime, &waiter, "signal");
            signal_this_process(signal);
            assert_eq!([waiter.join().unwrap().unwrap(), plain.wait().unwrap()], [signal; 2]);
        }
    });
    child.assert_success();
}

#[test]
fn signals_are_kept_until_they_are_taken() {
    let child = in_child(&[], || {
        assert_eq!(kind(Signals::new(&[])), ErrorKind::InvalidInput);
        let mut signals = Signals::new(&[Signal::User1, Signal::User2]).unwrap();
        for signal in [Signal::User1, Signal::User2, Signal::User1] {
            signal_hook::low_level::raise(signal.number()).unwrap();
        }
        runtime(1).run(|| {
            let first = signals.wait_timeout(Duration::ZERO).unwrap().unwrap();
            let second = signals.wait_timeout(Duration::MAX).unwrap().unwrap();
            assert_ne!(first, second);
            let start = Instant::now();
            assert_eq!(signals.wait_timeout(BRIEF).unwrap(), None);
            assert!(start.elapsed() >= BRIEF);
        });
    });
    child.assert_success();
}

#[test]
fn ctrl_c_can_be_cancelled_and_is_heard_beside_a_spinning_thread() {
    let child = in_child(&[], || {
        let runtime = Box::leak(Box::new(runtime(1)));
        let [cancelled, waiter] = [(); 2].map(|()| runtime.spawn(ctrl_c));
        until_parked(runtime, &cancelled, "signal");
        until_parked(runtime, &waiter, "signal");
        cancelled.cancel();
        assert!(cancelled.join().unwrap_err().is::<gt::Cancelled>());
        runtime.spawn(spin);
        signal_this_process(Signal::Interrupt);
        waiter.join().unwrap().unwrap();
    });
    child.assert_success();
}

#[test]
fn a_signal_that_nobody_listens_for_keeps_its_default() {
    let child = in_child(&[], || {
        let mut signals = Signals::new(&[Signal::User1]).unwrap();
        signal_this_process(Signal::Terminate);
        signals.wait().unwrap();
    });
    assert_eq!(child.status.signal(), Some(libc::SIGTERM));
}

/// Sends `SIGQUIT`, and returns the first `lines` lines that then come on standard error.
fn quit(lines: usize) -> String {
    let (reader, writer) = std::io::pipe().unwrap();
    // SAFETY: the descriptors are open, and standard error stays so.
    let original = unsafe { (libc::dup(2), libc::dup2(writer.as_raw_fd(), 2)).0 };
    signal_this_process(Signal::Quit);
    let text =
        BufReader::new(reader).lines().take(lines).map(|line| line.unwrap() + "\n").collect();
    // SAFETY: as above.
    unsafe { libc::dup2(original, 2) };
    text
}

#[test]
fn quit_dumps_threads_that_spin_block_and_hold_stderr() {
    let child = in_child(&[], || {
        dump_on_quit().unwrap();
        dump_on_quit().unwrap();
        assert_eq!(quit(1), "gt has no runtime\n");

        let runtime = Box::leak(Box::new(builder(2).quantum(FOREVER).build().unwrap()));
        let named = |name: &str| gt::Builder::new().name(name.to_owned());
        let (lock, (started, has_started)) = (Arc::new(gt::sync::Mutex::new(())), mpsc::channel());
        let held = Arc::clone(&lock);
        let holder = named("holder").spawn_on(runtime, move || {
            let _guards = (held.lock(), std::io::stderr().lock());
            started.send(()).unwrap();
            spin();
        });
        has_started.recv().unwrap();
        let waiter = named("waiter").spawn_on(runtime, move || drop(lock.lock())).unwrap();
        until_parked(runtime, &waiter, "mutex");
        named("sleeper").spawn_on(runtime, || std::thread::sleep(FOREVER)).unwrap();
        named("spinner").spawn_on(runtime, spin).unwrap();
        println!("{}{}still running", quit(5), quit(5));
        drop(holder);
    });
    let stdout = &child.assert_success().stdout;
    for part in ["threads: 4)", "\"holder\": ", "on mutex held by", "\"sleeper\"", "\"spinner\""] {
        assert_eq!(stdout.matches(part).count(), 2, "{part} in:\n{stdout}");
    }
    assert!(stdout.contains("still running") && !child.stderr.contains("gt runtime"));
}
