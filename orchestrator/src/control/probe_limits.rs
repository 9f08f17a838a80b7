//! The time limits that the observer and its prober must agree on.

use std::time::Duration;

use panini_node::nym;

/// How long a probe is recognised after it was sent. It is twice the longest timeout.
pub const HORIZON: Duration = Duration::from_secs(2 * 3600);

pub fn connect_timeout(network: Option<&nym::Network>) -> Duration {
    let usual = Duration::from_secs(15);
    network.map_or(usual, |network| network.time_to_join(usual))
}
