//! What Linux says about this process. It means something only in a process with one test.

use std::fs;

/// A number from `/proc/self/status`; sizes are in KiB.
pub fn status(field: &str) -> u64 {
    number_after(&fs::read_to_string("/proc/self/status").unwrap(), field)
}

fn number_after(status: &str, field: &str) -> u64 {
    let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.trim_start_matches(':').split_whitespace().next().unwrap().parse().unwrap()
}

/// How often gt's own OS threads have gone to sleep.
pub fn sleeps_of_gt() -> u64 {
    let tasks = fs::read_dir("/proc/self/task").unwrap();
    let statuses =
        tasks.filter_map(|task| fs::read_to_string(task.ok()?.path().join("status")).ok());
    let ours = statuses.filter(|status| status.starts_with("Name:\tgt-"));
    ours.map(|status| number_after(&status, "voluntary_ctxt_switches")).sum()
}

pub fn open_files() -> usize {
    fs::read_dir("/proc/self/fd").unwrap().count()
}

pub fn mappings() -> usize {
    fs::read_to_string("/proc/self/maps").unwrap().lines().count()
}

/// Whether the kernel has guards that take no mapping.
pub fn has_light_guards() -> bool {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let mut numbers = release.split(['.', '-']).map(|part| part.parse().unwrap_or(0u32));
    (numbers.next(), numbers.next()) >= (Some(6), Some(13))
}
