//! Threads that std starts can be gt threads.

use std::cell::RefCell;
use std::ffi::c_void;
use std::os::unix::thread::JoinHandleExt;
use std::sync::{Arc, Barrier, mpsc};
use std::{ptr, thread};

use gt::Runtime;

use crate::support::*;
use crate::{intercepting, parked};

fn with_adoption(test: impl FnOnce(&Runtime) + Send) {
    let _limit = time_limit();
    let runtime = intercepting(builder(2).adopt_threads(true));
    runtime.run(|| test(&runtime));
}

fn is_in(runtime: &Runtime) -> bool {
    runtime.dump().threads().iter().any(|thread| thread.id() == gt::current().id())
}

#[green_test]
fn spawned_and_scoped_threads_are_gt_threads_at_any_depth_and_number() {
    with_adoption(|runtime| {
        let nested = || thread::scope(|scope| scope.spawn(|| is_in(runtime)).join().unwrap());
        assert!(thread::scope(|scope| scope.spawn(nested).join().unwrap()));
        let barrier = Arc::new(Barrier::new(15_000));
        let meet = |barrier: Arc<Barrier>| thread::spawn(move || barrier.wait().is_leader());
        let threads: Vec<_> = std::iter::repeat_n(barrier, 15_000).map(meet).collect();
        assert_eq!(threads.into_iter().filter_map(|t| t.join().unwrap().then_some(())).count(), 1);
    });
}

#[green_test]
fn names_panics_thread_locals_and_parking_work_as_before() {
    thread_local!(static LAST: RefCell<Option<Arc<()>>> = const { RefCell::new(None) });
    const NAME: &str = "a name of over fifteen bytes";
    with_adoption(|runtime| {
        let (token, (sender, receiver)) = (Arc::new(()), mpsc::channel::<()>());
        let kept = token.clone();
        let body = move || {
            assert!(LAST.replace(Some(kept)).is_none());
            while receiver.try_recv().is_err() {
                thread::park();
            }
            assert_eq!(thread::current().name(), gt::current().name());
            std::panic::resume_unwind(Box::new(7u8))
        };
        let named = thread::Builder::new().name(NAME.to_owned()).spawn::<_, ()>(body).unwrap();
        assert_eq!(parked(runtime, NAME).waits_on(), Some("futex"));
        // SAFETY: the thread has not been joined.
        assert_eq!(unsafe { libc::pthread_kill(named.as_pthread_t(), 0) }, libc::ESRCH);
        sender.send(()).unwrap();
        named.thread().unpark();
        assert_eq!(named.join().unwrap_err().downcast_ref(), Some(&7u8));
        assert_eq!(Arc::strong_count(&token), 1);
    });
}

#[green_test]
fn a_thread_has_the_stack_that_it_asks_for_or_an_error() {
    with_adoption(|_| {
        let with_stack = |size| thread::Builder::new().stack_size(size);
        let deep = || std::hint::black_box(&[std::hint::black_box(1u8); 6 << 20])[0];
        assert_eq!(with_stack(16 << 20).spawn(deep).unwrap().join().unwrap(), 1);
        assert!(with_stack(1 << 60).spawn(|| ()).is_err());
    });
}

#[green_test]
fn a_dropped_runtime_leaves_adopted_threads_to_run_on() {
    let _limit = time_limit();
    let runtime = intercepting(builder(1).adopt_threads(true));
    let (sender, receiver) = mpsc::channel();
    let parked = runtime.spawn(|| gt::sleep(FOREVER));
    let relay = move || (gt::sleep(ms(50)), thread::spawn(move || receiver.recv()).join()).1;
    let adopted = runtime.run(|| thread::spawn(relay));
    drop(runtime);
    assert!(parked.is_finished());
    sender.send(5).unwrap();
    assert_eq!(adopted.join().unwrap().unwrap(), Ok(5));
}

#[green_test]
fn c_callers_and_gt_itself_still_get_os_threads() {
    extern "C" fn own_id(_: *mut c_void) -> *mut c_void {
        // SAFETY: it takes no argument.
        unsafe { libc::pthread_self() as *mut c_void }
    }
    with_adoption(|outer| {
        let (mut thread, mut result) = (0, ptr::null_mut());
        // SAFETY: the outputs are writable, and the settings are initialised before use.
        unsafe {
            let mut settings = std::mem::zeroed();
            libc::pthread_attr_init(&raw mut settings);
            assert_eq!(
                libc::pthread_create(&raw mut thread, &raw const settings, own_id, ptr::null_mut()),
                0
            );
            assert_eq!(libc::pthread_join(thread, &raw mut result), 0);
        }
        assert_eq!(result as libc::pthread_t, thread);
        assert_eq!(runtime(2).run(|| 1), 1);
        assert_eq!(outer.stats().spawned, 1);
    });
}

#[test]
fn adoption_is_off_unless_asked_for() {
    let count = || {
        let runtime = runtime(1);
        runtime.run(|| thread::spawn(|| ()).join().unwrap());
        eprintln!("{} spawned", runtime.stats().spawned);
    };
    let both = if is_green() { "2 spawned" } else { "1 spawned" };
    for (adopts, parks, expected) in
        [("", "on", "1 spawned"), ("on", "on", both), ("on", "off", "1 spawned")]
    {
        in_child(&[("GT_ADOPT_THREADS", adopts), ("GT_INTERCEPT", parks)], count)
            .assert_says(&[expected]);
    }
}
