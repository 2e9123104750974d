//! A high thread needs a lock that a low thread holds, while a medium thread wants the processor.
//!
//! gt's mutex lends the waiter's priority to the holder, so the medium thread cannot get between
//! them. A semaphore has no holder to lend it to, and the high thread waits for the medium one.
//!
//! `cargo run --release --example priority_inversion`

use std::io;

use gt::sched::StrictPriority;
use gt::sync::{Mutex, Semaphore};

// All are above the 31 that the main thread lends to the thread that it waits for.
const LOW: u8 = 40;
const MEDIUM: u8 = 50;
const HIGH: u8 = 60;

/// The order in which the three threads do their work, with the given way to take the lock.
fn order<Guard>(lock: impl Fn() -> Guard + Sync) -> io::Result<Vec<&'static str>> {
    let runtime = gt::Runtime::builder().workers(1).policy(StrictPriority::default()).build()?;
    let order = Mutex::new(Vec::new());
    let work = |name| {
        println!("  {name} works at priority {}", gt::priority());
        order.lock().unwrap().push(name);
    };
    runtime.run(|| {
        gt::set_priority(LOW);
        gt::scope(|scope| {
            let _guard = lock();
            gt::Builder::new().priority(HIGH).spawn_scoped(scope, || {
                let _guard = lock();
                work("high");
            })?;
            gt::Builder::new().priority(MEDIUM).spawn_scoped(scope, || work("medium"))?;
            work("low");
            io::Result::Ok(())
        })
    })?;
    Ok(order.into_inner().unwrap())
}

fn main() -> io::Result<()> {
    println!("With a semaphore as the lock, high waits for medium:");
    let semaphore = Semaphore::new(1);
    assert_eq!(order(|| semaphore.acquire())?, ["medium", "low", "high"]);

    println!("With a mutex, low borrows high's priority until it unlocks:");
    let mutex = Mutex::new(());
    assert_eq!(order(|| mutex.lock().unwrap())?, ["low", "high", "medium"]);
    Ok(())
}
