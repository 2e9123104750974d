//! The cost of a bare switch, for the benchmarks.

use std::cell::Cell;
use std::io;
use std::time::{Duration, Instant};

use crate::context::{Carrier, Context};
use crate::header::{Backend, Hooks};
use crate::stacks::Stacks;

struct Partner {
    own: Context,
    caller: Context,
    stop: Cell<bool>,
}

static HOOKS: Hooks = Hooks {
    begin: |_| {},
    run: |data| {
        // SAFETY: the data is the `Partner` in `time`, which is suspended whenever this runs.
        unsafe {
            let partner = &*data.cast::<Partner>();
            while !partner.stop.get() {
                partner.own.switch(partner.caller);
            }
        }
    },
    // SAFETY: as above.
    finish: |data| unsafe { &*data.cast::<Partner>() }.caller.into_raw(),
    end: |_| {},
    begin_preempt: |_| false,
    preempt: |_| {},
    end_preempt: |_| {},
    name: |_| None,
};

/// How long it takes to switch to a green context and back, `count` times. `GT_SWITCH` applies.
pub fn round_trips(count: u64) -> io::Result<Duration> {
    crate::SwitchKind::wanted()?;
    crate::check_green().map_err(io::Error::other)?;
    std::thread::scope(|scope| scope.spawn(|| time(count)).join())
        .expect("switching does not panic")
}

fn time(count: u64) -> io::Result<Duration> {
    // SAFETY: `check_green` passed, and this function alone holds the two contexts.
    unsafe {
        let carrier = Carrier::new(Backend::Green)?;
        let stacks = Stacks::new(Backend::Green, 64 << 10);
        let (own, caller) = (stacks.create(None)?, carrier.own_context());
        let partner = Partner { own, caller, stop: Cell::new(false) };
        own.assign(&HOOKS, (&raw const partner).cast());
        let start = Instant::now();
        for _ in 0..count {
            caller.switch(own);
        }
        let elapsed = start.elapsed();
        partner.stop.set(true);
        caller.switch(own);
        stacks.retire([own]);
        Ok(elapsed)
    }
}
