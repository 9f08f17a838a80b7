//! Whether Nym's cover traffic is on, and what it costs.

use crate::settings::network::{Network, Reach};
use clap::ValueEnum;
use panini_node::nym::COVER_GB_PER_DAY;

/// The cores that Nym clients' cover traffic takes, their share of the mixes included.
pub fn cover_cores(clients: usize) -> f64 {
    clients as f64 * 0.23
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, ValueEnum)]
pub enum Cover {
    /// On where the host has the cores for it, and on a public network
    Auto,
    On,
    Off,
}

impl Cover {
    /// Whether cover traffic is on, with the reason if `auto` chose.
    pub fn resolve(
        self,
        network: &Network,
        clients: usize,
        cores: usize,
    ) -> (bool, Option<String>) {
        if self != Self::Auto {
            return (self == Self::On, None);
        }
        if network.reach() == Reach::Internet {
            return (
                true,
                Some("Cover traffic is on, as always on a public network.".into()),
            );
        }
        // Half the cores stay free, or the rounds would measure the wait for one.
        let needed = cover_cores(clients);
        let on = needed <= cores as f64 / 2.0;
        let (state, verdict) = if on {
            ("on", "at most")
        } else {
            ("off", "over")
        };
        (
            on,
            Some(format!(
                "Cover traffic is {state}: for {clients} clients it takes about {needed:.1} cores, {verdict} half of this host's {cores}."
            )),
        )
    }
}

/// What to tell the user before `clients` join a network that costs real traffic.
pub fn traffic_notice(network: &Network, cover: bool, clients: usize) -> Option<String> {
    (cover && network.profile().is_none()).then(|| {
        format!(
            "On {}, the cover stream of {clients} clients moves about {:.0} GB a day ({COVER_GB_PER_DAY} GB each). --cover off avoids that, but then latency is not what default clients see.",
            network.name(),
            clients as f64 * COVER_GB_PER_DAY,
        )
    })
}
