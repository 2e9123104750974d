//! Small tools that know nothing of threads or scheduling.

pub(crate) mod busy_lock;
#[cfg(feature = "net")]
pub(crate) mod descriptor;
pub(crate) mod histogram;
pub(crate) mod report;
pub(crate) mod roster;
pub(crate) mod spin;
pub(crate) mod tree;

cfg_select! {
    loom => {
        #[path = "model.rs"]
        pub mod sync;
    }
    _ => {
        pub(crate) mod sync;
    }
}
