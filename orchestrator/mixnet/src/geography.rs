//! Where a network's nodes and clients are.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Distances, on top of what the profile's links do. By default there are none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Geography {
    /// The delay from each place to each, one way. The nodes are dealt out to the places in turn.
    pub between: Vec<Vec<Duration>>,
    /// The sender's link, and then each receiver's.
    pub clients: Vec<Access>,
}

/// A client's link to its gateway.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Access {
    /// The delay to a gateway at each place, one way.
    pub to_places: Vec<Duration>,
    /// The share of its packets that are lost.
    pub loss: f64,
}

impl Geography {
    /// From one node to another, by their numbers.
    pub fn between_nodes(&self, from: usize, to: usize) -> Duration {
        dealt(&self.between, from)
            .and_then(|row| dealt(row, to))
            .copied()
            .unwrap_or_default()
    }

    /// The delay between a client and its gateway, and the share that is lost there.
    pub fn access(&self, client: usize, gateway: usize) -> (Duration, f64) {
        self.clients
            .get(client)
            .map_or_else(Default::default, |access| {
                (
                    dealt(&access.to_places, gateway)
                        .copied()
                        .unwrap_or_default(),
                    access.loss,
                )
            })
    }
}

fn dealt<T>(places: &[T], node: usize) -> Option<&T> {
    places.get(node.checked_rem(places.len())?)
}
