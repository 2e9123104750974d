//! The cost of a message there and back.

use std::time::Instant;

use gt_bench::{Args, Sample, paced};

use crate::api::{mpsc, spawn};

pub fn round_trip(args: &Args) -> Sample {
    paced(args.pace(), 1, |rounds| {
        let (ping, pings) = mpsc::channel::<u64>();
        let (pong, pongs) = mpsc::channel();
        let echo = spawn(move || pings.iter().for_each(|number| pong.send(number + 1).unwrap()));
        let start = Instant::now();
        let mut number = 0;
        for _ in 0..rounds {
            ping.send(number).unwrap();
            number = pongs.recv().unwrap();
        }
        let elapsed = start.elapsed();
        drop(ping);
        echo.join().unwrap();
        assert_eq!(number, rounds);
        elapsed
    })
}
