//! gdb and Valgrind. The tests are ignored unless asked for, since they need those programs.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use crate::scene::{CAST, Scene};
use crate::support::{is_green, ms, time_limit};

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../gt-rt/src/api/gdb.py");
/// Set in the copy of a test that runs under the tool.
const INSIDE: &str = "GT_TEST_UNDER_TOOL";

/// Whether the caller is the copy that runs under the tool.
fn is_inside() -> bool {
    env::var_os(INSIDE).is_some()
}

/// Adds the program and the arguments that run the calling test again.
fn again(tool: &mut Command) -> &mut Command {
    let test = std::thread::current().name().unwrap().to_owned();
    tool.arg(env::current_exe().unwrap()).args([&test, "--exact", "--ignored"]).env(INSIDE, "1")
}

fn output(tool: &mut Command) -> String {
    let name = tool.get_program().to_owned();
    let output = tool.output().unwrap_or_else(|error| panic!("install {name:?}: {error}"));
    String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned()
}

/// A program with debug information has the script in it. Another must be given it.
fn gdb(commands: &[&str]) -> Command {
    let mut gdb = Command::new("gdb");
    gdb.args(["-nx", "-batch", "-iex", "set auto-load safe-path /"]).env_remove("DEBUGINFOD_URLS");
    let sections = output(again(Command::new("gdb").args([
        "-nx",
        "-batch",
        "-readnever",
        "-ex",
        "info files",
        "--args",
    ])));
    if !sections.contains(".debug_gdb_scripts") {
        gdb.args(["-x", SCRIPT]);
    }
    gdb.args(commands.iter().flat_map(|command| ["-ex", command]));
    gdb
}

#[track_caller]
fn assert_shows_the_scene(text: &str) {
    for (name, function) in CAST {
        let start = text.rfind(&format!("{name:?}: ")).unwrap_or_else(|| panic!("{name}: {text}"));
        let backtrace = text[start..].split("\nthread ").next().unwrap();
        let others = CAST.iter().filter(|(_, other)| backtrace.contains(other));
        assert!(others.map(|(_, other)| *other).eq([function]), "{name}: {text}");
        assert_eq!(text.matches(&format!("{name:?}: ")).count(), 2, "{name}: {text}");
    }
    assert!(text.contains("\"parked\": blocked on park"), "{text}");
    assert!(text.contains("; spawned at crates/gt/tests/trace/scene.rs:"), "{text}");
    assert!(text.contains("No gt thread has the id `0`"), "{text}");
    assert!(!text.contains("Python Exception") && !text.contains("corrupt stack"), "{text}");
}

#[test]
#[ignore = "needs gdb"]
fn gdb_shows_each_thread_in_a_live_process_and_in_a_core_file() {
    if is_inside() {
        let _scene = Scene::new();
        // SAFETY: gdb takes the signal.
        unsafe { libc::raise(libc::SIGTRAP) };
        return;
    }
    let _limit = time_limit();
    let core = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("core.{}", std::process::id()));
    let (look, save) =
        (["gt bt 0", "gt threads", "gt bt all"], format!("gt gcore {}", core.display()));
    let mut live = gdb(&[&["run"], &look[..], &[&save]].concat());
    // Each arena would add 64 MiB to the core file.
    let live = output(again(live.arg("--args")).env("MALLOC_ARENA_MAX", "1"));
    let dead = output(gdb(&look).arg(env::current_exe().unwrap()).arg(&core));
    let _ = fs::remove_file(core);
    assert_shows_the_scene(&live);
    assert_shows_the_scene(&dead);
    assert!(!is_green() || dead.contains(": running, on gdb's thread"), "{dead}");
}

#[inline(never)]
fn reads_freed_memory() {
    // SAFETY: it is not safe, but only Valgrind runs it, and that keeps a freed block mapped.
    unsafe {
        let block = std::hint::black_box(libc::malloc(8));
        libc::free(std::hint::black_box(block));
        std::hint::black_box(block.cast::<u64>().read_volatile());
    }
}

#[test]
#[ignore = "needs valgrind"]
fn memcheck_finds_a_threads_error_and_no_other() {
    if is_inside() {
        let scene = Scene::new();
        drop(scene);
        return crate::support::runtime(2).run(|| {
            let (sender, receiver) = std::sync::mpsc::sync_channel(0);
            for number in 0..20 {
                let sender = sender.clone();
                gt::spawn(move || (gt::sleep(ms(1)), sender.send(number).unwrap()));
            }
            assert_eq!(receiver.iter().take(20).sum::<u32>(), 190);
            reads_freed_memory();
        });
    }
    let _limit = time_limit();
    let text = output(again(Command::new("valgrind").arg("--fair-sched=yes")));
    for part in ["1 passed", "Invalid read of size 8", "reads_freed_memory", "SUMMARY: 1 errors"] {
        assert!(text.contains(part), "no {part:?} in {text}");
    }
}
