//! The subscriber under the layers: each open span's description, parent and references.

use std::any::TypeId;
use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::{array, fmt};

use tracing_core::span::{Attributes, Current, Id, Record};
use tracing_core::{Event, Interest, LevelFilter, Metadata, Subscriber};
use tracing_subscriber::filter::FilterId;
use tracing_subscriber::registry::{self as stock, Extensions, ExtensionsMut, LookupSpan};

use super::blanks::{Blank, Blanks};
use super::filters::{FilterSet, Filters};
use super::lock::Lock;

/// Consecutive ids fall in different shards, so workers seldom meet at one lock.
const SHARDS: usize = 64;

thread_local! {
    static IS_CLOSING: Cell<bool> = const { Cell::new(false) };
}

/// Call it before the layers' `try_close`. On the way down they look for a stock registry, and would
/// free the span in it on this thread. At other times they need it for the entered spans.
pub(super) fn begin_close() {
    IS_CLOSING.set(true);
}

/// An open span. Its id is its blank's.
struct Span {
    blank: Blank,
    metadata: &'static Metadata<'static>,
    parent: Option<Id>,
    refused_by: FilterSet,
    /// Handles and open children.
    references: AtomicUsize,
}

type Shard = Lock<HashMap<u64, Arc<Span>>>;

pub(super) struct Table {
    shards: [Shard; SHARDS],
    has_layers: AtomicBool,
}

impl Table {
    fn shard(&self, id: &Id) -> &Shard {
        &self.shards[id.into_u64() as usize % SHARDS]
    }

    fn get(&self, id: &Id) -> Option<Arc<Span>> {
        self.shard(id).lock().get(&id.into_u64()).cloned()
    }

    /// Forgets a closed span. Returns its parent, whose reference the caller must give up.
    pub(super) fn remove(&self, id: &Id) -> Option<Id> {
        let span = self.shard(id).lock().remove(&id.into_u64());
        span?.parent.clone()
    }

    pub(super) fn note_layer(&self) {
        self.has_layers.store(true, Relaxed);
    }
}

/// The spans of a [`Registry`](super::Registry): the subscriber that its first layer wraps.
pub struct Spans {
    table: Arc<Table>,
    blanks: Blanks,
    filters: Filters,
}

impl Spans {
    pub(super) fn new() -> Spans {
        let table = Table { shards: array::from_fn(|_| Lock::default()), has_layers: false.into() };
        Spans { table: Arc::new(table), blanks: Blanks::new(), filters: Filters::new() }
    }

    pub(super) fn table(&self) -> &Arc<Table> {
        &self.table
    }
}

impl fmt::Debug for Spans {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spans").finish_non_exhaustive()
    }
}

impl Subscriber for Spans {
    fn register_callsite(&self, metadata: &'static Metadata<'static>) -> Interest {
        self.filters.referee.register_callsite(metadata)
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.filters.referee.enabled(metadata)
    }

    fn event_enabled(&self, event: &Event<'_>) -> bool {
        self.filters.referee.event_enabled(event)
    }

    /// It wants nothing for itself.
    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::OFF)
    }

    fn new_span(&self, attributes: &Attributes<'_>) -> Id {
        let current = attributes.is_contextual().then(|| self.current_span());
        let parent = attributes.parent().or_else(|| current.as_ref()?.id());
        let span = Arc::new(Span {
            parent: parent.map(|parent| self.clone_span(parent)),
            blank: self.blanks.take(),
            metadata: attributes.metadata(),
            refused_by: self.filters.refusals(),
            references: AtomicUsize::new(1),
        });
        let id = span.blank.id().clone();
        self.table.shard(&id).lock().insert(id.into_u64(), span);
        id
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn event(&self, _: &Event<'_>) {}

    fn enter(&self, id: &Id) {
        self.blanks.stock().enter(id);
    }

    fn exit(&self, id: &Id) {
        self.blanks.stock().exit(id);
    }

    fn current_span(&self) -> Current {
        let span = self.blanks.stock().current_span().id().and_then(|id| self.table.get(id));
        span.map_or_else(Current::none, |span| Current::new(span.blank.id().clone(), span.metadata))
    }

    fn clone_span(&self, id: &Id) -> Id {
        let before = self.table.get(id).map(|span| span.references.fetch_add(1, Relaxed));
        assert!(before > Some(0), "tried to clone {id:?}, which is closed or another subscriber's");
        id.clone()
    }

    fn try_close(&self, id: Id) -> bool {
        IS_CLOSING.set(false);
        self.table.get(&id).is_some_and(|span| span.references.fetch_sub(1, AcqRel) == 1)
    }

    unsafe fn downcast_raw(&self, id: TypeId) -> Option<*const ()> {
        if id == TypeId::of::<Spans>() {
            Some(std::ptr::from_ref(self).cast())
        } else if id == TypeId::of::<stock::Registry>() {
            // SAFETY: the answer points to a registry that lives as long as `self`.
            unsafe { self.blanks.stock().downcast_raw(id) }.filter(|_| !IS_CLOSING.get())
        } else if self.table.has_layers.load(Relaxed) {
            None
        } else {
            // The first layer combines interests and levels with a stock registry as it does with
            // a subscriber that has per-layer filters and wants nothing.
            self.filters.downcast_as_filtered(id)
        }
    }
}

impl<'a> LookupSpan<'a> for Spans {
    type Data = SpanData<'a>;

    fn span_data(&'a self, id: &Id) -> Option<SpanData<'a>> {
        let span = self.table.get(id)?;
        Some(SpanData { blank: self.blanks.stock().span_data(id)?, span })
    }

    fn register_filter(&mut self) -> FilterId {
        self.filters.register()
    }
}

/// A span that a layer has looked up in [`Spans`].
pub struct SpanData<'a> {
    /// Dropped before `span`, which keeps the blank from being freed.
    blank: stock::Data<'a>,
    span: Arc<Span>,
}

impl fmt::Debug for SpanData<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Span { blank, metadata, .. } = &*self.span;
        f.debug_tuple("SpanData").field(blank.id()).field(&metadata.name()).finish()
    }
}

impl<'a> stock::SpanData<'a> for SpanData<'a> {
    fn id(&self) -> Id {
        self.span.blank.id().clone()
    }

    fn metadata(&self) -> &'static Metadata<'static> {
        self.span.metadata
    }

    fn parent(&self) -> Option<&Id> {
        self.span.parent.as_ref()
    }

    fn extensions(&self) -> Extensions<'_> {
        self.blank.extensions()
    }

    fn extensions_mut(&self) -> ExtensionsMut<'_> {
        self.blank.extensions_mut()
    }

    fn is_enabled_for(&self, filter: FilterId) -> bool {
        !self.span.refused_by.has_any_of(filter)
    }
}
