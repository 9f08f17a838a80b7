//! A receiver's side, from the view until its key may be used.

mod stored;

use std::time::Duration;

use bytes::Bytes;
use rand::seq::SliceRandom;
use subtle::{Choice, ConstantTimeEq};

use super::round::Round;
use crate::{
    Identity, Rejection, SecureRng,
    crypto::{
        identity::SIGNATURE_LENGTH,
        onion::LayerSecret,
        seed::{self, Digest, digest_of_list, onion_size, sorted_digests},
        submission::Key,
    },
    keys::HeldKey,
    secret_tap::{Exposure, Secret},
    wire::{
        message::Message,
        shuffle::{Claim, ShuffleMessage},
    },
};

pub(crate) struct Member {
    round: Round,
    place: usize,
    stage: Stage,
}

/// The seed is in no stage after the go, so that a key which may be used is never revealed.
enum Stage {
    AwaitingTurn {
        seed: Key,
        innermost: Digest,
        layer: LayerSecret,
    },
    AwaitingList {
        seed: Key,
        innermost: Digest,
    },
    Complained {
        seed: Key,
    },
    AwaitingCertificate {
        key: Key,
        list: Digest,
    },
}

/// What is left of a member after a message.
pub(crate) enum Answered {
    Waiting(Box<Member>, ShuffleMessage),
    /// Its key may now be used.
    Done(HeldKey, ShuffleMessage),
    /// It has revealed its seed, and its key is gone.
    Left(ShuffleMessage),
    /// The message is not for this stage, and has changed nothing.
    OutOfTurn(Box<Member>),
}

impl Member {
    /// Finds its place in the round, and returns its onion.
    pub(crate) fn join(
        round: Round,
        layer: LayerSecret,
        identity: &Identity,
        exposure: &Exposure,
        rng: &mut impl SecureRng,
    ) -> Result<(Box<Self>, ShuffleMessage), Rejection> {
        let (own_key, view) = (layer.public(), &round.view);
        let mut places = (0..round.receivers()).filter(|place| view.layer_keys[*place] == own_key);
        let place = match (places.next(), places.next()) {
            (Some(place), None)
                if view
                    .members
                    .get(place)
                    .is_none_or(|member| *member == identity.public()) =>
            {
                place
            }
            _ => return Err(Rejection::NotInRing),
        };
        let seed = Key::random(rng);
        exposure.show(Secret::Seed, || seed.expose().to_vec().into());

        let key = round.seed(seed.expose(), place).key();
        exposure.show(Secret::Key, || key.expose().to_vec().into());
        exposure.show_fingerprints(round.id, [key.expose()].into_iter());
        let built = round
            .build(seed.expose(), place)
            .ok_or(Rejection::BadView)?;
        let onion = ShuffleMessage::Onion {
            statement: round.sign(place, Claim::Onion(built.digests[0]), identity),
            onion: built.onion.into(),
        };
        let innermost = built.digests[round.turns()];
        let stage = match round.turn_of(place) {
            Some(_) => Stage::AwaitingTurn {
                seed,
                innermost,
                layer,
            },
            None => Stage::AwaitingList { seed, innermost },
        };
        Ok((
            Box::new(Self {
                round,
                place,
                stage,
            }),
            onion,
        ))
    }

    /// Its layer's secret, while its turn is still to come.
    pub(crate) fn layer(&self) -> Option<&LayerSecret> {
        match &self.stage {
            Stage::AwaitingTurn { layer, .. } => Some(layer),
            _ => None,
        }
    }

    /// How long the sender may take over the rest of the round, at T for each step.
    pub(crate) fn patience(&self, timeout: Duration) -> Duration {
        timeout * (self.round.turns() as u32 + 4)
    }

