//! The statistics behind every printed number. `docs/reports.md` states the methods and their limits.

mod binomial;
mod censored;
mod chi_squared;
pub(crate) mod fairness;
#[doc(hidden)]
pub mod games;
mod latency;
mod probes;
pub(crate) mod rank_test;
mod rounds;

pub use crate::record::Latency;
pub use censored::CensoredLatency;
pub use latency::latency_histogram;
pub(crate) use latency::{Sorted, supports};
pub use probes::Summary;
