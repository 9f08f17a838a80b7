//! A run's settings, with the network and the faults that they name.

use std::{ops::Deref, sync::Arc, time::Duration};

use panini_protocol::{Carrier, KeyTiming, ShuffleSettings};
use panini_results::spec::{Channel, Runtime, Spec};
use panini_simulator::{Costs, mixnet::COVER_RATE};

use super::{
    fault::{Fault, FaultKind},
    network::Network,
    sites::Sites,
};
use crate::shell_word;

/// A [`Spec`] that has been checked: all of `run`, or one cell of a sweep. Settings that have no
/// effect on it are at their defaults.
#[derive(Clone, Debug, PartialEq)]
pub struct RunSettings {
    pub spec: Spec,
    /// The network that the nodes must join, if they need one.
    pub network: Option<Network>,
    pub faults: Vec<Fault>,
    pub sites: Option<Arc<Sites>>,
    pub costs: Costs,
}

impl Deref for RunSettings {
    type Target = Spec;

    fn deref(&self) -> &Spec {
        &self.spec
    }
}

impl RunSettings {
    pub fn timeout(&self) -> Duration {
        Duration::from_millis(self.timeout_ms)
    }

    pub fn has_cover(&self) -> bool {
        self.cover == Some(true)
    }

    pub fn is_simulated(&self) -> bool {
        self.runtime == Runtime::Simulated
    }

    /// The packets that all other users send in a second.
    pub fn crowd_rate(&self) -> f64 {
        self.users as f64 * self.user_rate.unwrap_or(COVER_RATE)
    }

    /// To the farthest receiver.
    pub fn longest_round_trip(&self) -> Duration {
        let of_sites = self
            .sites
            .iter()
            .flat_map(|sites| &sites.receivers)
            .map(|site| site.path.rtt);
        of_sites
            .max()
            .unwrap_or(Duration::from_secs_f64(self.rtt_ms / 1e3))
    }

    pub fn key_timing(&self) -> KeyTiming {
        let mut timing = KeyTiming::default();
        (timing.hold, timing.align) = (Duration::from_secs_f64(self.hold_ms / 1e3), self.align);
        timing
    }

    pub fn carrier(&self) -> Carrier {
        match self.channel {
            Channel::Shuffle => Carrier::Shuffle,
            // The direct control takes Nym's place in the nodes.
            _ => Carrier::NYM,
        }
    }

    pub fn shuffle(&self) -> ShuffleSettings {
        let mut shuffle = ShuffleSettings::default();
        (shuffle.is_open, shuffle.is_plain, shuffle.mixers) =
            (self.open_group, self.plain_shuffle, self.mixers);
        shuffle
    }

    pub fn has_fault(&self, is_wanted: fn(FaultKind) -> bool) -> bool {
        self.faults.iter().any(|fault| is_wanted(fault.kind))
    }

    /// The kinds of fault in force in a round, which counts from 1.
    pub fn faults_in(&self, round: usize) -> Vec<FaultKind> {
        let mut kinds = Vec::new();
        for fault in &self.faults {
            if fault.round.is_none_or(|only| only == round) && !kinds.contains(&fault.kind) {
                kinds.push(fault.kind);
            }
        }
        kinds
    }

    /// As its result stores it: with the texts of its profile and its sites, which a plan's cells share until then.
    pub fn stored(&self) -> Spec {
        let mut spec = self.spec.clone();
        spec.network.profile = self
            .network
            .as_ref()
            .and_then(Network::profile)
            .map(|profile| profile.text.clone());
        spec.sites = self
            .sites
            .as_ref()
            .map(|sites| sites.stored.clone())
            .unwrap_or_default();
        spec
    }

    /// The flags of the settings that `is_wanted` names, each after a space and fit for a shell.
    pub fn flags(&self, is_wanted: impl Fn(&panini_results::spec::Setting) -> bool) -> String {
        let arguments = self
            .described()
            .filter(|setting| is_wanted(setting))
            .flat_map(|setting| setting.arguments(self));
        arguments
            .map(|word| format!(" {}", shell_word(&word)))
            .collect()
    }
}
