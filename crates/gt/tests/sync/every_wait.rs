//! What all blocking calls have in common.

use std::time::Duration;

use gt::sync::{Barrier, Condvar, Mutex, Once, OnceLock, RwLock, Select, Semaphore, mpmc, mpsc};

use crate::support::{exact, time_limit};
use crate::tools::*;

#[test]
fn a_dump_shows_the_users_line_and_a_cancellation_unwinds_once() {
    const LONG: Duration = Duration::from_secs(3600);
    let (mutex, condvar, rwlock) = (Mutex::new(()), Condvar::new(), RwLock::new(()));
    let (semaphore, barrier) = (Semaphore::new(0), Barrier::new(2));
    let (once, cell) = (Once::new(), OnceLock::<u8>::new());
    let ((_open, empty), (full, _unread)) = (mpmc::channel::<u8>(), mpsc::sync_channel(0));
    let lock = || mutex.lock().unwrap();
    let waits: &[(&str, u32, &(dyn Fn() + Sync))] = &[
        ("condvar", line!(), &|| drop(condvar.wait(lock()))),
        ("condvar", line!(), &|| drop(condvar.wait_timeout_while(lock(), LONG, |()| true))),
        ("rwlock", line!(), &|| drop(rwlock.read())),
        ("rwlock", line!(), &|| drop(rwlock.write())),
        ("rwlock", line!(), &|| drop(rwlock.write_timeout(LONG))),
        ("semaphore", line!(), &|| drop(semaphore.acquire())),
        ("semaphore", line!(), &|| drop(semaphore.acquire_timeout(LONG))),
        ("barrier", line!(), &|| _ = barrier.wait()),
        ("once", line!(), &|| once.wait()),
        ("once", line!(), &|| _ = cell.wait()),
        ("send", line!(), &|| _ = full.send(1)),
        ("send", line!(), &|| _ = full.send_timeout(1, LONG)),
        ("receive", line!(), &|| _ = empty.recv()),
        ("receive", line!(), &|| _ = empty.recv_timeout(LONG)),
        ("receive", line!(), &|| _ = empty.iter().next()),
        ("select", line!(), &|| Select::new().recv(&empty, drop).wait()),
        ("join", line!(), &|| gt::scope(|s| drop(s.spawn(gt::park)))),
        ("join", line!(), &|| gt::scope(|s| drop(s.spawn(gt::park).join()))),
        ("join", line!(), &|| gt::parallel_for(0..1, gt::Schedule::Static(1), |_| gt::park())),
    ];
    let (_limit, runtime, _writing) = (time_limit(), exact(), rwlock.write());
    for &(kind, line, wait) in waits {
        let drops = Count::default();
        runtime.run(|| {
            gt::scope(|s| {
                let waiter = at(s, 40, || (drops.token(), wait()));
                let dump = runtime.dump();
                let info = dump.threads().iter().find(|info| info.id() == waiter.thread().id());
                let (info, site) = (info.unwrap(), format!("{}:{line}:", file!()));
                assert_eq!(info.waits_on(), Some(kind));
                assert!(info.to_string().contains(&site), "no {site} in {info}");
                assert_cancelled(waiter);
            });
        });
        assert_eq!(drops.get(), 1);
    }
}
