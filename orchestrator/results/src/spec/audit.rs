//! An audit's settings: those of an experiment, and the games that are played on it.

use serde::{Deserialize, Serialize};

use super::{choices::Channel, observer::Observer, table::Spec};

/// One audit. Start from the default, which is that of `orchestrator audit`. In a result, all that
/// was left to the testbed is decided.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct AuditSpec {
    /// What is audited. Its rounds are the trials in each game, and its size is that of the reaction
    /// game's large messages.
    #[serde(flatten)]
    pub spec: Spec,
    /// The channels that are audited in turn. Without any it is the spec's, or the shuffle where other
    /// settings are about that.
    pub channels: Vec<Channel>,
    /// The games, as `--adversary` names them. Without any, the usual ones are played.
    pub adversaries: Vec<String>,
    /// The corrupt receivers in the confidentiality game. By default they are 2, or 1 of 2 receivers.
    pub corrupt: Option<usize>,
    /// The delays between one receiver and the next. Without any, they follow from the network.
    pub delays_ms: Vec<f64>,
    /// A leak that is put in on purpose, as `--plant` names it.
    pub plant: Option<String>,
    /// The path of a `panini` program to play against, in place of the testbed's nodes.
    pub panini: Option<String>,
    /// Whose posterior the timing and delay adversaries use. By default it is that of the global observer
    /// where there are other users or corrupt mixes, and otherwise that of the links.
    pub observer: Option<Observer>,
}

impl Default for AuditSpec {
    fn default() -> Self {
        Self {
            spec: Spec {
                rounds: 100,
                size: 4 << 20,
                cover: Some(false),
                ..Spec::default()
            },
            channels: Vec::new(),
            adversaries: Vec::new(),
            corrupt: None,
            delays_ms: Vec::new(),
            plant: None,
            panini: None,
            observer: None,
        }
    }
}
