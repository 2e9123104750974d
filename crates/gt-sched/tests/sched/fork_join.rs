//! The default policy walks a fork-join tree depth first, and stays fair meanwhile.

use gt_sched::host::{ReadyQueue, entry_of};
use gt_sched::sim::{Report, Script};
use gt_sched::{Mlfq, Nanos, Ready, RoundRobin, Stop, Task};

use crate::support::{check, job, joiner, ms, new_task, runs, simulate, tree, us};

/// `fib(20)` is 21,891 threads, which at 25 µs each take as many quanta as a real `fib(30)`.
const DEPTH: usize = 20;

fn fib(n: usize) -> Script {
    let leaf = Script::new("fib").run(us(25));
    let mut pair = [leaf.clone(), leaf.clone()];
    for _ in 1..n {
        let [smaller, larger] = pair;
        pair = [larger.clone(), leaf.clone().spawn(larger).spawn(smaller).join().join()];
    }
    pair[1].clone()
}

fn fork(name: &str, children: [Script; 2]) -> Script {
    let [first, second] = children;
    Script::new(name).spawn(first).spawn(second).join().join()
}

#[track_caller]
fn assert_depth_first(report: &Report, chains: usize) {
    assert!(report.peak_started() <= chains * DEPTH, "{} were started", report.peak_started());
}

#[test]
fn a_target_runs_next_and_then_its_joiner() {
    let tree = fork("r", [fork("a", [job("a1", 0), job("a2", 0)]), job("b", 0)]);
    let report = simulate(Mlfq::default(), [tree, job("other", 0)]);
    assert_eq!(report.order(), ["r", "a", "a1", "a", "a2", "a", "r", "b", "r", "other"]);
}

#[test]
fn a_more_urgent_level_goes_before_the_joiner() {
    let main = Script::new("main").spawn(job("child", 1)).join();
    let urgent = job("urgent", 1).arrival(ms(1)).priority(40);
    check(Mlfq::default(), [main, urgent], "main:0 child:1 urgent:1 main:0");
}

#[test]
fn a_chain_shares_one_quantum() {
    let main = Script::new("m").spawn(job("c", 2)).join().repeat(3);
    check(Mlfq::default(), [main, job("other", 1)], "m:0 c:2 m:0 c:2 other:1 m:0 c:2 m:0");
}

#[test]
fn a_demoted_parent_keeps_the_order_of_its_descendants() {
    let children = [fork("a", [job("a1", 0), job("a2", 0)]), job("b", 0), job("c", 0)];
    let parent = children.into_iter().fold(job("p", 30).yield_now(), Script::spawn);
    let report = simulate(Mlfq::default(), [parent.join().join().join()]);
    assert_eq!(report.order(), ["p", "p", "a", "a1", "a", "a2", "a", "p", "b", "p", "c", "p"]);
    assert_eq!(report.timeline()[7].level, 7);
}

#[test]
fn fibonacci_keeps_started_threads_in_proportion_to_its_depth() {
    assert_depth_first(&simulate(Mlfq::default(), [fib(DEPTH)]), 4);
    assert!(simulate(RoundRobin::default(), [fib(DEPTH)]).peak_started() > 5_000);
}

#[test]
fn fibonacci_lets_an_unrelated_thread_run() {
    let other = Script::new("other").run(us(10)).yield_now().repeat(200);
    let report = simulate(Mlfq::default(), [fib(DEPTH), other]);
    let other: Vec<_> = runs(&report, "other").collect();
    let mut waits: Vec<_> = other.windows(2).map(|pair| pair[1].start - pair[0].end).collect();
    // Two chains, and one more for each fork that is let through.
    assert!(waits[..10].iter().all(|&wait| wait <= ms(8) + us(100)), "{waits:?}");
    waits.sort();
    assert!(waits[waits.len() - 1] <= ms(16) + us(100), "{waits:?}");
    assert_depth_first(&report, 4);
}

#[test]
fn fibonacci_stays_depth_first_and_fair_under_frequent_displacement() {
    let ticker = Script::new("ticker").sleep(us(310)).repeat(2000).priority(63);
    let other = Script::new("other").yield_now().repeat(100);
    let report = simulate(Mlfq::default(), [fib(DEPTH), ticker, other]);
    assert_depth_first(&report, 4);
    assert!(report.thread("other").unwrap().longest_wait <= ms(20));
}

