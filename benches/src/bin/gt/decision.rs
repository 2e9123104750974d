//! What a policy costs, in virtual time and with no runtime around it.

use std::time::Instant;

use gt_bench::{Args, Sample, paced};
use gt_sched::host::{self, DEFAULT_PRIORITY, Entry, Turn};
use gt_sched::{Nanos, Ready, Stop};

use crate::policies;

const QUANTUM: Nanos = Nanos::new(4_000_000);

pub fn cost(args: &Args) -> Sample {
    let ready = args.threads.get();
    let mut queue = policies::queue(args, QUANTUM);
    let entries: &[Entry] = (0..ready).map(|_| Entry::default()).collect::<Vec<_>>().leak();
    for (id, entry) in entries.iter().enumerate() {
        entry.reset(DEFAULT_PRIORITY + (id % 3) as u8);
        entry.set_id(id as u64);
        queue.push(host::task_of(entry), Ready::Spawned);
    }

    let mut rng = fastrand::Rng::with_seed(1);
    let mut decide = |count: u64| {
        let start = Instant::now();
        for round in 0..count {
            let picked = queue.pick().unwrap_or_else(|fault| panic!("the policy {fault}"));
            let Turn { task, slice } = picked.expect("no thread is ready");
            let brief = Nanos::new(rng.u64(1_000..100_000));
            let (ran, why) = match round % 3 {
                0 => (slice, Stop::Expired),
                1 => (brief, Stop::Yielded),
                _ => (brief, Stop::Blocked),
            };
            queue.advance(queue.now() + ran);
            queue.stop(task, ran, why);
            if why == Stop::Blocked {
                queue.push(task, Ready::Woken);
            }
        }
        let elapsed = start.elapsed();
        assert_eq!(queue.len(), ready, "threads were lost");
        elapsed
    };
    // Reach the steady state first: new threads all tie, which is a heap's easiest case.
    decide(2 * ready as u64);
    paced(args.pace(), 1, decide)
}
