//! The least that some workloads can cost, with no scheduler at all or with a toy one.

mod ring;
mod toy;

use std::io::{ErrorKind, Read, Write};
use std::time::Instant;
use std::{ptr, thread};

use gt_bench::http::{self, Requests};
use gt_bench::{Args, Sample, Workload};
use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token};

fn main() {
    gt_bench::run(|args| match args.workload {
        _ if args.variant == "toy" => toy::run(&args),
        Workload::Yield => toy::switches(&args, 2),
        Workload::Channel | Workload::Spawn | Workload::Fibonacci => toy::switches(&args, 1),
        Workload::Park => stacks(&args),
        Workload::Serve if args.variant == "io_uring" => ring::serve(&args),
        Workload::Serve => serve(&args),
        _ => args.unsupported(),
    });
}

/// The kernel's part in starting threads: a guard and two fresh pages each, with gt's spacing and
/// its batches. The workers share them out.
fn stacks(args: &Args) -> Sample {
    const PAGE: usize = 4 << 10;
    const GUARD: usize = 4 * PAGE;
    const STRIDE: usize = 73 * PAGE;
    const MADV_GUARD_INSTALL: libc::c_int = 102;
    const PIDFD_SELF: libc::c_long = -10000;
    const BATCH: usize = 16;
    let each = args.threads.get() / args.workers;
    let make = || {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_STACK;
        // SAFETY: everything lies within a new mapping, and no guard is touched.
        unsafe {
            let all = libc::mmap(ptr::null_mut(), each * STRIDE, access, flags, -1, 0);
            assert_ne!(all, libc::MAP_FAILED, "there is no address space");
            let guard =
                |index| libc::iovec { iov_base: all.byte_add(index * STRIDE), iov_len: GUARD };
            for batch in Vec::from_iter((0..each).map(guard)).chunks(BATCH) {
                let advise = |ranges: &[libc::iovec], advice| {
                    let (call, advice) = (libc::SYS_process_madvise, libc::c_long::from(advice));
                    libc::syscall(call, PIDFD_SELF, ranges.as_ptr(), ranges.len(), advice, 0usize)
                        > 0
                };
                let are_guarded = advise(batch, MADV_GUARD_INSTALL);
                let top = |guard: &libc::iovec| libc::iovec {
                    iov_base: guard.iov_base.byte_add(STRIDE - 2 * PAGE),
                    iov_len: 2 * PAGE,
                };
                advise(&Vec::from_iter(batch.iter().map(top)), libc::MADV_POPULATE_WRITE);
                for slot in batch.iter().map(|guard| guard.iov_base) {
                    let is_guarded =
                        are_guarded || libc::madvise(slot, GUARD, MADV_GUARD_INSTALL) == 0;
                    assert!(is_guarded, "this needs Linux 6.13");
                    for page in [1, 2] {
                        slot.byte_add(STRIDE - page * PAGE).cast::<u8>().write_volatile(1);
                    }
                }
            }
        }
    };
    let start = Instant::now();
    thread::scope(|scope| (0..args.workers.get()).for_each(|_| _ = scope.spawn(make)));
    Sample::per_op(start.elapsed(), (each * args.workers.get()) as u64)
}

/// One loop over `epoll`, with one `recv` and one `send` for each request.
fn serve(args: &Args) -> ! {
    const LISTENER: Token = Token(usize::MAX);
    let address = http::ADDRESS.parse().unwrap();
    let (mut listener, mut poll) = (TcpListener::bind(address).unwrap(), Poll::new().unwrap());
    poll.registry().register(&mut listener, LISTENER, Interest::READABLE).unwrap();
    http::announce(listener.local_addr().unwrap().port(), args.duration());
    let mut connections: Vec<Option<Connection>> = Vec::new();
    let mut events = Events::with_capacity(1024);
    loop {
        if poll.poll(&mut events, None).is_err() {
            continue;
        }
        for event in &events {
            if event.token() != LISTENER {
                connections[event.token().0] = connections[event.token().0].take().and_then(answer);
                continue;
            }
            while let Ok((mut stream, _)) = listener.accept() {
                stream.set_nodelay(true).unwrap();
                let token = Token(connections.len());
                poll.registry().register(&mut stream, token, Interest::READABLE).unwrap();
                connections.push(Some(Box::new((stream, Requests::default()))));
            }
        }
    }
}

type Connection<Stream = TcpStream> = Box<(Stream, Requests)>;

/// Gives the connection back unless it has ended. The load has one request under way on each, so
/// one read takes all there is and the response always fits.
fn answer(mut connection: Connection) -> Option<Connection> {
    let (stream, requests) = &mut *connection;
    match stream.read(requests.space()) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => {}
        read => {
            for _ in 0..requests.received(read.ok()?)? {
                stream.write_all(http::RESPONSE).ok()?;
            }
        }
    }
    Some(connection)
}
