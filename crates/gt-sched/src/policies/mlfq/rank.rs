//! Inheritance, which every preset treats alike.

use crate::task::Task;

/// The level on which a thread competes: `own`, or the top one while it inherits.
#[inline]
pub(super) fn rank(task: Task, own: u8) -> u8 {
    if task.inherits() { 0 } else { own }
}
