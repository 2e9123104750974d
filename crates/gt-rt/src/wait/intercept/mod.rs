//! The waits under the libc functions that gt-libc defines.
//!
//! Their caller may be an allocator or a signal handler, on any thread. So nothing here allocates
//! or unwinds, and whatever cannot be done safely is left to the kernel or the monitor (rule 10).

mod adoption;
mod caller;
mod descriptor_wait;
mod descriptors;
mod errno;
mod futex;
mod late_wakes;
mod pages;
mod poll;
mod stamps;

use gt_arch::fork::InChild;
use gt_sched::Nanos;

pub use self::adoption::{adopts_threads, is_starting_own, name_adopted, unadopted};
pub use self::caller::{Awaited, Caller, changing_mask, has_lost_worker};
pub use self::descriptor_wait::{DescriptorWait, Mode, Parked};
pub use self::descriptors::{Kind, closed, closing};
pub(crate) use self::descriptors::{manage, unmanage};
pub use self::errno::KeptErrno;
pub use self::futex::{FutexWait, ParkedOn, futex_wait_in_kernel};
use self::late_wakes::Listening;
pub use self::stamps::{note_duplicate, note_mode_change};
pub use crate::sched::carrier::Answers;
use crate::sched::shared::Shared;

static START_OVER: InChild = InChild::new(start_over);

extern "C" fn start_over() {
    futex::start_over();
    descriptors::start_over();
    late_wakes::start_over();
}

/// What a monitor does for these waits.
pub(crate) struct Duties<'a> {
    shared: &'a Shared,
    swept_at: Nanos,
    _listening: Option<Listening<'a>>,
}

impl<'a> Duties<'a> {
    pub(crate) fn new(shared: &'a Shared) -> Duties<'a> {
        START_OVER.arm();
        let _listening = shared.config.intercepts.then(|| Listening::new(&shared.alarm));
        Duties { shared, swept_at: Nanos::ZERO, _listening }
    }

    /// Call it after announcing the next look. Returns when it must be called again.
    pub(crate) fn attend(&mut self, now: Nanos) -> Nanos {
        late_wakes::deliver();
        descriptors::sweep_if_due(self.shared, now, &mut self.swept_at)
    }
}
