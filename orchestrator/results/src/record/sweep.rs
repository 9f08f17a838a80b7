//! A matrix of experiments: the contents of `sweep.json`.

use serde::{Deserialize, Serialize};

use crate::{Run, Spec};

/// The version of `sweep.json` that this release writes.
pub const SWEEP_FORMAT: u32 = 1;

/// Everything that one sweep measured.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sweep {
    /// The file's version: [`SWEEP_FORMAT`].
    pub format: u32,
    /// The plan's name: its author's text.
    pub name: String,
    /// A command that repeats the sweep.
    pub command: String,
    /// The plan's text.
    pub plan: String,
    /// Some cell still lacks rounds.
    pub partial: bool,
    /// One for each cell that has at least one round, in the plan's order.
    pub runs: Vec<Run>,
    /// The cells that were given up.
    pub failed_cells: Vec<FailedCell>,
    /// Each number of receivers had a cluster of its own.
    #[serde(default)]
    pub separate: bool,
}

/// A cell whose nodes could not be started.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FailedCell {
    /// The cell's settings.
    #[serde(rename = "config")]
    pub spec: Spec,
    /// Why it was given up.
    pub error: String,
}

impl FailedCell {
    #[doc(hidden)]
    pub fn new(spec: Spec, error: String) -> Self {
        Self { spec, error }
    }
}
