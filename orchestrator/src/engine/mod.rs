//! Runs and sweeps, written once over a [`Backend`](crate::backend::Backend). Audits start theirs here too.

mod context;
mod measurements;
mod metrics;
mod order;
mod parallel;
mod retries;
mod rounds;
mod single;
pub mod sweep;
mod thresholds;
pub mod tune;

pub use self::{
    context::{Ending, Experiment},
    metrics::RunMetrics,
    rounds::decide,
    single::measure,
    thresholds::{Check, Thresholds},
};
