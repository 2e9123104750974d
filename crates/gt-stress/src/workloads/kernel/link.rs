//! Pairs of descriptors of every kind, and the ways to set their modes.

use std::ffi::{CString, c_int, c_short};
use std::fs::{self, File};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::{env, mem, process, ptr};

use libc::{AF_UNIX, O_CLOEXEC, O_NONBLOCK, SOL_SOCKET};

use super::side::{Outcome, Scene, unseen};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Tcp,
    Udp,
    Unix(c_int),
    Pipe,
    Fifo,
    Terminal,
    Counter,
    File,
}

pub(super) const STREAM: Kind = Kind::Unix(libc::SOCK_STREAM);
pub(super) const DATAGRAM: Kind = Kind::Unix(libc::SOCK_DGRAM);
pub(super) const PACKET: Kind = Kind::Unix(libc::SOCK_SEQPACKET);

impl Kind {
    pub(super) fn is_socket(self) -> bool {
        matches!(self, Kind::Tcp | Kind::Udp | Kind::Unix(_))
    }

    /// Whether it carries any number of bytes, without boundaries, and can be full.
    pub(super) fn is_stream(self) -> bool {
        matches!(self, Kind::Tcp | STREAM | Kind::Pipe | Kind::Fifo | Kind::Terminal)
    }
}

pub(super) fn own(outcome: Outcome) -> OwnedFd {
    // SAFETY: the call has just made the descriptor.
    unsafe { OwnedFd::from_raw_fd(outcome.ok()) }
}

/// A name that nothing else on the machine has.
pub(super) fn fresh_name() -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    format!("gt-stress-{}-{}", process::id(), COUNT.fetch_add(1, Relaxed))
}

/// What is written to one end is read from the other.
pub(super) struct Link {
    pub(super) kind: Kind,
    pub(super) reader: OwnedFd,
    pub(super) writer: OwnedFd,
}

impl Link {
    pub(super) fn new(kind: Kind) -> Link {
        let both = |fds: [c_int; 2]| fds.map(|fd| own(Outcome { value: fd as isize, errno: 0 }));
        let mut fds = [0; 2];
        let [reader, writer] = match kind {
            Kind::Tcp => {
                let listener = TcpListener::bind("127.0.0.1:0").unwrap();
                let writer = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
                writer.set_nodelay(true).unwrap();
                set_option(writer.as_raw_fd(), libc::SO_SNDBUF, 65_536);
                [listener.accept().unwrap().0.into(), writer.into()]
            }
            Kind::Udp => {
                let ends = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
                (0..2).for_each(|i| ends[i].connect(ends[1 - i].local_addr().unwrap()).unwrap());
                ends.map(OwnedFd::from)
            }
            Kind::Unix(kind) => {
                call!(libc::socketpair(AF_UNIX, kind | O_CLOEXEC, 0, fds.as_mut_ptr())).ok();
                both(fds)
            }
            Kind::Pipe => {
                call!(libc::pipe2(fds.as_mut_ptr(), O_CLOEXEC)).ok();
                both(fds)
            }
            Kind::Fifo | Kind::File => named(kind),
            Kind::Terminal => terminal(),
            Kind::Counter => {
                let counter = own(call!(libc::eventfd(0, O_CLOEXEC | libc::EFD_SEMAPHORE)));
                [counter.try_clone().unwrap(), counter]
            }
        };
        Link { kind, reader, writer }
    }

    pub(super) fn ends(&self) -> (RawFd, RawFd) {
        (self.reader.as_raw_fd(), self.writer.as_raw_fd())
    }

    /// Something that arrives in one piece, and that one read can take.
    pub(super) fn message(&self, scene: &mut Scene) -> Vec<u8> {
        let len = match self.kind {
            Kind::Counter => return 1u64.to_ne_bytes().to_vec(),
            Kind::Terminal => 1,
            _ => scene.rng.usize(1..600),
        };
        scene.bytes(len)
    }
}

fn named(kind: Kind) -> [OwnedFd; 2] {
    let path = env::temp_dir().join(fresh_name());
    let name = CString::new(path.as_os_str().as_encoded_bytes()).unwrap();
    match kind {
        Kind::Fifo => _ = call!(libc::mkfifo(name.as_ptr(), 0o600)).ok(),
        _ => drop(File::create_new(&path).unwrap()),
    }
    let open = |flags| own(call!(libc::open(name.as_ptr(), flags | O_CLOEXEC)));
    let ends = [libc::O_RDONLY | O_NONBLOCK, libc::O_WRONLY].map(open);
    fs::remove_file(path).unwrap();
    call!(libc::fcntl(ends[0].as_raw_fd(), libc::F_SETFL, 0)).ok();
    ends
}

