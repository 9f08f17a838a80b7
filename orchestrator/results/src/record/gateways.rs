//! Which gateway each node of a run used.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

const MOST_MOVES: usize = 10_000;

/// Which gateways the nodes of a run used. It is empty for the shuffle.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Gateways {
    /// Each node's name, with the identity of the gateway that it had at the end.
    #[serde(rename = "gateways")]
    pub of_nodes: BTreeMap<String, String>,
    /// The first 10,000 changes of gateway, oldest first.
    #[serde(rename = "gateway_moves")]
    pub moves: Vec<GatewayMove>,
}

/// A node left one gateway for another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GatewayMove {
    /// The node's name.
    pub node: String,
    /// When the new gateway was ready.
    pub at: Timestamp,
    /// The old gateway's identity.
    pub from: String,
    /// The new one's.
    pub to: String,
    /// What the old one did, as in "left the directory".
    pub reason: String,
}

impl Gateways {
    /// Each gateway with its nodes, the busiest first.
    pub fn by_gateway(&self) -> Vec<(&str, Vec<&str>)> {
        let mut nodes: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        for (node, gateway) in &self.of_nodes {
            nodes.entry(gateway).or_default().push(node);
        }
        let mut gateways: Vec<(&str, Vec<&str>)> = nodes.into_iter().collect();
        for (_, nodes) in &mut gateways {
            nodes.sort_by_key(|node| (node.len(), *node));
        }
        gateways.sort_by_key(|(_, nodes)| std::cmp::Reverse(nodes.len()));
        gateways
    }

    #[doc(hidden)]
    pub fn add(&mut self, change: GatewayMove) {
        self.of_nodes.insert(change.node.clone(), change.to.clone());
        if self.moves.len() < MOST_MOVES {
            self.moves.push(change);
        }
    }

    /// Adds what a later cluster of the same experiment used.
    #[doc(hidden)]
    pub fn extend(&mut self, later: Self) {
        later.moves.into_iter().for_each(|change| self.add(change));
        self.of_nodes.extend(later.of_nodes);
    }

    /// The part that concerns these nodes.
    #[doc(hidden)]
    pub fn among(&self, nodes: &[String]) -> Self {
        let mut part = self.clone();
        part.of_nodes.retain(|node, _| nodes.contains(node));
        part.moves.retain(|change| nodes.contains(&change.node));
        part
    }
}
