//! Sockets are served, and hold nobody up, whatever else the runtime is doing.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};

use gt::net::{SocketAddr, TcpStream, ToSocketAddrs};

use crate::fixtures::*;
use crate::support::system::process_cpu_time;
use crate::support::{in_child, is_green, ms, runtime, time_limit};

fn is_served_beside(busy: fn()) {
    let _limit = time_limit();
    for workers in [1, 2] {
        let (runtime, is_over) = (runtime(workers), Arc::new(AtomicBool::new(false)));
        for is_over in vec![Arc::clone(&is_over); 2 * workers] {
            runtime.spawn(move || {
                while !is_over.load(Relaxed) {
                    busy();
                }
            });
        }
        let (listener, address) = listen();
        let server = parked(&runtime, move || {
            let (stream, _) = listener.accept().unwrap();
            stream.set_read_timeout(Some(BRIEF)).unwrap();
            assert_times_out(TIMED_OUT, || stream.peek(&mut [0]));
            stream.set_read_timeout(None).unwrap();
            gt::sleep(ms(1));
            io::Write::write_all(&mut &stream, &[9]).unwrap();
            echo(stream);
        });
        let client = std::net::TcpStream::connect(address).unwrap();
        assert_eq!(read_byte(&client), 9);
        round_trips(client, 20);
        server.join().unwrap();
        is_over.store(true, Relaxed);
    }
}

#[test]
fn sockets_and_timers_are_served_while_every_worker_spins() {
    is_served_beside(|| {});
}

#[test]
fn sockets_and_timers_are_served_while_every_worker_yields() {
    is_served_beside(gt::yield_now);
}

#[test]
fn sockets_and_timers_are_served_while_every_worker_blocks() {
    is_served_beside(|| std::thread::sleep(ms(5)));
}

/// A resolver that blocks its OS thread until it is told the answer.
struct SlowName {
    asked: mpsc::Sender<()>,
    answer: mpsc::Receiver<SocketAddr>,
}

impl ToSocketAddrs for SlowName {
    type Iter = std::option::IntoIter<SocketAddr>;

    fn to_socket_addrs(&self) -> io::Result<Self::Iter> {
        self.asked.send(()).unwrap();
        Ok(self.answer.recv().ok().into_iter())
    }
}

#[test]
fn a_slow_lookup_stalls_nobody_on_its_worker() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let ((asked, has_asked), (tell, answer)) = (mpsc::channel(), mpsc::channel());
    let slow = runtime.spawn(|| TcpStream::connect(SlowName { asked, answer }));
    has_asked.recv().unwrap();
    let (listener, address) = listen();
    runtime.run(|| {
        let client = TcpStream::connect(("localhost", address.port())).unwrap();
        let (server, _) = listener.accept().unwrap();
        gt::spawn(|| echo(server));
        round_trips(client, 10);
    });
    tell.send(address).unwrap();
    assert_eq!(slow.join().unwrap().unwrap().peer_addr().unwrap(), address);
}

#[test]
fn a_dump_names_the_callers_line() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let ((mut near, _far), (listener, _)) = (tcp_pair(), listen());
    let lines = [
        (parked(&runtime, move || io::Read::read(&mut near, &mut [0]).is_ok()), line!()),
        (parked(&runtime, move || listener.incoming().next().is_some()), line!()),
    ];
    let dump = runtime.dump().to_string();
    for (_, line) in lines {
        assert!(dump.contains(&format!("on socket at {}:{line}:", file!())), "{dump}");
    }
}

#[test]
fn waiting_takes_no_processor_time() {
    let child = in_child(&[], || {
        let (runtime, (near, _far), (full, finished)) = (runtime(2), tcp_pair(), tcp_pair());
        // That the peer has finished sending is no news to a writer.
        finished.shutdown(gt::net::Shutdown::Write).unwrap();
        let [mut green, mut plain] = [(); 2].map(|()| full.try_clone().unwrap());
        parked(&runtime, move || flood(|bytes| io::Write::write(&mut green, bytes)));
        std::thread::spawn(move || flood(|bytes| io::Write::write(&mut plain, bytes)));
        let clone = near.try_clone().unwrap();
        std::thread::spawn(move || clone.peek(&mut [0]));
        parked(&runtime, move || near.peek(&mut [0]));
        #[cfg(target_os = "linux")]
        let _queue = {
            use gt::net::UnixDatagram;
            let path = SocketPath::new();
            let (receiver, name) = (UnixDatagram::bind(&path.0).unwrap(), path.0.clone());
            parked(&runtime, move || flood(|bytes| UnixDatagram::unbound()?.send_to(bytes, &name)));
            (receiver, path)
        };
        let before = process_cpu_time();
        gt::sleep(ms(1000));
        let used = process_cpu_time() - before;
        assert!(used < ms(100), "{used:?}");
    });
    child.assert_success();
}

/// Raises the limit on descriptors as far as is allowed, and returns it.
#[cfg(target_os = "linux")]
fn most_descriptors() -> usize {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is valid for both calls.
    unsafe {
        assert_eq!(libc::getrlimit(libc::RLIMIT_NOFILE, &raw mut limit), 0);
        limit.rlim_cur = limit.rlim_max;
        assert_eq!(libc::setrlimit(libc::RLIMIT_NOFILE, &raw const limit), 0);
    }
    limit.rlim_cur as usize
}

/// Within what macOS allows at first.
#[cfg(not(target_os = "linux"))]
fn most_descriptors() -> usize {
    256
}

#[test]
fn thousands_of_connections_are_open_at_once_and_leave_no_descriptor() {
    let child = in_child(&[], || {
        let count = (most_descriptors() / 2 - 50).min(if is_green() { 3000 } else { 500 });
        let (runtime, (listener, address)) = (runtime(2), listen());
        let open = || {
            cfg!(target_os = "linux").then(|| std::fs::read_dir("/proc/self/fd").unwrap().count())
        };
        let before = open();
        let acceptor = runtime.spawn(move || {
            let streams = listener.incoming().take(count).map(Result::unwrap);
            (streams.map(|stream| gt::spawn(|| echo(stream))).collect::<Vec<_>>(), listener)
        });
        let talk = |stream: TcpStream| runtime.spawn(|| (round_trips(&stream, 2), stream).1);
        let join = |thread: gt::JoinHandle<TcpStream>| thread.join().unwrap();
        let connect = |_| runtime.spawn(move || TcpStream::connect(address).unwrap());
        let mut clients: Vec<_> = (0..count).map(connect).collect();
        for _ in 0..2 {
            let streams: Vec<_> = clients.into_iter().map(join).collect();
            clients = streams.into_iter().map(talk).collect();
        }
        let (servers, _listener) = acceptor.join().unwrap();
        assert!(open().is_none_or(|open| open >= 2 * count));
        clients.into_iter().map(join).for_each(drop);
        servers.into_iter().for_each(|server| server.join().unwrap());
        assert!(
            open() <= before.map(|before| before + 9),
            "{:?} descriptors, from {before:?}",
            open()
        );
    });
    child.assert_success();
}
