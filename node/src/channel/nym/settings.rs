//! How a client joins a network, and how it looks after its place there.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::network::Network;

/// How a Nym client is to join.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// Which network.
    pub network: Network,
    /// Send cover traffic, and pace real packets among it. Without it, whoever watches a client's
    /// link sees when it really sends.
    pub cover: bool,
    /// The mean delay that each mix is asked for, where it differs from the SDK's default.
    pub mix_delay: Option<Duration>,
}

/// Which gateways a client may use. By default it takes any, at random.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GatewayChoice {
    /// Only the gateway with this identity key, in base 58.
    pub identity: Option<String>,
    /// Only gateways that take clients over TLS. Those on port 443 are tried first.
    pub tls_only: bool,
}

/// How a client checks its gateway and follows the directory.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Upkeep {
    /// The mean time between two checks. Without one, a gateway is trusted from the start.
    pub check_interval: Option<Duration>,
    /// The time between two readings of the directory, if it is not to follow from the epoch's length.
    pub refresh_interval: Option<Duration>,
}

impl Upkeep {
    /// A check fails if its message is not back by then. That leaves time for four resends.
    pub const CHECK_TIMEOUT: Duration = Duration::from_secs(10);

    /// The gateway is not checked.
    pub const TRUSTING: Self = Self {
        check_interval: None,
        refresh_interval: None,
    };
}

impl Default for Upkeep {
    fn default() -> Self {
        Self {
            check_interval: Some(Duration::from_secs(5)),
            refresh_interval: None,
        }
    }
}

/// A move from one gateway to another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GatewayChange {
    /// The identity of the gateway that was left.
    pub from: String,
    /// That of the new one. It may be the same.
    pub to: String,
    /// What the old one did, as in "left the directory".
    pub reason: String,
}
