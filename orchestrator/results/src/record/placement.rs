//! Where a run's nodes ran, on what clocks, and what they took of their hosts.

use serde::{Deserialize, Serialize};

use super::Host;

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

/// One host of a cluster.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlacedHost {
    /// What the engine calls it.
    pub name: String,
    /// Its processor and memory, if a node there reported them.
    pub machine: Option<Host>,
    /// Its busy share, 0 to 1, during the cluster's rounds.
    pub cpu_busy: Option<f64>,
}

/// One node of a cluster.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlacedNode {
    /// Its name, such as `receiver-0`.
    pub name: String,
    /// The name of its host.
    pub host: String,
    /// How far its clock was ahead of the hub's at the end. Its stamps are corrected for that.
    pub clock_offset_ms: f64,
    /// The most by which one of its corrected stamps may be wrong.
    pub clock_error_ms: f64,
    /// Its proportional set size after the rounds: shared pages count once among all their users.
    pub memory_mib: Option<f64>,
}

impl Placement {
    /// The nodes that ran on one host.
    pub fn nodes_on<'a>(&'a self, host: &'a str) -> impl Iterator<Item = &'a PlacedNode> {
        self.nodes.iter().filter(move |node| node.host == host)
    }

    /// How many receivers the cluster had.
    pub fn receivers(&self) -> usize {
        self.nodes.iter().filter(|node| node.is_receiver()).count()
    }
}

impl PlacedNode {
    /// Whether it is a possible receiver, and not the sender or a part of the testbed.
    pub fn is_receiver(&self) -> bool {
        self.name.starts_with("receiver-")
    }
}
