//! Assembles a weak symbol for each function of `src/functions.rs`, which jumps to gt's definition.
//!
//! They are weak so that a program's own definition wins. Stable Rust has no weak linkage, and
//! under fat LTO a weak symbol from `global_asm!` would clash with the program's.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::PathBuf;
use std::{env, fs};

macro_rules! functions {
    ($($(#[$mark:ident])? fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {
        const NAMES: &[&str] = &[$(stringify!($name)),*];
    };
}

include!("src/functions.rs");

fn main() {
    println!("cargo::rerun-if-changed=src/functions.rs");
    println!("cargo::rustc-check-cfg=cfg(has_green_backend)");
    let target = |key| env::var(format!("CARGO_CFG_{key}")).unwrap_or_default();
    let jump = match target("TARGET_ARCH").as_str() {
        "x86_64" => "jmp",
        "aarch64" => "b",
        _ => return,
    };
    let has_green_backend = ["TARGET_OS", "TARGET_ENV", "TARGET_POINTER_WIDTH"].map(target)
        == ["linux", "gnu", "64"]
        && !target("TARGET_FEATURE").contains("crt-static")
        && env::var_os("CARGO_CFG_GT_PORTABLE").is_none();
    if !has_green_backend {
        return;
    }
    // Each copy of gt in a program needs names of its own, even if it has another's version. The
    // end of the path has cargo's hash of the package, and does not depend on where it is built.
    let output = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets it"));
    let copy = (env!("CARGO_PKG_VERSION"), Vec::from_iter(output.iter().rev().take(3)));
    let prefix = format!("gt_{:x}_", BuildHasherDefault::<DefaultHasher>::new().hash_one(copy));
    println!("cargo::rustc-cfg=has_green_backend");
    println!("cargo::rustc-env=GT_SYMBOL_PREFIX={prefix}");

    let mut source = ".section .note.GNU-stack, \"\", %progbits\n.text\n.balign 4\n".to_owned();
    source.extend(NAMES.iter().map(|name| stub(name, &prefix, jump)));
    let path = output.join("symbols.s");
    fs::write(&path, source).expect("the output directory can be written");
    cc::Build::new().file(path).compile(&format!("{prefix}symbols"));
}

/// The second name shows whether the first is still gt's once the program is linked. Both go
/// to the first copy of gt that the linker meets.
fn stub(name: &str, prefix: &str, jump: &str) -> String {
    format!(
        "
        .weak {name}
        .type {name}, %function
        .weak gt_stub_{name}
        .hidden gt_stub_{name}, {prefix}{name}
        {name}:
        gt_stub_{name}:
            .cfi_startproc
            {jump} {prefix}{name}
            .cfi_endproc
        .size {name}, . - {name}
        "
    )
}
