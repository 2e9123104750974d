//! gt's sockets, on loopback.

use std::io::{self, Read, Write};
use std::net::Shutdown;

use fastrand::Rng;
use gt::net::{TcpListener, TcpStream};

use crate::tools::{dawdle, fan_out, join, micros};

const CLIENTS: usize = 4;

/// Each client has a reader and a writer on one socket, and the reader's waits often time out.
pub(super) fn echo(mut rng: Rng) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let server = gt::spawn(move || {
        let serve = |_| {
            let (stream, _) = listener.accept().unwrap();
            gt::spawn(move || io::copy(&mut &stream, &mut &stream).unwrap())
        };
        join((0..CLIENTS).map(serve).collect()).iter().sum::<u64>()
    });
    let lengths = fan_out(&mut rng, CLIENTS, move |_, rng| {
        let mut stream = TcpStream::connect(address).unwrap();
        let mut sent = vec![0; 1 << rng.u8(..20)];
        rng.fill(&mut sent);
        let writing = gt::spawn({
            let (mut stream, sent, mut rng) =
                (stream.try_clone().unwrap(), sent.clone(), rng.fork());
            move || {
                for chunk in sent.chunks(sent.len() / 5 + 1) {
                    dawdle(&mut rng);
                    stream.write_all(chunk).unwrap();
                }
                stream.shutdown(Shutdown::Write).unwrap();
            }
        });
        stream.set_read_timeout(rng.bool().then(|| micros(rng, 50..500))).unwrap();
        let mut received = Vec::new();
        while let Err(error) = stream.read_to_end(&mut received) {
            assert!(matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut));
            gt::sleep(micros(rng, 100..200));
        }
        writing.join().unwrap();
        assert!(received == sent);
        sent.len() as u64
    });
    assert_eq!(server.join().unwrap(), lengths.iter().sum());
}
