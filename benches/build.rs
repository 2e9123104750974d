//! Compiles the C context switches that `bench-switch` times.

fn main() {
    println!("cargo::rerun-if-changed=c/switch.c");
    // The fortified `longjmp` refuses to jump between stacks.
    cc::Build::new().file("c/switch.c").flag("-U_FORTIFY_SOURCE").compile("switch");
}
