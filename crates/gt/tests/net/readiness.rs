//! No wake-up is lost, although a TCP read that follows a short one waits before it looks.

use std::io::{ErrorKind, Read, Write};
use std::sync::Arc;

use gt::net::{Shutdown, TcpStream};
use socket2::SockRef;

use crate::fixtures::*;
use crate::support::{restless, runtime, time_limit};

/// A pair whose first stream the caller's runtime is watching.
fn watched_pair() -> (TcpStream, TcpStream) {
    let (mut near, far) = tcp_pair();
    near.set_read_timeout(Some(BRIEF)).unwrap();
    assert_eq!(kind(near.read(&mut [0])), TIMED_OUT);
    near.set_read_timeout(None).unwrap();
    far.set_nodelay(true).unwrap();
    (near, far)
}

fn read_some(mut stream: &TcpStream) -> Vec<u8> {
    let mut buf = [0; 64];
    let len = stream.read(&mut buf).unwrap();
    buf[..len].to_vec()
}

#[test]
fn an_end_that_came_with_the_data_is_seen() {
    on_both(|| {
        let (near, mut far) = watched_pair();
        far.write_all(b"last").unwrap();
        far.shutdown(Shutdown::Write).unwrap();
        settle();
        assert_eq!([(); 3].map(|()| read_some(&near)), [&b"last"[..], b"", b""]);
    });
}

#[test]
fn bytes_behind_urgent_data_are_seen() {
    on_both(|| {
        let (near, mut far) = watched_pair();
        far.write_all(b"before").unwrap();
        SockRef::from(&far).send_out_of_band(b"!").unwrap();
        far.write_all(b"after").unwrap();
        settle();
        // The kernel ends a read at the urgent byte, though more is waiting.
        assert_eq!([(); 2].map(|()| read_some(&near)), [&b"before"[..], b"after"]);
    });
}

#[test]
fn a_full_read_and_an_empty_one_are_not_short() {
    on_both(|| {
        let (mut near, mut far) = watched_pair();
        far.write_all(&[1, 2]).unwrap();
        settle();
        assert_eq!(read_byte(&near), 1);
        assert_eq!(near.read(&mut []).unwrap(), 0);
        assert_eq!(read_some(&near), [2]);
    });
}

#[test]
fn a_non_blocking_read_after_a_short_one_looks_at_once() {
    on_both(|| {
        let (mut near, mut far) = tcp_pair();
        far.write_all(b"a").unwrap();
        assert_eq!(read_some(&near), b"a");
        far.write_all(b"b").unwrap();
        near.peek(&mut [0]).unwrap();
        near.set_nonblocking(true).unwrap();
        assert_eq!(read_some(&near), b"b");
        assert_eq!(kind(near.read(&mut [0; 8])), ErrorKind::WouldBlock);
    });
}

#[test]
fn a_socket_outlives_the_runtimes_that_used_it() {
    let _limit = time_limit();
    let (near, far) = tcp_pair();
    let server = std::thread::spawn(|| echo(far));
    let lasting = runtime(1);
    for _ in 0..5 {
        runtime(2).run(|| round_trips(&near, 20));
        round_trips(&near, 20);
        lasting.run(|| round_trips(&near, 20));
    }
    drop(near);
    server.join().unwrap();
}

#[test]
fn readers_of_two_runtimes_and_an_os_thread_share_every_byte_and_all_see_the_end() {
    let _limit = time_limit();
    let runtimes = [restless(2), restless(1)];
    for round in 1..=100 {
        let (near, mut far) = tcp_pair();
        let near = Arc::new(near);
        let count = move || {
            let lens = std::iter::repeat_with(|| read_some(&near).len());
            lens.take_while(|len| *len > 0).sum::<usize>()
        };
        let green = [0, 0, 1].map(|index| runtimes[index].spawn(count.clone()));
        let plain = std::thread::spawn(count);
        far.set_nodelay(true).unwrap();
        (0..round).for_each(|_| far.write_all(b"abc").unwrap());
        drop(far);
        let green: usize = green.into_iter().map(|reader| reader.join().unwrap()).sum();
        assert_eq!(green + plain.join().unwrap(), 3 * round);
    }
}

#[test]
fn ping_pong_survives_preemption_and_migration() {
    let (_limit, runtime) = (time_limit(), restless(2));
    let threads = (0..8).flat_map(|_| {
        let (near, far) = tcp_pair();
        [runtime.spawn(|| echo(far)), runtime.spawn(|| round_trips(near, 1500))]
    });
    threads.collect::<Vec<_>>().into_iter().for_each(|thread| thread.join().unwrap());
}
