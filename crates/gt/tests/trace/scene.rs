//! Threads in every state, each in a function of its own name.

use std::hint::{black_box, spin_loop};
use std::io::{PipeReader, PipeWriter, Read};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use gt::Runtime;

use crate::recording::named;
use crate::support::{strict, wait_until};

#[derive(Default)]
pub struct Flags {
    pub arrived: AtomicUsize,
    pub is_over: AtomicBool,
}

/// Defines a function that stays on the stack while it evaluates an expression.
macro_rules! frame {
    ($name:ident($($parameter:ident: $type:ty),*) $body:block) => {
        #[inline(never)]
        pub fn $name($($parameter: $type),*) {
            $body;
            std::hint::black_box(stringify!($name));
        }
    };
}
pub(crate) use frame;

frame!(parks_in_gt() { gt::park() });
frame!(reads_a_pipe(flags: &Flags, pipe: &PipeReader) {
    flags.arrived.fetch_add(1, SeqCst);
    _ = black_box(pipe).read(&mut [0]);
});
frame!(spins(flags: &Flags) {
    flags.arrived.fetch_add(1, SeqCst);
    while !flags.is_over.load(SeqCst) {
        spin_loop();
    }
});
frame!(is_preempted(flags: &Flags) { spins(flags) });
frame!(keeps_the_worker(flags: &Flags) { spins(flags) });

/// Each thread's name, and the function that it is in.
pub const CAST: [(&str, &str); 4] = [
    ("parked", "parks_in_gt"),
    ("reader", "reads_a_pipe"),
    ("low", "is_preempted"),
    ("high", "keeps_the_worker"),
];

/// The threads of [`CAST`] on one worker, and one called `late` that cannot start.
pub struct Scene {
    flags: Arc<Flags>,
    _pipe: PipeWriter,
    pub runtime: Runtime,
}

impl Scene {
    pub fn new() -> Scene {
        let (runtime, flags) = (strict().build().unwrap(), Arc::new(Flags::default()));
        let ((reader, writer), own) = (std::io::pipe().unwrap(), flags.clone());
        named("parked", 50).spawn_on(&runtime, parks_in_gt).unwrap();
        wait_until(|| runtime.dump().threads()[0].waits_on() == Some("park"));
        named("reader", 50).spawn_on(&runtime, move || reads_a_pipe(&own, &reader)).unwrap();
        wait_until(|| flags.arrived.load(SeqCst) == 1);
        let spinners = [("low", 10, is_preempted as fn(&Flags)), ("high", 20, keeps_the_worker)];
        for (name, priority, body) in spinners {
            let (own, before) = (flags.clone(), flags.arrived.load(SeqCst));
            named(name, priority).spawn_on(&runtime, move || body(&own)).unwrap();
            wait_until(|| flags.arrived.load(SeqCst) > before);
        }
        named("late", 1).spawn_on(&runtime, || ()).unwrap();
        Scene { flags, _pipe: writer, runtime }
    }
}

impl Drop for Scene {
    fn drop(&mut self) {
        self.flags.is_over.store(true, SeqCst);
    }
}
