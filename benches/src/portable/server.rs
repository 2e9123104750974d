//! A keep-alive HTTP server with a thread for each connection.

use std::io::{self, Read, Write};

use gt_bench::http::{self, Requests};
use gt_bench::{Args, compute};

use crate::api::{TcpListener, TcpStream, spawn};

pub fn serve(args: &Args) -> ! {
    let listener = TcpListener::bind(http::ADDRESS).expect("cannot listen");
    http::announce(listener.local_addr().unwrap().port(), args.duration());
    for _ in 0..args.spinning_threads() {
        spawn(compute::spin);
    }
    loop {
        let (stream, _) = listener.accept().expect("cannot accept");
        // The load generator counts a connection that ends early as an error.
        spawn(move || answer(stream));
    }
}

fn answer(mut stream: TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut requests = Requests::default();
    loop {
        let read = stream.read(requests.space())?;
        let Some(complete) = requests.received(read) else { return Ok(()) };
        for _ in 0..complete {
            stream.write_all(http::RESPONSE)?;
        }
    }
}
