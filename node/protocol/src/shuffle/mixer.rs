//! A turn of the shuffle, and the party that is there only to take one.

use bytes::Bytes;
use rand::seq::SliceRandom;

use super::round::Round;
use crate::{
    Identity, PublicIdentity, Rejection, SecretBytes, SecureRng,
    crypto::{
        onion::{LayerKey, LayerSecret},
        seed::{self, digest_of_list, sorted_digests},
    },
    wire::{
        shuffle::{Claim, ShuffleMessage},
        view::View,
    },
};

/// A dedicated mixer, from its offer until its turn.
pub(crate) struct DedicatedMixer {
    senders_key: LayerKey,
    pub(crate) layer: LayerSecret,
}

impl DedicatedMixer {
    pub(crate) fn offer(
        sender: PublicIdentity,
        senders_key: LayerKey,
        rng: &mut impl SecureRng,
    ) -> (Self, ShuffleMessage) {
        let layer = LayerSecret::generate(rng);
        let layer_key = layer.public();
        (
            Self { senders_key, layer },
            ShuffleMessage::MixerOffer { sender, layer_key },
        )
    }

    /// It consumes the mixer, since the answers to two batches would show where their difference went.
    pub(crate) fn mix(
        self,
        sender: PublicIdentity,
        view: View,
        batch: &Bytes,
        identity: &Identity,
        rng: &mut impl SecureRng,
    ) -> Result<ShuffleMessage, Rejection> {
        let round = Round::new(sender, self.senders_key, view)?;
        let own = (identity.public(), self.layer.public());
        let turn = round
            .dedicated_mixers()
            .iter()
            .position(|signed| (signed.mixer, signed.layer_key) == own);
        let place = round.mixers[turn.ok_or(Rejection::BadView)?];
        take_turn(&round, place, &self.layer, batch, identity, rng)
    }

    pub(crate) fn to_bytes(&self) -> SecretBytes {
        [&self.senders_key[..], &self.layer.expose()]
            .concat()
            .into()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (senders_key, layer) = bytes.split_first_chunk()?;
        Some(Self {
            senders_key: *senders_key,
            layer: LayerSecret::from_exposed(layer)?,
        })
    }
}

/// Returns the peeled batch, or a complaint.
pub(super) fn take_turn(
    round: &Round,
    place: usize,
    layer: &LayerSecret,
    batch: &Bytes,
    identity: &Identity,
    rng: &mut impl SecureRng,
) -> Result<ShuffleMessage, Rejection> {
    let size = round.onion_size(round.turn_of(place).ok_or(Rejection::OutOfTurn)?);
    if batch.len() != size * round.receivers() {
        return Err(Rejection::BadBatch);
    }
    let onions: Vec<&[u8]> = batch.chunks(size).collect();
    let got = digest_of_list(&sorted_digests(onions.iter().copied()));
    let complaint = ShuffleMessage::Statement(round.statement(place, Claim::Complaint(got)));
    let Some(mut insides) = layer.open_outer(seed::label(&round.hash), &onions) else {
        return Ok(complaint);
    };
    // First, so that the time which the sorting takes tells nothing of the order in which they came.
    insides.shuffle(rng);
    let digests = sorted_digests(insides.iter().map(Vec::as_slice));
    // A copy of an onion would show where that onion goes.
    if digests.windows(2).any(|pair| pair[0] == pair[1]) {
        return Ok(complaint);
    }
    let turn = round.statement(place, Claim::Turn(got, digest_of_list(&digests)));
    Ok(ShuffleMessage::Peeled {
        statement: round.sign(turn, identity),
        batch: insides.concat().into(),
    })
}
