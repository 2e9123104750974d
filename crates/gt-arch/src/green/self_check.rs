//! Decides, once, whether this process can have green threads.

use std::cell::{Cell, RefCell};
use std::hint::black_box;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use super::{
    Slots, cpu, fault, glibc, life, malloc_cache, preempt, setxid, switch, tcb, thread_list,
};

/// Checks glibc and the processor, tries out a TCB, and installs the signal handlers. If any step
/// fails, says why.
pub fn check_green() -> Result<(), &'static str> {
    static VERDICT: OnceLock<Result<(), String>> = OnceLock::new();
    let verdict = crate::fork::once(&VERDICT, || {
        let thread = std::thread::Builder::new().name("gt-self-check".to_owned()).spawn(check);
        let thread = thread.map_err(|error| format!("the self-check cannot start: {error}"))?;
        thread.join().unwrap_or_else(|_| Err("the self-check panicked".to_owned()))
    });
    verdict.as_ref().map(|_| ()).map_err(String::as_str)
}

fn check() -> Result<(), String> {
    cpu::detect()?;
    glibc::discover()?;
    thread_list::discover()?;
    switch::choose()?;
    trial()?;
    setxid::install()?;
    fault::install();
    preempt::install();
    Ok(())
}

static DROPS: AtomicU8 = AtomicU8::new(0);

struct Counted;

impl Drop for Counted {
    fn drop(&mut self) {
        DROPS.fetch_add(1, Relaxed);
    }
}

thread_local! {
    static NUMBER: Cell<u32> = const { Cell::new(7) };
    static OWNER: RefCell<Option<Box<Counted>>> = const { RefCell::new(None) };
}

/// Gives one TCB two lives. Each must start clean, and leave the real thread alone.
fn trial() -> Result<(), String> {
    let slots = Slots::new(16 << 10);
    let context =
        slots.create().map_err(|error| format!("no stack for the self-check: {error}"))?;
    let mut clean_lives = 0;
    // SAFETY: this real thread alone holds the context, and each step is a call of its own.
    unsafe {
        let green = life::green_of(context);
        let tp = green.header.thread_pointer;
        malloc_cache::discover(green);
        for _ in 0..2 {
            tcb::call_on(green, &mut || tcb::renew(glibc::get(), green));
            tcb::call_on(green, &mut || clean_lives += u8::from(live(tp)));
            tcb::call_on(green, &mut || tcb::run_destructors(glibc::get(), tp));
        }
        // In a library loaded at run time, gt's own thread-locals are on the heap, where only
        // retiring the TCB resets them.
        let expected = if life::is_reusable(context) { 2 } else { 1 };
        slots.retire([context].into_iter());
        if clean_lives == expected && DROPS.load(Relaxed) == expected && NUMBER.get() == 7 {
            return Ok(());
        }
    }
    Err("a trial thread control block did not behave like a thread".to_owned())
}

fn live(tp: usize) -> bool {
    let was_fresh = NUMBER.replace(8) == 7;
    // SAFETY: these calls take no pointers.
    was_fresh
        && OWNER.replace(Some(Box::new(Counted))).is_none()
        && unsafe {
            libc::pthread_self() as usize == glibc::get().pthread(tp)
                && libc::isalpha(black_box(b'g').into()) != 0
                && libc::sched_getcpu() >= 0
        }
}
