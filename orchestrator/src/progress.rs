//! What a long command is doing, as `tracing` events. The command line turns them into lines and
//! bars, and a program that uses the library may subscribe to them or not.

use std::fmt::Display;

/// The target of every event here.
pub const TARGET: &str = "panini_progress";

/// A sentence for the user.
pub fn note(text: impl Display) {
    tracing::info!(target: TARGET, "{text}");
}

/// Counts steps. Its events have the fields `what`, `done` and `total`, and the last has `is_over`.
pub struct Counter {
    what: &'static str,
    done: usize,
    total: usize,
}

impl Counter {
    pub fn new(what: &'static str, total: usize) -> Self {
        tracing::info!(target: TARGET, what, done = 0_usize, total);
        Self {
            what,
            done: 0,
            total,
        }
    }

    /// `latest` is a few words on the step that has just ended.
    pub fn advance(&mut self, latest: impl Display) {
        self.done += 1;
        tracing::info!(target: TARGET, what = self.what, done = self.done, total = self.total, "{latest}");
    }
}

impl Drop for Counter {
    fn drop(&mut self) {
        tracing::info!(target: TARGET, what = self.what, is_over = true);
    }
}
