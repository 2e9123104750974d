//! Many threads wait for one socket: an event wakes few of them, and yet none is forgotten.

use std::io::{self, Read, Write};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};

use gt::net::{Shutdown, TcpStream, UdpSocket};
use gt::{JoinHandle, Runtime};

use crate::fixtures::*;
use crate::support::{FOREVER, builder, exact, restless, runtime, time_limit, wait_until};

const CROWD: usize = 100;

fn until_all_parked(runtime: &Runtime) {
    wait_until(|| runtime.dump().threads().iter().all(|info| info.waits_on() == Some("socket")));
}

/// Each `poke` lets one call end. Calls come from `make`, and each is repeated by its own thread.
#[track_caller]
fn assert_wakes_few<C, T>(make: impl Fn() -> C, mut poke: impl FnMut())
where
    C: Fn() -> io::Result<T> + Send + 'static,
{
    const POKES: u64 = 20;
    let (_limit, runtime) = (time_limit(), builder(1).quantum(FOREVER).build().unwrap());
    for call in std::iter::repeat_with(make).take(CROWD) {
        runtime.spawn(move || while call().is_ok() {});
    }
    until_all_parked(&runtime);
    let before = runtime.stats().switches;
    for _ in 0..POKES {
        let seen = runtime.stats().switches;
        poke();
        wait_until(|| runtime.stats().switches > seen);
        until_all_parked(&runtime);
    }
    let each = (runtime.stats().switches - before) / POKES;
    assert!(each <= 8, "{each} switches for each event");
}

fn shared<S: Send + Sync + 'static, T>(
    socket: S,
    call: fn(&S) -> io::Result<T>,
) -> impl Fn() -> Box<dyn Fn() -> io::Result<T> + Send>
where
    T: 'static,
{
    let socket = Arc::new(socket);
    move || {
        let socket = Arc::clone(&socket);
        Box::new(move || call(&socket))
    }
}

/// A socket, and a function that sends it a datagram.
fn udp() -> (UdpSocket, impl Fn() + use<>) {
    let [near, far] = [(); 2].map(|()| UdpSocket::bind(LOOPBACK).unwrap());
    far.connect(near.local_addr().unwrap()).unwrap();
    (near, move || assert_eq!(far.send(b"x").unwrap(), 1))
}

#[test]
fn a_datagram_wakes_few_receivers() {
    let (near, send) = udp();
    assert_wakes_few(shared(near, |near| near.recv(&mut [0])), send);
    #[cfg(unix)]
    {
        let (near, far) = gt::net::UnixDatagram::pair().unwrap();
        assert_wakes_few(shared(near, |near| near.recv(&mut [0])), || drop(far.send(b"x")));
    }
}

#[test]
fn a_connection_wakes_few_acceptors_even_if_each_has_a_clone() {
    let (listener, address) = listen();
    let connect = || drop(TcpStream::connect(address).unwrap());
    let with_clone = || {
        let clone = listener.try_clone().unwrap();
        move || clone.accept()
    };
    assert_wakes_few(with_clone, connect);
    assert_wakes_few(shared(listener, |listener| listener.accept()), connect);
}

#[test]
fn a_byte_wakes_few_readers() {
    let (near, mut far) = tcp_pair();
    far.set_nodelay(true).unwrap();
    assert_wakes_few(shared(near, |mut near| near.read(&mut [0; 8])), || drop(far.write(b"x")));
    let (near, mut far) = local_pair();
    assert_wakes_few(shared(near, |mut near| near.read(&mut [0; 8])), || drop(far.write(b"x")));
}

#[test]
fn room_wakes_few_writers_even_if_the_reading_side_is_shut() {
    let (near, mut far) = local_pair();
    socket2::SockRef::from(&near).set_send_buffer_size(1).unwrap();
    far.shutdown(Shutdown::Write).unwrap();
    static WRITES: AtomicUsize = AtomicUsize::new(0);
    let drain = || {
        let before = WRITES.load(Relaxed);
        // One read need not open TCP's window.
        while WRITES.load(Relaxed) == before {
            assert_ne!(far.read(&mut [0; 1 << 16]).unwrap(), 0);
            if cfg!(unix) {
                break;
            }
            settle();
        }
    };
    let write = |mut near: &Local| near.write(&[0; 8192]).map(|_| WRITES.fetch_add(1, Relaxed));
    assert_wakes_few(shared(near, write), drain);
}

