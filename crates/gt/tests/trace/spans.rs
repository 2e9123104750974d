//! `gt::trace::registry`: spans on any number of threads, with stock layers.

use std::io;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use tracing::span::{Attributes, Id};
use tracing::{Dispatch, Span, Subscriber, debug, debug_span, dispatcher, info, info_span};
use tracing_subscriber::filter::{LevelFilter, filter_fn};
use tracing_subscriber::fmt::format::FmtSpan;
use tracing_subscriber::layer::Context;
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::{EnvFilter, Layer};

use crate::support::{
    green_test, in_child, is_green, message, restless, runtime, time_limit, wait_until,
};

#[derive(Clone, Default)]
struct Output(Arc<Mutex<Vec<u8>>>);

impl Output {
    fn layer<S: Subscriber + for<'a> LookupSpan<'a>>(&self) -> impl Layer<S> + use<S> {
        let output = self.clone();
        let layer = tracing_subscriber::fmt::layer().without_time().with_target(false);
        layer.with_span_events(FmtSpan::NEW | FmtSpan::CLOSE).with_writer(move || output.clone())
    }

    fn text(&self) -> String {
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }
}

impl io::Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Has `count` threads hold a span at once, and close another while they do. Returns their panics.
fn crowd(count: usize) -> Vec<String> {
    let (runtime, inside) = (runtime(2), Arc::new(AtomicUsize::new(0)));
    let spawn = |number: usize| {
        let inside = inside.clone();
        runtime.spawn(move || {
            let span = std::panic::catch_unwind(|| info_span!("client", number).entered());
            let greeting = span.is_ok().then(|| drop(debug_span!("greeting").entered()));
            inside.fetch_add(1, SeqCst);
            gt::park();
            greeting.inspect(|()| info!(served = number));
            span.map(|span| assert_eq!(Span::current().id(), span.id())).err().map(message)
        })
    };
    let threads: Vec<_> = (0..count).map(spawn).collect();
    wait_until(|| inside.load(SeqCst) == count);
    threads.iter().for_each(|thread| thread.thread().unpark());
    threads.into_iter().filter_map(|thread| thread.join().unwrap()).collect()
}

#[green_test]
fn the_stock_registry_stops_at_4096_threads() {
    in_child(&[("RUST_BACKTRACE", "0")], || {
        tracing_subscriber::registry().with(LevelFilter::INFO).init();
        let panics = crowd(4100);
        assert_eq!(panics.len(), 4);
        assert!(panics[0].contains("Thread count overflowed"), "{}", panics[0]);
    })
    .assert_success();
}

#[test]
fn twenty_thousand_live_threads_each_hold_their_own_span() {
    let count = if is_green() { 20_000 } else { 200 };
    in_child(&[], || {
        let (brief, full) = (Output::default(), Output::default());
        gt::trace::registry()
            .with(EnvFilter::new("debug"))
            .with(brief.layer().with_filter(LevelFilter::INFO))
            .with(full.layer().with_filter(filter_fn(|metadata| metadata.is_span())))
            .init();
        assert_eq!(crowd(count), [""; 0]);
        let (brief, full) = (brief.text(), full.text());
        let served = brief.lines().filter_map(|line| line.split_once("}: served="));
        let is_own =
            |(span, number): &(&str, &str)| *span == format!(" INFO client{{number={number}");
        assert_eq!(served.filter(is_own).count(), count);
        assert_eq!(brief.matches("}: close").count(), count);
        assert!(!brief.contains("greeting"));
        assert_eq!(full.matches("}:greeting: close").count(), count);
    })
    .assert_success();
}

/// Spans with every kind of parent, some hidden from some layers, closed out of order.
fn script() {
    let outer = info_span!("outer", late = tracing::field::Empty).entered();
    outer.record("late", 7);
    debug!("in outer");
    let quiet = debug_span!("quiet").entered();
    info!("in quiet");
    let inner = info_span!("inner", key = 1);
    inner.in_scope(|| inner.in_scope(|| debug!("twice in inner")));
    info_span!(parent: None, "root").in_scope(|| info!("in root"));
    let adopted = info_span!(parent: &inner, "adopted");
    drop((quiet, outer, inner.clone(), inner));
    info!("outside");
    adopted.in_scope(|| info!(current = Span::current().metadata().map(|span| span.name())));
}

