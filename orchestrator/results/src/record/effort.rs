//! What a run sent, and what was simulated for it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// What the parties sent, without the headers and handshakes of TLS and TCP.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traffic {
    /// The sum of the other two.
    pub bytes_per_round: f64,
    /// The frames on the links between the sender and the receivers.
    pub link_bytes_per_round: f64,
    /// The packets that they gave the anonymous channel, cover traffic included.
    pub channel_bytes_per_round: f64,
}

/// The extent of a simulated run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Simulation {
    /// The packets that entered the mixnet, those of other users included, but no acknowledgements.
    pub packets: u64,
    /// The time that was simulated.
    pub virtual_seconds: f64,
    /// The processor time that simulating it took.
    pub cpu_seconds: f64,
    /// The table of costs, in nanoseconds.
    pub costs_ns: BTreeMap<String, f64>,
}