fn terminal() -> [OwnedFd; 2] {
    let flags = libc::O_RDWR | libc::O_NOCTTY | O_CLOEXEC;
    let master = own(call!(libc::posix_openpt(flags)));
    call!(libc::unlockpt(master.as_raw_fd())).ok();
    let slave = own(call!(libc::ioctl(master.as_raw_fd(), libc::TIOCGPTPEER, flags)));
    call!({
        let mut settings = mem::zeroed();
        libc::tcgetattr(slave.as_raw_fd(), &raw mut settings);
        libc::cfmakeraw(&raw mut settings);
        libc::tcsetattr(slave.as_raw_fd(), libc::TCSANOW, &raw const settings)
    })
    .ok();
    [slave, master]
}

pub(super) fn set_option<T>(fd: RawFd, name: c_int, value: T) {
    let (value, len) = (ptr::from_ref(&value).cast(), size_of::<T>() as u32);
    call!(libc::setsockopt(fd, SOL_SOCKET, name, value, len)).ok();
}

/// Whether any of `events` happens within the time.
pub(super) fn happens(fd: RawFd, events: c_short, millis: c_int) -> bool {
    let mut entry = libc::pollfd { fd, events, revents: 0 };
    call!(libc::poll(&raw mut entry, 1, millis)).ok() == 1
}

/// How a call on a descriptor waits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mode {
    Blocking,
    /// With a timeout that is never reached.
    Patient,
    Hasty,
    Nonblocking,
}

#[derive(Clone, Copy, Debug)]
enum Route {
    Direct,
    Duplicate,
    Unseen,
}

impl Mode {
    pub(super) fn waits(self) -> bool {
        matches!(self, Mode::Blocking | Mode::Patient)
    }

    /// Gives `fd` one of the modes.
    pub(super) fn choose(scene: &mut Scene, fd: RawFd, kind: Kind, modes: &[Mode]) -> Mode {
        let mode = match scene.pick(modes) {
            Mode::Hasty if !kind.is_socket() => Mode::Nonblocking,
            mode => mode,
        };
        let route = scene.pick(&[Route::Direct, Route::Duplicate, Route::Unseen]);
        scene.note((mode, route));
        let duplicate = matches!(route, Route::Duplicate)
            .then(|| own(call!(libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 0))));
        let through = duplicate.as_ref().map_or(fd, AsRawFd::as_raw_fd);
        let flags = if mode == Mode::Nonblocking { O_NONBLOCK } else { 0 };
        let time = match mode {
            Mode::Patient => libc::timeval { tv_sec: 600, tv_usec: 0 },
            Mode::Hasty => libc::timeval { tv_sec: 0, tv_usec: 1000 },
            _ => libc::timeval { tv_sec: 0, tv_usec: 0 },
        };
        let names = [libc::SO_RCVTIMEO, libc::SO_SNDTIMEO].into_iter().filter(|_| kind.is_socket());
        if let Route::Unseen = route {
            let (fd, time) = (fd as usize, (&raw const time).expose_provenance());
            call!(unseen(libc::SYS_fcntl, [fd, libc::F_SETFL as _, flags as _, 0, 0])).ok();
            for name in names {
                call!(unseen(libc::SYS_setsockopt, [fd, SOL_SOCKET as _, name as _, time, 16]))
                    .ok();
            }
        } else {
            call!(libc::fcntl(through, libc::F_SETFL, flags)).ok();
            names.for_each(|name| set_option(through, name, time));
        }
        mode
    }

    pub(super) fn any(scene: &mut Scene, fd: RawFd, kind: Kind) -> Mode {
        use Mode::{Blocking, Hasty, Nonblocking, Patient};
        Mode::choose(scene, fd, kind, &[Blocking, Blocking, Patient, Hasty, Nonblocking])
    }

    /// What anybody who shares `fd` can see of its mode.
    pub(super) fn visible(fd: RawFd) -> (Outcome, [[i64; 2]; 2]) {
        let timeout = |name| {
            let (mut time, mut len) = ([0; 2], 16);
            call!(libc::getsockopt(fd, SOL_SOCKET, name, time.as_mut_ptr().cast(), &raw mut len));
            time
        };
        (call!(libc::fcntl(fd, libc::F_GETFL)), [libc::SO_RCVTIMEO, libc::SO_SNDTIMEO].map(timeout))
    }
}
