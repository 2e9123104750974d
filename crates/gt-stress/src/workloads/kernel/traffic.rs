//! A run of steps on one link. Each but the last leaves it empty.

use std::io::Read;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::time::{Duration, Instant};

use libc::{MSG_DONTWAIT, MSG_PEEK, MSG_TRUNC, MSG_WAITALL, POLLIN};

use super::forms::{Form, Watch, in_batches};
use super::link::{DATAGRAM, Kind, Link, Mode, PACKET, STREAM, happens, set_option};
use super::side::{Pending, Scene, unseen};

const KINDS: &[Kind] = {
    use Kind::*;
    &[Tcp, Tcp, Udp, STREAM, STREAM, DATAGRAM, PACKET, Pipe, Fifo, Terminal, Counter, File]
};
const STEPS: &[fn(&mut Scene, &mut Link)] = &[
    receive, receive, receive, gather, fall_short, batch, flood, flood, watch, share, outwait,
    replace, lend, misuse,
];
const WAITING: &[Mode] = &[Mode::Blocking, Mode::Patient];
const HUGE: usize = 1 << 20;

pub(super) fn play(scene: &mut Scene) {
    let mut link = Link::new(scene.pick(KINDS));
    if link.kind == Kind::Terminal && scene.rng.bool() {
        std::mem::swap(&mut link.reader, &mut link.writer);
    }
    scene.note(link.kind);
    for _ in 0..scene.rng.usize(..8) {
        // A file never waits.
        let step = if link.kind == Kind::File { receive } else { scene.pick(STEPS) };
        step(scene, &mut link);
        scene.note([link.ends().0, link.ends().1].map(Mode::visible));
    }
    end(scene, link);
}

fn any_form(scene: &mut Scene, kind: Kind) -> Form {
    let forms = scene.pick(&[Form::GENERAL, Form::FOR_SOCKETS, Form::FOR_SOCKETS]);
    scene.pick(if kind.is_socket() { forms } else { Form::GENERAL })
}

fn put(fd: RawFd, bytes: &[u8]) {
    assert_eq!(Form::Plain.write(fd, bytes).ok() as usize, bytes.len());
}

/// The helper also looks at the reader's mode, most often while a call is waiting.
fn put_later(scene: &mut Scene, link: &Link, bytes: Vec<u8>) -> Pending<String> {
    let (reader, writer) = link.ends();
    scene.later(move || {
        let mode = Mode::visible(reader);
        put(writer, &bytes);
        format!("{mode:?}")
    })
}

fn take(fd: RawFd, len: usize) -> Vec<u8> {
    let (mut bytes, mut done) = (vec![0; len], 0);
    while done < len {
        happens(fd, POLLIN, -1);
        done += Form::Plain.read(fd, &mut bytes[done..], 0).0.ok() as usize;
    }
    bytes
}

fn drain(scene: &mut Scene, fd: RawFd) {
    let mut rest = [0; 1024];
    if happens(fd, POLLIN, 0) {
        let len = Form::Plain.read(fd, &mut rest, 0).0.ok();
        scene.note(&rest[..len as usize]);
    }
}

/// Reads a message that is there, that comes later or that never comes.
fn receive(scene: &mut Scene, link: &mut Link) {
    let ((reader, writer), kind) = (link.ends(), link.kind);
    let (mode, form) = (Mode::any(scene, reader, kind), any_form(scene, kind));
    let message = link.message(scene);
    let mut len = scene.pick(&[1, 8, message.len(), 700]);
    let mut flags = 0;
    for flag in [MSG_PEEK, MSG_TRUNC, MSG_WAITALL, MSG_DONTWAIT] {
        flags |= if Form::FOR_SOCKETS.contains(&form) && scene.rng.u8(..4) == 0 { flag } else { 0 };
    }
    let waits = mode.waits() && flags & MSG_DONTWAIT == 0 && kind != Kind::File;
    if waits && flags & MSG_WAITALL != 0 && kind.is_stream() {
        len = len.min(message.len());
    }
    let mut helper = None;
    match scene.rng.u8(..3) {
        0 => _ = (put(writer, &message), happens(reader, POLLIN, -1)),
        _ if waits => helper = Some(put_later(scene, link, message)),
        _ => {}
    }
    let mut buffer = vec![0; len];
    let outcome = form.read(reader, &mut buffer, flags);
    scene.note((form, flags, len, outcome, buffer, helper.map(Pending::finish)));
    drain(scene, reader);
}

