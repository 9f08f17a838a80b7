//! The sender's layer of an accountable shuffle, which is all that hides a key from the last mixer.

use super::{
    hpke_layer::Label,
    hybrid::{self, HybridKey, HybridSecret},
    onion::{self, LayerKey, LayerSecret},
};
use crate::{SecretBytes, SecureRng};

#[derive(Clone)]
pub(crate) enum InnermostKey {
    Hybrid(HybridKey),
    /// X25519 alone, in a round with a party that knows nothing else.
    Classical(LayerKey),
}

pub(crate) enum InnermostSecret {
    Hybrid(HybridSecret),
    Classical(LayerSecret),
}

impl InnermostKey {
    /// The bytes in an onion that has this layer, and so many more.
    pub(crate) fn onion_size(&self, mixers_left: usize) -> usize {
        match self {
            Self::Hybrid(_) => hybrid_onion_size(mixers_left),
            Self::Classical(_) => 32 + (mixers_left + 1) * onion::LAYER_SIZE,
        }
    }

    pub(crate) fn seal(
        &self,
        label: Label<'_>,
        inside: &[u8],
        rng: &mut impl SecureRng,
    ) -> Option<Vec<u8>> {
        match self {
            Self::Hybrid(key) => key.seal(label, inside, rng),
            Self::Classical(key) => onion::seal(label, inside, key, rng),
        }
    }
}

pub(crate) const fn hybrid_onion_size(mixers_left: usize) -> usize {
    32 + hybrid::LAYER_SIZE + mixers_left * onion::LAYER_SIZE
}

impl InnermostSecret {
    /// What the view says of it.
    pub(crate) fn hybrid_key(&self) -> Option<HybridKey> {
        match self {
            Self::Hybrid(secret) => Some(secret.public()),
            Self::Classical(_) => None,
        }
    }

    pub(crate) fn open(&self, label: Label<'_>, onion: &[u8]) -> Option<SecretBytes> {
        match self {
            Self::Hybrid(secret) => secret.open(label, onion),
            Self::Classical(secret) => secret.open_innermost(label, onion),
        }
    }

    pub(crate) fn expose(&self) -> SecretBytes {
        match self {
            Self::Hybrid(secret) => secret.expose(),
            Self::Classical(secret) => secret.expose(),
        }
    }
}
