//! From `--policy` to a runtime or a ready queue.

use std::time::Duration;

use gt::sched::{LongestFirst, Mlfq, Policy, Psjf, RoundRobin, StrictPriority};
use gt::{Backend, Runtime, RuntimeBuilder};
use gt_bench::Args;
use gt_sched::Nanos;
use gt_sched::host::ReadyQueue;

/// A policy of any type.
trait Choice {
    fn install(&self, builder: RuntimeBuilder) -> RuntimeBuilder;
    fn queue(&self, quantum: Nanos) -> Box<ReadyQueue<dyn Policy>>;
}

impl<P: Policy + Clone> Choice for P {
    fn install(&self, builder: RuntimeBuilder) -> RuntimeBuilder {
        builder.policy(self.clone())
    }

    fn queue(&self, quantum: Nanos) -> Box<ReadyQueue<dyn Policy>> {
        Box::new(ReadyQueue::new(self.clone(), quantum))
    }
}

fn choice(args: &Args) -> Box<dyn Choice> {
    match args.policy.as_deref().unwrap_or("mlfq") {
        "mlfq" => Box::new(Mlfq::default()),
        "mlfq-periodic-boost" => Box::new(Mlfq::periodic_boost()),
        "mlfq-batched" if args.batches.is_empty() => Box::new(Mlfq::batched()),
        "mlfq-batched" => Box::new(Mlfq::batched().batches(&args.batches)),
        "mlfq-zoned" => Box::new(Mlfq::zoned()),
        "round-robin" => Box::new(RoundRobin::default()),
        "psjf" => Box::new(Psjf::default()),
        "longest-first" => Box::new(LongestFirst::default()),
        "strict-priority" => Box::new(StrictPriority::default()),
        other => panic!(
            "--policy takes mlfq, mlfq-periodic-boost, mlfq-batched, mlfq-zoned, round-robin, \
             psjf, longest-first or strict-priority, not {other:?}"
        ),
    }
}

/// A runtime with gt's defaults, apart from what the command line sets.
pub fn runtime(args: &Args) -> Runtime {
    // Its threads are then OS threads, which get the CPUs that `std::thread`'s do.
    if std::env::var_os("GT_BACKEND").is_some_and(|backend| backend == "os") {
        gt_bench::process::confine_to_cpus(args.workers.get());
    }
    let mut builder = Runtime::builder().workers(args.workers.get()).intercept(!args.no_intercept);
    if args.policy.is_some() {
        builder = choice(args).install(builder);
    }
    if let Some(micros) = args.quantum_micros {
        builder = builder.quantum(Duration::from_micros(micros));
    }
    let rt = builder.build().unwrap_or_else(|error| panic!("cannot start gt: {error}"));
    if let Backend::Fallback(why) = rt.backend() {
        panic!("the green backend cannot run here: {why}");
    }
    rt
}

/// An empty queue under the chosen policy.
pub fn queue(args: &Args, quantum: Nanos) -> Box<ReadyQueue<dyn Policy>> {
    choice(args).queue(quantum)
}
