//! Futex wakes by callers that may take no lock, such as signal handlers. A monitor makes them.

use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize};

use super::futex;
use crate::base::roster::Roster;
use crate::sched::alarm::Alarm;
use crate::sched::critical::Critical;

/// Marks an address, which is aligned, of which more than one waiter is to be woken. All are.
const ALL: usize = 1;

static PENDING: [AtomicUsize; 256] = [const { AtomicUsize::new(0) }; 256];
static HAS_PENDING: AtomicBool = AtomicBool::new(false);
static HAS_OVERFLOWED: AtomicBool = AtomicBool::new(false);
static MONITORS: Roster<Monitor> = Roster::new();

/// A place for one monitor after another.
struct Monitor {
    alarm: AtomicPtr<Alarm>,
    ringers: AtomicU32,
}

/// While this lasts, the alarm rings for late wakes.
pub(super) struct Listening<'a>(&'static Monitor, PhantomData<&'a Alarm>);

impl<'a> Listening<'a> {
    pub(super) fn new(alarm: &'a Alarm) -> Listening<'a> {
        let alarm = ptr::from_ref(alarm).cast_mut();
        let claim = |place: &&Monitor| {
            place.alarm.compare_exchange(ptr::null_mut(), alarm, SeqCst, Relaxed).is_ok()
        };
        let add = || MONITORS.add(Monitor { alarm: alarm.into(), ringers: 0.into() });
        Listening(MONITORS.iter().find(claim).unwrap_or_else(add), PhantomData)
    }
}

impl Drop for Listening<'_> {
    fn drop(&mut self) {
        self.0.alarm.store(ptr::null_mut(), SeqCst);
        while self.0.ringers.load(SeqCst) != 0 {
            std::thread::yield_now();
        }
    }
}

/// It rings every monitor: any one may be about to exit, but not that of a parked thread.
#[cold]
pub(super) fn add(address: usize, most: u32) {
    let wake = address | if most > 1 { ALL } else { 0 };
    if !PENDING.iter().any(|place| place.compare_exchange(0, wake, SeqCst, Relaxed).is_ok()) {
        HAS_OVERFLOWED.store(true, SeqCst);
    }
    HAS_PENDING.store(true, SeqCst);
    for monitor in MONITORS.iter() {
        monitor.ringers.fetch_add(1, SeqCst);
        // SAFETY: a monitor waits for its ringers before it lets go of its alarm.
        unsafe { monitor.alarm.load(SeqCst).as_ref() }.inspect(|alarm| alarm.ring());
        monitor.ringers.fetch_sub(1, SeqCst);
    }
}

/// The caller is a monitor.
pub(super) fn deliver() {
    if !HAS_PENDING.load(SeqCst) || !HAS_PENDING.swap(false, SeqCst) {
        return;
    }
    let critical = Critical::enter();
    let taken = PENDING.iter().filter(|place| place.load(SeqCst) != 0);
    for wake in taken.map(|place| place.swap(0, SeqCst)) {
        futex::wake_parked(&critical, wake & !ALL, if wake & ALL == 0 { 1 } else { u32::MAX });
    }
    if HAS_OVERFLOWED.swap(false, SeqCst) {
        futex::wake_everybody(&critical);
    }
}

pub(super) fn start_over() {
    MONITORS.clear();
}
