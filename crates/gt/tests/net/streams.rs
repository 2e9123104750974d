//! Streams behave as std's do.

use std::io::{self, ErrorKind, IoSlice, IoSliceMut, Read, Write};
use std::time::Duration;

use gt::net::{Shutdown, SocketAddr, TcpListener, TcpStream};

use crate::fixtures::*;
use crate::support::{runtime, time_limit};

#[test]
fn both_ends_agree_on_their_addresses() {
    on_both(|| {
        let (listener, address) = listen();
        let client = TcpStream::connect(address).unwrap();
        let (server, peer) = listener.accept().unwrap();
        assert_eq!([client.local_addr().unwrap(), server.peer_addr().unwrap()], [peer; 2]);
        assert_eq!([client.peer_addr().unwrap(), server.local_addr().unwrap()], [address; 2]);
        assert!(format!("{client:?}").contains(&address.to_string()));
    });
}

#[test]
fn connect_tries_each_address_and_reports_the_last_error() {
    on_both(|| {
        // A port that a connected socket holds is one on which nobody listens.
        let (client, _server) = tcp_pair();
        let (closed, (_listener, open)) = (client.local_addr().unwrap(), listen());
        assert_eq!(TcpStream::connect(&[closed, open][..]).unwrap().peer_addr().unwrap(), open);
        assert_eq!(kind(TcpStream::connect(closed)), ErrorKind::ConnectionRefused);
        assert_eq!(kind(TcpStream::connect(&[] as &[SocketAddr])), ErrorKind::InvalidInput);
        assert_eq!(kind(TcpStream::connect("no port")), ErrorKind::InvalidInput);
        assert_eq!(kind(TcpListener::bind(open)), ErrorKind::AddrInUse);
    });
}

