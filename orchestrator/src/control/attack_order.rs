//! A round in which the sender cheats, for an audit.

use bytes::Bytes;
use panini_protocol::{
    Identity, PublicIdentity, SecureRng,
    testbed::{Attack, DishonestSender, Outcome},
};

use serde::{Deserialize, Serialize};

use super::workload::Workload;

/// A round of a cheating sender. The workload's receivers are the honest ones.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AttackOrder {
    pub attack: Attack,
    /// How many more receivers the sender plays itself.
    pub accomplices: u8,
    pub workload: Workload,
    /// The turn of the one dedicated mixer that it does not play itself, if there is one.
    #[serde(default)]
    pub honest_mixer: Option<usize>,
}

impl AttackOrder {
    /// `parties` are the workload's receivers, and then its dedicated mixers. `exchange` sends one of them a
    /// frame, and returns its answer.
    pub fn carry_out(
        &self,
        identity: &Identity,
        parties: &[PublicIdentity],
        exchange: &mut dyn FnMut(usize, Bytes) -> Option<Bytes>,
        rng: &mut impl SecureRng,
    ) -> Option<Linked> {
        let accomplices: Vec<Identity> = (0..self.accomplices)
            .map(|_| Identity::generate(rng))
            .collect();
        let Workload {
            shuffle, timeout, ..
        } = self.workload;
        let (honest, mixers) = parties.split_at_checked(self.workload.receivers)?;
        let mixers = Vec::from_iter(
            mixers
                .iter()
                .enumerate()
                .map(|(turn, mixer)| (Some(turn) == self.honest_mixer).then_some(*mixer)),
        );
        let party_at = |place: usize| {
            if place < honest.len() {
                place
            } else {
                place - accomplices.len()
            }
        };
        let mut sender = DishonestSender {
            identity,
            honest,
            accomplices: &accomplices,
            mixers: &mixers,
            shuffle,
            timeout,
            exchange: &mut |place: usize, frame: Bytes| exchange(party_at(place), frame),
        };
        let Outcome {
            anycast,
            acknowledged,
            guesses,
        } = sender.send(self.attack, &self.workload.message(), rng)?;
        Some(Linked {
            anycast: crate::ids::digest(anycast.to_string()),
            acknowledged,
            guesses,
        })
    }
}

/// What a cheating sender makes of its round.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Linked {
    /// A digest of the id.
    pub anycast: String,
    pub acknowledged: usize,
    /// For each tactic, the receiver that it takes for the reader.
    pub guesses: [usize; 2],
}
