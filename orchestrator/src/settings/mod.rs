//! What to run. Flags and files are checked once, into the plain values here.

mod choice;
mod cover;
mod document;
mod fault;
mod network;
mod nym_node;
mod plan;
mod profile;
mod scenario;
mod shuffle;
pub mod values;

pub use self::choice::name_of;
pub use self::cover::{Cover, cover_cores, traffic_notice};
pub use panini_protocol::Carrier;
use std::{collections::HashSet, time::Duration};

pub use panini_protocol::ShuffleSettings;
pub use panini_results::record::Scenario;

pub use self::{
    fault::{Fault, FaultKind},
    network::{Network, Reach, mix_delay_in},
    nym_node::NymNode,
    plan::Plan,
    profile::{MAX_DELAY, NetworkProfile, SDK_MIX_DELAY},
    shuffle::{check_shuffle, shuffle_flags},
};

/// One experiment: all of `run`, or one cell of a sweep.
#[derive(Clone, Debug, PartialEq)]
pub struct Cell {
    pub receivers: usize,
    pub size: usize,
    pub actual: usize,
    pub rounds: usize,
    pub timeout: Duration,
    pub network: Network,
    pub channel: Carrier,
    pub shuffle: ShuffleSettings,
    pub cover: Cover,
    pub copies: usize,
    /// Keys are collected before each round, and only the distribution is timed.
    pub prepared: bool,
    pub faults: Vec<Fault>,
    pub scenario: Scenario,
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
        check_shuffle(self.shuffle, *receivers, self.channel == Carrier::Shuffle)?;
        self.check_scenario(dashes)?;
        self.check_faults()
    }

    /// Keeps the first of each set of cells that measure the same. The shuffle uses no Nym network,
    /// so its cells do not differ by network, cover or fresh clients.
    pub fn drop_repeats(cells: &mut Vec<Self>) {
        let mut seen = HashSet::new();
        cells.retain(|cell| {
            let network = cell.nym().map(|network| (network.name(), cell.cover));
            let mut scenario = cell.scenario;
            scenario.fresh_clients &= network.is_some();
            seen.insert((
                cell.receivers,
                cell.size,
                cell.actual,
                network,
                scenario.flags(),
            ))
        });
    }

    /// The network that the nodes must join, if they need one.
    pub fn nym(&self) -> Option<&Network> {
        (self.channel == Carrier::NYM).then_some(&self.network)
    }

    pub fn nym_mut(&mut self) -> Option<&mut Network> {
        (self.channel == Carrier::NYM).then_some(&mut self.network)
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
