//! An allocator that sleeps, and waits on a futex, while it holds its lock.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::calls::wait_briefly;
use crate::support::{in_child, restless};

static IS_DROWSY: AtomicBool = AtomicBool::new(false);

struct Drowsy(Mutex<u32>);

#[global_allocator]
static ALLOCATOR: Drowsy = Drowsy(Mutex::new(0));

impl Drowsy {
    fn doze(&self) {
        let Some(Ok(mut calls)) = IS_DROWSY.load(Relaxed).then(|| self.0.lock()) else { return };
        *calls += 1;
        match *calls % 8 {
            0 => std::thread::sleep(Duration::from_micros(20)),
            3 => wait_briefly(),
            5 => std::thread::yield_now(),
            _ => {}
        }
    }
}

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for Drowsy {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.doze();
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        self.doze();
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
fn threads_start_talk_and_end_on_an_allocator_that_waits() {
    thread_local!(static LAST: std::cell::Cell<Vec<usize>> = const { std::cell::Cell::new(Vec::new()) });
    in_child(&[], || {
        IS_DROWSY.store(true, Relaxed);
        for workers in [1, 2] {
            let total = restless(workers).run(|| {
                let (sender, receiver) = gt::sync::mpsc::channel();
                for len in 0..100 {
                    let sender = sender.clone();
                    gt::spawn(move || {
                        LAST.set(vec![len]);
                        sender.send(gt::spawn(move || vec![1; len]).join().unwrap()).unwrap();
                    });
                }
                receiver.iter().take(100).flatten().sum::<usize>()
            });
            assert_eq!(total, 4950);
        }
        IS_DROWSY.store(false, Relaxed);
    })
    .assert_success();
}
