//! An HTTP server that waits before each response. It listens on loopback, and stops by itself.

use std::io;
use std::time::Duration;

use gt_bench::http::{self, Requests};
use gt_bench::{Args, Sample, Workload};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};

/// Long enough that thousands of calls are under way at once.
const DELAY: Duration = Duration::from_secs(1);
/// The clients all connect at once. The kernel lowers this to its own limit.
const BACKLOG: u32 = 65_535;

fn main() {
    gt_bench::run(|args| {
        if args.workload != Workload::Serve {
            args.unsupported();
        }
        let rt = tokio::runtime::Builder::new_current_thread().enable_all().build();
        rt.expect("cannot start tokio").block_on(serve(&args)).expect("cannot serve")
    });
}

async fn serve(args: &Args) -> io::Result<Sample> {
    let socket = TcpSocket::new_v4()?;
    socket.bind(http::ADDRESS.parse().unwrap())?;
    let listener = socket.listen(BACKLOG)?;
    http::announce(listener.local_addr()?.port(), args.duration());
    loop {
        tokio::spawn(answer_late(listener.accept().await?.0));
    }
}

async fn answer_late(mut stream: TcpStream) -> io::Result<()> {
    let mut requests = Requests::default();
    while let read = stream.read(requests.space()).await?
        && let Some(complete) = requests.received(read)
    {
        for _ in 0..complete {
            tokio::time::sleep(DELAY).await;
            stream.write_all(http::RESPONSE).await?;
        }
    }
    Ok(())
}
