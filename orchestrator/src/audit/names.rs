//! The games and the planted leaks, by name.

use clap::ValueEnum;

/// A leak that is put in on purpose, to show that the audit finds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum PlantedLeak {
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
    /// No dedicated mixer is honest
    AllMixersCorrupt,
    /// The receivers take any dedicated mixers that the sender names
    UnpinnedMixers,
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
    /// The sender and all dedicated mixers but one, who follow the onions as far as they can
    CorruptMixers,
    /// A sender who names dedicated mixers of its own
    InventMixers,
    /// Decides who is online, in the rounds of `panini send --wait`. It plays alone
    Presence,
}

impl Name {
    pub fn is_a_cheating_sender(self) -> bool {
        self.needs_an_open_group() || self.needs_dedicated_mixers()
    }

    /// Only an open group claims to withstand these.
    pub fn needs_an_open_group(self) -> bool {
        matches!(self, Self::Collusion | Self::SplitView | Self::SwapOnions)
    }

    pub fn needs_dedicated_mixers(self) -> bool {
        matches!(self, Self::CorruptMixers | Self::InventMixers)
    }

    pub fn by_default(is_open: bool, has_dedicated_mixers: bool) -> Vec<Self> {
        let all = Self::value_variants()
            .iter()
            .copied()
            .filter(|name| *name != Self::Presence);
        all.filter(|name| is_open || !name.needs_an_open_group())
            .filter(|name| has_dedicated_mixers || !name.needs_dedicated_mixers())
            .collect()
    }
}

impl PlantedLeak {
    /// Whether the receivers must pin no mixer for it.
    pub fn unpins_mixers(self) -> bool {
        matches!(self, Self::AllMixersCorrupt | Self::UnpinnedMixers)
    }
}
