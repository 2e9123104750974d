//! A runtime with several event queues, as a machine with many CPUs has.

use std::io::{Read, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use gt::Runtime;

use crate::fixtures::*;
use crate::support::{in_child, runtime};

/// Enough that each poller has some.
const SOCKETS: usize = 32;

/// Talks from this OS thread to one server after another, half of them on std's sockets.
fn talk_to_servers(runtime: &Runtime) {
    let serve = |index| {
        let (near, far) = tcp_pair();
        let server = if index % 2 == 0 {
            runtime.spawn(|| echo(far))
        } else {
            let (mut far, mut byte) = (std::net::TcpStream::from(far), [0]);
            runtime.spawn(move || {
                while far.read(&mut byte).unwrap() == 1 {
                    far.write_all(&byte).unwrap();
                }
            })
        };
        round_trips(&near, 5);
        (near, server)
    };
    let all: Vec<_> = (0..SOCKETS).map(serve).collect();
    all.iter().for_each(|(near, _)| round_trips(near, 5));
    for (near, server) in all {
        drop(near);
        server.join().unwrap();
    }
}

#[test]
fn every_socket_is_served_however_many_workers_spin() {
    static IS_OVER: AtomicBool = AtomicBool::new(false);
    let child = in_child(&[("GT_POLLERS", "4")], || {
        let runtime = runtime(5);
        for _ in 0..=5 {
            talk_to_servers(&runtime);
            runtime.spawn(|| {
                while !IS_OVER.load(Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        IS_OVER.store(true, Relaxed);
    });
    child.assert_success();
}

#[test]
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
fn sleeping_workers_take_every_poller_over_from_the_monitor() {
    let ms = crate::support::ms;
    let spin_for = |time| {
        let began = std::time::Instant::now();
        while began.elapsed() < time {}
    };
    let in_epoll = || {
        let tasks = std::fs::read_dir("/proc/self/task").unwrap().flatten();
        let calls = tasks.flat_map(|task| std::fs::read_to_string(task.path().join("syscall")));
        // musl makes the second call for both.
        let waits = [libc::SYS_epoll_wait, libc::SYS_epoll_pwait].map(|call| format!("{call} "));
        calls.filter(|call| waits.iter().any(|wait| call.starts_with(wait))).count()
    };
    let child = in_child(&[("GT_POLLERS", "8")], || {
        let runtime = runtime(64);
        // Workers start in order, and so the first few to be woken would each have another poller.
        let busy = |index: u64| runtime.spawn(move || spin_for(ms(index * 7 % 3)));
        (0..640).map(busy).collect::<Vec<_>>().into_iter().for_each(|busy| busy.join().unwrap());
        let (near, far): (Vec<_>, Vec<_>) = (0..SOCKETS).map(|_| tcp_pair()).unzip();
        // One thread does it all, so it has no reason to wake most workers.
        runtime.spawn(move || {
            for mut far in far.iter().cycle() {
                let byte = read_byte(far);
                far.write_all(&[byte]).unwrap();
            }
        });
        for _ in 0..50 {
            for mut near in &near {
                gt::sleep(ms(1));
                near.write_all(&[7]).unwrap();
                assert_eq!(read_byte(near), 7);
            }
            if in_epoll() == 8 {
                return;
            }
        }
        panic!("{} workers wait for sockets", in_epoll());
    });
    child.assert_success();
}
