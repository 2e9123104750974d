//! Messages in other shapes than a plain round trip.

use std::time::{Duration, Instant};

use gt_bench::shapes::{CAPACITY, PATIENCE, SELECT_ARMS, STAGES};
use gt_bench::{Args, Sample, compute, paced};

use crate::api::{mpsc, select, spawn, sync_channel};

pub fn fan_in(args: &Args) -> Sample {
    let senders = args.threads.get() as u64;
    paced(args.pace(), senders, |rounds| {
        let (outbox, inbox) = sync_channel(args.size_or(CAPACITY));
        let start = Instant::now();
        let send = |_| {
            let outbox = outbox.clone();
            spawn(move || (0..rounds).for_each(|number| outbox.send(number).unwrap()))
        };
        let threads: Vec<_> = (0..senders).map(send).collect();
        drop(outbox);
        assert_eq!(inbox.iter().sum::<u64>(), senders * compute::sum_below(rounds));
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        start.elapsed()
    })
}

pub fn select(args: &Args) -> Sample {
    let arms = SELECT_ARMS as u64;
    paced(args.pace(), arms, |rounds| {
        let (start, mut threads) = (Instant::now(), Vec::new());
        let inboxes = [(); SELECT_ARMS].map(|()| {
            let (outbox, inbox) = select::bounded(args.size_or(CAPACITY));
            // The sender is returned, since a closed channel would be ready for ever.
            threads.push(spawn(move || {
                (0..rounds).for_each(|number| outbox.send(number).unwrap());
                outbox
            }));
            inbox
        });
        assert_eq!(select::sum(inboxes, arms * rounds), arms * compute::sum_below(rounds));
        threads.into_iter().for_each(|thread| drop(thread.join().unwrap()));
        start.elapsed()
    })
}

pub fn pipeline(args: &Args) -> Sample {
    let capacity = args.size_or(CAPACITY);
    paced(args.pace(), 1, |rounds| {
        let start = Instant::now();
        let (source, mut last) = sync_channel(capacity);
        let mut threads = vec![spawn(move || (0..rounds).for_each(|n| source.send(n).unwrap()))];
        for _ in 0..STAGES {
            let (outbox, next) = sync_channel(capacity);
            let inbox = std::mem::replace(&mut last, next);
            threads.push(spawn(move || inbox.iter().for_each(|n| outbox.send(n + 1).unwrap())));
        }
        assert!(last.iter().eq(STAGES..STAGES + rounds), "messages were lost or out of order");
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        start.elapsed()
    })
}

pub fn timeouts(args: &Args) -> Sample {
    paced(args.pace(), 1, timed_round_trips)
}

fn timed_round_trips(rounds: u64) -> Duration {
    let (ping, pings) = mpsc::channel::<u64>();
    let (pong, pongs) = mpsc::channel();
    let echo = spawn(move || {
        for _ in 0..rounds {
            pong.send(pings.recv_timeout(PATIENCE).unwrap() + 1).unwrap();
        }
    });
    let (start, mut number) = (Instant::now(), 0);
    for _ in 0..rounds {
        ping.send(number).unwrap();
        number = pongs.recv_timeout(PATIENCE).unwrap();
    }
    let elapsed = start.elapsed();
    echo.join().unwrap();
    assert_eq!(number, rounds);
    elapsed
}
