//! The sizes that a workload has on every runtime. `go/shapes.go` has the same ones.

use std::time::Duration;

/// How many messages a bounded channel holds, unless `--size` says otherwise.
pub const CAPACITY: usize = 64;
/// How many channels a select chooses among.
pub const SELECT_ARMS: usize = 4;
/// How many threads stand between a pipeline's source and its sink.
pub const STAGES: u64 = 8;
/// A timeout that never fires.
pub const PATIENCE: Duration = Duration::from_secs(60);
/// One use of a readers-writer lock in this many is a write.
pub const WRITE_EVERY: u64 = 100;
/// One sleep.
pub const NAP: Duration = Duration::from_millis(1);
/// How often each of the sleepers sleeps, unless `--size` says otherwise.
pub const NAPS: usize = 10;
