//! Conversions, and the state of the descriptor underneath.

use std::io::{Read, Write};
#[cfg(unix)]
use std::os::fd::OwnedFd as Owned;
#[cfg(windows)]
use std::os::windows::io::OwnedSocket as Owned;
use std::panic::{RefUnwindSafe, UnwindSafe};

use gt::net::{TcpListener, TcpStream, UdpSocket};

use crate::fixtures::*;
use crate::support::{runtime, time_limit};

pub const fn is_like_std<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
const _: () = is_like_std::<(TcpListener, TcpStream, UdpSocket)>();

#[test]
fn a_stream_keeps_its_timeout_on_the_way_from_std_and_back() {
    on_both(|| {
        let (listener, address) = listen();
        let stds = std::net::TcpStream::connect(address).unwrap();
        let _far = listener.accept().unwrap();
        stds.set_read_timeout(Some(BRIEF)).unwrap();
        let mut ours = TcpStream::from(stds);
        assert_times_out(TIMED_OUT, || ours.read(&mut [0]));
        // The kernel's timer may be a tick short.
        ours.set_read_timeout(Some(3 * BRIEF)).unwrap();
        let mut stds = std::net::TcpStream::from(ours);
        assert_times_out(TIMED_OUT, || stds.read(&mut [0]));
    });
}

#[test]
fn a_descriptor_that_was_given_back_can_wait_again() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (mut near, mut far) = tcp_pair();
    for byte in 1..=3 {
        let reader = parked(&runtime, move || (read_byte(&near), Owned::from(near)));
        far.write_all(&[byte]).unwrap();
        let (received, fd) = reader.join().unwrap();
        assert_eq!(received, byte);
        near = fd.into();
    }
}
