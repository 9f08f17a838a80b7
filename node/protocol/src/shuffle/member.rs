//! A receiver's side, from the view until its key may be used.

mod stored;

use std::time::Duration;

use subtle::{Choice, ConstantTimeEq};

use super::{mixer::take_turn, round::Round};
use crate::{
    Identity, Rejection, SecureRng,
    crypto::{
        identity::SIGNATURE_LENGTH,
        onion::LayerSecret,
        seed::{Digest, digest_of_list},
        submission::Key,
    },
    keys::HeldKey,
    secret_tap::{Exposure, Secret},
    wire::{
        message::Message,
        shuffle::{Claim, ShuffleMessage},
        view::Mixers,
    },
};

pub(crate) struct Member {
    round: Round,
    place: usize,
    /// Whether an honest mixer is among those that it knows. Only then does its key record an open group.
    knows_a_mixer: bool,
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
    /// Finds its place in a round whose receivers mix, and returns its onion.
    pub(crate) fn join(
        round: Round,
        layer: LayerSecret,
        identity: &Identity,
        exposure: &Exposure,
        rng: &mut impl SecureRng,
    ) -> Result<(Box<Self>, ShuffleMessage), Rejection> {
        let Mixers::Receivers { layer_keys, .. } = &round.view.mixers else {
            return Err(Rejection::BadView);
        };
        let mut places = (0..layer_keys.len()).filter(|place| layer_keys[*place] == layer.public());
        let (Some(place), None) = (places.next(), places.next()) else {
            return Err(Rejection::NotInRing);
        };
        let layer = round.turn_of(place).map(|_| layer);
        Self::submit(round, (place, layer), true, identity, exposure, rng)
    }

    /// Takes the place that it is given in a round with dedicated mixers, and returns its onion.
    pub(crate) fn accept_invitation(
        round: Round,
        place: usize,
        knows_a_mixer: bool,
        identity: &Identity,
        exposure: &Exposure,
        rng: &mut impl SecureRng,
    ) -> Result<(Box<Self>, ShuffleMessage), Rejection> {
        if round.dedicated_mixers().is_empty() || place >= round.receivers() {
            return Err(Rejection::BadView);
        }
        Self::submit(round, (place, None), knows_a_mixer, identity, exposure, rng)
    }

    /// It has a `layer` if it is to take a turn.
    fn submit(
        round: Round,
        (place, layer): (usize, Option<LayerSecret>),
        knows_a_mixer: bool,
        identity: &Identity,
        exposure: &Exposure,
        rng: &mut impl SecureRng,
    ) -> Result<(Box<Self>, ShuffleMessage), Rejection> {
        if round
            .view
            .members
            .get(place)
            .is_some_and(|member| *member != identity.public())
        {
            return Err(Rejection::NotInRing);
        }
        let seed = Key::random(rng);
        exposure.show(Secret::Seed, || seed.expose().to_vec().into());

        let key = round.seed(seed.expose(), place).key();
        exposure.show(Secret::Key, || key.expose().to_vec().into());
        exposure.show_fingerprints(round.id, [key.expose()].into_iter());
        let built = round
            .build(seed.expose(), place)
            .ok_or(Rejection::BadView)?;
        let statement =
            round.statement_of_seed(seed.expose(), place, Claim::Onion(built.digests[0]));
        let onion = ShuffleMessage::Onion {
            statement: round.sign(statement, identity),
            onion: built.onion.into(),
        };
        let innermost = built.digests[round.turns()];
        let stage = match layer {
            Some(layer) => Stage::AwaitingTurn {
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
                knows_a_mixer,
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
        let reveal = |seed: &Key, claim: Claim| {
            let statement = round.statement_of_seed(seed.expose(), place, claim);
            Ok(Answered::Left(ShuffleMessage::Statement(statement)))
        };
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
            ) => return reveal(&seed, Claim::Seed(*seed.expose())),
            (Stage::AwaitingList { seed, innermost }, ShuffleMessage::List(digests)) => {
                if digests.len() != round.receivers() {
                    return Err(Rejection::BadBatch);
                }
                let list = digest_of_list(&digests);
                if !is_among(&innermost, &digests) {
                    return reveal(&seed, Claim::NoGo(list, *seed.expose()));
                }
                let (key, go) = (
                    round.seed(seed.expose(), place).key(),
                    ShuffleMessage::Statement(round.statement(place, Claim::Go(list))),
                );
                if round.view.members.is_empty() {
                    return Ok(Answered::Done(key.into(), go));
                }
                (Stage::AwaitingCertificate { key, list }, go)
            }
            (Stage::AwaitingCertificate { key, list }, ShuffleMessage::Certificate(signatures)) => {
                check_certificate(round, list, &signatures)?;
                let members = if self.knows_a_mixer {
                    self.round.view.members
                } else {
                    Vec::new()
                };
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

/// In constant time: the sender knows the key at each place in the list, and sees how long this takes.
fn is_among(own: &Digest, digests: &[Digest]) -> bool {
    let words = |digest: &Digest| -> [u64; 4] {
        std::array::from_fn(|at| u64::from_ne_bytes(digest.as_chunks().0[at]))
    };
    let own = words(own);
    let found = digests.iter().fold(Choice::from(0), |found, digest| {
        found | words(digest).ct_eq(&own)
    });
    found.into()
}

fn check_certificate(
    round: &Round,
    list: Digest,
    signatures: &[[u8; SIGNATURE_LENGTH]],
) -> Result<(), Rejection> {
    let mut votes = round.view.members.iter().zip(signatures).enumerate();
    let all_said_go = signatures.len() == round.receivers()
        && votes.all(|(place, (member, signature))| {
            let go = Message::Shuffle(ShuffleMessage::Statement(
                round.statement(place, Claim::Go(list)),
            ));
            member.verify(&go.encode(round.id), signature).is_ok()
        });
    all_said_go.then_some(()).ok_or(Rejection::BadCertificate)
}
