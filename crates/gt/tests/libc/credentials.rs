//! `setuid` reaches every OS thread, whatever each is running.

use std::fs;
use std::net::{TcpListener, TcpStream};

use gt::Runtime;

use crate::fixtures::{Spinners, await_hand_offs, await_preemptions};
use crate::support::{builder, in_child, ms, restless};

const NOBODY: libc::uid_t = 65534;

/// Root becomes nobody. Any other user sets the id that it has, which takes the same path.
fn give_up_root() -> libc::uid_t {
    // SAFETY: it takes nothing, and cannot fail.
    let own = unsafe { libc::getuid() };
    let user = if own == 0 { NOBODY } else { own };
    // SAFETY: the empty list is not read, and the process is a child of the test.
    unsafe {
        if own == 0 {
            assert_eq!(libc::setgroups(0, std::ptr::null()), 0);
            assert_eq!(libc::setgid(NOBODY), 0);
        }
        assert_eq!(libc::setuid(user), 0);
        assert_eq!((libc::setuid(0), *libc::__errno_location()), (-1, libc::EPERM));
    }
    user
}

fn check_afterwards(runtime: &Runtime, user: libc::uid_t) {
    await_preemptions(runtime);
    await_hand_offs(runtime);
    let tasks = fs::read_dir("/proc/self/task").unwrap();
    let statuses =
        tasks.filter_map(|task| fs::read_to_string(task.ok()?.path().join("status")).ok());
    let statuses: Vec<_> = statuses.collect();
    assert!(statuses.len() > runtime.workers());
    for status in statuses {
        assert!(status.contains(&format!("Uid:\t{user}\t{user}\t{user}\t{user}\n")), "{status}");
    }
}

#[test]
fn a_gt_thread_binds_a_port_and_gives_up_root() {
    in_child(&[], || {
        let runtime = restless(2);
        let spinners = Spinners::start(&runtime, 3);
        let user = runtime.run(|| {
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            let user = give_up_root();
            let client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            assert_eq!(listener.accept().unwrap().1, client.local_addr().unwrap());
            user
        });
        drop(spinners);
        check_afterwards(&runtime, user);
    })
    .assert_success();
}

#[test]
fn an_os_thread_gives_up_root_while_the_workers_spin() {
    in_child(&[], || {
        let runtime = restless(2);
        let spinners = Spinners::start(&runtime, 3);
        let user = give_up_root();
        drop(spinners);
        check_afterwards(&runtime, user);
    })
    .assert_success();
}

#[test]
fn an_ordinary_user_sets_its_id_while_threads_come_and_go() {
    in_child(&[], || {
        let user = give_up_root();
        let runtime = restless(2);
        let setter = |_| {
            runtime.spawn(move || {
                for _ in 0..25 {
                    assert_eq!(gt::spawn(give_up_root).join().unwrap(), user);
                }
            })
        };
        let threads: Vec<_> = (0..4).map(setter).collect();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        check_afterwards(&runtime, user);
    })
    .assert_success();
}

/// Keeps every `setuid` waiting, with the lock of glibc's list of threads, for a while.
fn delay_setuid() {
    const SIGSETXID: u64 = 33;
    // SAFETY: the kernel's signal set is one word, and the old one is not asked for.
    let change = |how: libc::c_int| unsafe {
        libc::syscall(libc::SYS_rt_sigprocmask, how, &(1u64 << (SIGSETXID - 1)), 0usize, 8)
    };
    let (blocked, wait) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        blocked.send(change(libc::SIG_BLOCK)).unwrap();
        std::thread::sleep(ms(200));
        change(libc::SIG_UNBLOCK);
    });
    assert_eq!(wait.recv(), Ok(0));
}

/// New stacks and new OS threads both need the lock that it holds.
#[test]
fn a_slow_setuid_ends_although_other_threads_wait_for_their_first_stacks() {
    in_child(&[], || {
        for (workers, max_os_threads) in [(1, 1), (1, 100), (2, 2), (2, 100), (4, 100)] {
            let runtime = builder(workers).max_os_threads(max_os_threads).build().unwrap();
            delay_setuid();
            let (started, wait) = std::sync::mpsc::channel();
            let setter = runtime.spawn(move || {
                started.send(()).unwrap();
                // SAFETY: neither call touches memory.
                unsafe { libc::setuid(libc::getuid()) }
            });
            wait.recv().unwrap();
            std::thread::sleep(ms(1));
            let gate = std::sync::Arc::new(gt::sync::Barrier::new(51));
            for gate in vec![gate.clone(); 50] {
                runtime.spawn(move || gate.wait());
            }
            gate.wait();
            assert_eq!(setter.join().unwrap(), 0);
        }
    })
    .assert_success();
}
