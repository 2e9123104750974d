//! Spawn, sleep, lock and join, as with `std::thread`.
//!
//! `cargo run --example hello`

use std::time::Duration;

use gt::sync::{Arc, Mutex};

fn main() {
    // The first spawn starts the default runtime, with a worker for each core.
    let answer = gt::spawn(|| 6 * 7).join().unwrap();
    println!("Hello from a green thread: {answer}");

    // Threads are cheap, and one that sleeps or waits for a lock gives up its worker.
    let total = Arc::new(Mutex::new(0));
    let threads: Vec<_> = (1..=1_000)
        .map(|number| {
            let total = Arc::clone(&total);
            gt::spawn(move || {
                gt::sleep(Duration::from_millis(100));
                *total.lock().unwrap() += number;
            })
        })
        .collect();
    for thread in threads {
        thread.join().unwrap();
    }

    let total = *total.lock().unwrap();
    println!("1,000 threads slept at once, and their numbers add up to {total}");
    assert_eq!(total, 500_500);
}
