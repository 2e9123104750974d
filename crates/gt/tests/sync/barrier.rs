use gt::sync::Barrier;

use crate::support::{restless, time_limit};
use crate::tools::*;

#[test]
fn each_round_holds_everyone_and_has_one_leader() {
    let (barrier, arrived, leaders) = (Barrier::new(6), Count::default(), Count::default());
    mixed(6, |_| {
        for round in 1..=200 {
            arrived.add(1);
            leaders.add(barrier.wait().is_leader().into());
            assert!((6 * round..6 * (round + 1)).contains(&arrived.get()));
        }
    });
    assert_eq!(leaders.get(), 200);
}

#[test]
fn a_barrier_for_none_or_one_holds_nobody() {
    let _limit = time_limit();
    assert!([0, 1].map(Barrier::new).iter().all(|b| b.wait().is_leader() && b.wait().is_leader()));
}

#[test]
fn a_cancelled_waiter_no_longer_counts() {
    exactly(|| {
        let barrier = Barrier::new(2);
        gt::scope(|s| {
            assert_cancelled(at(s, 40, || barrier.wait()));
            assert!(!at(s, 40, || barrier.wait()).is_finished());
            assert!(barrier.wait().is_leader());
        });
    });
}

#[test]
fn a_cancellation_that_races_the_last_arrival_leaves_the_count_right() {
    let _limit = time_limit();
    restless(2).run(|| {
        let barrier = Barrier::new(2);
        for round in 0..300 {
            gt::scope(|s| {
                let (victim, other) = (s.spawn(|| barrier.wait()), s.spawn(|| barrier.wait()));
                gt::sleep(brief(round) / 4);
                victim.cancel();
                let partner = victim.join().unwrap_or_else(|_| barrier.wait());
                assert_ne!(partner.is_leader(), other.join().unwrap().is_leader());
            });
        }
    });
}