#[test]
fn timeouts_give_stds_error_and_leave_the_stream_usable() {
    on_both(|| {
        let (mut near, mut far) = tcp_pair();
        assert_eq!(kind(near.set_read_timeout(Some(Duration::ZERO))), ErrorKind::InvalidInput);
        assert_eq!(kind(near.set_write_timeout(Some(Duration::ZERO))), ErrorKind::InvalidInput);
        near.set_read_timeout(Some(BRIEF)).unwrap();
        assert!(near.read_timeout().unwrap() >= Some(BRIEF));
        assert_eq!(near.write_timeout().unwrap(), None);
        assert_times_out(TIMED_OUT, || near.read(&mut [0]));
        assert_times_out(TIMED_OUT, || near.peek(&mut [0]));
        near.set_write_timeout(Some(BRIEF)).unwrap();
        assert_times_out(TIMED_OUT, || flood(|bytes| near.write(bytes)));

        near.set_read_timeout(Some(Duration::MAX)).unwrap();
        let late = gt::spawn(move || (settle(), far.write_all(&[7]), far));
        assert_eq!(read_byte(near), 7);
        late.join().unwrap().1.unwrap();
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_read_of_no_bytes_ends_as_it_does_in_the_kernel() {
    macro_rules! outcomes {
        ($stream:expr) => {{
            let mut stream = $stream;
            stream.set_read_timeout(Some(crate::support::ms(2))).unwrap();
            [false, true].map(|is_nonblocking| {
                stream.set_nonblocking(is_nonblocking).unwrap();
                [stream.read(&mut []), stream.peek(&mut [])].map(|read| read.map_err(|e| e.kind()))
            })
        }};
    }
    let (_listener, address) = listen();
    let expected = outcomes!(std::net::TcpStream::connect(address).unwrap());
    on_both(|| {
        assert_eq!(outcomes!(TcpStream::connect(address).unwrap()), expected);
        assert_eq!(outcomes!(std::net::TcpStream::connect(address).unwrap()), expected);
    });
}

#[test]
fn non_blocking_calls_never_wait() {
    on_both(|| {
        let ((listener, _), (mut near, _far)) = (listen(), tcp_pair());
        listener.set_nonblocking(true).unwrap();
        assert_eq!(kind(listener.accept()), ErrorKind::WouldBlock);
        near.set_nonblocking(true).unwrap();
        assert_eq!(kind(near.read(&mut [0])), ErrorKind::WouldBlock);
        assert_eq!(kind(flood(|bytes| near.write(bytes))), ErrorKind::WouldBlock);
    });
}

#[test]
fn an_accepted_stream_has_the_mode_that_stds_would() {
    let _limit = time_limit();
    let (listener, address) = listen();
    let stds = std::net::TcpListener::bind(LOOPBACK).unwrap();
    let _clients = [address, stds.local_addr().unwrap()].map(|to| TcpStream::connect(to).unwrap());
    listener.set_nonblocking(true).and(stds.set_nonblocking(true)).unwrap();
    let mut ours = listener.incoming().flatten().next().unwrap();
    let mut theirs = stds.incoming().flatten().next().unwrap();
    ours.set_read_timeout(Some(BRIEF)).and(theirs.set_read_timeout(Some(BRIEF))).unwrap();
    assert_eq!(kind(ours.read(&mut [0])), kind(theirs.read(&mut [0])));
}

#[test]
fn clones_share_the_mode_and_the_timeouts() {
    on_both(|| {
        let (near, mut far) = local_pair();
        let mut clone = near.try_clone().unwrap();
        near.set_nonblocking(true).unwrap();
        assert_eq!(kind(clone.read(&mut [0])), ErrorKind::WouldBlock);
        near.set_nonblocking(false).unwrap();
        near.set_read_timeout(Some(BRIEF)).unwrap();
        assert_times_out(TIMED_OUT, || clone.read(&mut [0]));
        drop(near);
        far.write_all(&[3]).unwrap();
        assert_eq!(read_byte(clone), 3);
    });
}

#[test]
fn peek_leaves_the_bytes_and_vectors_keep_their_order() {
    on_both(|| {
        let (mut near, mut far) = tcp_pair();
        assert_eq!(far.write_vectored(&[b"ab", b"cd"].map(|part| IoSlice::new(part))).unwrap(), 4);
        let (mut one, mut rest) = ([0; 1], [0; 3]);
        assert_eq!((near.peek(&mut rest).unwrap(), &rest), (3, b"abc"));
        let mut slices = [IoSliceMut::new(&mut one), IoSliceMut::new(&mut rest)];
        assert_eq!(near.read_vectored(&mut slices).unwrap(), 4);
        assert_eq!((&one, &rest), (b"a", b"bcd"));
        assert_eq!(far.write_vectored(&[IoSlice::new(b"x"); 5000]).unwrap(), 1024);
    });
}

#[test]
fn shutdown_wakes_a_parked_reader_and_a_parked_writer() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (near, _far) = tcp_pair();
    let [mut reading, mut writing] = [(); 2].map(|()| near.try_clone().unwrap());
    let reader = parked(&runtime, move || reading.read(&mut [0]));
    let writer = parked(&runtime, move || flood(|bytes| writing.write(bytes)));
    near.shutdown(Shutdown::Read).unwrap();
    assert_eq!(reader.join().unwrap().unwrap(), 0);
    near.shutdown(Shutdown::Write).unwrap();
    assert_eq!(kind(writer.join().unwrap()), kind(std::net::TcpStream::from(near).write(&[0])));
}

#[test]
fn a_reader_and_a_writer_park_on_one_socket_at_once() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (near, far) = tcp_pair();
    let sent: Vec<u8> = (0..=250).collect::<Vec<u8>>().repeat(1 << 16);
    let (reading, bytes) = (std::sync::Arc::new(near), sent.clone());
    let writing = reading.clone();
    let reader = parked(&runtime, move || {
        let mut received = Vec::new();
        (&*reading).read_to_end(&mut received).map(|_| received)
    });
    let writer = parked(&runtime, move || {
        (&*writing).write_all(&bytes)?;
        writing.shutdown(Shutdown::Write)
    });
    runtime.run(|| io::copy(&mut &far, &mut &far)).unwrap();
    drop(far);
    writer.join().unwrap().unwrap();
    assert!(reader.join().unwrap().unwrap() == sent);
}

#[test]
#[cfg_attr(windows, ignore = "Wine reports the reset only to a blocking call")]
fn a_reset_wakes_a_parked_reader_with_its_error() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (mut near, far) = tcp_pair();
    let reader = parked(&runtime, move || near.read(&mut [0]));
    socket2::SockRef::from(&far).set_linger(Some(Duration::ZERO)).unwrap();
    drop(far);
    assert_eq!(kind(reader.join().unwrap()), ErrorKind::ConnectionReset);
}

#[test]
fn options_reach_the_kernel() {
    let (stream, _far) = tcp_pair();
    assert!(!stream.nodelay().unwrap());
    stream.set_nodelay(true).unwrap();
    stream.set_ttl(9).unwrap();
    assert!(stream.nodelay().unwrap());
    #[cfg(target_os = "linux")]
    assert!(!stream.set_quickack(false).and_then(|()| stream.quickack()).unwrap());
    assert_eq!(stream.ttl().unwrap(), 9);
    assert!(stream.take_error().unwrap().is_none());
}

#[test]
fn tcp_works_over_ipv6_where_std_does() {
    if std::net::TcpListener::bind("[::1]:0").is_err() {
        return;
    }
    on_both(|| {
        let listener = gt::net::TcpListener::bind("[::1]:0").unwrap();
        let client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (served, peer) = listener.accept().unwrap();
        assert!(peer.is_ipv6() && peer == client.local_addr().unwrap());
        let server = gt::spawn(move || echo(served));
        round_trips(client, 100);
        server.join().unwrap();
    });
}
