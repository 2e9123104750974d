//! Spans, scheduler events and a timeline for Perfetto.
//!
//! `RUST_LOG=info,gt::sched=trace cargo run --example tracing -- timeline.json`
//!
//! Without `RUST_LOG` it logs only the program's own events, and without a path it writes no file.

use std::fs::File;
use std::io;
use std::time::Duration;

use tracing::{info, info_span};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::prelude::*;

fn serve(client: u64) {
    // Each thread has its own current span, however it is preempted or moved.
    let _span = info_span!("client", id = client).entered();
    gt::sleep(Duration::from_millis(5 * client));
    let primes = (2..20_000u32).filter(|n| (2..=n.isqrt()).all(|d| n % d != 0)).count();
    info!(primes, "served");
}

fn main() -> io::Result<()> {
    let timeline = gt::trace::Timeline::new();
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("info"));
    // In place of `tracing_subscriber::registry()`, which stops at 4,096 threads with spans. The
    // filter is the log's alone, so the timeline gets every scheduler event.
    gt::trace::registry()
        .with(tracing_subscriber::fmt::layer().with_filter(filter))
        .with(timeline.layer())
        .init();

    let runtime = gt::Runtime::builder().build()?;
    let start = |client| {
        gt::Builder::new()
            .name(format!("client {client}"))
            .spawn_on(&runtime, move || serve(client))
    };
    let clients = (1..=3).map(start).collect::<io::Result<Vec<_>>>()?;
    println!("{}", runtime.dump());
    for client in clients {
        client.join().unwrap();
    }
    gt::trace::flush();
    println!("{}", runtime.stats());

    if let Some(path) = std::env::args_os().nth(1) {
        timeline.write_json(File::create(&path)?)?;
        println!("Open {} at https://ui.perfetto.dev", path.display());
    }
    Ok(())
}
