//! The locks that a whole program shares, across its runtimes.

use gt::sync::{
    Mutex, PoisonError, RwLock, RwLockWriteGuard, Semaphore, TryLockError, TryLockResult,
};

use super::Actor;
use super::world::Users;

const PERMITS: usize = 2;

/// They are taken in the order of the fields. A cancelled holder poisons them, which is ignored.
pub(super) struct Locks {
    semaphore: Semaphore,
    permit_holders: Users,
    rwlock: RwLock<()>,
    readers: Users,
    writers: Users,
    mutexes: [Mutex<Users>; 3],
}

impl Default for Locks {
    fn default() -> Locks {
        let (permit_holders, rwlock, readers, writers, mutexes) = Default::default();
        Locks {
            semaphore: Semaphore::new(PERMITS),
            permit_holders,
            rwlock,
            readers,
            writers,
            mutexes,
        }
    }
}

impl Locks {
    pub(super) fn check_released(&self) {
        assert_eq!(self.semaphore.available_permits(), PERMITS, "a permit was lost or doubled");
        assert!(held(self.rwlock.try_write()).is_some(), "a reader-writer lock was left locked");
        let is_free = |mutex: &Mutex<Users>| held(mutex.try_lock()).is_some();
        assert!(self.mutexes.iter().all(is_free), "a mutex was left locked");
    }
}

fn held<G>(attempt: TryLockResult<G>) -> Option<G> {
    match attempt {
        Err(TryLockError::WouldBlock) => None,
        Err(TryLockError::Poisoned(error)) => Some(error.into_inner()),
        Ok(guard) => Some(guard),
    }
}

/// Takes some of the locks, each in any of the ways there are.
pub(super) fn alone(actor: &mut Actor) {
    let world = actor.world.clone();
    let Locks { semaphore, permit_holders, rwlock, readers, writers, mutexes } = &world.locks;
    let permit = match actor.rng.u8(..6) {
        0 => Some(semaphore.acquire()),
        1 => semaphore.try_acquire(),
        2 => actor.timed(|timeout| semaphore.acquire_timeout(timeout)),
        _ => None,
    };
    let _holding = permit.as_ref().map(|_| permit_holders.enter());
    let write = || rwlock.write().unwrap_or_else(PoisonError::into_inner);
    let (reading, writing) = match actor.rng.u8(..12) {
        0 => (Some(rwlock.read().unwrap_or_else(PoisonError::into_inner)), None),
        1 => (held(rwlock.try_read()), None),
        2 => (actor.timed(|timeout| held(rwlock.read_timeout(timeout))), None),
        3 => (Some(RwLockWriteGuard::downgrade(write())), None),
        4 => (None, Some(write())),
        5 => (None, held(rwlock.try_write())),
        6 => (None, actor.timed(|timeout| held(rwlock.write_timeout(timeout)))),
        _ => (None, None),
    };
    let _reading = reading.as_ref().map(|_| readers.enter());
    let _writing = writing.as_ref().map(|_| writers.enter());
    let guards = mutexes.each_ref().map(|mutex| match actor.rng.u8(..6) {
        0 | 1 => Some(mutex.lock().unwrap_or_else(PoisonError::into_inner)),
        2 => held(mutex.try_lock()),
        3 => actor.timed(|timeout| held(mutex.lock_timeout(timeout))),
        _ => None,
    });
    let _owning = Vec::from_iter(guards.iter().flatten().map(|owners| owners.enter()));
    actor.dawdle();
    assert!(permit_holders.count() <= PERMITS, "a semaphore let too many in");
    assert!(reading.is_none() || writers.count() == 0, "a writer is beside a reader");
    assert!(writing.is_none() || readers.count() + writers.count() == 1, "a writer is not alone");
    assert!(guards.iter().flatten().all(|owners| owners.count() == 1), "a mutex has two owners");
}

pub(super) fn together(actor: &mut Actor) {
    let size = actor.rng.usize(2..6);
    actor.team(size, |_, member| (0..4).for_each(|_| alone(member)));
}
