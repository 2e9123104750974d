//! Messages in other shapes than a plain round trip.

use std::time::{Duration, Instant};

use gt_bench::compute;
use gt_bench::shapes::{PATIENCE, SELECT_ARMS, STAGES};
use tokio::spawn;
use tokio::sync::mpsc::{self, Sender};
use tokio::time::timeout;

async fn count_into(outbox: Sender<u64>, rounds: u64) {
    for number in 0..rounds {
        outbox.send(number).await.unwrap();
    }
}

pub async fn fan_in(senders: u64, capacity: usize, rounds: u64) -> Duration {
    let (outbox, mut inbox) = mpsc::channel(capacity);
    let (start, mut sum) = (Instant::now(), 0);
    for _ in 0..senders {
        spawn(count_into(outbox.clone(), rounds));
    }
    drop(outbox);
    while let Some(number) = inbox.recv().await {
        sum += number;
    }
    assert_eq!(sum, senders * compute::sum_below(rounds));
    start.elapsed()
}

pub async fn select(capacity: usize, rounds: u64) -> Duration {
    let (start, mut sum) = (Instant::now(), 0);
    // The senders are kept, since a closed channel would be ready for ever.
    let mut channels = [(); SELECT_ARMS].map(|()| mpsc::channel(capacity));
    for (outbox, _) in &channels {
        spawn(count_into(outbox.clone(), rounds));
    }
    let [(_, a), (_, b), (_, c), (_, d)] = &mut channels;
    for _ in 0..SELECT_ARMS as u64 * rounds {
        sum += tokio::select! {
            number = a.recv() => number.unwrap(),
            number = b.recv() => number.unwrap(),
            number = c.recv() => number.unwrap(),
            number = d.recv() => number.unwrap(),
        };
    }
    assert_eq!(sum, SELECT_ARMS as u64 * compute::sum_below(rounds));
    start.elapsed()
}

pub async fn pipeline(capacity: usize, rounds: u64) -> Duration {
    let start = Instant::now();
    let (source, mut last) = mpsc::channel(capacity);
    spawn(count_into(source, rounds));
    for _ in 0..STAGES {
        let (outbox, next) = mpsc::channel(capacity);
        let mut inbox = std::mem::replace(&mut last, next);
        spawn(async move {
            while let Some(number) = inbox.recv().await {
                outbox.send(number + 1).await.unwrap();
            }
        });
    }
    for expected in STAGES..STAGES + rounds {
        assert_eq!(last.recv().await, Some(expected));
    }
    assert_eq!(last.recv().await, None);
    start.elapsed()
}

pub async fn timeouts(rounds: u64) -> Duration {
    let (ping, mut pings) = mpsc::unbounded_channel::<u64>();
    let (pong, mut pongs) = mpsc::unbounded_channel();
    spawn(async move {
        while let Some(number) = timeout(PATIENCE, pings.recv()).await.unwrap() {
            pong.send(number + 1).unwrap();
        }
    });
    let (start, mut number) = (Instant::now(), 0);
    for _ in 0..rounds {
        ping.send(number).unwrap();
        number = timeout(PATIENCE, pongs.recv()).await.unwrap().unwrap();
    }
    assert_eq!(number, rounds);
    start.elapsed()
}
