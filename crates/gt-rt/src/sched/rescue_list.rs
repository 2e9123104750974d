//! Ready threads that may be rescued, in a list apart from the policy's. A thread is on at most one.

use std::iter::successors;

use crate::thread::record::Record;

/// Linked through the records, so that it never allocates.
#[derive(Default)]
pub(crate) struct RescueList {
    first: Option<&'static Record>,
    last: Option<&'static Record>,
    len: usize,
}

impl RescueList {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn push_front(&mut self, record: &'static Record) {
        self.insert(None, record, self.first);
    }

    pub(crate) fn push_back(&mut self, record: &'static Record) {
        self.insert(self.last, record, None);
    }

    /// Takes out a thread that is on this list.
    pub(crate) fn remove(&mut self, record: &Record) {
        self.connect(record.rescue.earlier.get(), record.rescue.later.get());
        self.len -= 1;
    }

    pub(crate) fn forwards(&self) -> impl Iterator<Item = &'static Record> + use<> {
        successors(self.first, |record| record.rescue.later.get())
    }

    pub(crate) fn backwards(&self) -> impl Iterator<Item = &'static Record> + use<> {
        successors(self.last, |record| record.rescue.earlier.get())
    }

    fn insert(
        &mut self,
        earlier: Option<&'static Record>,
        record: &'static Record,
        later: Option<&'static Record>,
    ) {
        self.connect(earlier, Some(record));
        self.connect(Some(record), later);
        self.len += 1;
    }

    fn connect(&mut self, earlier: Option<&'static Record>, later: Option<&'static Record>) {
        match earlier {
            Some(earlier) => earlier.rescue.later.set(later),
            None => self.first = later,
        }
        match later {
            Some(later) => later.rescue.earlier.set(earlier),
            None => self.last = earlier,
        }
    }
}
