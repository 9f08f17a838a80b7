//! What an audit plays, and against what.

use std::{path::PathBuf, time::Duration};

use clap::{ValueEnum, builder::PossibleValue};

use crate::settings::{Carrier, Network, ShuffleSettings};

/// A leak that is put in on purpose, to show that the audit finds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Plant {
    /// A receiver that was picked stalls its sockets
    Reaction,
    /// The corrupt receivers can open the sender's layer of the shuffle, as if there were none
    SenderLayer,
    /// Receivers leave the shuffle's batch in order
    Unshuffled,
    /// The shuffle only reverses the batch
    Reversed,
    /// The shuffle only rotates the batch by one place
    Rotated,
    /// The sender draws a second key in every fourth round
    ExtraReader,
    /// A round fails whenever the first receiver is picked
    FailOnPick,
    /// The sender leaves half of the receivers out of every second draw
    Favouritism,
    /// Every mixer of a waiting round permutes the batch in the same way each time
    SamePermutation,
}

/// What all games of an audit share.
pub struct Rules {
    pub receivers: usize,
    pub corrupt: usize,
    pub trials: usize,
    /// Of the large messages in the reaction game.
    pub size: usize,
    /// The program to play against, instead of the testbed's nodes.
    pub panini: Option<PathBuf>,
    pub timeout: Duration,
    /// The steps by which the delaying adversaries stagger the receivers, one for each trial in turn.
    pub delays: Vec<Duration>,
    pub network: Network,
    pub copies: usize,
    pub shuffle: ShuffleSettings,
    /// No node is started, and links and time are simulated.
    pub is_simulated: bool,
    pub keeps_links: bool,
    pub plant: Option<Plant>,
    pub adversaries: Vec<Name>,
}

/// An adversary, and so a game.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Name {
    /// Matches the order in which keys are sent to the order in which they arrive
    Timing,
    /// Staggers the ring on its way to the receivers
    DelayRing,
    /// Staggers the receivers' outgoing traffic
    DelayUplink,
    /// Links submissions by tag, length or content
    Metadata,
    /// Looks for a receiver that behaves differently after the distribution
    Reaction,
    /// Tells two messages apart, with all that the corrupt receivers have seen
    Confidentiality,
    /// Bets on one receiver, while the picks are tested for uniformity
    Fairness,
    /// A sender who cheats in the shuffle, with all receivers but two on its side
    Collusion,
    /// A sender who tells each receiver something else about the shuffle
    SplitView,
    /// A sender who replaces onions in the shuffle
    SwapOnions,
    /// Decides who is online, in the rounds of `panini send --wait`. It plays alone
    Presence,
}

impl Name {
    pub fn is_a_cheating_sender(self) -> bool {
        matches!(self, Self::Collusion | Self::SplitView | Self::SwapOnions)
    }

    /// Only an open group claims to withstand a sender who cheats.
    pub fn by_default(shuffle: ShuffleSettings) -> Vec<Self> {
        let all = Self::value_variants()
            .iter()
            .copied()
            .filter(|name| *name != Self::Presence);
        all.filter(|name| shuffle.is_open || !name.is_a_cheating_sender())
            .collect()
    }
}

/// A real channel, or the control in which there is none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Channel {
    pub carrier: Carrier,
    /// Keys go straight to the sender, in the clear, in place of the outside channel.
    pub is_direct: bool,
}

impl Channel {
    pub const NYM: Self = Self {
        carrier: Carrier::NYM,
        is_direct: false,
    };
    pub const SHUFFLE: Self = Self {
        carrier: Carrier::Shuffle,
        is_direct: false,
    };
    const DIRECT: Self = Self {
        carrier: Carrier::Channel,
        is_direct: true,
    };
}

impl ValueEnum for Channel {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::NYM, Self::SHUFFLE, Self::DIRECT]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let direct = PossibleValue::new("direct")
            .help("A control: keys go straight to the sender, in the clear");
        if self.is_direct {
            Some(direct)
        } else {
            self.carrier.to_possible_value()
        }
    }
}
