//! When something runs out, a spawn fails with its cause, and no accepted thread is lost.

use std::io::{self, ErrorKind};

use gt::sync::Mutex;
use gt::{JoinHandle, Runtime};

use crate::process;
use crate::support::*;

/// Spawns threads that all stay alive until one is refused, then lets them finish.
fn fill(runtime: &Runtime) -> (usize, io::Error) {
    static GATE: Mutex<()> = Mutex::new(());
    let gate = GATE.lock().unwrap();
    let mut threads: Vec<JoinHandle<usize>> = Vec::with_capacity(1 << 20);
    let error = loop {
        let number = threads.len();
        let body = move || (drop(GATE.lock()), vec![number; 100][99]).1;
        match gt::Builder::new().spawn_on(runtime, body) {
            Ok(thread) => threads.push(thread),
            Err(error) => break error,
        }
        if number % 1000 == 999 {
            gt::sleep(ms(5));
        }
    };
    drop(gate);
    let count = threads.len();
    assert!(threads.into_iter().map(|thread| thread.join().unwrap()).eq(0..count));
    wait_until(|| gt::Builder::new().spawn_on(runtime, || 1).is_ok_and(|t| t.join().unwrap() == 1));
    (count, error)
}

#[test]
fn the_thread_limit_refuses_a_spawn_until_a_thread_exits() {
    let _limit = time_limit();
    let (count, error) = fill(&builder(2).max_threads(40).build().unwrap());
    assert_eq!((count, error.kind()), (40, ErrorKind::WouldBlock));
    assert!(error.to_string().contains("max_threads = 40"), "{error}");
}

/// Leaves the process another gigabyte.
#[cfg(target_os = "linux")]
fn limit_address_space() {
    let bytes = (process::status("VmSize") << 10) + (1 << 30);
    let limit = libc::rlimit { rlim_cur: bytes, rlim_max: bytes };
    // SAFETY: the limit is valid. This is what `ulimit -v` does.
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &raw const limit) }, 0);
}

#[cfg(target_os = "linux")]
#[green_test]
fn room_that_workers_keep_at_hand_is_there_for_any_spawner() {
    in_child(&[("MALLOC_ARENA_MAX", "1")], || {
        let runtime = builder(2).stack_size(8 << 20).build().unwrap();
        limit_address_space();
        let (count, _) = fill(&runtime);
        // Threads that are joined on a worker leave their records in its queue.
        runtime.run(move || {
            let threads: Vec<_> = (0..count / 2).map(|_| gt::spawn(|| ())).collect();
            threads.into_iter().for_each(|thread| thread.join().unwrap());
        });
        let (again, _) = fill(&runtime);
        assert!(count > 50 && again > count * 9 / 10, "{count}, and then {again}");
    })
    .assert_success();
}

#[cfg(target_os = "linux")]
#[green_test]
fn under_a_limit_on_address_space_workers_hoard_no_large_stacks() {
    in_child(&[("MALLOC_ARENA_MAX", "1")], || {
        limit_address_space();
        let grown = runtime(8).run(|| {
            let large = || gt::Builder::new().stack_size(2 << 20);
            let nap = || gt::sleep(std::time::Duration::from_micros(200));
            let before = process::status("VmSize");
            for _ in 0..1000 {
                let threads = [(); 8].map(|()| large().spawn(nap).unwrap());
                threads.into_iter().for_each(|thread| thread.join().unwrap());
            }
            (process::status("VmSize") - before) >> 10
        });
        assert!(grown < 48, "16 MiB of stacks took {grown} MiB");
    })
    .assert_success();
}

#[cfg(target_os = "linux")]
#[green_test]
fn a_limit_on_address_space_refuses_a_spawn_and_running_threads_go_on() {
    in_child(&[], || {
        let runtime = runtime(2);
        limit_address_space();
        let (count, error) = fill(&runtime);
        assert!(count > 500 && error.kind() == ErrorKind::OutOfMemory, "{count}: {error}");
        assert!(error.to_string().contains("ulimit -v"), "{error}");
    })
    .assert_success();
}

#[green_test]
fn without_light_guards_threads_wait_for_mappings_and_the_sysctl_is_named() {
    let limit = std::fs::read_to_string("/proc/sys/vm/max_map_count").unwrap();
    // Where the limit has been raised, reaching it would take gigabytes.
    let is_reachable = limit.trim().parse::<usize>().unwrap() < 300_000;
    if !is_reachable {
        return;
    }
    let child = in_child(&[("GT_GUARD", "mprotect")], || {
        let (count, error) = fill(&runtime(2));
        assert!(count > 10_000 && error.kind() == ErrorKind::OutOfMemory, "{count}: {error}");
        assert!(error.to_string().contains("vm.max_map_count"), "{error}");
        let left = process::mappings();
        assert!(left < 5_000, "{left} mappings outlived the runtime");
    });
    child.assert_success().assert_says(&["must wait", "vm.max_map_count"]);
}

#[test]
fn an_impossible_stack_is_refused_and_the_closure_is_dropped() {
    let (_limit, token) = (time_limit(), std::sync::Arc::new(()));
    for size in [1 << 60, usize::MAX] {
        let held = token.clone();
        let error = gt::Builder::new().stack_size(size).spawn(move || held).unwrap_err();
        assert!(error.kind() == ErrorKind::OutOfMemory && error.to_string().contains("stack"));
    }
    assert_eq!(std::sync::Arc::strong_count(&token), 1);
}
