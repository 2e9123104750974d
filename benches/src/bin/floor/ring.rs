//! The bare server on io_uring, set up for the least work: deferred task work, multishot receives
//! into a ring of buffers, and batched sends that report only failure.

use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Release;

use gt_bench::Args;
use gt_bench::http::{self, Requests};
use io_uring::types::{BufRingEntry, Fd};
use io_uring::{IoUring, cqueue, opcode, squeue};

/// Enough for every connection to have a request waiting.
const ENTRIES: usize = 1 << 14;
const BUFFER_SIZE: usize = 128;
const GROUP: u16 = 0;
/// The user data of a receive is its descriptor.
const ACCEPT: u64 = u64::MAX;
const SEND: u64 = u64::MAX - 1;

#[repr(C, align(65536))]
struct Entries([BufRingEntry; ENTRIES]);

/// The buffers that the kernel receives into. They last as long as the process.
struct Buffers {
    entries: *mut BufRingEntry,
    bytes: *mut u8,
    tail: u16,
}

impl Buffers {
    fn register(ring: &IoUring) -> Buffers {
        let entries = Box::into_raw(Box::<Entries>::new_zeroed()).cast::<BufRingEntry>();
        let bytes = vec![0; ENTRIES * BUFFER_SIZE].leak().as_mut_ptr();
        // SAFETY: the entries are never freed.
        unsafe {
            ring.submitter().register_buf_ring_with_flags(entries as u64, ENTRIES as u16, GROUP, 0)
        }
        .expect("cannot register io_uring's buffers");
        let mut buffers = Buffers { entries, bytes, tail: 0 };
        (0..ENTRIES as u16).for_each(|id| buffers.give(id));
        buffers
    }

    fn start(&self, id: u16) -> *mut u8 {
        self.bytes.wrapping_add(usize::from(id) * BUFFER_SIZE)
    }

    fn give(&mut self, id: u16) {
        // SAFETY: there is an entry for every buffer, so the kernel is done with the one at the tail.
        let entry = unsafe { &mut *self.entries.add(usize::from(self.tail) % ENTRIES) };
        entry.set_addr(self.start(id) as u64);
        entry.set_len(BUFFER_SIZE as u32);
        entry.set_bid(id);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: the tail lies in the first entry, and the kernel only reads it.
        unsafe { AtomicU16::from_ptr(BufRingEntry::tail(self.entries).cast_mut()) }
            .store(self.tail, Release);
    }

    /// Hands `requests` what `receive` brought, and counts those that are complete. `None` means
    /// hang up.
    fn deliver(&mut self, receive: &cqueue::Entry, requests: &mut Requests) -> Option<usize> {
        assert_ne!(receive.result(), -libc::ENOBUFS, "there are too many connections");
        let id = cqueue::buffer_select(receive.flags())?;
        let read = usize::try_from(receive.result()).unwrap_or(0);
        // SAFETY: the kernel has filled that much of the buffer, and is done with it.
        let bytes = unsafe { std::slice::from_raw_parts(self.start(id), read) };
        let copied = requests.space().get_mut(..read).map(|space| space.copy_from_slice(bytes));
        self.give(id);
        copied.and_then(|()| requests.received(read))
    }
}

/// Queues an operation that refers to no memory but constants and [`Buffers`].
fn push(ring: &mut IoUring, operation: &squeue::Entry) {
    // SAFETY: that memory lasts as long as the process.
    while unsafe { ring.submission().push(operation) }.is_err() {
        ring.submit().unwrap();
    }
}

fn receive(socket: RawFd) -> squeue::Entry {
    opcode::RecvMulti::new(Fd(socket), GROUP).build().user_data(socket as u64)
}

fn respond(socket: RawFd) -> squeue::Entry {
    let send = opcode::Send::new(Fd(socket), http::RESPONSE.as_ptr(), http::RESPONSE.len() as u32);
    send.flags(libc::MSG_NOSIGNAL).build().flags(squeue::Flags::SKIP_SUCCESS).user_data(SEND)
}

pub fn serve(args: &Args) -> ! {
    let mut builder = IoUring::builder();
    builder.setup_single_issuer().setup_defer_taskrun().setup_submit_all();
    let mut ring = builder.build(ENTRIES as u32).expect("io_uring is refused, or too old");
    let mut buffers = Buffers::register(&ring);
    let listener = TcpListener::bind(http::ADDRESS).unwrap();
    let accept = opcode::AcceptMulti::new(Fd(listener.as_raw_fd())).build().user_data(ACCEPT);
    push(&mut ring, &accept);
    http::announce(listener.local_addr().unwrap().port(), args.duration());
    let mut connections: Vec<Option<crate::Connection<TcpStream>>> = Vec::new();
    let mut completions = Vec::new();
    loop {
        _ = ring.submit_and_wait(1);
        completions.extend(ring.completion());
        for done in completions.drain(..) {
            match done.user_data() {
                // The connection's receive fails too.
                SEND => {}
                ACCEPT => {
                    let socket = done.result();
                    assert!(socket >= 0 && cqueue::more(done.flags()), "accept gave {socket}");
                    // SAFETY: the descriptor is new.
                    let stream = unsafe { TcpStream::from_raw_fd(socket) };
                    stream.set_nodelay(true).unwrap();
                    connections.resize_with(connections.len().max(socket as usize + 1), || None);
                    connections[socket as usize] = Some(Box::new((stream, Requests::default())));
                    push(&mut ring, &receive(socket));
                }
                socket => {
                    let slot = &mut connections[socket as usize];
                    let (stream, requests) = &mut **slot.as_mut().expect("an open connection");
                    let (socket, goes_on) = (stream.as_raw_fd(), cqueue::more(done.flags()));
                    match buffers.deliver(&done, requests) {
                        Some(complete) => {
                            (0..complete).for_each(|_| push(&mut ring, &respond(socket)));
                            if !goes_on {
                                push(&mut ring, &receive(socket));
                            }
                        }
                        // The descriptor must outlast its receive, which this ends.
                        None if goes_on => _ = stream.shutdown(Shutdown::Both),
                        None => *slot = None,
                    }
                }
            }
        }
    }
}
