//! The world in which the Panini testbed simulates rounds: virtual time, processors, TCP links, and a
//! model of the Nym mixnet with its other users. It needs neither Nym nor Docker.
//!
//! Everything happens as a closure that a [`Scheduler`] calls at its time, with the caller's [`World`].
//! All randomness comes from the seeds that are passed in.
//!
//! This crate serves `panini-orchestrator`, and is not a stable interface. Use `--runtime simulated`.

#![doc(hidden)]

mod costs;
mod crowd;
pub mod links;
pub mod mixnet;
mod path;
mod scheduler;
#[cfg(test)]
mod tests;
mod topology;
mod watch;

pub use self::{
    costs::{Cost, Costs},
    crowd::Crowd,
    path::{Bottleneck, Path},
    scheduler::{Scheduler, Step, Thread, World},
    topology::{Topology, corrupt_mixes},
    watch::{KeyPacket, Passage, Traced, Watch},
};
