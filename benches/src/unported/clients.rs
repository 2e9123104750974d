//! Client libraries, against a server on loopback.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::Duration;

use gt_bench::{Args, Sample, process};

use super::{on_each, with_cpu};

const CONNECTIONS: u32 = 32;
const COMMANDS: usize = 4;
const TICK: Duration = Duration::from_millis(5);

pub fn pool(args: &Args) -> Sample {
    let client = redis::Client::open(format!("redis://{}", args.server())).unwrap();
    let settings = r2d2::Pool::builder().max_size(CONNECTIONS);
    let pool = settings.connection_timeout(Duration::from_secs(120)).build(client);
    let pool = pool.expect("cannot connect to Redis");
    let command = |pool: &r2d2::Pool<redis::Client>, name| -> usize {
        redis::cmd(name).arg("count").query(&mut *pool.get().unwrap()).unwrap()
    };
    command(&pool, "DEL");

    // Without this, each thread could finish before the next one starts.
    let held: Vec<_> = (0..CONNECTIONS).map(|_| pool.get().unwrap()).collect();
    let arrived = Arc::new(AtomicUsize::new(0));
    let shared = (pool.clone(), Arc::clone(&arrived));
    let body = move || {
        shared.1.fetch_add(1, Relaxed);
        (0..COMMANDS).for_each(|_| assert!(command(&shared.0, "INCR") > 0));
    };
    let release = || {
        while arrived.load(Relaxed) < args.threads.get() {
            thread::sleep(TICK);
        }
        drop(held);
    };
    let sample = with_os_threads(|| on_each(args, body, release));
    assert_eq!(command(&pool, "GET"), COMMANDS * args.threads.get());
    sample
}

pub fn fetch(args: &Args) -> Sample {
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    let url = format!("http://{}/", args.server());
    let call = move || {
        let mut response = agent.get(&url).call().unwrap();
        assert_eq!(response.body_mut().read_to_string().unwrap(), "Hello, world!");
    };
    with_os_threads(|| on_each(args, call, || ()))
}

/// Adds `cpu`, and `os_threads`: the most that the process had, apart from the one that counts.
fn with_os_threads(workload: impl FnOnce() -> Sample) -> Sample {
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        let counter = scope.spawn(|| {
            let mut most = process::os_threads();
            while !is_over.load(Relaxed) {
                thread::sleep(TICK);
                most = most.max(process::os_threads());
            }
            most - 1.0
        });
        let sample = with_cpu(workload);
        is_over.store(true, Relaxed);
        sample.with("os_threads", counter.join().unwrap())
    })
}