#[test]
fn fibonacci_and_a_hog_both_progress_whichever_is_more_urgent() {
    let report = simulate(Mlfq::default(), [fib(DEPTH), job("hog", 60)]);
    assert_depth_first(&report, 4);
    assert!(report.thread("hog").unwrap().longest_wait <= ms(16));

    let hog = job("hog", 4).yield_now().repeat(100).priority(63);
    let report = simulate(Mlfq::default(), [fib(12), hog]);
    assert_depth_first(&report, 2);
    assert_eq!(&*report.threads().last().unwrap().name, "hog");
}

#[test]
fn a_fork_that_nobody_joins_runs_after_25_quanta() {
    let rounds = Script::new("loop").spawn(job("step", 1)).join().repeat(400);
    let member = Script::new("member").spawn(rounds).spawn(job("stray", 0)).join();
    let report = simulate(Mlfq::default(), [Script::new("main").spawn(member).join()]);
    let response = report.thread("stray").unwrap().response;
    assert!((ms(100)..=ms(108)).contains(&response), "{response:?}");
}

#[test]
fn a_member_that_stops_joining_frees_its_forks_beside_another_chain() {
    let spawner = || Script::new("spawner").spawn(Script::new("helper").send("done"));
    for member in [spawner().recv("done"), spawner().run(ms(50)), spawner().yield_now()] {
        let main = Script::new("main").spawn(member).join().arrival(ms(10));
        let report = simulate(Mlfq::default(), [fib(DEPTH - 2), main]);
        assert!(report.thread("helper").unwrap().response <= ms(16));
    }
}

#[test]
fn a_member_that_is_cut_off_after_a_tiny_run_still_holds_its_forks_back() {
    let next_after = |ran: u64, why: Stop| {
        let mut queue = ReadyQueue::new(Mlfq::default(), Nanos::new(1000));
        let (member, fork) = (new_task(1), new_task(2));
        queue.push(member, Ready::Spawned);
        queue.joining(member);
        queue.pick().unwrap();
        queue.push(fork, Ready::Spawned);
        queue.stop(member, Nanos::new(ran), why);
        queue.pick().unwrap().unwrap().task.id()
    };
    assert_eq!(next_after(1, Stop::Expired), 1);
    assert_eq!(next_after(1, Stop::Displaced), 1);
    assert_eq!(next_after(1, Stop::Yielded), 2);
    assert_eq!(next_after(1000, Stop::Expired), 2);
}

/// Fibonacci on workers that take a step each in turn, and steal when they are idle.
struct Workers {
    queues: Vec<ReadyQueue<Mlfq>>,
    calls: Vec<Call>,
    free: Vec<usize>,
    started: usize,
    peak: usize,
    steals: usize,
}

struct Call {
    task: Task,
    n: usize,
    /// `None` before the first run. Then the children to join, the first of them last.
    children: Option<Vec<usize>>,
    joiner: Option<usize>,
    exited: bool,
}

impl Workers {
    fn spawn(&mut self, worker: usize, n: usize) -> usize {
        let id = self.free.pop().unwrap_or(self.calls.len());
        let task = self.calls.get(id).map_or_else(|| new_task(id), |call| call.task);
        entry_of(task).reset(31);
        let call = Call { task, n, children: None, joiner: None, exited: false };
        match self.calls.get_mut(id) {
            Some(slot) => *slot = call,
            None => self.calls.push(call),
        }
        self.queues[worker].push(task, Ready::Spawned);
        id
    }

