//! The statistics behind every printed number. `docs/experiments/reports.md` states the methods and their limits.

mod agreement;
mod binomial;
mod censored;
mod chi_squared;
#[doc(hidden)]
pub mod fairness;
#[doc(hidden)]
pub mod games;
mod guesses;
mod latency;
#[doc(hidden)]
pub mod paths;
mod probes;
#[doc(hidden)]
pub mod rank_test;
mod rounds;
mod straggler;

pub use crate::record::Latency;
pub use agreement::{Agreement, Check};
pub use censored::CensoredLatency;
#[doc(hidden)]
pub use guesses::Guess;
pub use latency::latency_histogram;
#[doc(hidden)]
pub use latency::{Sorted, supports};
pub use probes::Summary;
