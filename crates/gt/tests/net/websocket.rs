//! A blocking crate that knows nothing of gt.

use gt::net::TcpStream;
use tungstenite::Message;

use crate::fixtures::listen;
use crate::support::{runtime, time_limit};

#[test]
fn tungstenite_runs_unmodified_on_one_worker() {
    const CLIENTS: usize = 10;
    let (_limit, runtime) = (time_limit(), runtime(1));
    let (listener, address) = listen();
    runtime.spawn(move || {
        for stream in listener.incoming() {
            gt::spawn(|| {
                let mut socket = tungstenite::accept(stream.unwrap()).unwrap();
                while let Ok(message) = socket.read() {
                    if !message.is_close() {
                        socket.send(message).unwrap();
                    }
                }
            });
        }
    });
    let client = move |index: usize| {
        let stream = TcpStream::connect(address).unwrap();
        let (mut socket, _) = tungstenite::client(format!("ws://{address}/"), stream).unwrap();
        for message in [Message::text(index.to_string()), Message::binary(vec![7; 300_000])] {
            socket.send(message.clone()).unwrap();
            assert!(socket.read().unwrap() == message);
        }
        socket.close(None).unwrap();
        assert!(socket.read().unwrap().is_close());
    };
    let clients: Vec<_> = (0..CLIENTS).map(|index| runtime.spawn(move || client(index))).collect();
    clients.into_iter().for_each(|client| client.join().unwrap());
}
