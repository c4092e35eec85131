//! The decision, shared by an operator's threads, to restart with another algorithm.

use std::sync::OnceLock;

/// An operator may give up its first way of working only while it has passed on no finished row,
/// since it remembers nothing of those.
#[derive(Default)]
pub struct RestartLatch(OnceLock<bool>);

impl RestartLatch {
    /// Gives up, unless it is too late. Returns whether it has given up.
    pub fn try_restart(&self) -> bool {
        *self.0.get_or_init(|| true)
    }

    /// Rules giving up out, unless it is too late. Returns whether it is ruled out.
    pub fn forbid_restart(&self) -> bool {
        !*self.0.get_or_init(|| false)
    }

    pub fn has_restarted(&self) -> bool {
        self.0.get() == Some(&true)
    }
}
