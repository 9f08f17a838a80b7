//! What to run. Flags and files are checked once, into the plain values here.

mod document;
mod fault;
mod network;
mod plan;
mod profile;
pub mod values;

use std::{collections::HashSet, time::Duration};

use clap::ValueEnum;
use panini_node::nym::COVER_GB_PER_DAY;
use panini_protocol::limits::MAX_SHUFFLE_RECEIVERS;
use serde::{Deserialize, Serialize};

pub use self::{
    fault::{Fault, FaultKind},
    network::{Network, Reach},
    plan::Plan,
};

/// The cores that Nym clients' cover traffic takes, their share of the mixes included.
pub fn cover_cores(clients: usize) -> f64 {
    clients as f64 * 0.23
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, ValueEnum, Serialize, Deserialize)]
pub enum Channel {
    /// The Nym mixnet, as in the paper
    Nym,
    /// A decryption shuffle that the sender relays; up to 64 receivers
    Shuffle,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, ValueEnum)]
pub enum Cover {
    /// On where the host has the cores for it, and on a public network
    Auto,
    On,
    Off,
}

/// A choice as the user types it.
pub fn name_of(choice: &impl ValueEnum) -> String {
    choice
        .to_possible_value()
        .map(|value| value.get_name().to_owned())
        .unwrap_or_default()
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

/// One experiment: all of `run`, or one cell of a sweep.
#[derive(Clone, Debug, PartialEq)]
pub struct Cell {
    pub receivers: usize,
    pub size: usize,
    pub actual: usize,
    pub rounds: usize,
    pub timeout: Duration,
    pub network: Network,
    pub channel: Channel,
    pub cover: Cover,
    pub copies: usize,
    /// Keys are collected before each round, and only the distribution is timed.
    pub prepared: bool,
    pub faults: Vec<Fault>,
}

impl Cell {
    /// Checks the settings against each other. `dashes` is what precedes a setting's name.
    pub fn check(&self, dashes: &str) -> Result<(), String> {
        let Self {
            receivers, actual, ..
        } = self;
        if actual > receivers {
            return Err(format!(
                "{dashes}actual {actual} is more than {dashes}receivers {receivers}; it must be from 1 to {receivers}"
            ));
        }
        if self.channel == Channel::Shuffle && *receivers > MAX_SHUFFLE_RECEIVERS {
            return Err(format!(
                "{dashes}receivers {receivers} is too many for {dashes}channel shuffle; its limit is {MAX_SHUFFLE_RECEIVERS}"
            ));
        }
        self.check_faults()
    }

    /// Keeps the first of each set of cells that measure the same. The shuffle uses no Nym network,
    /// so its cells do not differ by network or cover.
    pub fn drop_repeats(cells: &mut Vec<Self>) {
        let mut seen = HashSet::new();
        cells.retain(|cell| {
            let network = cell.nym().map(|network| (network.name(), cell.cover));
            seen.insert((cell.receivers, cell.size, cell.actual, network))
        });
    }

    /// The network that the nodes must join, if they need one.
    pub fn nym(&self) -> Option<&Network> {
        (self.channel == Channel::Nym).then_some(&self.network)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn auto_cover_follows_the_cores_but_never_on_a_public_network() {
        let (local, mainnet) = (
            Network::parse("local").unwrap(),
            Network::parse("MAINNET").unwrap(),
        );
        assert!(!Cover::Auto.resolve(&local, 17, 2).0);
        assert!(Cover::Auto.resolve(&local, 17, 8).0);
        assert!(Cover::Auto.resolve(&mainnet, 17, 2).0);
        assert_eq!(Cover::On.resolve(&local, 17, 2), (true, None));
        assert!(
            traffic_notice(&mainnet, true, 2)
                .unwrap()
                .contains("about 40 GB a day")
        );
        assert_eq!(traffic_notice(&local, true, 2), None);
    }
}
