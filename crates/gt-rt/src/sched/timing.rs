//! Every length of time by which the runtime decides something. `docs/architecture.md` has a table
//! of what the monitor does with them.

use std::time::Duration;

use gt_sched::Nanos;

const fn micros(count: u64) -> Nanos {
    Nanos::new(count * 1000)
}

const fn millis(count: u64) -> Nanos {
    micros(count * 1000)
}

// The monitor's looks.

/// The longest time between two looks while a thread runs, whatever the quantum. It bounds the time
/// to notice a blocked worker.
pub(crate) const LONGEST_TICK: Nanos = millis(5);
/// The time to the next look when something is under way.
pub(crate) const SOON: Nanos = micros(50);
/// The longest that this grows to for a thread which the kernel gives no CPU.
pub(crate) const LOOK_AT_DELAYED: Nanos = millis(1);
/// A look that is due waits this long for each worker that the last one visited. Otherwise the number
/// of looks would grow with the workers, as the cost of each does.
pub(crate) const REST_FOR_EACH_WORKER: Nanos = Nanos::new(500);
/// The longest that the look after a signal is put off for the sake of a worker on the monitor's CPU.
pub(crate) const AFTER_SIGNAL: Nanos = micros(200);

// Hand-offs (rule 4).

/// How long a thread may stay blocked in the kernel while others are ready.
pub(crate) const BLOCKED_WITH_OTHERS_READY: Nanos = millis(1);
/// The same while the kernel is finding it memory, or while no other is ready, when the point is
/// only to let the monitor sleep.
pub(crate) const BLOCKED_HARMLESSLY: Nanos = millis(10);
/// For this long after a hand-off the next comes at once, since one block is often followed by more.
pub(crate) const AFTER_HAND_OFF: Nanos = millis(5);
/// The CPU time that a thread may use after it was asked to give way. Time for which the kernel
/// keeps it waiting does not count: on a busy machine that would let less urgent threads run. It is
/// also the longest that such a thread may wait for one of gt's spin locks.
pub(crate) const OVERRUN: Nanos = millis(10);
/// But no busy machine keeps a thread waiting this long, so `/proc` is wrong about that one.
pub(crate) const LONGEST_DELAY: Nanos = millis(1_000);

// A stuck worker with no spare carrier (rule 9).

/// A futex wait is interrupted after this long.
pub(crate) const NO_SPARE_FOR_FUTEX: Nanos = millis(1);
/// The keeper starts a spare in a hundredth of this, unless a preempted thread holds it up.
pub(crate) const NO_SPARE_COMING: Nanos = millis(20);
/// If the cause is the limit on OS threads, the user is told after this long.
pub(crate) const NO_SPARE_WARNING: Nanos = millis(500);
/// How long a carrier waits for the keeper to make a stack, which keeps the policy's order.
pub(crate) const WAIT_FOR_STACK: Duration = Duration::from_millis(5);
/// How often it looks meanwhile.
pub(crate) const LOOK_FOR_STACK: Duration = Duration::from_micros(10);

// Rescues.

/// Long enough to leave a critical section, and short enough not to upset the policy's order.
pub(crate) const RESCUE_SLICE: Nanos = micros(200);
/// A preempted thread that others have overtaken for this long is rescued. A spin that makes no
/// system call looks like work, so only time can tell that somebody needs its lock.
pub(crate) const STARVING: Nanos = millis(1_000);
/// About what it costs to make a stack and to give it back.
pub(crate) const COST_OF_START: Nanos = micros(25);
/// About what a hand-off costs.
pub(crate) const COST_OF_HAND_OFF: Nanos = micros(200);
/// The most time that woken threads can save up, or owe, for passing a crowd.
pub(crate) const MOST_CREDIT: Nanos = millis(2);

// Overtime after a wake.

/// Only a turn younger than this gets any.
pub(crate) const JUST_BEGUN: Nanos = micros(100);
/// How long it lasts before the monitor looks.
pub(crate) const OVERTIME: Nanos = micros(400);

// Timers.

/// A worker that has fired timers twice within this is busy with them.
pub(crate) const TIMERS_OFTEN: Nanos = micros(50);
/// It is then left this long to fire the next. If not, thousands of sleeping threads would keep the
/// monitor awake for what the worker is about to do.
pub(crate) const TIMERS_LEFT_TO_WORKER: Nanos = millis(1);
/// And while its queue is long, it fires the next no sooner than this, so that they come in batches.
/// The kernel gives an OS thread's timers twice as much slack.
pub(crate) const TIMER_SLACK: Nanos = micros(25);
/// Two conversions of one deadline to the runtime's clock differ by less than this.
pub(crate) const TIMER_JITTER: Nanos = micros(2);

// Idle workers and sockets.

/// How long a thief watches a queue. It is several times as long as a wake and a switch take.
pub(crate) const THIEF_WATCHES: Nanos = micros(3);
/// How long it then rests. This bounds the wait of a thread that was woken onto a busy worker.
pub(crate) const THIEF_NAPS: Duration = Duration::from_micros(50);
/// How long it holds back, at most, while the CPUs are all taken. The kernel's slices are about as long.
pub(crate) const THIEF_HOLDS_BACK: Nanos = millis(4);
/// How often it looks meanwhile whether they still are.
pub(crate) const THIEF_RESTS: Duration = Duration::from_millis(1);
/// It does not hold back for this long after a worker was seen blocked. Looks find few of the short blocks.
pub(crate) const BLOCK_COUNTS: Nanos = millis(1_000);
/// A stolen thread whose turn is shorter than this has cost more in cache misses than it saved.
pub(crate) const WORTH_A_STEAL: Nanos = micros(1);
/// A turn that has lasted this long is doing more than pass on a batch of messages. A shorter one
/// has not blocked in the kernel.
pub(crate) const SHORT_TURN: Nanos = micros(20);
/// How long the monitor leaves sockets to workers with heavy traffic, since the kernel may keep one
/// off the CPU for a while.
pub(crate) const SOCKETS_LEFT_TO_WORKERS: Nanos = millis(16);

// The keeper.

/// Spare OS threads, stacks and records that were not needed for this long are given back.
pub(crate) const UNNEEDED: Duration = Duration::from_millis(500);
/// The same while a pool has over a gigabyte of stacks, which take seconds to give back.
pub(crate) const UNNEEDED_WHEN_HUGE: Duration = Duration::from_millis(125);
/// How often the keeper tries again while threads wait for stacks, or the runtime is closing.
pub(crate) const KEEPER_RETRY: Duration = Duration::from_millis(1);
