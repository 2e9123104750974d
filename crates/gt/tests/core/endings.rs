//! A thread's destructors hold up no other thread's start or end. Windows has one lock for all that.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use gt::sync::mpsc;

use crate::support::*;

struct OnDrop(Option<Box<dyn FnOnce()>>);

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0.take().unwrap()();
    }
}

fn at_end(last: impl FnOnce() + 'static) {
    thread_local!(static LAST: Cell<Option<OnDrop>> = const { Cell::new(None) });
    LAST.set(Some(OnDrop(Some(Box::new(last)))));
}

#[test]
fn a_thread_local_destructor_is_still_its_thread_and_can_wait_for_a_new_one() {
    let (_limit, runtime, (sender, receiver)) = (time_limit(), runtime(1), mpsc::channel());
    let thread = runtime.spawn(move || {
        at_end(move || {
            let answer = gt::spawn(|| 42).join().unwrap();
            sender.send((gt::current().id(), answer)).unwrap();
        });
    });
    assert_eq!(receiver.recv(), Ok((thread.thread().id(), 42)));
}

#[test]
fn an_os_threads_destructor_can_wake_a_thread_while_others_start() {
    let (_limit, runtime) = (time_limit(), runtime(1));
    let ((sender, receiver), is_over) = (mpsc::channel(), Arc::new(AtomicBool::new(false)));
    let (listener, seen) = (runtime.spawn(move || receiver.iter().count()), is_over.clone());
    let starter = runtime.spawn(move || {
        while !seen.load(Relaxed) {
            gt::spawn(|| ()).join().unwrap();
        }
    });
    for sender in std::iter::repeat_n(sender, 50) {
        let last = move || (std::thread::sleep(ms(5)), sender.send(()).unwrap()).1;
        std::thread::spawn(move || at_end(last)).join().unwrap();
    }
    is_over.store(true, Relaxed);
    starter.join().unwrap();
    assert_eq!(listener.join().unwrap(), 50);
}
