//! Donation and the search for cycles cost about the same for each thread, however many there are.

use std::time::Duration;

use crate::shapes::{CHAINS, HOARDS, LINES, Shape};
use crate::support::system::process_cpu_time;
use crate::support::{green_test, in_child, restless, runtime, time_limit};

const FEW: usize = 500;
const TIMES: u32 = 20;
/// A cost that grew with the number of threads would come near to `TIMES`.
const SLACK: u32 = 5;

fn cost(shape: fn(usize), size: usize) -> Duration {
    let (runtime, before) = (runtime(1), process_cpu_time());
    runtime.run(|| shape(size));
    process_cpu_time() - before
}

/// In a process of its own, whose CPU time no other test adds to.
fn assert_linear(shapes: &[Shape]) {
    let measure = || {
        for &(name, shape) in shapes {
            let few = cost(shape, FEW);
            let many = cost(shape, FEW * TIMES as usize);
            assert!(many < few * TIMES * SLACK, "{name}: {few:?}, and then {many:?}");
        }
    };
    in_child(&[], measure).assert_success();
}

#[green_test]
fn a_link_of_a_long_chain_costs_no_more_than_one_of_a_short_chain() {
    assert_linear(CHAINS);
}

#[green_test]
fn a_change_of_priority_in_a_long_line_costs_no_more_than_in_a_short_one() {
    assert_linear(LINES);
}

#[green_test]
fn a_contended_mutex_costs_no_more_when_its_owner_holds_many() {
    assert_linear(HOARDS);
}

#[test]
fn every_shape_comes_down_on_several_workers() {
    let _limit = time_limit();
    let runtime = restless(4);
    for (_, shape) in [CHAINS, LINES, HOARDS].concat() {
        runtime.run(|| shape(200));
    }
}
