//! Each kind of call parks, and a dump says what it waits for.

use std::fs::File;
use std::io::{IoSlice, IoSliceMut, Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::sync::{Barrier, Condvar, Mutex, Once, RwLock, mpsc};
use std::{mem, ptr};

use crate::support::*;
use crate::{intercepting, parked};

/// `block` must park, as the dump describes, until `unblock` has run. There is no OS thread to hand
/// the worker to, and `unblock` needs it.
#[track_caller]
fn check(description: &str, block: impl FnOnce() + Send, unblock: impl FnOnce() + Send) {
    let _limit = time_limit();
    let runtime = intercepting(builder(1).max_os_threads(1));
    let line = runtime.run(|| {
        gt::scope(|scope| {
            gt::Builder::new().name("it".to_owned()).spawn_scoped(scope, block).unwrap();
            let line = parked(&runtime, "it").to_string();
            unblock();
            line
        })
    });
    assert!(line.contains(&format!("blocked on {description}")), "{line}");
}

fn on(fd: &impl AsRawFd) -> String {
    format!("descriptor {};", fd.as_raw_fd())
}

fn check_read<R: AsRawFd + Sync>(reader: &R, mut writer: impl Write + Send, bytes: &[u8])
where
    for<'a> &'a R: Read,
{
    let mut read = [0; 8];
    let block = || assert_eq!({ reader }.read(&mut read).unwrap(), bytes.len());
    check(&on(reader), block, || writer.write_all(bytes).unwrap());
    let block = || {
        assert_eq!(
            { reader }.read_vectored(&mut [IoSliceMut::new(&mut read)]).unwrap(),
            bytes.len()
        )
    };
    check(&on(reader), block, || writer.write_all(bytes).unwrap());
}

fn check_huge_write<W: AsRawFd + Sync>(writer: &W, mut reader: impl Read + Send)
where
    for<'a> &'a W: Write,
{
    let bytes: Vec<_> = (0..12 << 20).map(|n: u32| (n % 251) as u8).collect();
    let (mut read, (head, tail)) = (vec![0; bytes.len()], bytes.split_at(5));
    let write = || { writer }.write_vectored(&[head, &[], tail].map(IoSlice::new)).unwrap();
    check(
        &on(writer),
        || assert_eq!(write(), bytes.len()),
        || reader.read_exact(&mut read).unwrap(),
    );
    assert!(read == bytes);
}

#[green_test]
fn stds_locks_and_channels_park() {
    let (lock, signal, shared) = (Mutex::new(false), Condvar::new(), RwLock::new(()));
    let wait = || drop(signal.wait_while(lock.lock().unwrap(), |is_set| !*is_set));
    check("futex 0x", wait, || (*lock.lock().unwrap() = true, signal.notify_one()).1);
    let (barrier, (sender, receiver)) = (Barrier::new(2), mpsc::channel());
    check("futex", || _ = barrier.wait(), || _ = barrier.wait());
    check("futex", move || receiver.recv().unwrap(), || sender.send(()).unwrap());

    let once = Once::new();
    type Hold<'a> = &'a (dyn Fn(&dyn Fn()) + Sync);
    let holds: [Hold<'_>; 4] = [
        &|inside| drop((lock.lock(), inside())),
        &|inside| drop((shared.write(), inside())),
        &|inside| drop((std::io::stdout().lock(), inside())),
        &|inside| once.call_once(inside),
    ];
    for hold in holds {
        let step = Barrier::new(2);
        std::thread::scope(|scope| {
            scope.spawn(|| hold(&|| _ = (step.wait(), step.wait())));
            step.wait();
            check("futex", || hold(&|| ()), || _ = step.wait());
        });
    }
}

#[green_test]
fn sleeps_park() {
    check("sleep;", || std::thread::sleep(ms(300)), || ());
    // SAFETY: it takes no pointer.
    check("sleep;", || assert_eq!(unsafe { libc::usleep(300_000) }, 0), || ());
}

#[green_test]
fn sockets_park() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let connect = || TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    check(&on(&listener), || drop(listener.accept().unwrap()), || drop(connect()));
    let (client, (server, _)) = (connect(), listener.accept().unwrap());
    check_read(&client, &server, b"abc");
    check_huge_write(&client, &server);
    let (ours, theirs) = UnixStream::pair().unwrap();
    check_read(&ours, &theirs, b"abc");
    check_huge_write(&ours, &theirs);
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    let send = || _ = udp.send_to(b"ab", udp.local_addr().unwrap()).unwrap();
    check(&on(&udp), || assert_eq!(udp.recv_from(&mut [0; 4]).unwrap().0, 2), send);
}

#[green_test]
fn a_connect_to_a_full_backlog_parks() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    // SAFETY: it takes no pointer.
    unsafe { libc::listen(listener.as_raw_fd(), 0) };
    let connect = || TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let _first = connect();
    check("descriptor", || drop(connect()), || drop(listener.accept()));
}

#[green_test]
fn pipes_terminals_and_eventfds_park() {
    let (reader, writer) = std::io::pipe().unwrap();
    check_read(&reader, &writer, b"abc");
    check_huge_write(&writer, &reader);
    let (mut master, mut slave) = (0, 0);
    // SAFETY: the outputs are writable, and the new descriptors have no other owner.
    let [master, slave, counter] = unsafe {
        assert_eq!(
            libc::openpty(
                &raw mut master,
                &raw mut slave,
                ptr::null_mut(),
                ptr::null(),
                ptr::null()
            ),
            0
        );
        [master, slave, libc::eventfd(0, 0)].map(|fd| File::from_raw_fd(fd))
    };
    check_read(&master, &slave, b"a");
    check_read(&slave, &master, b"a\n");
    check_read(&counter, &counter, &1u64.to_ne_bytes());
}

