//! Introducing a thread to std, which then knows its name and whose test its output belongs to.
//!
//! std sets both only on a thread that it starts, and takes the test from the thread that asks it
//! to. So the spawner must ask, which costs more than the rest of a spawn. It does so only for a
//! thread with a name, or under the test harness.
//!
//! | Backend | What the spawner does |
//! |---|---|
//! | Green | Has std prepare a thread, whose first steps gt-libc keeps for the gt thread to take |
//! | OS | Starts the OS thread, which a carrier would otherwise do at the thread's first run |

use std::env;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use gt_arch::Backend;

use crate::sched::shared::Shared;
use crate::sched::switch;
use crate::thread::pool::Class;
use crate::thread::record::{AtShutdown, Payload, Record};
use crate::wait::intercept::unadopted;

/// What a thread does before anything that could ask std which thread it is.
pub type Introduction = Box<dyn FnOnce() + Send>;

/// Makes the introduction of a green thread with that name, if it can.
pub type Introducer = fn(Option<&str>) -> Option<Introduction>;

static INTRODUCER: OnceLock<Introducer> = OnceLock::new();

/// How many OS threads may be waiting for a first run. A crowd that is spawned at once would
/// otherwise exhaust them, where it can do with a few at a time.
const MOST_EARLY: usize = 1024;
static EARLY: AtomicUsize = AtomicUsize::new(0);

/// Takes the place of a record's payload until the thread begins.
struct Pending {
    introduction: Introduction,
    body: unsafe fn(&'static Record),
    closure: Payload,
}

/// Until this is called, green threads are not introduced.
pub fn introduce_with(introducer: Introducer) {
    INTRODUCER.get_or_init(|| introducer);
}

/// Whether the program looks like a test that cargo has built, whose output is being captured.
/// Stable Rust has no way to ask.
pub(crate) fn is_under_harness() -> bool {
    let mut arguments = env::args_os();
    let program = arguments.next().unwrap_or_default();
    let hash = Path::new(&program).file_stem().and_then(|stem| stem.to_str()?.rsplit_once('-'));
    let is_hash = |hash: &str| hash.len() == 16 && hash.bytes().all(|c| c.is_ascii_hexdigit());
    hash.is_some_and(|(_, hash)| is_hash(hash))
        && !arguments.any(|it| it == "--nocapture" || it == "--no-capture" || it == "--bench")
        && env::var_os("RUST_TEST_NOCAPTURE").is_none_or(|value| value == "0")
}

/// Has the thread begin with its introduction, if it needs one.
///
/// # Safety
/// The caller owns the record, which has its body and is not published yet.
#[inline(never)]
pub(crate) unsafe fn arrange(shared: &Shared, record: &'static Record) {
    // SAFETY: the caller's promise. std refuses a name with a zero in it.
    let name = unsafe { record.name() }.map(|name| &**name).filter(|name| !name.contains('\0'));
    let introduction = match shared.config.backend {
        // It is adopted, and so std's own.
        _ if record.at_shutdown.load() == AtShutdown::Leave => None,
        Backend::Green if shared.config.captures || name.is_some() => {
            INTRODUCER.get().and_then(|introducer| introducer(name))
        }
        // SAFETY: the caller's promise.
        Backend::Os if shared.config.captures => unsafe { start_early(record, name) },
        _ => None,
    };
    if let Some(introduction) = introduction {
        let body = record.body.replace(Some(begin)).expect("the record has its body");
        let payload = record.payload.0.get().cast::<Payload>();
        // SAFETY: the caller owns the payload, which has room for a box.
        unsafe {
            let pending = Pending { introduction, body, closure: payload.read() };
            payload.cast::<Box<Pending>>().write(Box::new(pending));
        }
    }
}

/// # Safety
/// As for `arrange`, and the record has the OS backend.
unsafe fn start_early(record: &'static Record, name: Option<&str>) -> Option<Introduction> {
    (EARLY.load(Relaxed) < MOST_EARLY).then_some(())?;
    // SAFETY: the caller's promise. The context is new, and ours.
    unsafe {
        let context = unadopted(|| Class::of(record).take_context(name)).ok()?;
        switch::give_context(record, context);
    }
    EARLY.fetch_add(1, Relaxed);
    Some(Box::new(|| _ = EARLY.fetch_sub(1, Relaxed)))
}

/// # Safety
/// `me` is the caller's own record, which `arrange` has given this body.
unsafe fn begin(me: &'static Record) {
    let payload = me.payload.0.get().cast::<Payload>();
    // SAFETY: `arrange` put the box there.
    let pending = unsafe { payload.cast::<Box<Pending>>().read() };
    // Before anything is freed, since an allocator may ask std for the current thread.
    (pending.introduction)();
    // SAFETY: the record is again as it was loaded.
    unsafe {
        payload.write(pending.closure);
        (pending.body)(me);
    }
}