fn join_all<T>(threads: impl IntoIterator<Item = JoinHandle<T>>) -> Vec<T> {
    threads.into_iter().map(|thread| thread.join().unwrap()).collect()
}

#[test]
fn a_waiter_that_peeks_or_leaves_bytes_behind_passes_the_event_on() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (near, mut far) = tcp_pair();
    let near = Arc::new(near);
    let threads = [true, true, false, false, false].map(|peeks| {
        let near = Arc::clone(&near);
        parked(&runtime, move || if peeks { near.peek(&mut [0]) } else { (&*near).read(&mut [0]) })
    });
    far.write_all(b"abc").unwrap();
    assert!(join_all(threads).into_iter().all(|len| len.unwrap() == 1));
}

#[test]
fn a_hang_up_reaches_every_reader_and_writer() {
    let (_limit, runtime) = (time_limit(), runtime(2));
    let (near, far) = local_pair();
    let calls = (0..20).map(|index| {
        let mut near = near.try_clone().unwrap();
        parked(&runtime, move || match index % 2 {
            0 => near.read_exact(&mut [0]),
            _ => flood(|bytes| near.write(bytes)),
        })
    });
    let calls: Vec<_> = calls.collect();
    drop(far);
    assert!(join_all(calls).iter().all(Result::is_err));
}

#[test]
fn a_woken_waiter_that_cannot_run_holds_up_no_other_runtime() {
    let (_limit, busy, idle) = (time_limit(), exact(), runtime(1));
    let ((near, send), is_over) = (udp(), Arc::new(AtomicBool::new(false)));
    let receive = shared(near, |near| near.recv(&mut [0]));
    let _starved = [(); 3].map(|()| parked(&busy, receive()));
    let free = parked(&idle, receive());
    let (is_done, (began, has_begun)) = (Arc::clone(&is_over), mpsc::channel());
    busy.spawn(move || {
        gt::set_priority(63);
        began.send(()).unwrap();
        while !is_done.load(Relaxed) {
            std::hint::spin_loop();
        }
    });
    has_begun.recv().unwrap();
    send();
    assert_eq!(free.join().unwrap().unwrap(), 1);
    is_over.store(true, Relaxed);
}

#[test]
fn waiters_outlast_the_clone_that_was_registered() {
    let (_limit, runtimes) = (time_limit(), [runtime(1), runtime(1)]);
    let (near, send) = udp();
    let threads = [0, 1, 0, 1, 0, 1].map(|index| {
        let near = near.try_clone().unwrap();
        parked(&runtimes[index], move || near.recv(&mut [0]).unwrap())
    });
    threads[0].cancel();
    threads[1].cancel();
    for finished in 2..threads.len() {
        wait_until(|| threads.iter().filter(|thread| thread.is_finished()).count() == finished);
        send();
    }
    assert_eq!(threads.into_iter().filter_map(|thread| thread.join().ok()).sum::<usize>(), 4);
}

#[test]
fn waiters_that_time_out_or_are_cancelled_lose_no_event() {
    let (_limit, runtime) = (time_limit(), restless(2));
    let (near, send) = udp();
    let near = Arc::new(near);
    for round in 0..200 {
        // A call keeps the timeout with which it began.
        let [fickle, cancelled, patient] = [Some(BRIEF / 10), None, None].map(|timeout| {
            near.set_read_timeout(timeout).unwrap();
            let near = Arc::clone(&near);
            let thread = runtime.spawn(move || near.peek(&mut [0]).map_err(|error| error.kind()));
            until_all_parked(&runtime);
            thread
        });
        if round % 2 == 0 {
            cancelled.cancel();
        }
        send();
        cancelled.cancel();
        assert_eq!(patient.join().unwrap(), Ok(1));
        assert!(matches!(fickle.join().unwrap(), Ok(1) | Err(TIMED_OUT)));
        drop(cancelled.join());
        near.recv(&mut [0]).unwrap();
    }
}
