//! Datagrams behave as std's do.

use std::io::ErrorKind;

use gt::net::SocketAddr;

use crate::fixtures::*;
use crate::support::{runtime, time_limit};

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
        // Windows fills the buffer too, but calls that an error.
        let cut_short = cfg!(unix).then_some(4);
        assert_eq!(near.peek(&mut buf).ok(), cut_short);
        assert_eq!((near.recv(&mut buf).ok(), &buf), (cut_short, b"too "));
        assert_eq!(sender.join().unwrap(), [3, 0, 8]);
        near.set_read_timeout(Some(BRIEF)).unwrap();
        assert_times_out(TIMED_OUT, || near.recv_from(&mut buf));
        assert_eq!(kind(near.send_to(b"x", &[] as &[SocketAddr])), ErrorKind::InvalidInput);
        assert_eq!(kind(near.peer_addr()), ErrorKind::NotConnected);
    });
}

#[test]
#[cfg_attr(windows, ignore = "Wine reports the refusal only to a blocking call")]
fn a_refused_datagram_wakes_a_parked_receiver() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let ((near, _), (far, there)) = (udp(), udp());
    // It now hears only itself, and still holds its port.
    far.connect(there).unwrap();
    near.connect(there).unwrap();
    let clone = near.try_clone().unwrap();
    let receiver = parked(&runtime, move || clone.recv(&mut [0]));
    near.send(b"x").unwrap();
    let refused =
        if cfg!(windows) { ErrorKind::ConnectionReset } else { ErrorKind::ConnectionRefused };
    assert_eq!(kind(receiver.join().unwrap()), refused);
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
