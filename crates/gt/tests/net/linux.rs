//! What rests on Linux's own ways: full queues that make a caller wait, and more that can be shut down.

use std::io::{self, ErrorKind, Write};
use std::os::linux::net::SocketAddrExt;
use std::time::Duration;

use gt::net::{
    Ipv4Addr, Shutdown, TcpStream, UdpSocket, UnixDatagram, UnixListener, UnixStream, unix,
};

use crate::fixtures::*;
use crate::support::{runtime, time_limit};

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
fn a_sender_waits_for_room_in_a_queue_that_others_filled() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let path = SocketPath::new();
    let receiver = UnixDatagram::bind(&path.0).unwrap();
    // A fresh socket for each, so that the queue fills and not the sender's own buffer.
    let impatient = |bytes: &[u8]| {
        let socket = UnixDatagram::unbound()?;
        socket.set_write_timeout(Some(BRIEF))?;
        socket.send_to(&bytes[..1], &path.0)
    };
    assert_times_out(TIMED_OUT, || flood(impatient));

    let [name, peer] = [(); 2].map(|()| path.0.clone());
    let unconnected = parked(&runtime, move || UnixDatagram::unbound()?.send_to(&[1], name));
    let connected = parked(&runtime, move || {
        let socket = UnixDatagram::unbound()?;
        socket.connect(peer)?;
        socket.send(&[2])
    });
    let (mut sum, mut buf) = (0, [0]);
    while sum < 3 {
        assert!(receiver.recv_from(&mut buf).unwrap().1.is_unnamed());
        sum += buf[0];
    }
    assert_eq!([unconnected, connected].map(|thread| thread.join().unwrap().unwrap()), [1, 1]);
}

#[test]
fn a_datagram_socket_that_was_shut_down_reports_the_end() {
    on_both(|| {
        let ((udp, address), (unix, _far)) = (udp(), UnixDatagram::pair().unwrap());
        udp.connect(address).unwrap();
        socket2::SockRef::from(&udp).shutdown(Shutdown::Read).unwrap();
        unix.shutdown(Shutdown::Both).unwrap();
        assert_eq!(udp.recv(&mut [0]).unwrap(), 0);
        assert_eq!(unix.recv(&mut [0]).unwrap(), 0);
        assert!(matches!(unix.recv_from(&mut [0]), Ok((0, sender)) if sender.is_unnamed()));
        unix.set_nonblocking(true).unwrap();
        assert_eq!(kind(unix.recv(&mut [0])), ErrorKind::WouldBlock);
    });
}

#[test]
fn a_member_of_a_multicast_group_hears_it_until_it_leaves() {
    on_both(|| {
        let (group, interface) = (Ipv4Addr::new(239, 255, 71, 84), Ipv4Addr::LOCALHOST);
        let (member, (sender, there)) = (UdpSocket::bind((group, 0)).unwrap(), udp());
        // The datagrams stay on the loopback interface.
        socket2::SockRef::from(&sender).set_multicast_if_v4(&interface).unwrap();
        let send = || sender.send_to(b"all", member.local_addr().unwrap()).unwrap();
        member.join_multicast_v4(&group, &interface).unwrap();
        send();
        assert_eq!(member.recv_from(&mut [0; 8]).unwrap(), (3, there));
        member.leave_multicast_v4(&group, &interface).unwrap();
        send();
        member.set_read_timeout(Some(BRIEF)).unwrap();
        assert_times_out(TIMED_OUT, || member.recv(&mut [0; 8]));
    });
}

#[test]
fn the_backlog_holds_a_burst_that_std_would_not() {
    let _limit = time_limit();
    let allowed = std::fs::read_to_string("/proc/sys/net/core/somaxconn").unwrap();
    let burst = allowed.trim().parse::<usize>().unwrap().min(500);
    let (listener, address) = listen();
    (0..burst).for_each(|_| drop(TcpStream::connect(address).unwrap()));
    assert_eq!(listener.incoming().take(burst).flatten().count(), burst);
}
