//! The process's runtimes, for the dump on a signal and for the last events before it exits.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};
use std::time::Duration;

use gt_arch::fork::{self, PerProcess};

use super::tracer::Tracer;
use crate::base::report;
use crate::sched::event;
use crate::wait::intercept::unadopted;

/// How long an exiting process waits for a subscriber that takes no event. It may need a lock that
/// the exiting thread holds.
const PATIENCE: Duration = Duration::from_secs(2);

static RUNTIMES: PerProcess<Mutex<Vec<Weak<Tracer>>>> = PerProcess::new();

pub(crate) fn add(tracer: &Arc<Tracer>) {
    static AT_EXIT: OnceLock<()> = OnceLock::new();
    fork::once(&AT_EXIT, || gt_arch::at_process_exit(flush_at_exit));
    let mut runtimes = RUNTIMES.get().lock().unwrap_or_else(PoisonError::into_inner);
    runtimes.retain(|runtime| runtime.strong_count() > 0);
    runtimes.push(Arc::downgrade(tracer));
}

pub(crate) fn all() -> Vec<Arc<Tracer>> {
    let runtimes = RUNTIMES.get().lock().unwrap_or_else(PoisonError::into_inner);
    runtimes.iter().filter_map(Weak::upgrade).collect()
}

/// The exiting thread's thread-locals are gone, and subscribers need theirs, so another does it.
extern "C" fn flush_at_exit() {
    if !event::is_tracing() {
        return;
    }
    for tracer in all() {
        let ((done, wait), flusher) = (mpsc::channel::<()>(), tracer.clone());
        let flush = move || {
            flusher.flush();
            drop(done);
        };
        let _ = unadopted(|| std::thread::Builder::new().name("gt-tracer".to_owned()).spawn(flush));
        let mut emitted = tracer.emitted();
        while wait.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
            if std::mem::replace(&mut emitted, tracer.emitted()) == emitted {
                return report::warn(format_args!(
                    "the tracing subscriber is stuck, so the last scheduler events are lost"
                ));
            }
        }
    }
}
