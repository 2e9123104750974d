//! Says which gt thread has panicked, in a line before std's message.
//!
//! std's names an unnamed thread by the kernel's id, which here is a carrier's. The line comes from
//! a panic hook that is set before `main`. So no hook of the program's is ever displaced, and one
//! that does not call the earlier hook silences this line along with std's.

use std::panic::{self, PanicHookInfo};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;

use crate::base::report::{self, Label};
use crate::sched::shared::Shared;
use crate::thread::current::try_current;
use crate::thread::record::AtShutdown;

type Hook = Box<dyn Fn(&PanicHookInfo<'_>) + Send + Sync>;

/// The hook does not capture it, so that nothing is allocated before `main`.
static EARLIER: OnceLock<Hook> = OnceLock::new();

gt_arch::before_main!(set_hook);

extern "C" fn set_hook() {
    // A library may be loaded by a thread that is unwinding, to which std refuses the hook.
    if !std::thread::panicking() {
        EARLIER.get_or_init(panic::take_hook);
        panic::set_hook(Box::new(|info| {
            identify_caller();
            EARLIER.get().inspect(|earlier| earlier(info));
        }));
    }
}

fn identify_caller() {
    let Some(me) = try_current().filter(|me| me.is_scheduled.load(Relaxed)) else { return };
    // An adopted thread's messages stay as they were.
    let is_adopted = me.at_shutdown.load() == AtShutdown::Leave;
    let Some(site) = me.spawn_site.get().filter(|_| !is_adopted) else { return };
    // SAFETY: a running thread has its own reference, and cannot finish during this call.
    let (name, shared) = unsafe { (me.name(), Shared::of(me)) };
    let label = Label(me.id(), name.map(|name| &**name));
    let line = format_args!("{label}, spawned at {site}, has panicked");
    // Only the macro is captured. But it takes a lock, and aborts here if it cannot write.
    if shared.config.captures { eprintln!("gt: {line}") } else { report::warn(line) }
}
