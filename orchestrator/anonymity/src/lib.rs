//! How well an observer can tell whose key a Panini sender drew. Observations go in, and a
//! *posterior* comes out: for each receiver, the probability that the key is its own.
//!
//! ```
//! use panini_anonymity::{Departure, Estimator, Lesson, Observation};
//!
//! // Two keys leave 100 ms apart, and each takes some 40 ms.
//! let round = |transit_ms: f64| {
//!     let departures = vec![vec![Departure::known(0.0)], vec![Departure::known(100.0)]];
//!     Observation::new(departures, vec![vec![transit_ms], vec![100.0 + transit_ms]], 1)
//! };
//! let lessons = [30.0, 35.0, 40.0, 45.0, 50.0]
//!     .map(|ms| Lesson::new(&round(ms), &[0, 1], vec![vec![ms], vec![ms]]));
//! let posterior = Estimator::learn(&lessons).posterior(&round(42.0));
//! assert!(posterior[1] > 0.99);
//! ```
//!
//! An [`Observation`] has no place for who wrote which key. Only a [`Lesson`] has, and lessons must
//! come from other rounds than the one that is judged.

#![deny(missing_docs)]

mod delays;
mod estimator;
mod matching;
mod observation;
mod order;
mod packet_entropy;
mod suspicion;
#[cfg(test)]
mod tests;
mod tracer;

pub use self::{
    estimator::Estimator,
    matching::{MOST_EXACT, posterior_of_likelihoods, posterior_of_traces},
    observation::{Departure, Lesson, Observation},
};
#[doc(hidden)]
pub use self::{
    packet_entropy::PacketEntropy,
    suspicion::{Suspicion, Window},
    tracer::{Mark, Tracer},
};
