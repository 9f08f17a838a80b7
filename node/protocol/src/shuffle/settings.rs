//! The sender's choices for a shuffle.

use crate::{
    SecureRng,
    crypto::innermost::hybrid_onion_size,
    limits::{LEAST_MIXERS, MAX_MIXED_RECEIVERS, MAX_MIXERS, MAX_RECEIVERS, MAX_SHUFFLE_RECEIVERS},
    wire::shuffle::MAX_BATCH,
};

/// Start from the default, a closed group with 64 mixers, and change the fields that you need to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct ShuffleSettings {
    /// The receivers learn who is in the group, so that they can check the sender.
    pub is_open: bool,
    /// How many receivers of a larger closed group take a turn, from 64 to 256.
    pub mixers: usize,
    /// Use the shuffle of earlier releases, which withstands no cheat. It is for comparisons.
    #[doc(hidden)]
    pub is_plain: bool,
}

impl Default for ShuffleSettings {
    fn default() -> Self {
        Self {
            is_open: false,
            mixers: LEAST_MIXERS,
            is_plain: false,
        }
    }
}

impl ShuffleSettings {
    /// The most possible receivers that such a shuffle can have.
    pub fn max_receivers(&self) -> usize {
        match self {
            Self { is_plain: true, .. } => MAX_SHUFFLE_RECEIVERS,
            Self { is_open: true, .. } => MAX_MIXERS,
            _ => MAX_RECEIVERS,
        }
    }

    /// The same, with so many dedicated mixers.
    pub fn max_receivers_mixed_by(&self, mixers: usize) -> usize {
        match self.is_open {
            true => MAX_MIXERS,
            false => MAX_MIXED_RECEIVERS.min(MAX_BATCH / hybrid_onion_size(mixers.min(MAX_MIXERS))),
        }
    }

    /// Whether each of so many receivers takes a turn.
    pub fn lets_all_mix(&self, receivers: usize) -> bool {
        self.is_open || receivers <= self.mixers
    }

    /// The mixers' places, in the order of their turns.
    pub(crate) fn draw_mixers(&self, receivers: usize, rng: &mut impl SecureRng) -> Vec<usize> {
        match self.lets_all_mix(receivers) {
            true => (0..receivers).collect(),
            false => rand::seq::index::sample(rng, receivers, self.mixers).into_vec(),
        }
    }
}
