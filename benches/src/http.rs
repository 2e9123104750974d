//! The HTTP that every server speaks, apart from its I/O.

use std::io;
use std::time::Duration;

use crate::sample::Sample;

/// Where servers listen: loopback, on a port that the kernel picks.
pub const ADDRESS: &str = "127.0.0.1:0";
/// What the load generator sends.
pub const REQUEST: &[u8] = b"GET / HTTP/1.1\r\nHost: localhost\r\nAccept: */*\r\n\r\n";
/// What it must get back.
pub const RESPONSE: &[u8] =
    b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 13\r\n\r\nHello, world!";

/// The bytes that a connection has received and not yet answered.
pub struct Requests {
    buffer: [u8; 1024],
    filled: usize,
}

impl Default for Requests {
    fn default() -> Requests {
        Requests { buffer: [0; 1024], filled: 0 }
    }
}

impl Requests {
    /// Where to read into.
    pub fn space(&mut self) -> &mut [u8] {
        &mut self.buffer[self.filled..]
    }

    /// Takes in `read` bytes and counts the requests that they complete. `None` means hang up.
    pub fn received(&mut self, read: usize) -> Option<usize> {
        if read == 0 {
            return None;
        }
        self.filled += read;
        let mut complete = 0;
        while self.filled > 0 {
            let mut headers = [httparse::EMPTY_HEADER; 16];
            let parsed = httparse::Request::new(&mut headers).parse(&self.buffer[..self.filled]);
            let httparse::Status::Complete(length) = parsed.ok()? else { break };
            self.buffer.copy_within(length..self.filled, 0);
            self.filled -= length;
            complete += 1;
        }
        Some(complete)
    }
}

/// Prints the server's port, and ends the process after `lifetime` even if its runtime is starved.
pub fn announce(port: u16, lifetime: Duration) {
    println!("{}", Sample::default().with("port", port.into()));
    std::thread::spawn(move || {
        std::thread::sleep(lifetime);
        std::process::exit(0);
    });
}

/// Returns when standard input ends, which is how `--until-eof` ends a server.
pub fn wait_for_eof() -> Sample {
    io::copy(&mut io::stdin(), &mut io::sink()).expect("cannot read standard input");
    Sample::default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn feed(requests: &mut Requests, bytes: &[u8]) -> Option<usize> {
        requests.space()[..bytes.len()].copy_from_slice(bytes);
        requests.received(bytes.len())
    }

    #[test]
    fn requests_are_counted_however_they_are_split() {
        let mut requests = Requests::default();
        assert_eq!(feed(&mut requests, &REQUEST[..10]), Some(0));
        assert_eq!(feed(&mut requests, &[&REQUEST[10..], REQUEST].concat()), Some(2));
        assert_eq!(feed(&mut requests, b"\0\r\n\r\n"), None);
    }
}
