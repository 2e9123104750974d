//! Makes the same random libc calls on a gt thread and on an OS thread, and compares what they give.
//!
//! A scene notes only what timing cannot change. So a call waits either for a helper that is sure
//! to act, or for a timeout when nothing else can happen.

/// Makes a libc call, and gives its [`Outcome`].
macro_rules! call {
    ($call:expr) => {
        // SAFETY: each scene passes descriptors and buffers that outlive the call.
        $crate::workloads::kernel::side::observe(|| unsafe { $call } as isize)
    };
}

mod connections;
mod forms;
mod link;
mod side;
mod traffic;
mod waits;

use fastrand::Rng;

use self::side::{Scene, Side};

const SCENES: &[fn(&mut Scene)] = &[
    traffic::play,
    traffic::play,
    traffic::play,
    traffic::play,
    connections::play,
    connections::full_mailbox,
    waits::futexes,
    waits::sleeps,
    waits::children,
];

pub(super) fn run(rng: Rng) {
    let seed = rng.get_seed();
    let plays = [Side::Os, Side::Gt].map(|side| {
        side.start(move || {
            let mut scene = Scene { side, rng: Rng::with_seed(seed), notes: Vec::new() };
            for _ in 0..3 {
                scene.pick(SCENES)(&mut scene);
            }
            scene.notes
        })
    });
    let [expected, found] = plays.map(|play| play.finish());
    for (index, (kernel, gt)) in expected.iter().zip(&found).enumerate() {
        let before = &found[index.saturating_sub(6)..index];
        assert!(kernel == gt, "seed {seed}, after {before:#?}\nkernel: {kernel}\n    gt: {gt}");
    }
    assert_eq!(expected.len(), found.len(), "seed {seed}");
}
