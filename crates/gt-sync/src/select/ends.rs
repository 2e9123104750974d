//! The channel ends that a select accepts.

use crate::{mpmc, mpsc};

pub struct Private;

/// Nobody outside can name it, and so nobody can implement the traits below.
pub trait End<Shared> {
    /// Nobody outside can make a `Private` either, and so reach an `mpsc` end's inside.
    fn shared(&self, _: Private) -> &Shared;
}

/// A receiver of messages of type `T`, from [`mpsc`] or [`mpmc`]. It is sealed.
pub trait SelectReceiver<T>: End<mpmc::Receiver<T>> {}

/// A sender of messages of type `T`, from [`mpsc`] or [`mpmc`]. It is sealed.
pub trait SelectSender<T>: End<mpmc::Sender<T>> {}

impl<T> SelectReceiver<T> for mpmc::Receiver<T> {}
impl<T> SelectReceiver<T> for mpsc::Receiver<T> {}
impl<T> SelectSender<T> for mpmc::Sender<T> {}
impl<T> SelectSender<T> for mpsc::Sender<T> {}
impl<T> SelectSender<T> for mpsc::SyncSender<T> {}

impl<T> End<mpmc::Receiver<T>> for mpmc::Receiver<T> {
    fn shared(&self, _: Private) -> &mpmc::Receiver<T> {
        self
    }
}

impl<T> End<mpmc::Receiver<T>> for mpsc::Receiver<T> {
    fn shared(&self, _: Private) -> &mpmc::Receiver<T> {
        &self.0
    }
}

impl<T> End<mpmc::Sender<T>> for mpmc::Sender<T> {
    fn shared(&self, _: Private) -> &mpmc::Sender<T> {
        self
    }
}

impl<T> End<mpmc::Sender<T>> for mpsc::Sender<T> {
    fn shared(&self, _: Private) -> &mpmc::Sender<T> {
        &self.0
    }
}

impl<T> End<mpmc::Sender<T>> for mpsc::SyncSender<T> {
    fn shared(&self, _: Private) -> &mpmc::Sender<T> {
        &self.0
    }
}
