//! What a cheating receiver or mixer says in an accountable shuffle, in place of its honest message.

use bytes::Bytes;
use rand::Rng;

use super::transcript::Transcript;
use crate::{
    Identity, SecureRng,
    crypto::{
        onion,
        seed::{self, digest_of_list, sorted_digests},
    },
    shuffle::Round,
    wire::shuffle::{Claim, ShuffleMessage, Statement},
};

/// A way to depart from the shuffle. In all else the cheat follows it.
#[derive(Clone, Debug, PartialEq)]
pub enum Misconduct {
    /// Its onion is noise from the layer of this turn on, or from the sender's if there are fewer.
    SpoilOnion(usize),
    /// It sends this onion of another receiver as its own.
    CopyOnion(Bytes),
    /// In its turn, it replaces another's onion with one that it has made.
    SwapOnion,
    /// In its turn, it leaves another's onion out.
    DropOnion,
    /// In its turn, it replaces another's onion with a copy of its own, or of a third one if it has none.
    RepeatOnion,
    /// It refuses its turn.
    FalseComplaint,
    /// It says no-go.
    FalseNoGo,
    /// When asked for its seed, it gives another.
    WrongSeed,
    /// It returns the batch in the order in which it came, rotated left by so many places.
    Rotate(usize),
    /// It returns the batch in the reverse of that order.
    Reverse,
}

impl Misconduct {
    /// The message to send in place of `honest`, if this misconduct is about that step. A party passes
    /// an empty secret for one that it does not have.
    pub fn alter(
        &self,
        honest: &ShuffleMessage,
        transcript: &Transcript,
        (identity, seed, layer_secret): (&Identity, &[u8], &[u8]),
        rng: &mut impl SecureRng,
    ) -> Option<ShuffleMessage> {
        let (round, seed) = (transcript.round.as_ref()?, <&[u8; 32]>::try_from(seed).ok());
        let statement = match honest {
            ShuffleMessage::Onion { statement, .. } | ShuffleMessage::Peeled { statement, .. } => {
                round.verify(statement, &identity.public()).ok()?
            }
            ShuffleMessage::Statement(statement) => *statement,
            _ => return None,
        };
        let (place, instead) = (statement.place, |claim: Claim| Statement {
            claim,
            ..statement
        });
        let onion = |onion: Bytes| ShuffleMessage::Onion {
            statement: round.sign(instead(Claim::Onion(seed::digest(&onion))), identity),
            onion,
        };
        Some(match (self, statement.claim, honest) {
            (Self::SpoilOnion(turn), Claim::Onion(_), _) => {
                onion(spoilt(round, round.turns().min(*turn), rng)?.into())
            }
            (Self::CopyOnion(other), Claim::Onion(_), _) => onion(other.clone()),
            (Self::FalseComplaint, Claim::Turn(got, _), _) => {
                ShuffleMessage::Statement(instead(Claim::Complaint(got)))
            }
            (Self::FalseNoGo, Claim::Go(list), _) => ShuffleMessage::Statement(
                round.statement_of_seed(seed?, place, Claim::NoGo(list, *seed?)),
            ),
            (Self::WrongSeed, Claim::Seed(_), _) => {
                ShuffleMessage::Statement(instead(Claim::Seed(rng.r#gen())))
            }
            (_, Claim::Turn(got, _), ShuffleMessage::Peeled { .. }) => {
                let onions = transcript
                    .batch
                    .chunks(transcript.batch.len() / round.receivers());
                let insides =
                    onions.map(|onion| Some(transcript.peel(layer_secret, onion)?.to_vec()));
                let batch =
                    self.alter_batch(insides.collect::<Option<_>>()?, round, (place, seed), rng)?;
                let returned = digest_of_list(&sorted_digests(batch.iter().map(Vec::as_slice)));
                ShuffleMessage::Peeled {
                    statement: round.sign(instead(Claim::Turn(got, returned)), identity),
                    batch: batch.concat().into(),
                }
            }
            _ => return None,
        })
    }

    fn alter_batch(
        &self,
        mut batch: Vec<Vec<u8>>,
        round: &Round,
        (place, seed): (usize, Option<&[u8; 32]>),
        rng: &mut impl SecureRng,
    ) -> Option<Vec<Vec<u8>>> {
        let taken = round.turn_of(place)? + 1;
        let own = match seed {
            Some(seed) => round.build_after(taken, seed, place)?.onion,
            None => batch.last()?.clone(),
        };
        let other = batch.iter().position(|onion| *onion != own);
        match self {
            Self::SwapOnion => batch[other?] = round.build_after(taken, &rng.r#gen(), place)?.onion,
            Self::DropOnion => drop(batch.remove(other?)),
            Self::RepeatOnion => batch[other?] = own,
            Self::Rotate(places) => batch.rotate_left(places % round.receivers()),
            Self::Reverse => batch.reverse(),
            _ => return None,
        }
        Some(batch)
    }
}

/// Sound layers around noise.
fn spoilt(round: &Round, turn: usize, rng: &mut impl SecureRng) -> Option<Vec<u8>> {
    let mut noise = vec![0; round.onion_size(turn)];
    rng.fill_bytes(&mut noise);
    round.layers[..turn].iter().try_rfold(noise, |inside, key| {
        onion::seal(seed::label(&round.hash), &inside, key, rng)
    })
}
