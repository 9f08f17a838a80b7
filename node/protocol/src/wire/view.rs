//! What the sender tells everyone of a shuffle.

use crate::{
    PublicIdentity, Rejection,
    codec::{Reader, put_arrays, put_count},
    crypto::{
        hybrid::{self, HybridKey},
        identity::SIGNATURE_LENGTH,
        onion::LayerKey,
    },
    limits::{MAX_DEDICATED_MIXERS, MAX_MIXED_RECEIVERS, MAX_MIXERS, MAX_RECEIVERS},
};

/// Who takes part in a round, and who mixes.
#[derive(Clone, Debug, PartialEq)]
pub struct View {
    /// The sender's key for the innermost layer. Without one, that layer is for its X25519 key.
    pub hybrid_key: Option<HybridKey>,
    /// Who mixes.
    pub mixers: Mixers,
    /// The receiver at each place, or nobody in a closed group.
    pub members: Vec<PublicIdentity>,
}

/// The two ways to choose a shuffle's mixers.
#[derive(Clone, Debug, PartialEq)]
pub enum Mixers {
    /// Receivers mix.
    Receivers {
        /// One for each receiver. A receiver's place is that of its key.
        layer_keys: Vec<LayerKey>,
        /// The mixers' places, in the order of their turns.
        turns: Vec<usize>,
    },
    /// Other parties do, whose places follow the receivers'.
    Dedicated {
        /// How many receivers there are.
        receivers: usize,
        /// In the order of their turns.
        mixers: Vec<SignedLayerKey>,
    },
}

/// A dedicated mixer's key for one round.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SignedLayerKey {
    /// Whose it is.
    pub mixer: PublicIdentity,
    /// The key.
    pub layer_key: LayerKey,
    /// That of the frame in which the mixer offered it.
    pub signature: [u8; SIGNATURE_LENGTH],
}

impl View {
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        if let Some(key) = &self.hybrid_key {
            out.extend(key.as_bytes());
            out.push(matches!(self.mixers, Mixers::Dedicated { .. }).into());
        }
        match &self.mixers {
            Mixers::Receivers { layer_keys, turns } => {
                put_arrays(out, layer_keys);
                put_count(out, turns.len());
                turns.iter().for_each(|place| put_count(out, *place));
            }
            Mixers::Dedicated { receivers, mixers } => {
                put_count(out, *receivers);
                put_count(out, mixers.len());
                for signed in mixers {
                    signed.mixer.write(out);
                    out.extend(signed.layer_key.iter().chain(&signed.signature));
                }
            }
        }
        PublicIdentity::write_list(&self.members, out);
    }

    /// The bytes do not say whether they are of a hybrid view, so what holds them must.
    pub(crate) fn read(reader: &mut Reader<'_>, is_hybrid: bool) -> Result<Self, Rejection> {
        let (mut hybrid_key, mut way) = (None, 0);
        if is_hybrid {
            let key = HybridKey::from_bytes(reader.take(hybrid::KEY_SIZE)?);
            (hybrid_key, way) = (Some(key.ok_or(Rejection::Malformed)?), reader.byte()?);
        }
        let mixers = match way {
            0 => Mixers::Receivers {
                layer_keys: reader.arrays(MAX_RECEIVERS)?,
                turns: (0..reader.count(MAX_MIXERS)?)
                    .map(|_| reader.count(MAX_RECEIVERS))
                    .collect::<Result<_, _>>()?,
            },
            1 => Mixers::Dedicated {
                receivers: reader.count(MAX_MIXED_RECEIVERS)?,
                mixers: (0..reader.count(MAX_DEDICATED_MIXERS)?)
                    .map(|_| SignedLayerKey::read(reader))
                    .collect::<Result<_, _>>()?,
            },
            _ => return Err(Rejection::Malformed),
        };
        Ok(Self {
            hybrid_key,
            mixers,
            members: PublicIdentity::read_list(reader, MAX_MIXERS)?,
        })
    }
}

impl SignedLayerKey {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Rejection> {
        Ok(Self {
            mixer: PublicIdentity::read(reader)?,
            layer_key: reader.array()?,
            signature: reader.array()?,
        })
    }
}
