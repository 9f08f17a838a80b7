//! The orchestrator as its users run it: real processes, containers, Nym clients and Prometheus.
#![allow(clippy::unwrap_used)]

mod audit;
mod bad_input;
mod compose;
mod containers;
mod engines;
mod faults;
mod harness;
mod networks;
mod observer;
mod processes;
mod prometheus;
mod recovery;
mod scale;
mod smoke;
mod soak;
mod stored_formats;
mod swarm;
mod sweeps;
mod two_engines;
