//! What the threads of one program share, and the accounts that must balance when it ends.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use gt::sync::mpsc;

use super::Actor;
use super::locks::Locks;

/// Tokens take their places in the ledger in turn. Far fewer are ever made in one's lifetime.
const LEDGER: usize = 1 << 16;

/// Every actor and token keeps it alive, so it is dropped last.
pub(super) struct World {
    pub(super) locks: Locks,
    /// Closures that were given to a spawn, and how many of them have been called.
    pub(super) spawns: AtomicUsize,
    pub(super) runs: AtomicUsize,
    tokens: AtomicUsize,
    is_live: Vec<AtomicBool>,
    _alive: mpsc::Sender<()>,
}

impl World {
    /// The receiver is disconnected when the world has been checked and dropped.
    pub(super) fn new() -> (World, mpsc::Receiver<()>) {
        let ((_alive, gone), (locks, spawns, runs, tokens)) = (mpsc::channel(), Default::default());
        let is_live = (0..LEDGER).map(|_| AtomicBool::new(false)).collect();
        (World { locks, spawns, runs, tokens, is_live, _alive }, gone)
    }
}

impl Drop for World {
    fn drop(&mut self) {
        assert_eq!(self.runs.get_mut(), self.spawns.get_mut(), "each closure must run once");
        self.locks.check_released();
    }
}

/// A value that must be dropped exactly once.
pub(super) struct Token {
    world: Arc<World>,
    place: usize,
}

impl Actor {
    pub(super) fn token(&self) -> Token {
        let place = self.world.tokens.fetch_add(1, Relaxed) % LEDGER;
        assert!(!self.world.is_live[place].swap(true, Relaxed), "the ledger is too small");
        Token { world: self.world.clone(), place }
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        assert!(self.world.is_live[self.place].swap(false, Relaxed), "a value was dropped twice");
    }
}

/// Counts those who are using something.
#[derive(Default)]
pub(super) struct Users(AtomicUsize);

/// One of the [`Users`], until it is dropped.
pub(super) struct Use<'a>(&'a Users);

impl Users {
    pub(super) fn enter(&self) -> Use<'_> {
        self.0.fetch_add(1, Relaxed);
        Use(self)
    }

    pub(super) fn count(&self) -> usize {
        self.0.load(Relaxed)
    }
}

impl Drop for Use<'_> {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Relaxed);
    }
}