/// Waits for all of something that comes in parts.
fn gather(scene: &mut Scene, link: &mut Link) {
    let ((reader, writer), Kind::Tcp | STREAM) = (link.ends(), link.kind) else { return };
    Mode::choose(scene, reader, link.kind, WAITING);
    // gt leaves a batch on a stream to the kernel, where preemption may cut it short.
    let form = scene.pick(&[Form::Socket, Form::CheckedSocket, Form::Addressed, Form::Message]);
    let len = scene.pick(&[3, 1000, HUGE]);
    let (bytes, mut buffer) = (scene.bytes(len), vec![0; len]);
    let helper = scene.later(move || {
        bytes.chunks(len / 3).for_each(|part| _ = (put(writer, part), gt::yield_now()));
        bytes
    });
    let outcome = form.read(reader, &mut buffer, MSG_WAITALL);
    scene.note((form, len, outcome));
    assert!(helper.finish() == buffer);
}

/// Wants more than comes, and gets that when the time is up.
fn fall_short(scene: &mut Scene, link: &mut Link) {
    let ((reader, writer), Kind::Tcp | STREAM) = (link.ends(), link.kind) else { return };
    Mode::choose(scene, reader, link.kind, &[Mode::Hasty, Mode::Nonblocking]);
    let (form, message) = (scene.pick(Form::FOR_SOCKETS), link.message(scene));
    put(writer, &message);
    happens(reader, POLLIN, -1);
    let (flags, mark) = scene.pick(&[(MSG_WAITALL, 1), (MSG_WAITALL | MSG_PEEK, 1), (0, 650)]);
    set_option::<i32>(reader, libc::SO_RCVLOWAT, mark);
    scene.note((form, flags, mark, form.read(reader, &mut [0; 700], flags)));
    set_option::<i32>(reader, libc::SO_RCVLOWAT, 1);
    drain(scene, reader);
}

/// Moves several messages in one call at each end.
fn batch(scene: &mut Scene, link: &mut Link) {
    let ((reader, writer), Kind::Udp | DATAGRAM | PACKET) = (link.ends(), link.kind) else {
        return;
    };
    Mode::choose(scene, reader, link.kind, WAITING);
    Mode::choose(scene, writer, link.kind, WAITING);
    // UDP would drop what does not fit.
    let len = if link.kind == Kind::Udp { 100 } else { scene.pick(&[100, 50_000]) };
    let (mut bytes, mut buffer) = (scene.bytes(len * 12), vec![0; len * 12]);
    let helper = scene.later(move || {
        let move_some = |headers, count| call!(libc::sendmmsg(writer, headers, count, 0));
        (in_batches(&mut bytes, len, move_some), bytes)
    });
    let flags = scene.pick(&[0, libc::MSG_WAITFORONE]);
    let lens = in_batches(&mut buffer, len, |headers, count| {
        call!(libc::recvmmsg(reader, headers, count, flags, std::ptr::null_mut()))
    });
    let (sent, bytes) = helper.finish();
    scene.note((flags, sent, lens));
    assert!(bytes == buffer);
}

/// Writes more than there is room for.
fn flood(scene: &mut Scene, link: &mut Link) {
    let ((reader, writer), kind) = (link.ends(), link.kind);
    let form = Some(any_form(scene, kind)).filter(|&form| form != Form::Batch);
    let form = form.unwrap_or(Form::Message);
    match kind {
        Kind::Counter => return overflow(scene),
        DATAGRAM | PACKET => return flood_with_messages(scene, link),
        Kind::Udp => return scene.note(form.write(writer, &vec![0; HUGE])),
        _ => {}
    }
    let mode = Mode::any(scene, writer, kind);
    let len = scene.rng.usize(HUGE / 2..HUGE) / if kind == Kind::Terminal { 16 } else { 1 };
    let bytes = scene.bytes(len);
    let helper = mode.waits().then(|| scene.later(move || take(reader, len)));
    let outcome = form.write(writer, &bytes);
    let written = outcome.ok() as usize;
    // Their room depends on how far the kernel has got with what they hold.
    let is_elastic = !mode.waits() && matches!(kind, Kind::Tcp | Kind::Terminal);
    scene.note((form, len, if is_elastic { outcome.vaguely() } else { outcome }));
    assert!(helper.map_or_else(|| take(reader, written), Pending::finish) == bytes[..written]);
    Mode::choose(scene, writer, kind, WAITING);
}

