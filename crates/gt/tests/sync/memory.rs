//! What is allocated, as counted for each thread.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use gt::sync::{Select, mpsc};

use crate::support::{is_green, time_limit};
use crate::tools::*;

thread_local! {
    static HELD: Cell<isize> = const { Cell::new(0) };
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HELD.set(HELD.get() + layout.size() as isize);
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        HELD.set(HELD.get() - layout.size() as isize);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}

#[test]
fn a_channel_holds_memory_only_for_its_messages() {
    let _limit = time_limit();
    drop(gt::current()); // Its first call allocates this thread's record.
    let before = HELD.get();
    let (sender, receiver) = mpsc::sync_channel(usize::MAX / 2);
    (0..100_000u64).for_each(|n| sender.send(n).unwrap());
    assert!((800_000..1_000_000).contains(&(HELD.get() - before)));
    assert!(receiver.try_iter().eq(0..100_000));
    assert!(HELD.get() - before < 10_000, "{} bytes", HELD.get() - before);
}

#[test]
fn a_round_trip_allocates_nothing() {
    exactly(|| {
        let ((ping, pings), (pong, pongs)) = (mpsc::channel(), mpsc::channel());
        gt::spawn(move || pings.iter().try_for_each(|n: u32| pong.send(n)));
        let round_trip = |n| assert_eq!(ping.send(n).map(|()| pongs.recv()), Ok(Ok(n)));
        (0..10).for_each(round_trip);
        let before = ALLOCATIONS.get();
        (0..500).for_each(round_trip);
        assert_eq!(ALLOCATIONS.get(), before);
    });
}

#[test]
fn a_select_of_a_few_arms_allocates_nothing() {
    exactly(|| {
        let ((ping, pings), (pong, pongs)) = (mpsc::channel(), mpsc::channel());
        gt::spawn(move || pings.iter().try_for_each(|n: u64| pong.send(n)));
        let select = || (0..6).fold(Select::new(), |select, _| select.recv(&pongs, Result::unwrap));
        let round_trip = |n| {
            assert_eq!(select().try_wait(), None);
            assert_eq!(ping.send(n).map(|()| select().wait()), Ok(n));
        };
        (0..10).for_each(round_trip);
        let before = ALLOCATIONS.get();
        (0..100).for_each(round_trip);
        assert_eq!(ALLOCATIONS.get(), before);
    });
}

#[test]
fn a_long_lived_scope_forgets_its_finished_threads() {
    let count = if is_green() { 10_000 } else { 2_000 };
    exactly(|| {
        gt::scope(|s| {
            let spawn = |n: u32| {
                let thread = at(s, 40, || ());
                n.is_multiple_of(2).then(|| thread.join());
            };
            (0..200).for_each(spawn);
            let before = HELD.get();
            (0..count).for_each(spawn);
            assert!(HELD.get() - before < 100_000, "{} bytes", HELD.get() - before);
        });
    });
}
