//! The orchestrator as its users run it: real processes, containers, Nym clients and Prometheus.
#![allow(clippy::unwrap_used)]

mod audit;
mod bad_days;
mod bad_input;
mod clock_steps;
mod compose;
mod containers;
mod distance;
mod engine_host;
mod engines;
mod faults;
mod fit;
mod harness;
mod load;
mod networks;
mod nym_node;
mod observer;
mod outputs;
mod paths;
mod podman;
mod processes;
mod prometheus;
mod recovery;
mod released;
mod remote_engines;
mod scale;
mod signals;
mod smoke;
mod soak;
mod stored_formats;
mod swarm;
mod sweeps;
mod tutorial;
mod two_engines;
