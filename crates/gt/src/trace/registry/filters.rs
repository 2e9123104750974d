//! Per-layer filters.
//!
//! Each leaves its verdict on a new span in a thread-local that is private to tracing-subscriber,
//! where the stock registry reads it. A probe that has a filter's id can read it too.

use std::any::TypeId;
use std::fmt::{self, Write};

use tracing_core::{Event, LevelFilter, Subscriber};
use tracing_subscriber::filter::{FilterId, Filtered};
use tracing_subscriber::layer::{Context, Layered};
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::{Layer, Registry};

use super::blanks::BLANK;

/// A filtered layer is asked about an event only if the filter's verdict so far is yes.
struct Veto;

impl Layer<Registry> for Veto {
    fn event_enabled(&self, _: &Event<'_>, _: Context<'_, Registry>) -> bool {
        false
    }
}

struct Probe(Layered<Filtered<Veto, LevelFilter, Registry>, Registry>);

impl Probe {
    /// Takes the id of the filter that was registered after `earlier` others.
    fn new(earlier: usize) -> Probe {
        let mut ids = Registry::default();
        (0..earlier).for_each(|_| _ = ids.register_filter());
        Probe(Veto.with_filter(LevelFilter::TRACE).with_subscriber(ids))
    }

    fn has_refused(&self) -> bool {
        self.0.event_enabled(&Event::new(&BLANK, &BLANK.fields().value_set(&[])))
    }
}

/// A set of filters.
#[derive(Clone, Copy, Default)]
pub(super) struct FilterSet(u64);

impl FilterSet {
    /// An id is a set of bits, which it shows only when it is formatted as binary.
    fn of(filter: FilterId) -> FilterSet {
        let mut set = FilterSet::default();
        let _ = write!(set, "{filter:b}");
        set
    }

    pub(super) fn has_any_of(self, filter: FilterId) -> bool {
        self.0 != 0 && self.0 & FilterSet::of(filter).0 != 0
    }
}

impl Write for FilterSet {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let digits = text.chars().filter_map(|char| char.to_digit(2));
        self.0 = digits.fold(self.0, |bits, digit| bits << 1 | u64::from(digit));
        Ok(())
    }
}

pub(super) struct Filters {
    /// Holds no spans: it issues the ids, and sums up the filters' interest.
    pub(super) referee: Registry,
    probes: Vec<(FilterSet, Probe)>,
    specimen: Probe,
}

impl Filters {
    pub(super) fn new() -> Filters {
        Filters { referee: Registry::default(), probes: Vec::new(), specimen: Probe::new(0) }
    }

    pub(super) fn register(&mut self) -> FilterId {
        let id = self.referee.register_filter();
        self.probes.push((FilterSet::of(id), Probe::new(self.probes.len())));
        id
    }

    /// The filters that refused the span which the calling thread is creating.
    pub(super) fn refusals(&self) -> FilterSet {
        let refused = self.probes.iter().filter(|(_, probe)| probe.has_refused());
        FilterSet(refused.fold(0, |bits, (set, _)| bits | set.0))
    }

    /// Answers a downcast as a subscriber with a per-layer filter does.
    pub(super) fn downcast_as_filtered(&self, id: TypeId) -> Option<*const ()> {
        // SAFETY: the answer points into `self`, and is only passed on.
        unsafe { self.specimen.0.downcast_raw(id) }
    }
}
