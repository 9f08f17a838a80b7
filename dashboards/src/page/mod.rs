//! The reports. Each is one HTML file that runs no script and loads nothing.

mod audit;
mod comparison;
mod figure;
mod fit;
mod frame;
mod labels;
mod observation;
mod run;
mod section;
mod sweep;
mod sweep_comparison;

pub use self::{
    audit::of_audits, comparison::of_runs, observation::observation, run::of_run, sweep::of_sweep,
    sweep_comparison::of_sweeps,
};
#[doc(hidden)]
pub use self::{
    fit::{FIT_MARK, fit},
    observation::observation_with_paths,
};
pub use crate::compat::{audit, comparison, run, sweep};

/// Every page names this as its generator, which tells a report from other HTML files.
pub const GENERATOR: &str = "Panini testbed";
