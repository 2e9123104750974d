//! Runs the workloads for a while. A wrong result or a hang aborts the process.

use std::process::ExitCode;
use std::time::Duration;

use gt_stress::{Plan, WORKLOADS, Workload};

#[cfg(feature = "jemalloc")]
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

#[cfg(all(feature = "mimalloc", not(feature = "jemalloc")))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[cfg(all(feature = "one-lock", not(any(feature = "jemalloc", feature = "mimalloc"))))]
#[path = "../../gt/tests/allocator/one_lock.rs"]
mod one_lock;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let outcome = parse(&arguments).and_then(|plan| {
        let runtime = gt::Runtime::builder().build().map_err(|error| error.to_string())?;
        let rounds = gt_stress::run(&runtime, &plan);
        let gt::Stats { spawned, preemptions, steals, hand_offs, .. } = runtime.stats();
        let green = u8::from(runtime.backend().is_green());
        println!(
            "passed green={green} rounds={rounds} threads={spawned} preemptions={preemptions} \
             steals={steals} hand-offs={hand_offs}"
        );
        Ok(())
    });
    outcome.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn parse(arguments: &[String]) -> Result<Plan, String> {
    let all = WORKLOADS.iter().map(|workload| workload.name).collect::<Vec<_>>().join(" ");
    let [seed, seconds, names @ ..] = arguments else {
        return Err(format!(
            "usage: gt-stress SEED SECONDS [WORKLOAD[:SEED]...]\nworkloads: {all}"
        ));
    };
    let number =
        |seed: &str| seed.parse().map_err(|_| format!("SEED must be a whole number, not {seed:?}"));
    let seed = number(seed)?;
    let duration = seconds.parse().ok().and_then(|value| Duration::try_from_secs_f32(value).ok());
    let duration = duration
        .filter(|duration| duration.as_secs() <= u32::MAX.into())
        .ok_or(format!("SECONDS must be a number from 0 to {}, not {seconds:?}", u32::MAX))?;
    let find = |argument: &String| {
        let (name, seed) = argument.split_once(':').unzip();
        let name = name.unwrap_or(argument);
        let found = WORKLOADS.iter().find(|workload| workload.name == name);
        let mut workload: Workload =
            *found.ok_or(format!("this build has no workload {name:?}; it has: {all}"))?;
        workload.seed = seed.map(number).transpose()?;
        Ok::<_, String>(workload)
    };
    let workloads = match names {
        [] => WORKLOADS.to_vec(),
        _ => names.iter().map(find).collect::<Result<_, _>>()?,
    };
    Ok(Plan { seed, duration, workloads })
}
