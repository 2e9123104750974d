//! An ordinary server with a `std::thread` for each connection, moved to gt by wrapping its `main`.
//! It calls itself over loopback from 400 threads, and stops.
//!
//! `cargo run --example threaded_server`

use std::io;

fn main() -> io::Result<()> {
    let runtime = gt::Runtime::builder().adopt_threads(true).build()?;
    runtime.run(unchanged::main)?;
    println!("All on {} workers:\n{}", runtime.workers(), runtime.stats());
    Ok(())
}

/// Nothing in here knows of gt.
mod unchanged {
    use std::io::{self, BufRead, BufReader, Write};
    use std::net::{SocketAddr, TcpListener, TcpStream};
    use std::sync::Barrier;
    use std::thread;
    use std::time::Duration;

    /// Both ends of each connection fit in the usual limit of 1,024 open files.
    const CLIENTS: usize = 400;

    pub fn main() -> io::Result<()> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        let address = listener.local_addr()?;
        thread::spawn(move || serve(&listener));

        let all_connected = &Barrier::new(CLIENTS);
        thread::scope(|scope| {
            let start = |number| scope.spawn(move || call(address, number, all_connected));
            let clients: Vec<_> = (0..CLIENTS).map(start).collect();
            clients.into_iter().try_for_each(|client| client.join().unwrap())
        })?;
        println!("{CLIENTS} clients were connected at once, and each got its answer");
        Ok(())
    }

    fn serve(listener: &TcpListener) -> io::Result<()> {
        loop {
            let (stream, _) = listener.accept()?;
            thread::spawn(move || shout_back(&stream));
        }
    }

    fn shout_back(mut stream: &TcpStream) -> io::Result<()> {
        for line in BufReader::new(stream).lines() {
            // As if it asked a database.
            thread::sleep(Duration::from_millis(100));
            stream.write_all((line?.to_uppercase() + "\n").as_bytes())?;
        }
        Ok(())
    }

    fn call(address: SocketAddr, number: usize, all_connected: &Barrier) -> io::Result<()> {
        let stream = TcpStream::connect(address);
        all_connected.wait();
        let (mut stream, mut answer) = (stream?, String::new());
        stream.write_all(format!("hello {number}\n").as_bytes())?;
        BufReader::new(stream).read_line(&mut answer)?;
        assert_eq!(answer, format!("HELLO {number}\n"));
        Ok(())
    }
}
