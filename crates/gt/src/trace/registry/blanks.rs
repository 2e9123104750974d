//! Blank spans in a stock registry, made ahead by one OS thread and freed by another.
//!
//! Only a stock registry can hold the data that layers attach to a span, so each span borrows a
//! blank for that. Nothing but ids passes between the threads. The maker runs no code of the user's
//! and takes none of the registry's locks, so a thread that waits for it cannot deadlock.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;
use std::{mem, thread};

use tracing_core::callsite::DefaultCallsite;
use tracing_core::span::{Attributes, Id};
use tracing_core::{Kind, Level, Metadata, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::{Identity, Layered};

use super::lock::Lock;

/// Blanks made at a time: enough that waking the maker costs each a few nanoseconds.
const BATCH: usize = 1024;
/// How long used blanks gather before they are freed.
const SWEEP_DELAY: Duration = Duration::from_millis(2);

static CALLSITE: DefaultCallsite = DefaultCallsite::new(&BLANK);
/// Describes what no layer ever sees.
pub(super) static BLANK: Metadata<'static> = tracing_core::metadata! {
    name: "blank",
    target: module_path!(),
    level: Level::TRACE,
    fields: &[],
    callsite: &CALLSITE,
    kind: Kind::SPAN,
};

/// A stock registry frees a closed span only if it has a layer.
pub(super) type Stock = Layered<Identity, tracing_subscriber::Registry>;

/// The threads end when this and every [`Blank`] have been dropped.
pub(super) struct Blanks {
    stock: Arc<Stock>,
    fresh: Lock<(Vec<Id>, Receiver<Vec<Id>>)>,
    bin: Arc<Bin>,
}

struct Bin {
    used: Arc<Lock<Vec<Id>>>,
    bell: SyncSender<()>,
}

/// A blank in use. Drop every lookup of it first, or the last of those would free it.
pub(super) struct Blank {
    id: Id,
    bin: Arc<Bin>,
}

impl Blanks {
    pub(super) fn new() -> Blanks {
        let stock = Arc::new(Identity::new().with_subscriber(tracing_subscriber::registry()));
        let ((deliver, batches), (bell, rung)) = (mpsc::sync_channel(0), mpsc::sync_channel(1));
        let bin = Arc::new(Bin { used: Arc::default(), bell });
        let (for_maker, for_sweeper, used) = (stock.clone(), stock.clone(), bin.used.clone());
        start("gt-span-maker", move || make(&for_maker, &deliver));
        start("gt-span-sweeper", move || sweep(&for_sweeper, &used, &rung));
        Blanks { stock, fresh: Lock::new((Vec::new(), batches)), bin }
    }

    /// For looking blanks up and entering them.
    pub(super) fn stock(&self) -> &Stock {
        &self.stock
    }

    pub(super) fn take(&self) -> Blank {
        let (ids, batches) = &mut *self.fresh.lock();
        // Under the lock, so that at most one thread waits in the kernel.
        loop {
            match ids.pop() {
                Some(id) => return Blank { id, bin: self.bin.clone() },
                None => *ids = batches.recv().expect("the thread that makes spans has panicked"),
            }
        }
    }
}

impl Blank {
    pub(super) fn id(&self) -> &Id {
        &self.id
    }
}

impl Drop for Blank {
    fn drop(&mut self) {
        let mut used = self.bin.used.lock();
        used.push(self.id.clone());
        if used.len() == 1 {
            // If the channel is full, a sweep is still to come.
            let _ = self.bin.bell.try_send(());
        }
    }
}

fn start(name: &str, body: impl FnOnce() + Send + 'static) {
    if let Err(error) = thread::Builder::new().name(name.to_owned()).spawn(body) {
        panic!("gt::trace::registry cannot start an OS thread: {error}");
    }
}

fn make(stock: &Stock, deliver: &SyncSender<Vec<Id>>) {
    let no_values = BLANK.fields().value_set(&[]);
    let blank = |_| stock.new_span(&Attributes::new_root(&BLANK, &no_values));
    while deliver.send((0..BATCH).map(blank).collect()).is_ok() {}
}

fn sweep(stock: &Stock, used: &Lock<Vec<Id>>, rung: &Receiver<()>) {
    while rung.recv().is_ok() {
        thread::sleep(SWEEP_DELAY);
        let ids = mem::take(&mut *used.lock());
        for id in ids {
            // This drops the layers' data. One that panics must not leave the rest for ever.
            let _ = panic::catch_unwind(AssertUnwindSafe(|| stock.try_close(id)));
        }
    }
}