    /// After an error the round is over for this receiver.
    pub(crate) fn answer(
        mut self: Box<Self>,
        message: ShuffleMessage,
        identity: &Identity,
        rng: &mut impl SecureRng,
    ) -> Result<Answered, Rejection> {
        let (round, place) = (&self.round, self.place);
        let (stage, reply) = match (self.stage, message) {
            (
                Stage::AwaitingTurn {
                    seed,
                    innermost,
                    layer,
                },
                ShuffleMessage::Batch(batch),
            ) => match take_turn(round, place, &layer, &batch, identity, rng)? {
                peeled @ ShuffleMessage::Peeled { .. } => {
                    (Stage::AwaitingList { seed, innermost }, peeled)
                }
                complaint => (Stage::Complained { seed }, complaint),
            },
            (
                Stage::AwaitingTurn { seed, .. }
                | Stage::AwaitingList { seed, .. }
                | Stage::Complained { seed },
                ShuffleMessage::SeedRequest,
            ) => {
                return Ok(Answered::Left(
                    round.statement(place, Claim::Seed(*seed.expose())),
                ));
            }
            (Stage::AwaitingList { seed, innermost }, ShuffleMessage::List(digests)) => {
                if digests.len() != round.receivers() {
                    return Err(Rejection::BadBatch);
                }
                // The sender knows the key at each place in the list, and sees how long this takes.
                let found = digests.iter().fold(Choice::from(0), |found, digest| {
                    found | digest.ct_eq(&innermost)
                });
                let list = digest_of_list(&digests);
                if !bool::from(found) {
                    return Ok(Answered::Left(
                        round.statement(place, Claim::NoGo(list, *seed.expose())),
                    ));
                }
                let (key, go) = (
                    round.seed(seed.expose(), place).key(),
                    round.statement(place, Claim::Go(list)),
                );
                if round.view.members.is_empty() {
                    return Ok(Answered::Done(key.into(), go));
                }
                (Stage::AwaitingCertificate { key, list }, go)
            }
            (Stage::AwaitingCertificate { key, list }, ShuffleMessage::Certificate(signatures)) => {
                check_certificate(round, list, &signatures)?;
                let members = self.round.view.members;
                return Ok(Answered::Done(
                    HeldKey {
                        members,
                        ..key.into()
                    },
                    ShuffleMessage::Certified,
                ));
            }
            (stage, _) => {
                self.stage = stage;
                return Ok(Answered::OutOfTurn(self));
            }
        };
        self.stage = stage;
        Ok(Answered::Waiting(self, reply))
    }
}

/// Returns the peeled batch, or a complaint.
fn take_turn(
    round: &Round,
    place: usize,
    layer: &LayerSecret,
    batch: &Bytes,
    identity: &Identity,
    rng: &mut impl SecureRng,
) -> Result<ShuffleMessage, Rejection> {
    let size = onion_size(round.turns() - round.turn_of(place).ok_or(Rejection::OutOfTurn)?);
    if batch.len() != size * round.receivers() {
        return Err(Rejection::BadBatch);
    }
    let onions: Vec<&[u8]> = batch.chunks(size).collect();
    let got = digest_of_list(&sorted_digests(onions.iter().copied()));
    let Some(mut insides) = layer.open_outer(seed::label(&round.hash), &onions) else {
        return Ok(round.statement(place, Claim::Complaint(got)));
    };
    // First, so that the time which the sorting takes tells nothing of the order in which they came.
    insides.shuffle(rng);
    let digests = sorted_digests(insides.iter().map(Vec::as_slice));
    // A copy of an onion would show where that onion goes.
    if digests.windows(2).any(|pair| pair[0] == pair[1]) {
        return Ok(round.statement(place, Claim::Complaint(got)));
    }
    Ok(ShuffleMessage::Peeled {
        statement: round.sign(place, Claim::Turn(got, digest_of_list(&digests)), identity),
        batch: insides.concat().into(),
    })
}

fn check_certificate(
    round: &Round,
    list: Digest,
    signatures: &[[u8; SIGNATURE_LENGTH]],
) -> Result<(), Rejection> {
    let mut votes = round.view.members.iter().zip(signatures).enumerate();
    let all_said_go = signatures.len() == round.receivers()
        && votes.all(|(place, (member, signature))| {
            let go = Message::Shuffle(round.statement(place, Claim::Go(list)));
            member.verify(&go.encode(round.id), signature).is_ok()
        });
    all_said_go.then_some(()).ok_or(Rejection::BadCertificate)
}
