//! A span registry without a limit on threads.
//!
//! tracing-subscriber's own keeps spans in a `sharded-slab`, which gives a thread one of 4,096
//! numbers when it first creates or frees a span, and takes it back only when the thread exits.
//! Looking a span up, and entering it, need no number. So here two OS threads do all the creating
//! and freeing ([`blanks`]), and everything that layers can see still happens on the span's thread.

mod blanks;
mod filters;
mod lock;
mod spans;

use std::any::TypeId;
use std::fmt;
use std::sync::Arc;

use tracing_core::span::{Attributes, Current, Id, Record};
use tracing_core::{Dispatch, Event, Interest, LevelFilter, Metadata, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Layered;

use spans::Table;
pub use spans::{SpanData, Spans};

/// Takes the place of [`tracing_subscriber::registry()`], which panics once more than 4,096 live
/// threads have created spans. Layers and filters work as they do there.
///
/// ```standalone_crate
/// use tracing_subscriber::prelude::*;
///
/// gt::trace::registry()
///     .with(tracing_subscriber::EnvFilter::from_default_env())
///     .with(tracing_subscriber::fmt::layer())
///     .init();
/// ```
///
/// What layers have stored in a span is dropped a few milliseconds after it closes, on another
/// thread.
///
/// # Panics
/// If the system refuses the two OS threads that it needs.
pub fn registry() -> Registry {
    let stack = Spans::new();
    Registry { table: stack.table().clone(), stack }
}

/// A subscriber made of layers: see [`registry()`].
pub struct Registry<S = Spans> {
    stack: S,
    table: Arc<Table>,
}

impl<S: Subscriber> Registry<S> {
    /// Adds a layer.
    #[must_use]
    pub fn with<L: Layer<S>>(self, layer: L) -> Registry<Layered<L, S>> {
        let stack = layer.with_subscriber(self.stack);
        self.table.note_layer();
        Registry { stack, table: self.table }
    }
}

impl<S> fmt::Debug for Registry<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registry").finish_non_exhaustive()
    }
}

impl<S: Subscriber> Subscriber for Registry<S> {
    /// Only something outside the layers can tell when the last of them has seen a span close.
    fn try_close(&self, id: Id) -> bool {
        let close = |id: &Id| {
            spans::begin_close();
            self.stack.try_close(id.clone())
        };
        let is_closed = close(&id);
        let mut closed = is_closed.then_some(id);
        while let Some(id) = closed {
            closed = self.table.remove(&id).filter(close);
        }
        is_closed
    }

    unsafe fn downcast_raw(&self, id: TypeId) -> Option<*const ()> {
        if id == TypeId::of::<Self>() {
            return Some(std::ptr::from_ref(self).cast());
        }
        // A layer that was put around this would free spans in the stock registry.
        if id == TypeId::of::<tracing_subscriber::Registry>() {
            return None;
        }
        // SAFETY: the stack makes the same promise about its answer, and lives as long as `self`.
        unsafe { self.stack.downcast_raw(id) }
    }

    fn on_register_dispatch(&self, dispatch: &Dispatch) {
        self.stack.on_register_dispatch(dispatch);
    }

    fn register_callsite(&self, metadata: &'static Metadata<'static>) -> Interest {
        self.stack.register_callsite(metadata)
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.stack.enabled(metadata)
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        self.stack.max_level_hint()
    }

    fn new_span(&self, attributes: &Attributes<'_>) -> Id {
        self.stack.new_span(attributes)
    }

    fn record(&self, id: &Id, values: &Record<'_>) {
        self.stack.record(id, values);
    }

    fn record_follows_from(&self, id: &Id, follows: &Id) {
        self.stack.record_follows_from(id, follows);
    }

    fn event_enabled(&self, event: &Event<'_>) -> bool {
        self.stack.event_enabled(event)
    }

    fn event(&self, event: &Event<'_>) {
        self.stack.event(event);
    }

    fn enter(&self, id: &Id) {
        self.stack.enter(id);
    }

    fn exit(&self, id: &Id) {
        self.stack.exit(id);
    }

    fn clone_span(&self, id: &Id) -> Id {
        self.stack.clone_span(id)
    }

    fn current_span(&self) -> Current {
        self.stack.current_span()
    }
}
