//! Three stages joined by bounded channels: one produces, a pool filters, and one collects.
//!
//! A full channel holds back its senders. A stage ends when all who send to it have ended.
//!
//! `cargo run --release --example pipeline`

use gt::sync::{mpmc, mpsc};

const LIMIT: u32 = 100_000;
const FILTERS: usize = 4;
const CAPACITY: usize = 256;

fn is_prime(number: u32) -> bool {
    number >= 2 && (2..=number.isqrt()).all(|divisor| !number.is_multiple_of(divisor))
}

fn main() {
    let (send_candidate, candidates) = mpmc::sync_channel(CAPACITY);
    let (send_prime, primes) = mpsc::sync_channel(CAPACITY);

    // A send fails only once the next stage has gone, and then there is no point in going on.
    gt::spawn(move || (0..LIMIT).try_for_each(|number| send_candidate.send(number)));

    for _ in 0..FILTERS {
        let (candidates, send_prime) = (candidates.clone(), send_prime.clone());
        gt::spawn(move || {
            candidates.iter().filter(|n| is_prime(*n)).try_for_each(|n| send_prime.send(n))
        });
    }
    drop((candidates, send_prime));

    // The last stage is the main thread: gt's channels serve OS threads too.
    let (count, largest) = primes.iter().fold((0, 0), |(count, max), n| (count + 1, n.max(max)));
    println!("{count} primes are below {LIMIT}, and the largest is {largest}");
    assert_eq!((count, largest), (9_592, 99_991));
}
