//! Records scheduler events, to be written out as a timeline.

mod chrome;
mod history;
mod tracks;

use std::fmt;
use std::io::{self, BufWriter, Write};
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tracing_core::{Event, Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::Context;
use tracing_subscriber::registry::LookupSpan;

use history::History;

const DEFAULT_CAPACITY: usize = 250_000;

/// A recording of the latest scheduler events, which [Perfetto](https://ui.perfetto.dev) can show.
/// Its clones share the recording.
///
/// ```standalone_crate
/// use tracing_subscriber::prelude::*;
///
/// let timeline = gt::trace::Timeline::new();
/// gt::trace::registry().with(timeline.layer()).init();
///
/// gt::Builder::new().name("napper".to_owned()).spawn(gt::yield_now)?.join().unwrap();
///
/// let mut json = Vec::new(); // or a `File`
/// timeline.write_json(&mut json)?;
/// assert!(String::from_utf8_lossy(&json).contains("napper"));
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone)]
pub struct Timeline(Arc<Mutex<History>>);

impl Timeline {
    /// Keeps the latest 250,000 events.
    pub fn new() -> Timeline {
        Timeline::with_capacity(DEFAULT_CAPACITY)
    }

    /// Keeps the latest `events` events, in about 100 bytes each.
    ///
    /// # Panics
    /// If `events` is zero.
    #[track_caller]
    pub fn with_capacity(events: usize) -> Timeline {
        let capacity = NonZeroUsize::new(events).expect("a timeline must keep at least one event");
        Timeline(Arc::new(Mutex::new(History::new(capacity))))
    }

    /// The layer that records. It asks for `gt::sched` alone, and hides nothing from other layers.
    ///
    /// A filter for the whole subscriber applies to it too. To log less than it records, give the
    /// logging layer its own filter with [`Layer::with_filter`].
    pub fn layer<S>(&self) -> impl Layer<S> + Send + Sync + use<S>
    where
        S: Subscriber + for<'a> LookupSpan<'a>,
    {
        Recorder(self.clone()).with_filter(Targets::new().with_target("gt::sched", Level::TRACE))
    }

    /// [Flushes](super::flush), and writes the recording so far in Chrome's trace event format.
    ///
    /// Each runtime is a process, and each thread a track of `running`, `ready` and `blocked`
    /// slices, with instants for preemptions, steals, and changes of level or priority. Where events
    /// are missing, an instant on the process counts them and the slices say `unknown`.
    ///
    /// # Errors
    /// Those of `out`.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        super::flush();
        let items = tracks::lay_out(&self.history());
        let mut out = BufWriter::new(out);
        chrome::write(&items, &mut out)?;
        out.flush()
    }

    fn history(&self) -> MutexGuard<'_, History> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Default for Timeline {
    fn default() -> Timeline {
        Timeline::new()
    }
}

impl fmt::Debug for Timeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Timeline").finish_non_exhaustive()
    }
}

struct Recorder(Timeline);

impl<S: Subscriber> Layer<S> for Recorder {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        self.0.history().add(event);
    }
}
