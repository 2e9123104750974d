//! Multiplies two matrices on every core, with threads that borrow them.
//!
//! `cargo run --release --example matrix`

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use gt::Schedule;

const SIZE: usize = 192;

type Row = [u64; SIZE];

fn matrix(cell: impl Fn(usize, usize) -> usize) -> Vec<Row> {
    (0..SIZE).map(|row| std::array::from_fn(|column| cell(row, column) as u64)).collect()
}

/// One row of a product, from that row of the left matrix.
fn multiply(row: &Row, right: &[Row]) -> Row {
    let mut product = [0; SIZE];
    for (factor, other) in row.iter().zip(right) {
        product.iter_mut().zip(other).for_each(|(sum, cell)| *sum += factor * cell);
    }
    product
}

fn timed<T>(label: &str, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let outcome = work();
    println!("{label:<13}{:>8.1?}", start.elapsed());
    outcome
}

fn main() {
    let (left, right) = (matrix(|i, j| (i * 7 + j) % 100), matrix(|i, j| (i + j * 13) % 100));
    println!("The product of two {SIZE} x {SIZE} matrices");
    let expected: Vec<_> =
        timed("serial", || left.iter().map(|row| multiply(row, &right)).collect());

    // A scope can give each thread its own part of the output.
    let mut product = vec![[0; SIZE]; SIZE];
    timed("scope", || {
        gt::scope(|scope| {
            for (output, row) in product.iter_mut().zip(&left) {
                scope.spawn(|| *output = multiply(row, &right));
            }
        });
    });
    assert!(product == expected);

    // A parallel loop shares one closure, and hands out the indices: here, 8 at a time.
    let total = AtomicU64::new(0);
    timed("parallel_for", || {
        gt::parallel_for(0..SIZE, Schedule::Dynamic(8), |index| {
            total.fetch_add(multiply(&left[index], &right).iter().sum(), Relaxed);
        });
    });
    assert_eq!(total.into_inner(), expected.iter().flatten().sum());
}
