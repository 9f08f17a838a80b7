//! What plays the rounds of runs, sweeps and audits: real nodes, or simulated ones.

mod interface;
mod nodes;
mod requirements;
mod simulated;

pub use self::{
    interface::{Backend, NotStarted, Played, Scripts, Survey, workload},
    nodes::Nodes,
    requirements::Requirements,
    simulated::Simulation,
};
