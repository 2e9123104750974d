//! Runs the workloads briefly. Each run is a process of its own, which aborts if it hangs.

#[path = "../../gt/tests/support/target.rs"]
mod target;

use std::process::{Command, Output};

fn stress(arguments: &[&str], variables: &[(&str, &str)]) -> Output {
    let mut command = target::command(env!("CARGO_BIN_EXE_gt-stress"));
    command.args(arguments).env("GT_QUANTUM", "100us").envs(variables.iter().copied());
    command.output().unwrap()
}

#[track_caller]
fn printed(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn figure(printed: &str, name: &str) -> usize {
    let mut pairs = printed.split_whitespace().filter_map(|word| word.split_once('='));
    pairs.find(|(key, _)| *key == name).unwrap().1.parse().unwrap()
}

#[test]
fn each_thread_sees_only_its_own_state_while_preempted_and_migrated() {
    let (mut preemptions, mut steals, mut lines) = (0, 0, 0);
    // A busy machine gets less done in a run, and so needs more of them.
    for seed in 0..60 {
        let variables = [("GT_WORKERS", "2"), ("GT_POLICY", "round-robin")];
        let printed = printed(stress(&[&seed.to_string(), "1", "mixed"], &variables));
        for line in printed.lines().filter(|line| !line.starts_with("passed")) {
            let id = line.split(' ').nth(1).unwrap();
            assert_eq!(line, format!("mixed {id} {id} {id}"));
            lines += 1;
        }
        preemptions += figure(&printed, "preemptions");
        steals += figure(&printed, "steals");
        if lines > 0 && (figure(&printed, "green") == 0 || preemptions >= 500 && steals >= 20) {
            return;
        }
    }
    panic!("only {preemptions} preemptions, {steals} steals and {lines} lines");
}

#[test]
fn every_workload_passes_under_every_kind_of_policy() {
    for policy in ["mlfq", "round-robin", "psjf", "longest-first", "strict-priority"] {
        for workers in ["1", "3"] {
            let variables = [("GT_WORKERS", workers), ("GT_POLICY", policy)];
            let rounds = figure(&printed(stress(&[workers, "0"], &variables)), "rounds");
            assert!(rounds >= gt_stress::WORKLOADS.len() - 3, "{policy} ran {rounds} rounds");
        }
    }
}

#[test]
fn random_programs_pass_under_every_kind_of_policy_and_on_os_threads() {
    let policies = ["mlfq", "round-robin", "psjf", "longest-first", "strict-priority"];
    let settings = policies.map(|policy| ("GT_POLICY", policy));
    for (seed, setting) in settings.into_iter().chain([("GT_BACKEND", "os")]).enumerate() {
        let printed = printed(stress(&[&seed.to_string(), "0.5", "program"], &[setting]));
        assert!(figure(&printed, "rounds") > 0);
    }
}

#[test]
#[cfg(all(
    target_os = "linux",
    target_env = "gnu",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]
fn blocking_calls_give_what_the_kernel_gives_whether_or_not_they_park() {
    let settings = [
        ("GT_WORKERS", "1"),
        ("GT_ADOPT_THREADS", "on"),
        ("GT_INTERCEPT", "off"),
        ("GT_BACKEND", "os"),
    ];
    for (seed, setting) in settings.into_iter().enumerate() {
        let arguments = [&seed.to_string(), "1.5", "kernel", "kernel", "kernel", "std-threads"];
        assert!(figure(&printed(stress(&arguments, &[setting])), "rounds") >= 4);
    }
}

#[test]
fn a_rounds_seed_repeats_it_whatever_the_seed_of_the_run() {
    let journal = |seed, workload: &str| {
        let printed = printed(stress(&[seed, "0", workload], &[("STRESS_JOURNAL", "1")]));
        let round = printed.lines().find_map(|line| line.strip_prefix("ended ")).unwrap();
        (round.to_owned(), figure(&printed, "threads"))
    };
    let (round, threads) = journal("1", "join-tree");
    assert_eq!(journal("1", &round), (round.clone(), threads));
    assert_eq!(journal("2", &round).0, round);
    assert_ne!(journal("1", "join-tree:7").1, threads);
}

#[test]
#[cfg_attr(windows, ignore = "needs ulimit")]
fn a_failure_says_how_to_repeat_its_round() {
    let mut command = Command::new("sh");
    // The workload fails for want of descriptors.
    command.args(["-c", r#"ulimit -c 0; ulimit -n 10; exec "$@" 1 0 sockets:77"#, "sh"]);
    let program = target::command(env!("CARGO_BIN_EXE_gt-stress"));
    let output =
        command.arg(program.get_program()).args(program.get_args()).env("GT_WORKERS", "1").output();
    let said = String::from_utf8(output.unwrap().stderr).unwrap();
    assert!(said.contains("GT_WORKERS=1 ") && said.contains(" 1 10 sockets:77\n"), "{said}");
}

#[test]
fn a_bad_argument_is_named() {
    let cases: [(&[&str], _); 5] = [
        (&[], "usage"),
        (&["x", "1"], "SEED"),
        (&["1", "1", "program:x"], "SEED"),
        (&["1", "-1"], "SECONDS"),
        (&["1", "1", "knitting"], "no workload \"knitting\""),
    ];
    for (arguments, expected) in cases {
        let output = stress(arguments, &[]);
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains(expected), "{output:?}");
    }
}
