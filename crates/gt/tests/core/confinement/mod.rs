//! gt behaves the same without descriptors, `/proc`, privileges, or a steady cycle counter.

#![cfg(target_os = "linux")]

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod filter;
// Other processors cannot be made to trap a read of the counter.
#[cfg(target_arch = "x86_64")]
mod suspend;

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::unix::net::UnixStream;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use gt::Runtime;

use crate::support::*;

fn limit_descriptors(most: libc::rlim_t) {
    let limit = libc::rlimit { rlim_cur: most, rlim_max: most };
    // SAFETY: the limit is valid.
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &raw const limit) }, 0);
}

fn assert_rests() {
    let before = system::process_cpu_time();
    gt::sleep(ms(1000));
    let used = system::process_cpu_time() - before;
    assert!(used < ms(250), "{used:?}");
}

fn take_every_descriptor() -> Vec<File> {
    limit_descriptors(128);
    std::iter::from_fn(|| File::open("/dev/null").ok()).collect()
}

fn assert_preempts(runtime: &Runtime) {
    let stop = AtomicBool::new(false);
    let preemptions = || runtime.stats().preemptions;
    let enough = preemptions() + if runtime.backend().is_green() { 5 } else { 0 };
    runtime.run(|| {
        gt::scope(|scope| {
            (0..runtime.workers() + 1).for_each(|_| {
                _ = scope.spawn(|| {
                    while !stop.load(SeqCst) {
                        std::hint::spin_loop()
                    }
                })
            });
            gt::sleep(ms(10));
            wait_until(|| preemptions() >= enough);
            stop.store(true, SeqCst);
        });
    });
}

/// Blocked threads are handed off and not signalled, and running ones are preempted.
fn check<T>(confine: impl FnOnce() -> T) {
    let runtime = unintercepted(2).build().unwrap();
    let pairs: Vec<_> = (0..16).map(|_| UnixStream::pair().unwrap()).collect();
    let _confinement = confine();
    let read = |mut socket: &UnixStream| {
        socket.set_read_timeout(Some(ms(200))).unwrap();
        socket.read(&mut [0]).unwrap_err().kind()
    };
    let errors: Vec<_> = runtime.run(|| {
        gt::scope(|scope| {
            scope.spawn(|| (0..40).for_each(|_| gt::sleep(ms(5))));
            let readers = Vec::from_iter(pairs.iter().map(|pair| scope.spawn(|| read(&pair.0))));
            readers.into_iter().map(|reader| reader.join().unwrap()).collect()
        })
    });
    // A read that begins just as a signal is sent may still be interrupted.
    assert!(
        errors.iter().filter(|&&kind| kind != ErrorKind::WouldBlock).count() <= 1,
        "{errors:?}"
    );
    assert_preempts(&runtime);
}

#[test]
fn a_blocked_thread_is_not_signalled_at_the_descriptor_limit() {
    in_child(&[], || check(take_every_descriptor)).assert_success();
}

#[test]
fn a_blocked_thread_is_not_signalled_without_proc_or_after_dropping_root() {
    // SAFETY: the paths end in a zero. Only root can do the first two, and anybody the last, which
    // has the same effect on `/proc` as the second.
    let confine = || unsafe {
        if std::env::var_os("WITHOUT_PROC").is_some() {
            libc::chroot(c"/usr".as_ptr());
        }
        libc::setuid(65534);
        libc::prctl(libc::PR_SET_DUMPABLE, 0usize);
    };
    for variables in [&[][..], &[("WITHOUT_PROC", "1")]] {
        in_child(variables, || check(confine)).assert_success();
    }
}

#[cfg(feature = "net")]
#[test]
fn a_runtime_starts_and_serves_sockets_with_no_descriptor_left() {
    in_child(&[], || {
        let pairs = [(); 2].map(|()| gt::net::unix::UnixDatagram::pair().unwrap());
        let mut held = take_every_descriptor();
        let runtime = runtime(1);
        for (ours, theirs) in &pairs {
            runtime.run(|| {
                gt::scope(|scope| {
                    let reader = scope.spawn(|| ours.recv(&mut [0; 2]).unwrap());
                    gt::sleep(ms(20));
                    theirs.send(&[0]).unwrap();
                    while !reader.is_finished() {}
                });
            });
            assert_preempts(&runtime);
            held.clear();
        }
    })
    .assert_success();
}

#[test]
fn a_runtime_that_is_allowed_no_descriptor_preempts_and_then_rests() {
    in_child(&[], || {
        let runtime = runtime(2);
        limit_descriptors(0);
        assert_preempts(&runtime);
        assert_rests();
    })
    .assert_success();
}

#[cfg(feature = "net")]
#[test]
fn a_socket_wait_rests_although_no_descriptor_is_allowed() {
    in_child(&[], || {
        let (ours, theirs) = gt::net::unix::UnixDatagram::pair().unwrap();
        limit_descriptors(0);
        let runtime = runtime(1);
        let reader = runtime.spawn(move || ours.recv(&mut [0; 2]).unwrap());
        assert_rests();
        theirs.send(&[0]).unwrap();
        assert_eq!(reader.join().unwrap(), 1);
    })
    .assert_success();
}
