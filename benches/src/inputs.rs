//! The data of the array workloads, and the arithmetic on it, which is the same code for every
//! runtime. All sums wrap.

use std::ops::Range;
use std::sync::OnceLock;

/// The sum of the products of `left` and `right`.
#[inline(never)]
pub fn dot(left: &[i32], right: &[i32]) -> i32 {
    left.iter().zip(right).fold(0, |sum, (l, r)| sum.wrapping_add(l.wrapping_mul(*r)))
}

/// The sum of each element times its index.
#[inline(never)]
pub fn weighted_sum(row: &[i32]) -> i32 {
    row.iter().enumerate().fold(0, |sum, (i, value)| sum.wrapping_add(value.wrapping_mul(i as i32)))
}

/// The length of each of [`rows`].
pub const ROW_LENGTH: i32 = 100_000;

/// `count` rows with `row[i] = i`, filled once for the process.
pub fn rows(count: usize) -> &'static [Vec<i32>] {
    static ROWS: OnceLock<Vec<Vec<i32>>> = OnceLock::new();
    let rows = ROWS.get_or_init(|| (0..count).map(|_| (0..ROW_LENGTH).collect()).collect());
    assert_eq!(rows.len(), count, "one process runs one size");
    rows
}

/// Two random square matrices and their product.
pub struct Matrices {
    left_rows: Vec<Vec<i32>>,
    right_columns: Vec<Vec<i32>>,
    /// The columns of the product, worked out serially.
    pub product: Vec<Vec<i32>>,
}

impl Matrices {
    /// The matrices of `size` rows, made once for the process.
    pub fn of(size: usize) -> &'static Matrices {
        static MATRICES: OnceLock<Matrices> = OnceLock::new();
        let matrices = MATRICES.get_or_init(|| Matrices::random(size));
        assert_eq!(matrices.product.len(), size, "one process runs one size");
        matrices
    }

    fn random(size: usize) -> Matrices {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut random =
            || (0..size).map(|_| (0..size).map(|_| rng.i32(-100..100)).collect()).collect();
        let mut matrices =
            Matrices { left_rows: random(), right_columns: random(), product: vec![] };
        matrices.product = matrices.multiply(0..size);
        matrices
    }

    /// Works out some columns of the product.
    pub fn multiply(&self, columns: Range<usize>) -> Vec<Vec<i32>> {
        let product =
            |column: &Vec<i32>| self.left_rows.iter().map(|row| dot(row, column)).collect();
        self.right_columns[columns].iter().map(product).collect()
    }
}
