use std::collections::HashSet;
use std::panic;
use std::sync::Mutex;

use gt::Schedule::{self, Dynamic, Guided, Static};
use gt::parallel_for;

use crate::support::{restless, time_limit, wait_until};
use crate::tools::*;

const KINDS: [fn(usize) -> Schedule; 3] = [Static, Dynamic, Guided];

#[test]
fn each_index_is_visited_once() {
    let _limit = time_limit();
    let max = usize::MAX;
    restless(3).run(|| {
        for (start, end) in [(0, 0), (9, 2), (5, 6), (3, 1000), (max - 100, max)] {
            for schedule in [1, 7, max / 2, max].into_iter().flat_map(|n| KINDS.map(|kind| kind(n)))
            {
                let visited = Mutex::new(Vec::new());
                parallel_for(start..end, schedule, |index| visited.lock().unwrap().push(index));
                let mut visited = visited.into_inner().unwrap();
                visited.sort_unstable();
                assert!(visited.into_iter().eq(start..end), "{start}..{end}, {schedule:?}");
            }
        }
    });
}

#[test]
fn there_is_a_thread_for_each_worker_at_the_callers_priority() {
    let _limit = time_limit();
    let threads = Mutex::new(HashSet::new());
    restless(3).run(|| {
        gt::set_priority(45);
        parallel_for(0..30, Static(2), |index| {
            threads.lock().unwrap().insert((gt::current().id(), index / 2 % 3, gt::priority()));
        });
    });
    let threads = threads.into_inner().unwrap();
    assert!(threads.len() == 3 && threads.iter().all(|thread| thread.2 == 45), "{threads:?}");
}

#[test]
fn a_dynamic_schedule_works_round_a_stalled_iteration() {
    let (_limit, done) = (time_limit(), Count::default());
    restless(2).run(|| {
        parallel_for(0..100, Dynamic(1), |index| {
            wait_until(|| index > 0 || done.get() == 99);
            done.add(1);
        });
    });
    assert_eq!(done.get(), 100);
}

#[test]
fn the_bodys_own_panic_stops_an_endless_loop() {
    let (_limit, runtime) = (time_limit(), restless(2));
    for kind in KINDS {
        let body = |index| {
            if index == 3 {
                panic::panic_any(3u8)
            }
        };
        let run = || runtime.run(|| parallel_for(0..usize::MAX, kind(1 << 30), body));
        assert_eq!(panic::catch_unwind(run).unwrap_err().downcast_ref(), Some(&3u8));
    }
}

#[test]
fn cancelling_the_caller_stops_an_endless_loop() {
    let (_limit, calls) = (time_limit(), Count::default());
    restless(2).run(|| {
        gt::scope(|s| {
            let caller = s.spawn(|| parallel_for(0..usize::MAX, Guided(1), |_| _ = calls.add(1)));
            wait_until(|| calls.get() > 0);
            assert_cancelled(caller);
        });
    });
}

#[test]
fn a_chunk_of_zero_is_a_clear_panic() {
    for kind in KINDS {
        assert!(panic_of(|| parallel_for(0..0, kind(0), drop)).contains("chunk of at least 1"));
    }
}
