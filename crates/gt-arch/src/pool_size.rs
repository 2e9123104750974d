//! How much of a pool has gone unneeded.

/// The length of a pool, and the least that it has been for a while.
#[derive(Clone, Copy, Default)]
pub struct PoolSize {
    len: usize,
    fewest: usize,
}

impl PoolSize {
    /// How many items the pool has.
    #[inline]
    pub fn get(self) -> usize {
        self.len
    }

    /// Counts one more item.
    #[inline]
    pub fn grow(&mut self) {
        self.len += 1;
    }

    /// Counts `count` fewer.
    #[inline]
    pub fn shrink(&mut self, count: usize) {
        self.len -= count;
        self.fewest = self.fewest.min(self.len);
    }

    /// Starts a period of watching, and returns how many items the last one did not need.
    pub fn unneeded(&mut self) -> usize {
        std::mem::replace(&mut self.fewest, self.len)
    }
}
