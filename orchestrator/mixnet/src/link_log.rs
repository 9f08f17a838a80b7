//! What the network can tell of its packets, to measure how well it hides them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// One step of a packet. Acknowledgements, which are smaller, are left out. A packet has another
/// number on each side of a mix, and a client's number is its place in the [`Geography`](crate::Geography).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sighting {
    /// This client has sent this packet.
    Sent(usize, u64),
    /// This node has taken the first packet in, and sends it on as the second after so long.
    Mixed(usize, u64, u64, Duration),
    /// This packet has been lost on a link.
    Lost(u64),
    /// This client has been handed this packet.
    Delivered(usize, u64),
}
