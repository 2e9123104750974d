//! The runtime goes on while a preempted thread holds the global allocator's lock.

#[path = "../support/mod.rs"]
mod support;

mod one_lock;

use std::hint::black_box;
use std::io::{Read, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use gt::Runtime;
use gt::sync::Barrier;
use one_lock::ALLOCATOR;
use support::{builder, green_test, in_child, ms};

/// Runs `test` under each limit on OS threads, in a process of its own.
fn for_each_runtime(limits: &[(usize, usize)], test: fn(&Runtime)) {
    let body = || {
        for (round, &(workers, most)) in limits.iter().enumerate() {
            eprintln!("{workers} workers, at most {most} OS threads");
            let runtime = builder(workers).max_os_threads(most).quantum(ms(1) / 10);
            // A size of its own, so that nothing is pooled from an earlier round.
            test(&runtime.stack_size((64 << 10) << round).build().unwrap());
        }
    };
    in_child(&[], body).assert_success();
}

#[green_test]
fn threads_start_while_a_preempted_one_holds_the_allocators_lock() {
    const PARENTS: usize = 4;
    const CHILDREN: usize = 20;
    for_each_runtime(&[(1, 999), (2, 999), (4, 999), (3, 999), (1, 1), (2, 2)], |runtime| {
        let is_over = Arc::new(AtomicBool::new(false));
        let gate = Arc::new(Barrier::new(PARENTS * CHILDREN + 1));
        for is_over in vec![is_over.clone(); 4] {
            runtime.spawn(move || {
                while !is_over.load(Relaxed) {
                    black_box(Box::new(0));
                }
            });
        }
        for gate in vec![gate.clone(); PARENTS] {
            runtime.spawn(move || {
                for gate in std::iter::repeat_n(gate, CHILDREN) {
                    gt::spawn(move || gate.wait());
                    gt::yield_now();
                }
            });
        }
        gate.wait();
        is_over.store(true, Relaxed);
        assert_eq!(runtime.stats().spawned as usize, 4 + PARENTS * (1 + CHILDREN));
    });
}

/// Each reader takes an OS thread, and a new one needs the allocator.
#[green_test]
fn a_preempted_holder_of_the_allocators_lock_runs_although_others_block_in_the_kernel() {
    const READERS: usize = 4;
    for_each_runtime(&[(1, 999)], |runtime| {
        let (reader, mut writer) = std::io::pipe().unwrap();
        let began = Instant::now();
        let read = || {
            gt::sleep_until(began + ms(20));
            (&reader).read(&mut [0]).unwrap()
        };
        runtime.run(|| {
            gt::scope(|scope| {
                let readers = [(); READERS].map(|()| scope.spawn(read));
                gt::sleep(ms(10));
                let lock = ALLOCATOR.hold();
                // Like an allocator, it makes no gt call, so only a signal stops it.
                while began.elapsed() < ms(40) {
                    (0..1000).for_each(|n| _ = black_box(n));
                }
                drop(lock);
                writer.write_all(&[0; READERS]).unwrap();
                assert_eq!(readers.map(|reader| reader.join().unwrap()), [1; READERS]);
            });
        });
    });
}
