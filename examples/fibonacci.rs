//! Fork and join with a thread for every call. The default policy runs the tree depth first, so few
//! stacks are live at once, and idle workers steal whole branches.
//!
//! `cargo run --release --example fibonacci`

use std::io;
use std::time::Instant;

fn fibonacci(n: u32) -> u64 {
    if n < 2 {
        return n.into();
    }
    let left = gt::spawn(move || fibonacci(n - 1));
    let right = gt::spawn(move || fibonacci(n - 2));
    left.join().unwrap() + right.join().unwrap()
}

fn main() -> io::Result<()> {
    let runtime = gt::Runtime::builder().build()?;
    // The fallback backend starts an OS thread for each call.
    let n = if runtime.backend().is_green() { 22 } else { 14 };

    let start = Instant::now();
    let answer = runtime.run(|| fibonacci(n));
    println!("fibonacci({n}) = {answer}, in {:.1?}\n{}", start.elapsed(), runtime.stats());

    let (expected, _) = (0..n).fold((0, 1), |(a, b), _| (b, a + b));
    assert_eq!(answer, expected);
    Ok(())
}
