//! What plays the rounds of runs, sweeps and audits: real nodes, or simulated ones.

mod faults;
mod interface;
mod nodes;
mod requirements;
mod round_reports;
mod sight;
mod simulated;
mod span;
mod stamps;
mod timeline;

pub use self::{
    interface::{Backend, NotStarted, Played, Scripts, Survey, workload},
    nodes::Nodes,
    requirements::Requirements,
    sight::Sight,
    simulated::Simulation,
    span::{Lane, Span},
    timeline::Timeline,
};
