//! The attribute for tests that need the green backend.
//!
//! Rust's test harness learns what to skip when it is compiled. A build script could tell it, but
//! gt's users would then run that script too, and rebuild gt whenever `GT_BACKEND` changed.

use proc_macro::{Delimiter, Group, TokenStream, TokenTree};

/// `#[test]`, but ignored on a target without the green backend and under `GT_BACKEND=os`.
///
/// Anywhere else the test first calls `crate::support::assert_green`, so a failed self-check fails
/// it. The crate must depend on `gt-arch`, which knows the targets.
#[proc_macro_attribute]
pub fn green_test(arguments: TokenStream, function: TokenStream) -> TokenStream {
    assert!(arguments.is_empty(), "green_test takes no arguments");
    let mut head: Vec<_> = function.into_iter().collect();
    let Some(TokenTree::Group(body)) = head.pop() else { panic!("green_test needs a function") };
    // `option_env!` is what has cargo compile the test again when the variable changes.
    let first = code(r#"let _ = option_env!("GT_BACKEND"); crate::support::assert_green();"#);
    let function: TokenStream = head.into_iter().chain(braces(first, body.stream())).collect();

    let is_off = std::env::var("GT_BACKEND").is_ok_and(|os| os.trim().eq_ignore_ascii_case("os"));
    let ignored = |why| code(&format!("#[test] #[ignore = \"needs the green backend, {why}\"]"));
    let with = if is_off { ignored("and GT_BACKEND is os") } else { code("#[test]") };
    let without = ignored("which this target lacks");
    let arms = [braces(with, function.clone()), code("else"), braces(without, function)];
    [code("::gt_arch::if_green!"), braces(arms.into_iter().collect(), TokenStream::new())]
        .into_iter()
        .collect()
}

fn code(text: &str) -> TokenStream {
    text.parse().expect("it is Rust")
}

fn braces(first: TokenStream, rest: TokenStream) -> TokenStream {
    TokenTree::from(Group::new(Delimiter::Brace, [first, rest].into_iter().collect())).into()
}