    /// Runs one thread until it blocks or exits, unless a stray tick ends its slice first.
    fn step(&mut self, worker: usize, ran: Nanos, tick: bool) {
        if self.queues[worker].is_empty()
            && let Some(task) = self.queues[1 - worker].steal().unwrap()
        {
            self.queues[worker].push(task, Ready::Stolen);
            self.steals += 1;
        }
        let Some(turn) = self.queues[worker].pick().unwrap() else { return };
        let (task, id) = (turn.task, turn.task.id() as usize);
        let mut children = self.calls[id].children.take().unwrap_or_else(|| {
            self.started += 1;
            self.peak = self.peak.max(self.started);
            let n = self.calls[id].n;
            let sizes = if n < 2 { vec![] } else { vec![n - 1, n - 2] };
            let spawned: Vec<_> = sizes.into_iter().map(|n| self.spawn(worker, n)).collect();
            spawned.into_iter().rev().collect()
        });
        while let Some(child) = children.pop_if(|&mut child| self.calls[child].exited) {
            self.free.push(child);
        }
        let queue = &mut self.queues[worker];
        if tick {
            queue.stop(task, ran, Stop::Expired);
        } else if let Some(&child) = children.last() {
            self.calls[child].joiner = Some(id);
            queue.stop(task, ran, Stop::Blocked);
            queue.joining(self.calls[child].task);
        } else {
            self.started -= 1;
            self.calls[id].exited = true;
            queue.stop(task, ran, Stop::Exited);
            if let Some(joiner) = self.calls[id].joiner {
                queue.push(self.calls[joiner].task, Ready::Joined);
            }
        }
        self.calls[id].children = Some(children);
    }
}

#[test]
fn two_workers_share_fibonacci_depth_first_despite_ticks_and_stalls() {
    let (n, quantum, step) = (25, Nanos::from(ms(4)), Nanos::from(us(2)));
    let queues = (0..2).map(|_| ReadyQueue::new(Mlfq::default(), quantum)).collect();
    let mut workers =
        Workers { queues, calls: vec![], free: vec![], started: 0, peak: 0, steals: 0 };
    workers.spawn(0, n);
    let (mut rounds, mut now) = (0, Nanos::ZERO);
    while !workers.calls[0].exited {
        rounds += 1;
        assert!(rounds < 260_000, "the 485,569 runs were not shared evenly");
        // Now and then the OS takes the workers away for longer than a slice.
        let ran = if rounds % 20_011 == 0 { quantum * 2 } else { step };
        now += ran;
        for worker in 0..2 {
            workers.queues[worker].advance(now);
            workers.step(worker, ran, rounds % 1_999 == 0);
        }
    }
    assert!(workers.peak <= 10 * n, "{} were started", workers.peak);
    assert!(workers.steals < 1_000, "{} steals", workers.steals);
}

#[test]
fn wide_trees_go_depth_first_in_whichever_order_they_join() {
    for (width, depth) in [(2, 13), (5, 6), (30, 3)] {
        for join in [Script::join, Script::join_latest] {
            let report = simulate(Mlfq::default(), [joiner(tree(width, depth, us(20), join))]);
            assert!(report.peak_started() <= 4 * (depth + 1), "{width}: {}", report.peak_started());
        }
    }
}

#[test]
fn a_very_wide_tree_starts_few_of_its_branches() {
    let branch = tree(3, 2, us(100), Script::join);
    let spawned = Script::new("wide").spawn(branch).repeat(3_000);
    let report = simulate(Mlfq::default(), [joiner((0..3_000).fold(spawned, |s, _| s.join()))]);
    assert!(report.peak_started() <= 100, "{}", report.peak_started());
}

#[test]
fn a_tree_that_spawns_in_two_phases_goes_depth_first() {
    let leaf = Script::new("sort").run(us(20));
    let sort = (0..12).fold(leaf.clone(), |half, _| {
        let first = leaf.clone().spawn(half.clone()).spawn(leaf.clone()).join_latest();
        first.spawn(half).join_latest().join()
    });
    let report = simulate(Mlfq::default(), [joiner(sort)]);
    assert!(report.peak_started() <= 4 * 12, "{}", report.peak_started());
}

#[test]
fn a_member_that_spawns_again_lets_its_earlier_forks_go_first() {
    let member = Script::new("m").detach(job("d", 0)).spawn(job("c", 0)).join().repeat(2);
    let report = simulate(Mlfq::default(), [joiner(member)]);
    assert_eq!(report.order(), ["joiner", "m", "c", "m", "d", "d", "c", "m", "joiner"]);
}
