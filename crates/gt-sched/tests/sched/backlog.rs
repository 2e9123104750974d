//! Under the default policy, a loop cannot outrun the threads that it detaches.

use gt_sched::Mlfq;
use gt_sched::sim::Script;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::support::{job, joiner, seeded, simulate, tree, us};

/// Short, long, long in pieces, less urgent, forking, and detaching in their turn.
fn detached() -> Vec<Script> {
    let short = Script::new("detached").run(us(10));
    vec![
        short.clone(),
        job("detached", 10),
        job("detached", 1).yield_now().repeat(10),
        short.clone().priority(0),
        job("detached", 5).priority(20),
        tree(2, 3, us(20), Script::join),
        tree(3, 2, us(700), Script::join_latest),
        short.clone().detach(short.clone()).detach(job("detached", 6)),
    ]
}

/// One lap of each kind of loop.
fn laps(detached: &Script, work: &Script) -> Vec<Script> {
    let (lap, detached, work) =
        (|| Script::new("client").run(us(1)), || detached.clone(), || work.clone());
    vec![
        joiner(work().detach(detached())),
        joiner(joiner(work().detach(detached()))),
        joiner(lap().detach(detached()).spawn(work()).join()),
        joiner(work().detach(detached()).sleep(us(1))),
        lap().detach(detached()).spawn(work()).join(),
        lap().spawn(work()).detach(detached()).detach(detached()).join(),
        lap().detach(detached()).spawn(work()).spawn(work()).join_latest().join(),
        lap().detach(detached()).spawn(work().priority(40)).join(),
    ]
}

/// What a client waits for in each lap.
fn works() -> Vec<Script> {
    let plain = |micros| Script::new("work").run(us(micros));
    vec![plain(1_000), plain(3_000), plain(5_000), tree(2, 2, us(900), Script::join)]
}

/// The backlog takes some laps to settle, and must not grow after that.
#[track_caller]
fn assert_settles(clients: usize, laps: u64, client: impl Fn(u64) -> Script) {
    let peak = |laps| simulate(Mlfq::default(), vec![client(laps); clients]).peak_ready();
    let (early, late) = (peak(laps), peak(3 * laps));
    assert!(late <= early + early / 2 + 5, "the backlog grew from {early} to {late}");
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn the_backlog_of_any_loop_settles(
        (detached, work, lap) in (select(detached()), select(works()), any::<Index>()),
        (clients, is_joined) in (1..4usize, any::<bool>()),
    ) {
        let lap = lap.get(&laps(&detached, &work)).clone();
        assert_settles(clients, 200, |laps| {
            let client = lap.clone().repeat(laps);
            if is_joined { joiner(client) } else { client }
        });
    }
}

#[test]
fn many_clients_leave_a_few_threads_each() {
    let request = Script::new("request").run(us(100)).detach(job("audit", 0));
    for clients in [1, 32, 320] {
        let report = simulate(Mlfq::default(), vec![joiner(request.clone()).repeat(100); clients]);
        assert!(report.peak_ready() <= 12 * clients, "{} of {clients}", report.peak_ready());
    }
}

#[test]
fn a_higher_priority_does_not_wait_for_the_backlog_of_a_lower_one() {
    let client = joiner(Script::new("request").run(us(100)).detach(job("long", 20))).repeat(300);
    let urgent = (0..100).map(|n| job("urgent", 0).priority(40).arrival(us(n * 20_100)));
    let report = simulate(Mlfq::default(), urgent.chain([client]));
    for thread in report.threads().iter().filter(|thread| &*thread.name == "urgent") {
        // One boost may be under way, and another due.
        assert!(thread.response <= us(2_000), "{thread:?}");
    }
}
