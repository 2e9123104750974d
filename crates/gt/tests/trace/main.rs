//! Seeing what the scheduler did: events, the timeline, spans, dumps and deadlock reports.

#[path = "../support/mod.rs"]
mod support;

gt_arch::if_green!({
    mod backtraces;
    mod scene;
    mod tools;
} else {});
mod deadlock;
mod delivery;
mod dump;
mod events;
mod recording;
#[cfg(feature = "timeline")]
mod spans;
#[cfg(feature = "timeline")]
mod timeline;