/// Runs the script on the stock registry and on gt's, under layers that write to `$a` and `$b`.
macro_rules! assert_same {
    ($a:ident, $b:ident: $($layer:expr),+) => {{
        let [stock, ours] = [false, true].map(|is_ours| {
            let ($a, $b) = (Output::default(), Output::default());
            let dispatch = match is_ours {
                true => Dispatch::new(gt::trace::registry()$(.with($layer))+),
                false => Dispatch::new(tracing_subscriber::registry()$(.with($layer))+),
            };
            dispatcher::with_default(&dispatch, script);
            ($a.text(), $b.text(), LevelFilter::current())
        });
        assert!(stock.0.contains("late=7}: close"), "{stock:?}");
        assert_eq!(ours, stock, "{}", stringify!($($layer),+));
    }};
}

#[test]
fn layers_and_filters_see_what_they_see_on_the_stock_registry() {
    // Alone, because the most verbose level that anybody wants is kept for the whole process.
    in_child(&[], || {
        let (info, in_inner) = (LevelFilter::INFO, || EnvFilter::new("info,[inner{key=1}]=debug"));
        let not_inner = || filter_fn(|metadata| metadata.name() != "inner");
        assert_same!(a, b: a.layer());
        assert_same!(a, b: a.layer(), info);
        assert_same!(a, b: info, a.layer());
        assert_same!(a, b: in_inner(), a.layer());
        assert_same!(a, b: a.layer().with_filter(info));
        assert_same!(a, b: a.layer().with_filter(info), b.layer());
        assert_same!(a, b: a.layer().with_filter(info).and_then(b.layer()));
        assert_same!(a, b: a.layer().with_filter(in_inner()), b.layer().with_filter(not_inner()));
        assert_same!(a, b: b.layer(), a.layer().with_filter(info).with_filter(not_inner()));
        assert_same!(a, b: None::<LevelFilter>, vec![a.layer().with_filter(info).boxed()]);
    })
    .assert_success();
}

/// Stores a clone of its token in each span.
struct Tagger(Arc<()>);

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Tagger {
    fn on_new_span(&self, _: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        // This panics if the data of an earlier span is still there.
        context.span(id).unwrap().extensions_mut().insert(self.0.clone());
    }

    fn on_close(&self, id: Id, context: Context<'_, S>) {
        assert!(context.span(&id).unwrap().extensions().get::<Arc<()>>().is_some());
    }
}

#[test]
fn under_preemption_each_span_is_freed_and_so_is_the_registry() {
    in_child(&[], || {
        let token = Arc::new(());
        let subscriber = gt::trace::registry().with(Tagger(token.clone())).with(LevelFilter::INFO);
        let (dispatch, runtime) = (Dispatch::new(subscriber), restless(2));
        let shared = dispatcher::with_default(&dispatch, || info_span!("shared"));
        let threads = [8, 16, 24, 32, 40, 48].map(|priority| {
            let (dispatch, shared) = (dispatch.clone(), shared.clone());
            let body = move || {
                let _default = dispatcher::set_default(&dispatch);
                for _ in 0..5000 {
                    let own = info_span!(parent: &shared, "own").entered();
                    assert_eq!(Span::current().id(), own.id());
                }
            };
            gt::Builder::new().priority(priority).spawn_on(&runtime, body).unwrap()
        });
        drop(shared);
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        wait_until(|| Arc::strong_count(&token) == 2);
        drop(dispatch);
        assert_eq!(Arc::strong_count(&token), 1);
    })
    .assert_success();
}

#[test]
fn a_cancelled_thread_uses_spans_without_unwinding() {
    let _limit = time_limit();
    let output = Output::default();
    let dispatch = Dispatch::new(gt::trace::registry().with(output.layer()));
    let (runtime, stage) = (runtime(1), Arc::new(AtomicUsize::new(0)));
    let watched = stage.clone();
    let thread = runtime.spawn(move || {
        watched.store(1, SeqCst);
        while watched.load(SeqCst) == 1 {
            std::hint::spin_loop();
        }
        dispatcher::with_default(&dispatch, script);
    });
    wait_until(|| stage.load(SeqCst) == 1);
    thread.cancel();
    stage.store(2, SeqCst);
    thread.join().unwrap();
    assert!(output.text().contains("adopted: close"));
}
