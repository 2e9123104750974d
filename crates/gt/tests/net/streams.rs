//! TCP and Unix streams behave as std's do.

use std::io::{self, ErrorKind, IoSlice, IoSliceMut, Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::time::Duration;

use gt::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UnixListener, UnixStream, unix};

use crate::fixtures::*;
use crate::support::{in_child, runtime, time_limit};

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
fn connect_timeout_gives_up_with_timed_out() {
    on_both(|| {
        let (listener, address, _first) = full_listener();
        assert_times_out(ErrorKind::TimedOut, || TcpStream::connect_timeout(&address, BRIEF));
        let zero = TcpStream::connect_timeout(&address, Duration::ZERO);
        assert_eq!(kind(zero), ErrorKind::InvalidInput);
        listener.accept().unwrap();
        TcpStream::connect_timeout(&address, Duration::MAX).unwrap();
    });
}

#[test]
fn a_connect_that_had_to_wait_completes() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (listener, address, _first) = full_listener();
    let path = SocketPath::new();
    let ((unix_listener, _first), name) = (full_unix_listener(&path), path.0.clone());
    let tcp = parked(&runtime, move || TcpStream::connect(address)?.write_all(&[1]));
    let unix = parked(&runtime, move || UnixStream::connect(name)?.write_all(&[2]));
    assert_eq!(read_byte(listener.incoming().nth(1).unwrap().unwrap()), 1);
    assert_eq!(read_byte(unix_listener.incoming().nth(1).unwrap().unwrap()), 2);
    [tcp, unix].into_iter().for_each(|thread| thread.join().unwrap().unwrap());
}

#[test]
fn timeouts_give_would_block_and_leave_the_stream_usable() {
    on_both(|| {
        let (mut near, mut far) = tcp_pair();
        assert_eq!(kind(near.set_read_timeout(Some(Duration::ZERO))), ErrorKind::InvalidInput);
        assert_eq!(kind(near.set_write_timeout(Some(Duration::ZERO))), ErrorKind::InvalidInput);
        near.set_read_timeout(Some(BRIEF)).unwrap();
        assert!(near.read_timeout().unwrap() >= Some(BRIEF));
        assert_eq!(near.write_timeout().unwrap(), None);
        assert_times_out(ErrorKind::WouldBlock, || near.read(&mut [0]));
        assert_times_out(ErrorKind::WouldBlock, || near.peek(&mut [0]));
        near.set_write_timeout(Some(BRIEF)).unwrap();
        assert_times_out(ErrorKind::WouldBlock, || flood(|bytes| near.write(bytes)));

        near.set_read_timeout(Some(Duration::MAX)).unwrap();
        let late = gt::spawn(move || (settle(), far.write_all(&[7]), far));
        assert_eq!(read_byte(near), 7);
        late.join().unwrap().1.unwrap();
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
fn clones_share_the_mode_and_the_timeouts() {
    on_both(|| {
        let (near, mut far) = UnixStream::pair().unwrap();
        let mut clone = near.try_clone().unwrap();
        near.set_nonblocking(true).unwrap();
        assert_eq!(kind(clone.read(&mut [0])), ErrorKind::WouldBlock);
        near.set_nonblocking(false).unwrap();
        near.set_read_timeout(Some(BRIEF)).unwrap();
        assert_times_out(ErrorKind::WouldBlock, || clone.read(&mut [0]));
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
    assert_eq!(kind(writer.join().unwrap()), ErrorKind::BrokenPipe);
}

#[test]
fn shutdown_wakes_a_parked_accept() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (tcp, unix) = (listen().0, UnixListener::bind(&SocketPath::new().0).unwrap());
    let (tcp_clone, unix_clone) = (tcp.try_clone().unwrap(), unix.try_clone().unwrap());
    let on_tcp = parked(&runtime, move || kind(tcp_clone.accept()));
    let on_unix = parked(&runtime, move || kind(unix_clone.accept()));
    socket2::SockRef::from(&tcp).shutdown(Shutdown::Both).unwrap();
    socket2::SockRef::from(&unix).shutdown(Shutdown::Both).unwrap();
    assert_eq!(
        [on_tcp, on_unix].map(|thread| thread.join().unwrap()),
        [ErrorKind::InvalidInput; 2]
    );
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
fn a_reset_wakes_a_parked_reader_with_its_error() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (mut near, far) = tcp_pair();
    let reader = parked(&runtime, move || near.read(&mut [0]));
    socket2::SockRef::from(&far).set_linger(Some(Duration::ZERO)).unwrap();
    drop(far);
    assert_eq!(kind(reader.join().unwrap()), ErrorKind::ConnectionReset);
}

#[test]
fn no_write_raises_sigpipe() {
    let child = in_child(&[], || {
        // SAFETY: the default action has no handler to get wrong.
        unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };
        let ((tcp, _peer), (unix, _)) = (tcp_pair(), UnixStream::pair().unwrap());
        tcp.shutdown(Shutdown::Write).unwrap();
        for mut stream in [Box::new(tcp) as Box<dyn Write>, Box::new(unix)] {
            assert_eq!(kind(stream.write(b"x")), ErrorKind::BrokenPipe);
            assert_eq!(kind(stream.write_vectored(&[IoSlice::new(b"x")])), ErrorKind::BrokenPipe);
        }
    });
    child.assert_success();
}

#[test]
fn options_reach_the_kernel() {
    let (stream, _far) = tcp_pair();
    assert!(!stream.nodelay().unwrap());
    stream.set_nodelay(true).unwrap();
    stream.set_ttl(9).unwrap();
    stream.set_quickack(false).unwrap();
    assert!(stream.nodelay().unwrap() && !stream.quickack().unwrap());
    assert_eq!(stream.ttl().unwrap(), 9);
    assert!(stream.take_error().unwrap().is_none());
}

#[test]
fn unix_streams_connect_by_path_and_by_abstract_name() {
    on_both(|| {
        let path = SocketPath::new();
        assert_eq!(kind(UnixStream::connect(&path.0)), ErrorKind::NotFound);
        assert_eq!(kind(UnixStream::connect("x".repeat(200))), ErrorKind::InvalidInput);
        assert_eq!(kind(UnixStream::connect("a\0b")), ErrorKind::InvalidInput);
        let by_name = unix::SocketAddr::from_abstract_name(path.0.to_str().unwrap()).unwrap();
        for address in [unix::SocketAddr::from_pathname(&path.0).unwrap(), by_name] {
            let listener = UnixListener::bind_addr(&address).unwrap();
            let mut client = UnixStream::connect_addr(&address).unwrap();
            assert_eq!(format!("{:?}", client.peer_addr().unwrap()), format!("{address:?}"));
            client.write_all(b"bye").unwrap();
            drop(client);
            let (server, peer) = listener.accept().unwrap();
            assert!(peer.is_unnamed());
            assert_eq!(io::read_to_string(server).unwrap(), "bye");
        }
    });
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
