//! Many threads at once, and many in sequence. The benchmarks give the figures at full size.

use std::cell::RefCell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use crate::process;
use crate::support::*;

#[green_test]
fn more_threads_than_mappings_park_at_once_and_their_memory_goes_back() {
    const THREADS: usize = 70_000;
    static PARKED: AtomicUsize = AtomicUsize::new(0);
    if !process::has_light_guards() {
        return;
    }
    in_child(&[], || {
        let (runtime, before) = (runtime(2), process::status("VmRSS"));
        for round in 1..=2 {
            let park = || (PARKED.fetch_add(1, SeqCst), gt::park());
            let threads: Vec<_> = (0..THREADS).map(|_| runtime.spawn(park)).collect();
            wait_until(|| PARKED.load(SeqCst) == round * THREADS);
            let peak = process::status("VmRSS") - before;
            assert!(process::mappings() < 2_000);
            threads.iter().for_each(|thread| thread.thread().unpark());
            threads.into_iter().for_each(|thread| _ = thread.join().unwrap());
            wait_until(|| process::status("VmRSS") < before + peak / 4);
        }
    })
    .assert_success();
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's /proc")]
fn threads_in_sequence_leave_memory_flat() {
    thread_local!(static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
    let batch = if is_green() { 100_000 } else { 2_000 };
    in_child(&[], || {
        let runtime = runtime(2);
        let body = || (BUFFER.set(vec![1; 2000]), std::thread::current().id());
        let run = || runtime.run(|| (0..batch).for_each(|_| _ = gt::spawn(body).join().unwrap()));
        run();
        let warm = process::status("VmRSS");
        run();
        // A leak of even the smallest allocation a thread would be over 3 MiB.
        assert!(process::status("VmRSS") < warm + 2048);
    })
    .assert_success();
}

#[green_test]
fn mappings_and_page_tables_go_back_whatever_order_threads_exit_in() {
    const THREADS: usize = 20_000;
    static PARKED: AtomicUsize = AtomicUsize::new(0);
    let body = || {
        let (mappings, tables) = (process::mappings(), process::status("VmPTE"));
        let runtime = runtime(1);
        let park = || (PARKED.fetch_add(1, SeqCst), gt::park());
        let mut threads: Vec<_> = (0..THREADS).map(|_| Some(runtime.spawn(park))).collect();
        wait_until(|| PARKED.load(SeqCst) == THREADS);
        let peak = process::status("VmPTE") - tables;
        // A prime step, so that neighbouring stacks end far apart in time.
        for index in (0..THREADS).map(|step| step * 7_919 % THREADS) {
            let thread = threads[index].take().unwrap();
            thread.thread().unpark();
            thread.join().unwrap();
        }
        drop(runtime);
        let left = (process::mappings() - mappings, process::status("VmPTE") - tables);
        assert!(left.0 < THREADS / 20 && left.1 < peak / 4, "{left:?}, of {peak} KiB");
    };
    in_child(&[("GT_GUARD", "mprotect")], body).assert_success();
    in_child(&[], body).assert_success();
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux's /proc")]
fn the_stacks_that_workers_keep_at_hand_go_back_to_the_system_too() {
    fn dirty() {
        std::hint::black_box(&mut [1u8; 2 << 20]);
    }
    in_child(&[], || {
        let runtime = builder(2).stack_size(8 << 20).build().unwrap();
        let (before, all) = (process::status("VmRSS"), gt::sync::Barrier::new(50));
        for size in [8 << 20, 4 << 20] {
            let (sized, body) = (|| gt::Builder::new().stack_size(size), || (dirty(), all.wait()));
            let burst =
                || gt::scope(|s| (0..50).for_each(|_| _ = sized().spawn_scoped(s, body).unwrap()));
            runtime.run(burst);
            // A trickle of threads must not keep them all.
            let trickle = || sized().spawn(|| process::status("VmRSS")).unwrap().join().unwrap();
            wait_until(|| runtime.run(trickle) < before + (20 << 10));
        }
    })
    .assert_success();
}
