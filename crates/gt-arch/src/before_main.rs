//! Code that runs as the program, or the library that holds it, is loaded.

/// Has the loader call `$function`, an `extern "C" fn()`.
#[macro_export]
macro_rules! before_main {
    ($function:ident) => {
        const _: () = {
            #[used]
            #[cfg_attr(windows, unsafe(link_section = ".CRT$XCU"))]
            #[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__mod_init_func"))]
            #[cfg_attr(
                all(unix, not(target_vendor = "apple")),
                unsafe(link_section = ".init_array")
            )]
            static FUNCTION: extern "C" fn() = $function;
        };
    };
}
