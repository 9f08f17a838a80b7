//! The library: runs, sweeps and audits, each from its settings to its saved result.

mod error;
mod rerun;
mod testbed;

pub use self::{
    error::Error,
    rerun::{Rerun, RerunOptions, load},
    testbed::{Saved, Testbed},
};
