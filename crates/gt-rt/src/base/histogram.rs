//! A fixed-size histogram, cheap enough to update at every switch and under a run queue's lock.

/// Each power of two has 2^`PRECISION` buckets, so a bucket's middle is within 1/32 of its values.
const PRECISION: u32 = 4;
const BUCKETS: usize = ((65 - PRECISION) << PRECISION) as usize;

#[derive(Clone)]
pub(crate) struct Histogram {
    count: u64,
    sum: u128,
    max: u64,
    buckets: Box<[u64; BUCKETS]>,
}

impl Default for Histogram {
    fn default() -> Histogram {
        Histogram { count: 0, sum: 0, max: 0, buckets: Box::new([0; BUCKETS]) }
    }
}

#[inline]
fn bucket_of(value: u64) -> usize {
    let shift = (value | 1 << PRECISION).ilog2() - PRECISION;
    ((u64::from(shift) << PRECISION) + (value >> shift)) as usize
}

fn middle_of(bucket: usize) -> u64 {
    let shift = (bucket >> PRECISION).saturating_sub(1);
    let lowest = ((bucket - (shift << PRECISION)) as u64) << shift;
    lowest + (1 << shift) / 2
}

impl Histogram {
    #[inline]
    pub(crate) fn record(&mut self, value: u64) {
        self.count += 1;
        self.sum += u128::from(value);
        self.max = self.max.max(value);
        self.buckets[bucket_of(value)] += 1;
    }

    pub(crate) fn merge(&mut self, other: &Histogram) {
        self.count += other.count;
        self.sum += other.sum;
        self.max = self.max.max(other.max);
        self.buckets.iter_mut().zip(&*other.buckets).for_each(|(ours, theirs)| *ours += theirs);
    }

    pub(crate) fn count(&self) -> u64 {
        self.count
    }

    pub(crate) fn mean(&self) -> u64 {
        self.sum.checked_div(self.count.into()).unwrap_or(0) as u64
    }

    pub(crate) fn max(&self) -> u64 {
        self.max
    }

    /// The smallest value that is at least as large as this share of the samples.
    pub(crate) fn quantile(&self, share: f64) -> u64 {
        let rank = ((self.count as f64 * share).ceil() as u64).max(1);
        if rank >= self.count {
            return self.max;
        }
        let mut seen = 0;
        let reached = self.buckets.iter().position(|count| {
            seen += count;
            seen >= rank
        });
        reached.map_or(self.max, |bucket| middle_of(bucket).min(self.max))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_stands_for_its_values_within_a_thirty_second() {
        let edges = (0..64).flat_map(|bit| [(1 << bit) - 1, 1 << bit, 3 << bit >> 1]);
        for value in (0..5000).chain(edges).chain([u64::MAX]) {
            assert!(middle_of(bucket_of(value)).abs_diff(value) <= value / 32, "{value}");
            assert!(bucket_of(value) < BUCKETS);
        }
    }

    #[test]
    fn merged_halves_give_the_figures_of_the_whole() {
        let (mut low, mut high) = (Histogram::default(), Histogram::default());
        (1..=500).for_each(|value| low.record(value));
        (501..=1000).for_each(|value| high.record(value));
        low.merge(&high);
        assert_eq!((low.count(), low.mean(), low.max()), (1000, 500, 1000));
        assert_eq!([0.0, 0.5, 0.99, 1.0].map(|share| low.quantile(share)), [1, 504, 976, 1000]);
    }
}
