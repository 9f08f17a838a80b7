//! A run's settings, with the network and the faults that they name.

use std::{ops::Deref, time::Duration};

use panini_protocol::{Carrier, ShuffleSettings};
use panini_results::spec::{Channel, Spec};

use super::{
    fault::{Fault, FaultKind},
    network::Network,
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

    /// As its result stores it: with the profile's text, which a plan's cells share until then.
    pub fn stored(&self) -> Spec {
        let mut spec = self.spec.clone();
        spec.network.profile = self
            .network
            .as_ref()
            .and_then(Network::profile)
            .map(|profile| profile.text.clone());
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