fn flood_with_messages(scene: &mut Scene, link: &Link) {
    const COUNT: usize = 12;
    const LEN: usize = 50_000;
    let (reader, writer) = link.ends();
    let (mode, form) = (Mode::any(scene, writer, link.kind), any_form(scene, link.kind));
    let bytes = scene.bytes(LEN);
    let helper = mode.waits().then(|| scene.later(move || take(reader, COUNT * LEN)));
    let outcomes = [(); COUNT].map(|()| form.write(writer, &bytes));
    let sent = outcomes.iter().filter(|outcome| outcome.value > 0).count();
    scene.note((form, outcomes));
    assert!(helper.map_or_else(|| take(reader, sent * LEN), Pending::finish) == bytes.repeat(sent));
    Mode::choose(scene, writer, link.kind, WAITING);
}

/// Adds to a counter that is full.
fn overflow(scene: &mut Scene) {
    let counter = Link::new(Kind::Counter);
    let (reader, writer) = counter.ends();
    put(writer, &(u64::MAX - 1).to_ne_bytes());
    let (mode, value) = (Mode::any(scene, writer, Kind::Counter), scene.pick(&[0, 1, u64::MAX]));
    let helper = (mode.waits() && value == 1).then(|| scene.later(move || take(reader, 8)));
    let outcome = Form::Plain.write(writer, &value.to_ne_bytes());
    scene.note((value, outcome, helper.map(Pending::finish)));
}

fn watch(scene: &mut Scene, link: &mut Link) {
    let (watch, millis) = (scene.pick(Watch::ALL), scene.pick(&[0, 2, 600_000, -1]));
    let quiet: Vec<_> = (0..scene.pick(&[0, 1, 9])).map(|_| Link::new(Kind::Pipe)).collect();
    let fds: Vec<_> = quiet.iter().chain([&*link]).map(|link| link.ends().0).collect();
    let (message, began) = (link.message(scene), Instant::now());
    let helper = (!(0..=2).contains(&millis)).then(|| put_later(scene, link, message));
    let outcome = watch.wait(&fds, millis);
    assert!(millis != 2 || began.elapsed() >= Duration::from_millis(2));
    scene.note((watch, millis, outcome, helper.map(Pending::finish)));
    drain(scene, link.ends().0);
}

/// The smallest message.
fn unit(kind: Kind) -> Vec<u8> {
    if kind == Kind::Counter { 1u64.to_ne_bytes().to_vec() } else { vec![1] }
}

/// Several threads read one descriptor, or duplicates of it, and each gets one message.
fn share(scene: &mut Scene, link: &mut Link) {
    let ((reader, writer), kind, count) = (link.ends(), link.kind, scene.rng.usize(2..5));
    Mode::choose(scene, reader, kind, WAITING);
    let duplicate = link.reader.try_clone().unwrap();
    let start = |_| {
        let fd = scene.pick(&[reader, reader, duplicate.as_raw_fd()]);
        scene.side.start(move || Form::Plain.read(fd, &mut unit(kind), 0))
    };
    let readers: Vec<_> = (0..count).map(start).collect();
    scene.later(move || (0..count).for_each(|_| put(writer, &unit(kind)))).finish();
    scene.note(readers.into_iter().map(Pending::finish).collect::<Vec<_>>());
}

/// A call heeds a new mode while another still waits under the old one.
fn outwait(scene: &mut Scene, link: &mut Link) {
    let ((reader, writer), kind) = (link.ends(), link.kind);
    Mode::choose(scene, reader, kind, &[Mode::Blocking]);
    // Whether it began before the change is a matter of timing.
    let first = scene.side.start(move || Form::Plain.read(reader, &mut unit(kind), 0));
    scene.later(|| ()).finish();
    Mode::choose(scene, reader, kind, &[Mode::Nonblocking, Mode::Hasty]);
    scene.note(Form::Plain.read(reader, &mut unit(kind), 0));
    put(writer, &unit(kind));
    if first.finish().0.value < 0 {
        take(reader, unit(kind).len());
    }
}

