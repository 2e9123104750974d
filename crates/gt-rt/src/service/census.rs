//! Counts and visits a runtime's live threads.

use std::sync::atomic::Ordering::Relaxed;

use crate::sched::critical::Critical;
use crate::sched::locked::Locked;
use crate::sched::queue::Counters;
use crate::sched::shared::Shared;
use crate::thread::free_records;
use crate::thread::record::AtShutdown;
use crate::wait::urgency::Retained;

/// Calls `visit`, which must not allocate, for each thread that has not finished. It holds no lock
/// meanwhile.
pub(crate) fn map_threads<T>(
    shared: &Shared,
    visit: impl Fn(&Critical, &Retained) -> T,
) -> impl Iterator<Item = T> {
    free_records::all_records().filter(|record| shared.owns(record)).filter_map(move |record| {
        let critical = Critical::enter();
        let thread = Retained::any(record)?;
        let is_live =
            shared.owns(record) && record.is_scheduled.load(Relaxed) && !record.life.is_finished();
        is_live.then(|| visit(&critical, &thread))
    })
}

/// Whether any live thread is of one of these kinds.
pub(crate) fn has(shared: &Shared, kinds: &[AtShutdown]) -> bool {
    map_threads(shared, |_, thread| thread.at_shutdown.load()).any(|kind| kinds.contains(&kind))
}

/// Whether there was a moment during the call with no live thread.
pub(crate) fn is_deserted(shared: &Shared) -> bool {
    let _critical = Critical::enter();
    let total = |count: fn(&Counters) -> u64| -> u64 {
        shared.queue_owners().map(|worker| count(&Locked::promptly(shared, worker).counters)).sum()
    };
    // Exits first: every thread counted there is counted among the spawns too.
    total(|counters| counters.turnaround.count()) == total(|counters| counters.spawned)
}
