//! Where a run's nodes ran, on what clocks, and what they took of their hosts.

use serde::{Deserialize, Serialize};

use super::{Host, RunResult};

/// It describes a whole cluster, of which a sweep's smaller cells use only the first receivers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Placement {
    /// The hub's comes first.
    pub hosts: Vec<PlacedHost>,
    /// The most by which the hosts' clocks may have falsified a latency. 0 on one clock.
    pub clock_bound_ms: f64,
    /// The sum over the nodes. Null unless all of them told.
    pub total_memory_mib: Option<f64>,
    /// The orchestrator's own peak resident size, up to the end of the rounds.
    pub orchestrator_rss_mib: Option<f64>,
    /// With the hub and the mixnet.
    pub nodes: Vec<PlacedNode>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlacedHost {
    pub name: String,
    pub machine: Option<Host>,
    /// Its busy share, 0 to 1, during the cluster's rounds.
    pub cpu_busy: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlacedNode {
    pub name: String,
    pub host: String,
    /// How far its clock was ahead of the hub's at the end. Its stamps are corrected for that.
    pub clock_offset_ms: f64,
    /// The most by which one of its corrected stamps may be wrong.
    pub clock_error_ms: f64,
    /// Its proportional set size after the rounds: shared pages count once among all their users.
    pub memory_mib: Option<f64>,
}

impl Placement {
    pub fn nodes_on<'a>(&'a self, host: &'a str) -> impl Iterator<Item = &'a PlacedNode> {
        self.nodes.iter().filter(move |node| node.host == host)
    }

    pub fn receivers(&self) -> usize {
        self.nodes.iter().filter(|node| node.is_receiver()).count()
    }
}

impl PlacedNode {
    pub fn is_receiver(&self) -> bool {
        self.name.starts_with("receiver-")
    }
}

impl RunResult {
    /// Its placement, if its cluster had no receivers beyond its own. Only then are the set-up time
    /// and the memory those of its size.
    pub fn own_cluster(&self) -> Option<&Placement> {
        self.placement
            .as_ref()
            .filter(|placement| placement.receivers() == self.config.receivers)
    }
}
