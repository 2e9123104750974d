//! Libraries with thread-locals that are loaded while the runtime runs.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, mpsc};

use crate::fixtures::on_reused_tcbs;
use crate::support::library::{Built, Library, build};
use crate::support::{in_child, restless, runtime, wait_until};

/// Descriptors use static space while there is some, and the heap after that.
const MODELS: &[&str] = &[
    "-ftls-model=initial-exec",
    "-ftls-model=global-dynamic",
    #[cfg(target_arch = "x86_64")]
    "-mtls-dialect=gnu2",
    // Descriptors are the default there.
    #[cfg(target_arch = "aarch64")]
    "-mtls-dialect=trad",
];

/// `next` counts from `first` on each thread, and `at_load` is what the constructor saw.
fn counter(model: &str, first: i32) -> Built {
    let source = format!(
        "__thread int count = {first};
         static int seen;
         __attribute__((constructor)) static void load(void) {{ seen = count; }}
         int at_load(void) {{ return seen; }}
         int next(void) {{ return count++; }}"
    );
    build(&source, &[model])
}

#[test]
fn later_threads_start_with_a_late_librarys_initial_values() {
    in_child(&[], || {
        let runtime = runtime(1);
        on_reused_tcbs(&runtime, || {});
        // The second library takes the place of the first.
        for (model, first) in MODELS.iter().flat_map(|model| [(model, 7), (model, 70)]) {
            let library = Library::load(&counter(model, first));
            let next = library.function(c"next");
            on_reused_tcbs(&runtime, || {
                assert_eq!([next(), next()], [first, first + 1], "{model}")
            });
        }
    })
    .assert_success();
}

/// The first link of the loader's list has room for about 64 modules.
#[test]
fn a_late_library_is_noticed_however_many_have_come_before() {
    in_child(&[], || {
        let runtime = runtime(1);
        let (filler, late) = (counter(MODELS[1], 0), counter(MODELS[0], 7));
        let mut fillers = Vec::new();
        for count in 0..80 {
            on_reused_tcbs(&runtime, || {});
            let library = Library::load(&late);
            let next = library.function(c"next");
            on_reused_tcbs(&runtime, || assert_eq!(next(), 7, "after {count} others"));
            drop(library);
            // The file stays, or the loader would take the next for the same one.
            let copy = Built::fresh();
            std::fs::copy(&filler.0, &copy.0).unwrap();
            fillers.push((Library::load(&copy), copy));
        }
    })
    .assert_success();
}

#[test]
fn running_threads_see_a_late_librarys_initial_values() {
    in_child(&[], || {
        let runtime = runtime(2);
        for model in MODELS {
            let (library, (started, wait)) =
                (Arc::new(OnceLock::<Library>::new()), mpsc::channel());
            let bystander = runtime.spawn({
                let library = library.clone();
                move || {
                    started.send(()).unwrap();
                    wait_until(|| library.get().is_some());
                    library.get().unwrap().function(c"next")()
                }
            });
            wait.recv().unwrap();
            let built = counter(model, 7);
            let seen = runtime.run(|| {
                let library = library.get_or_init(|| Library::load(&built));
                [c"at_load", c"next", c"next"].map(|name| library.function(name)())
            });
            assert_eq!((seen, bystander.join().unwrap()), ([7, 7, 8], 7), "{model}");
        }
    })
    .assert_success();
}

#[test]
fn libraries_come_and_go_while_other_threads_look_up_symbols() {
    in_child(&[], || {
        let (runtime, stop) = (restless(2), Arc::new(AtomicBool::new(false)));
        let source = "#include <stdlib.h>\nint bind(void) { return (int) strtol(\"7\", 0, 10); }";
        let binder = runtime.spawn({
            let (lazy, stop) = (build(source, &["-Wl,-z,lazy"]), stop.clone());
            move || {
                while !stop.load(Relaxed) {
                    let library = Library::load(&lazy);
                    let bind = library.function(c"bind");
                    assert_eq!(gt::spawn(move || bind()).join().unwrap(), 7);
                }
            }
        });
        let counters: Vec<_> = MODELS.iter().zip(1..).map(|(m, n)| (counter(m, n), n)).collect();
        runtime.run(|| {
            for (built, first) in counters.iter().cycle().take(300) {
                let library = Library::load(built);
                let next = library.function(c"next");
                assert_eq!([next(), gt::spawn(move || next()).join().unwrap()], [*first; 2]);
            }
        });
        stop.store(true, Relaxed);
        binder.join().unwrap();
    })
    .assert_success();
}