/// Gives the reader's number to another descriptor. A read that is waiting gets the same from both.
fn replace(scene: &mut Scene, link: &mut Link) {
    let (reader, writer) = link.ends();
    let (is_waiting, is_seen) = scene.pick(&[(true, true), (false, true), (false, false)]);
    let kind = if is_waiting { link.kind } else { scene.pick(KINDS) };
    let new = Link::new(kind);
    Mode::choose(scene, reader, link.kind, if is_waiting { WAITING } else { &[Mode::Hasty] });
    let _old = link.reader.try_clone().unwrap();
    let read = move || Form::Plain.read(reader, &mut unit(kind), 0);
    let waiter = is_waiting.then(|| scene.side.start(read));
    let (from, flags) = (new.ends().0, libc::O_CLOEXEC);
    let replace = move || match is_seen {
        true => call!(libc::dup3(from, reader, flags)),
        false => call!(unseen(libc::SYS_dup3, [from as _, reader as _, flags as _, 0, 0])),
    };
    scene.later(replace).finish().ok();
    scene.note(("replaced", kind, is_seen));
    if let Some(waiter) = waiter {
        [writer, new.ends().1].into_iter().for_each(|fd| put(fd, &unit(kind)));
        scene.note(waiter.finish());
        // The message may be left in the new one.
        let newer = Link::new(kind);
        call!(libc::dup3(newer.ends().0, reader, flags)).ok();
        link.writer = newer.writer;
    } else {
        (link.kind, link.writer) = (kind, new.writer);
    }
}

/// `gt::net` has the reader for a while.
fn lend(scene: &mut Scene, link: &mut Link) {
    let (reader, Kind::Tcp) = (link.ends().0, link.kind) else { return };
    Mode::choose(scene, reader, link.kind, &[Mode::Blocking]);
    let stand_in = link.writer.try_clone().unwrap();
    let mut stream = gt::net::TcpStream::from(std::mem::replace(&mut link.reader, stand_in));
    let writer = link.ends().1;
    let helper = scene.later(move || put(writer, &[1]));
    if scene.rng.bool() {
        let watch = scene.pick(Watch::ALL);
        scene.note(watch.wait(&[reader], -1));
    }
    scene.note(stream.read(&mut [0]).unwrap());
    helper.finish();
    link.reader = OwnedFd::from(stream);
}

/// Calls that fail or do nothing, at once, although the descriptor is not ready.
fn misuse(scene: &mut Scene, link: &mut Link) {
    let (reader, writer) = link.ends();
    Mode::choose(scene, reader, link.kind, WAITING);
    let (general, special) = (scene.pick(Form::GENERAL), scene.pick(Form::FOR_SOCKETS));
    let flags = scene.pick(&[0, MSG_PEEK | MSG_WAITALL]);
    scene.note((general.read(reader, &mut [], 0), general.read(-1, &mut [0], 0)));
    if !link.kind.is_socket() {
        scene.note((special, special.read(reader, &mut [0], flags), special.write(writer, &[0])));
    }
    if matches!(link.kind, Kind::Pipe | Kind::Fifo) {
        scene.note((general.read(writer, &mut [0], 0), general.write(reader, &[0])));
    }
}

/// Closes or shuts down one end while a call waits at the other.
fn end(scene: &mut Scene, link: Link) {
    let ((reader, writer), kind) = (link.ends(), link.kind);
    let form = Some(any_form(scene, kind)).filter(|&form| form != Form::Batch);
    let (form, way) = (form.unwrap_or(Form::Message), scene.rng.u8(..3));
    scene.note(("end", form, way));
    if way == 0 && kind.is_socket() {
        Mode::choose(scene, reader, kind, WAITING);
        let helper = scene.later(move || call!(libc::shutdown(reader, libc::SHUT_RDWR)));
        scene.note((form.read(reader, &mut [0; 8], 0), helper.finish(), form.write(reader, &[0])));
    } else if way == 1 && kind.is_stream() && kind != Kind::Terminal {
        if kind == Kind::Tcp {
            // After a few floods the kernel may have made the buffer large enough for the whole write.
            set_option(reader, libc::SO_RCVBUF, 65_536);
        }
        let helper = scene.later(move || _ = (take(reader, 1), link.reader));
        let outcome = form.write(writer, &vec![0; 8 * HUGE]);
        helper.finish();
        scene.note((outcome.vaguely(), outcome.value < 8 * HUGE as isize));
        // TCP gives `ECONNRESET` to one call, and a Unix socket may.
        scene.note([(); 2].map(|()| form.write(writer, &[0]))[1]);
    } else if kind == PACKET || (kind.is_stream() && kind != Kind::Terminal) {
        Mode::choose(scene, reader, kind, WAITING);
        let helper = scene.later(move || _ = (put(writer, &[1]), link.writer));
        scene.note([(); 2].map(|()| form.read(reader, &mut [0; 8], MSG_WAITALL)));
        helper.finish();
    }
}
