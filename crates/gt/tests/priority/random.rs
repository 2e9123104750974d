//! Random programs of locks, joins and priorities do exactly what the model says.

use std::collections::HashMap;

use gt::sync::Mutex;

use crate::model::{LOCKS, Program, Step, line, predict};
use crate::scene::{Scene, alone, play_on, shared, spawn};
use crate::support::exact;

const PROGRAMS: u64 = 400;
const MOST_THREADS: usize = 9;

struct Author {
    state: u64,
    program: Program,
}

impl Author {
    /// Knuth's linear congruential generator, whose high bits are the good ones.
    fn below(&mut self, limit: usize) -> usize {
        self.state = self.state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.state >> 33) as usize % limit
    }

    /// Few enough that ties are common.
    fn priority(&mut self) -> u8 {
        29 + self.below(6) as u8
    }

    /// Writes a thread that uses no lock below `floor`. It locks in rising order, and joins a child
    /// only while it holds nothing that the child may want, so there is no deadlock.
    fn thread(&mut self, floor: usize) -> usize {
        let me = self.program.len();
        self.program.push(Vec::new());
        let (mut steps, mut held, mut children) = (Vec::new(), Vec::new(), Vec::new());
        for _ in 0..6 + self.below(14) {
            let free = held.last().map_or(floor, |last| last + 1);
            match self.below(10) {
                0..4 if free < LOCKS => {
                    held.push(free + self.below((LOCKS - free).min(2)));
                    steps.extend(held.last().copied().map(Step::Lock));
                }
                0..5 if !held.is_empty() => {
                    steps.push(Step::Unlock(held.remove(self.below(held.len()))));
                }
                5 => steps.push(Step::SetPriority(self.priority())),
                6 | 7 if self.program.len() < MOST_THREADS => {
                    let floor = floor + self.below(3) / 2;
                    let thread = self.thread(floor);
                    children.push((thread, floor));
                    steps.push(Step::Spawn { thread, priority: self.priority() });
                }
                8 if children.last().is_some_and(|&(_, floor)| free <= floor) => {
                    steps.extend(children.pop().map(|(thread, _)| Step::Join(thread)));
                }
                _ => steps.push(Step::Yield),
            }
        }
        steps.extend(held.into_iter().map(Step::Unlock));
        self.program[me] = steps;
        me
    }
}

fn perform(scene: Scene, program: &'static Program, locks: &'static [Mutex<()>], me: usize) {
    let (mut guards, mut children) = (HashMap::new(), HashMap::new());
    scene.say(line(me, 0, gt::priority()));
    for (index, &step) in program[me].iter().enumerate() {
        match step {
            Step::Lock(lock) => _ = guards.insert(lock, locks[lock].lock()),
            Step::Unlock(lock) => drop(guards.remove(&lock)),
            Step::SetPriority(priority) => gt::set_priority(priority),
            Step::Yield => gt::yield_now(),
            Step::Spawn { thread, priority } => {
                let child = spawn(priority, move || perform(scene, program, locks, thread));
                children.insert(thread, child);
            }
            Step::Join(thread) => children.remove(&thread).unwrap().join().unwrap(),
        }
        scene.say(line(me, index + 1, gt::priority()));
    }
}

#[test]
fn random_lock_programs_follow_the_model() {
    let _alone = alone();
    let runtime = exact();
    for seed in 0..PROGRAMS {
        let mut author = Author { state: seed, program: Program::new() };
        author.thread(0);
        let (program, locks) = (shared(author.program), shared([(); LOCKS].map(Mutex::new)));
        let said = play_on(&runtime, move |scene| perform(scene, program, locks, 0));
        assert_eq!(said, predict(program), "seed {seed}: {program:?}");
    }
}
