//! A server on gt's threads that answers `GET /N` with `N`, once a whole crowd has asked.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, Barrier};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::support::CROWD;

pub const LOOPBACK: &str = "127.0.0.1:0";

/// The cryptography for both ends: ring, which builds faster than rustls's default.
#[allow(deprecated, reason = "it lacks post-quantum algorithms, which no test needs")]
pub fn crypto() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// Starts it, and gives its address.
pub fn plain() -> SocketAddr {
    start(|socket| socket)
}

/// Starts it behind TLS, and gives its address and its new certificate, as PEM.
pub fn tls() -> (SocketAddr, Vec<u8>) {
    let arguments = "req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 \
        -nodes -keyout - -subj /CN=gt -addext subjectAltName=IP:127.0.0.1";
    let made = Command::new("openssl").args(arguments.split_whitespace()).output().unwrap();
    assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
    let pem = String::from_utf8(made.stdout).unwrap();
    let (key, certificate) = pem.as_bytes().split_at(pem.find("-----BEGIN CERT").unwrap());
    let chain = vec![CertificateDer::from_pem_slice(certificate).unwrap()];
    let key = PrivateKeyDer::from_pem_slice(key).unwrap();
    let config =
        ServerConfig::builder_with_provider(crypto()).with_safe_default_protocol_versions();
    let config = config.unwrap().with_no_client_auth().with_single_cert(chain, key);
    let config = Arc::new(config.unwrap());
    let secure =
        move |socket| StreamOwned::new(ServerConnection::new(Arc::clone(&config)).unwrap(), socket);
    (start(secure), certificate.to_vec())
}

fn start<S: Read + Write + Send + 'static>(
    wrap: impl Fn(TcpStream) -> S + Send + 'static,
) -> SocketAddr {
    let listener = TcpListener::bind(LOOPBACK).unwrap();
    let (address, all_asked) = (listener.local_addr().unwrap(), Arc::new(Barrier::new(CROWD)));
    gt::spawn(move || {
        for socket in listener.incoming().take(CROWD) {
            let (stream, all_asked) = (wrap(socket.unwrap()), Arc::clone(&all_asked));
            gt::spawn(move || answer(stream, &all_asked));
        }
    });
    address
}

fn answer(mut stream: impl Read + Write, all_asked: &Barrier) {
    let lines = BufReader::new(&mut stream).lines().map(Result::unwrap);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let body = head[0].split([' ', '/']).nth(2).unwrap();
    all_asked.wait();
    let length = body.len();
    let response =
        format!("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{body}");
    stream.write_all(response.as_bytes()).and_then(|()| stream.flush()).unwrap();
}
