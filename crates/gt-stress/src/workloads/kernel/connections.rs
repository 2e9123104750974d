//! `connect`, `accept`, and sending to an address.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::ptr;

use libc::{AF_INET, AF_UNIX, SOCK_CLOEXEC, SOCK_SEQPACKET, SOCK_STREAM};

use super::forms::Form;
use super::link::{DATAGRAM, Kind, Mode, fresh_name, happens, own};
use super::side::{Outcome, Pending, Scene};

/// Where a socket of the scene is bound.
#[derive(Clone, Copy)]
struct Address {
    domain: c_int,
    kind: c_int,
    bytes: [u8; 64],
    len: u32,
}

impl Address {
    fn bind(domain: c_int, kind: c_int) -> (OwnedFd, Address) {
        let mut at = Address { domain, kind, bytes: [0; 64], len: 64 };
        let name = format!("\0{}", fresh_name());
        let name = if domain == AF_INET { &[0, 0, 127, 0, 0, 1] } else { name.as_bytes() };
        at.bytes[..2].copy_from_slice(&(domain as u16).to_ne_bytes());
        at.bytes[2..][..name.len()].copy_from_slice(name);
        let (socket, bytes) = (at.socket(), at.bytes.as_mut_ptr().cast());
        call!(libc::bind(socket.as_raw_fd(), bytes, at.len)).ok();
        call!(libc::getsockname(socket.as_raw_fd(), bytes, &raw mut at.len)).ok();
        (socket, at)
    }

    fn socket(&self) -> OwnedFd {
        own(call!(libc::socket(self.domain, self.kind | SOCK_CLOEXEC, 0)))
    }

    fn connect(&self, socket: &OwnedFd) -> Outcome {
        call!(libc::connect(socket.as_raw_fd(), self.bytes.as_ptr().cast(), self.len))
    }

    fn connected(self) -> OwnedFd {
        let socket = self.socket();
        self.connect(&socket).ok();
        socket
    }
}

/// Also gives the mode of the new socket.
fn accept(listener: RawFd, flags: c_int) -> (Outcome, Option<String>) {
    let flags = flags | SOCK_CLOEXEC;
    let outcome = call!(libc::accept4(listener, ptr::null_mut(), ptr::null_mut(), flags));
    let mode = |socket: OwnedFd| format!("{:?}", Mode::visible(socket.as_raw_fd()));
    (outcome.vaguely(), (outcome.value >= 0).then(|| mode(own(outcome))))
}

pub(super) fn play(scene: &mut Scene) {
    let kinds = [(AF_INET, SOCK_STREAM), (AF_UNIX, SOCK_STREAM), (AF_UNIX, SOCK_SEQPACKET)];
    let (domain, kind) = scene.pick(&kinds);
    let (bound, at) = Address::bind(domain, kind);
    let (listener, client) = (bound.as_raw_fd(), at.socket());
    Mode::choose(scene, client.as_raw_fd(), Kind::Tcp, &[Mode::Blocking, Mode::Patient]);
    scene.note((domain, kind, "refused", at.connect(&client), accept(listener, 0)));
    call!(libc::listen(listener, 8)).ok();
    let (form, flags) = (scene.pick(Form::FOR_SOCKETS), libc::MSG_PEEK | libc::MSG_WAITALL);
    scene.note((form, form.read(listener, &mut [0], flags)));
    scene.note((at.connect(&client), at.connect(&client), Mode::visible(client.as_raw_fd())));
    scene.note(accept(listener, 0));
    for _ in 0..scene.rng.usize(..4) {
        let mode = Mode::any(scene, listener, Kind::Tcp);
        let flags = scene.pick(&[0, libc::SOCK_NONBLOCK]);
        let rival = mode.waits().then(|| scene.side.start(move || accept(listener, flags)));
        let clients = mode.waits().then(|| scene.later(move || [at; 2].map(Address::connected)));
        scene.note((accept(listener, flags), rival.map(Pending::finish)));
        clients.map(Pending::finish);
    }
    Mode::choose(scene, listener, Kind::Tcp, &[Mode::Blocking]);
    if scene.rng.bool() {
        full_backlog(scene, listener, at);
    } else {
        let helper = scene.later(move || call!(libc::shutdown(listener, libc::SHUT_RDWR)));
        scene.note((accept(listener, 0), helper.finish()));
    }
}

/// No event says that a Unix socket to which the sender is not connected has room again.
pub(super) fn full_mailbox(scene: &mut Scene) {
    let (bound, at) = Address::bind(AF_UNIX, libc::SOCK_DGRAM);
    let (mailbox, sender) = (bound.as_raw_fd(), at.socket());
    let (fd, byte, to) = (sender.as_raw_fd(), [0u8], at.bytes.as_ptr().cast());
    let send = |flags| call!(libc::sendto(fd, byte.as_ptr().cast(), 1, flags, to, at.len));
    let room = (0..).take_while(|_| send(libc::MSG_DONTWAIT).value == 1).count();
    let mode = Mode::any(scene, fd, DATAGRAM);
    let empty = move || (0..room).for_each(|_| _ = Form::Socket.read(mailbox, &mut [0], 0));
    let helper = mode.waits().then(|| scene.later(empty));
    scene.note((room, send(0), helper.map(Pending::finish)));
}

fn full_backlog(scene: &mut Scene, listener: RawFd, at: Address) {
    call!(libc::listen(listener, 0)).ok();
    let (_first, client) = (at.connected(), at.socket());
    happens(listener, libc::POLLIN, -1);
    // TCP would wait a second before it tried again.
    let modes = [Mode::Hasty, Mode::Nonblocking, Mode::Blocking, Mode::Patient];
    let modes = &modes[..if at.domain == AF_INET { 2 } else { 4 }];
    let mode = Mode::choose(scene, client.as_raw_fd(), Kind::Tcp, modes);
    let helper = mode.waits().then(|| scene.later(move || accept(listener, 0)));
    scene.note(at.connect(&client));
    if !mode.waits() {
        scene.note(at.connect(&client));
    }
    scene.note((helper.map(Pending::finish), Mode::visible(client.as_raw_fd())));
}
