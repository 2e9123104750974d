//! Keep-alive connections to one server, each with at most one request outstanding.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Ipv4Addr;
use std::os::fd::RawFd;
use std::time::Duration;

use gt_bench::http::{REQUEST, RESPONSE};
use mio::net::TcpStream;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use socket2::SockRef;

/// How long the server may stay silent.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// How many connections are opened at once: fewer than any server's listen backlog.
const BATCH: usize = 100;

enum State {
    Idle,
    /// This much of the response has come.
    Waiting(usize),
    Failed,
}

pub struct Connections {
    poll: Poll,
    events: Events,
    streams: Vec<(TcpStream, State)>,
    outstanding: usize,
}

impl Connections {
    /// Opens `count` connections, and has the server answer once on each.
    pub fn open(port: u16, count: usize) -> Connections {
        let poll = Poll::new().expect("cannot make a poller");
        let events = Events::with_capacity(256);
        let mut pool = Connections { poll, events, streams: Vec::new(), outstanding: 0 };
        for index in 0..count {
            let opened = pool.connect(port);
            opened.unwrap_or_else(|error| panic!("connection {index} failed: {error}"));
            pool.send(index);
            if pool.outstanding == BATCH || index + 1 == count {
                while pool.outstanding > 0 {
                    pool.receive(&mut Vec::new());
                }
            }
        }
        pool
    }

    fn connect(&mut self, port: u16) -> io::Result<()> {
        let address = (Ipv4Addr::LOCALHOST, port).into();
        let stream = std::net::TcpStream::connect_timeout(&address, PATIENCE)?;
        stream.set_nodelay(true)?;
        stream.set_nonblocking(true)?;
        // Close with a reset: a few runs' worth of TIME_WAIT would use up the local ports.
        SockRef::from(&stream).set_linger(Some(Duration::ZERO))?;
        let mut stream = TcpStream::from_std(stream);
        self.poll.registry().register(&mut stream, Token(self.len()), Interest::READABLE)?;
        self.streams.push((stream, State::Idle));
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.streams.len()
    }

    /// How many requests await their response.
    pub fn outstanding(&self) -> usize {
        self.outstanding
    }

    /// How many connections broke, or gave something other than the response.
    pub fn errors(&self) -> usize {
        self.streams.iter().filter(|(_, state)| matches!(state, State::Failed)).count()
    }

    /// Makes [`receive`](Self::receive) return also when `fd` becomes readable.
    pub fn wake_on(&self, fd: RawFd) {
        let no_connection = Token(usize::MAX);
        let registry = self.poll.registry();
        registry.register(&mut SourceFd(&fd), no_connection, Interest::READABLE).unwrap();
    }

    /// Sends a request on a connection, if it is idle.
    pub fn send(&mut self, index: usize) {
        let (stream, state @ State::Idle) = &mut self.streams[index] else { return };
        // The send buffer is empty, so the request fits.
        if stream.write_all(REQUEST).is_ok() {
            *state = State::Waiting(0);
            self.outstanding += 1;
        } else {
            *state = State::Failed;
        }
    }

    /// Waits for something to happen, and sets `answered` to the connections whose response came.
    pub fn receive(&mut self, answered: &mut Vec<usize>) {
        answered.clear();
        match self.poll.poll(&mut self.events, Some(PATIENCE)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return,
            polled => polled.expect("cannot poll"),
        }
        assert!(!self.events.is_empty(), "the server stopped answering");
        for event in &self.events {
            let index = event.token().0;
            let Some((stream, state)) = self.streams.get_mut(index) else { continue };
            let State::Waiting(so_far) = *state else { continue };
            // The buffer is longer than a response, so one read leaves nothing behind.
            let mut buffer = [0; 2 * RESPONSE.len()];
            *state = match stream.read(&mut buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => continue,
                Ok(read) if buffer[..read] == RESPONSE[so_far..] => State::Idle,
                Ok(read @ 1..) if RESPONSE[so_far..].starts_with(&buffer[..read]) => {
                    State::Waiting(so_far + read)
                }
                _ => State::Failed,
            };
            match state {
                State::Waiting(_) => continue,
                State::Idle => answered.push(index),
                State::Failed => {}
            }
            self.outstanding -= 1;
        }
    }
}
