//! UDP and Unix datagrams behave as std's do.

use std::io::ErrorKind;

use gt::net::{Ipv4Addr, Shutdown, SocketAddr, UdpSocket, UnixDatagram};

use crate::fixtures::*;
use crate::support::{runtime, time_limit};

fn udp() -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind(LOOPBACK).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

#[test]
fn udp_keeps_boundaries_and_senders() {
    on_both(|| {
        let ((near, here), (far, there)) = (udp(), udp());
        let sender = gt::spawn(move || {
            settle();
            [&b"one"[..], b"", b"too long"].map(|message| far.send_to(message, here).unwrap())
        });
        let mut buf = [0; 4];
        assert_eq!(near.peek_from(&mut buf).unwrap(), (3, there));
        assert_eq!(near.recv_from(&mut buf).unwrap(), (3, there));
        assert_eq!(near.recv(&mut buf).unwrap(), 0);
        assert_eq!(near.peek(&mut buf).unwrap(), 4);
        assert_eq!((near.recv(&mut buf).unwrap(), &buf), (4, b"too "));
        assert_eq!(sender.join().unwrap(), [3, 0, 8]);
        near.set_read_timeout(Some(BRIEF)).unwrap();
        assert_times_out(ErrorKind::WouldBlock, || near.recv_from(&mut buf));
        assert_eq!(kind(near.send_to(b"x", &[] as &[SocketAddr])), ErrorKind::InvalidInput);
        assert_eq!(kind(near.peer_addr()), ErrorKind::NotConnected);
    });
}

#[test]
fn a_refused_datagram_wakes_a_parked_receiver() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let ((near, _), (far, there)) = (udp(), udp());
    // It now hears only itself, and still holds its port.
    far.connect(there).unwrap();
    near.connect(there).unwrap();
    let clone = near.try_clone().unwrap();
    let receiver = parked(&runtime, move || clone.recv(&mut [0]));
    near.send(b"x").unwrap();
    assert_eq!(kind(receiver.join().unwrap()), ErrorKind::ConnectionRefused);
}

#[test]
fn udp_options_reach_the_kernel() {
    let (socket, _) = udp();
    socket.set_broadcast(true).unwrap();
    socket.set_multicast_loop_v4(false).unwrap();
    socket.set_multicast_ttl_v4(5).unwrap();
    socket.set_ttl(6).unwrap();
    assert!(socket.broadcast().unwrap() && !socket.multicast_loop_v4().unwrap());
    assert_eq!((socket.multicast_ttl_v4().unwrap(), socket.ttl().unwrap()), (5, 6));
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
    assert_times_out(ErrorKind::WouldBlock, || flood(impatient));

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
fn shutdown_wakes_a_parked_datagram_receiver() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (near, far) = UnixDatagram::pair().unwrap();
    let clone = near.try_clone().unwrap();
    far.send(b"ab").unwrap();
    let receiver = parked(&runtime, move || [(); 2].map(|()| clone.recv(&mut [0; 4]).unwrap()));
    near.shutdown(Shutdown::Read).unwrap();
    assert_eq!(receiver.join().unwrap(), [2, 0]);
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
        assert_times_out(ErrorKind::WouldBlock, || member.recv(&mut [0; 8]));
    });
}