#[green_test]
fn poll_select_and_epoll_park() {
    let (reader, writer) = UnixStream::pair().unwrap();
    let (fd, none) = (reader.as_raw_fd(), ptr::null_mut::<libc::fd_set>);
    let entry = libc::pollfd { fd, events: libc::POLLIN, revents: 0 };
    // SAFETY: every pointer is null or points to a local of the right type.
    let calls: [&(dyn Fn() -> i32 + Sync); 5] = unsafe {
        [
            &|| libc::poll(&mut { entry }, 1, -1),
            &|| libc::poll([entry; 100].as_mut_ptr(), 100, 1_000_000) / 100,
            &|| libc::ppoll(&mut { entry }, 1, ptr::null(), ptr::null()),
            &|| {
                let mut set = mem::zeroed();
                libc::FD_SET(fd, &raw mut set);
                libc::select(fd + 1, &raw mut set, none(), none(), ptr::null_mut())
            },
            &|| {
                let epoll = File::from_raw_fd(libc::epoll_create1(libc::EPOLL_CLOEXEC));
                let mut event = libc::epoll_event { events: libc::EPOLLIN as u32, u64: 0 };
                libc::epoll_ctl(epoll.as_raw_fd(), libc::EPOLL_CTL_ADD, fd, &raw mut event);
                libc::epoll_wait(epoll.as_raw_fd(), &raw mut event, 1, -1)
            },
        ]
    };
    for call in calls {
        let block = || assert_eq!((call(), (&reader).read(&mut [0]).unwrap()), (1, 1));
        check("descriptor", block, || (&writer).write_all(&[0]).unwrap());
    }
}

#[green_test]
fn waiting_for_a_child_parks() {
    let mut child = Command::new("cat").stdin(Stdio::piped()).spawn().unwrap();
    let (input, description) = (child.stdin.take(), format!("child {};", child.id()));
    check(&description, || assert!(child.wait().unwrap().success()), || drop(input));
    child.wait().unwrap();
}

#[test]
fn with_interception_off_a_wait_keeps_an_os_thread() {
    let state_of_a_sleeper = || {
        let runtime = runtime(1);
        runtime.spawn(|| std::thread::sleep(ms(500)));
        let state = || runtime.dump().threads()[0].state();
        wait_until(|| ![gt::ThreadState::Ready, gt::ThreadState::Running].contains(&state()));
        eprintln!("{:?}", state());
    };
    in_child(&[("GT_INTERCEPT", "off")], state_of_a_sleeper).assert_says(&["InKernel"]);
    let expected = if is_green() { "Blocked" } else { "InKernel" };
    in_child(&[("GT_INTERCEPT", "ON")], state_of_a_sleeper).assert_says(&[expected]);
    in_child(&[("GT_INTERCEPT", "maybe")], state_of_a_sleeper)
        .assert_says(&["GT_INTERCEPT must be on or off"]);
}

#[green_test]
fn what_a_carrier_remembers_of_itself_is_what_the_kernel_says() {
    fn signal_stack(ask: impl FnOnce(*mut libc::stack_t) -> i64) -> (usize, usize, i32) {
        // SAFETY: zero is a valid `stack_t`.
        let mut stack: libc::stack_t = unsafe { std::mem::zeroed() };
        assert_eq!(ask(&raw mut stack), 0);
        (stack.ss_sp.addr(), stack.ss_size, stack.ss_flags)
    }
    // SAFETY: the calls only write to a valid `stack_t`.
    let compare = || unsafe {
        let none = std::ptr::null::<libc::stack_t>();
        let kernels = || libc::syscall(libc::SYS_gettid);
        let (before, tid) = (kernels(), libc::gettid());
        let stack = signal_stack(|old| libc::sigaltstack(none, old).into());
        let real_stack = signal_stack(|old| libc::syscall(libc::SYS_sigaltstack, none, old));
        (kernels() == before)
            .then(|| (assert_eq!((tid.into(), stack), (before, real_stack)), tid).1)
    };
    let (_limit, runtime) = (time_limit(), intercepting(builder(1).quantum(FOREVER)));
    let mut carriers = std::collections::HashSet::new();
    runtime.run(|| {
        while carriers.len() < 2 {
            carriers.extend([compare(), compare()].into_iter().flatten());
            // A raw sleep has the worker handed off, so the thread goes on with another carrier.
            let nap = libc::timespec { tv_sec: 0, tv_nsec: 30_000_000 };
            // SAFETY: the time is valid.
            unsafe { libc::syscall(libc::SYS_nanosleep, &raw const nap, 0usize) };
            gt::yield_now();
        }
    });
}

/// The thread has lost its worker by then, which has gone to sleep with no timer to wait for.
#[green_test]
fn a_sleep_ends_that_follows_a_long_call_into_the_kernel() {
    let (_limit, runtime) = (time_limit(), intercepting(builder(1)));
    runtime.run(|| {
        while runtime.stats().hand_offs < 3 {
            let nap = libc::timespec { tv_sec: 0, tv_nsec: 50_000_000 };
            // SAFETY: the time is valid.
            unsafe { libc::syscall(libc::SYS_nanosleep, &raw const nap, 0usize) };
            std::thread::sleep(ms(1));
        }
    });
}
