//! Breaking a running network on purpose.

use serde::{Deserialize, Serialize};

/// What is wrong with the network. The default is nothing. The directory goes on listing a node
/// that is down, as a real one does until the epoch ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Outage {
    /// The first mix of the first layer is down.
    pub mix: bool,
    /// The gateway with the most clients is down.
    pub gateway: bool,
    /// The share of packets that each link drops on top of its profile's, 0 to 1.
    pub loss: f64,
}

/// The state of one gateway.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Health {
    /// Nothing is wrong with it.
    #[default]
    Working,
    /// It takes clients and forwards their packets, and delivers nothing to them.
    Deaf,
    /// It works, and the directory does not list it.
    Delisted,
    /// It closes every connection, and the directory still lists it.
    Down,
    /// It gives no free bandwidth.
    WantsCredentials,
    /// In place of each message it sends a frame that makes the SDK panic.
    Garbling,
}
