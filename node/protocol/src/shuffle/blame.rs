//! What the sender keeps of a round, and how it finds the cheats in that.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::{evidence::Proof, round::Round};
use crate::{
    Abort, PublicIdentity,
    crypto::{
        cores,
        seed::{Digest, digest_of_list},
    },
    wire::shuffle::{Claim, Statement},
};

/// It holds digests and small signed statements, and no onion.
pub(super) struct Record {
    pub(super) round: Round,
    /// Who has each place: the receivers, and then any dedicated mixers.
    pub(super) parties: Vec<PublicIdentity>,
    /// For each receiver, the signed frame about its onion, and what that says.
    pub(super) onions: Vec<(Bytes, Statement)>,
    /// The sorted digests of the first batch, and of that after each turn.
    pub(super) batches: Vec<Vec<Digest>>,
    /// The digest of the last of those lists.
    pub(super) latest_digest: Digest,
    /// The statement of each turn that was taken.
    pub(super) turns: Vec<Bytes>,
    /// That of the mixer who would not take the next.
    pub(super) complaint: Option<Bytes>,
}

/// A seed, with the signed frame that it came in.
pub(super) struct Revealed {
    pub(super) seed: [u8; 32],
    pub(super) statement: Bytes,
}

impl Record {
    pub(super) fn new(round: Round, mut parties: Vec<PublicIdentity>) -> Self {
        parties.extend(round.dedicated_mixers().iter().map(|signed| signed.mixer));
        Self {
            round,
            parties,
            onions: Vec::new(),
            batches: Vec::new(),
            latest_digest: Digest::default(),
            turns: Vec::new(),
            complaint: None,
        }
    }

    pub(super) fn add_batch(&mut self, digests: Vec<Digest>) {
        self.latest_digest = digest_of_list(&digests);
        self.batches.push(digests);
    }

    /// Names every cheat whom these seeds convict, if they convict any.
    pub(super) fn blame(&self, seeds: &[Option<Revealed>]) -> Option<Abort> {
        let revealed: Vec<(usize, &Revealed)> = seeds
            .iter()
            .enumerate()
            .filter_map(|(place, seed)| Some((place, seed.as_ref()?)))
            .collect();
        let follow = |share: &[(usize, &Revealed)]| -> Vec<Option<Fault>> {
            share
                .iter()
                .map(|(place, revealed)| self.follow(*place, revealed))
                .collect()
        };
        let faults = cores::share(&revealed, cores::available(), follow).concat();
        let mut proofs: BTreeMap<usize, Proof> = BTreeMap::new();
        for (fault, (place, revealed)) in faults.into_iter().zip(&revealed) {
            let culprit = match fault {
                None => continue,
                Some(Fault::BadOnion) => *place,
                Some(Fault::LostIn(turn)) => self.round.mixers[turn],
            };
            proofs.entry(culprit).or_insert_with(|| match fault {
                Some(Fault::LostIn(turn)) => Proof::LostOnion {
                    turn: self.turns[turn].clone(),
                    got: self.batches[turn].clone(),
                    returned: self.batches[turn + 1].clone(),
                    place: *place,
                    seed: revealed.seed,
                },
                _ => Proof::BadOnion {
                    onion: self.onions[*place].0.clone(),
                    seed: revealed.statement.clone(),
                },
            });
        }
        if proofs.is_empty() {
            proofs.extend(self.groundless(&revealed));
        }
        let evidence = proofs
            .iter()
            .map(|(place, proof)| proof.write(&self.round, &self.parties[*place]));
        (!proofs.is_empty()).then(|| Abort::Cheated {
            evidence: evidence.collect(),
            receivers: proofs.keys().copied().collect(),
        })
    }

    /// Follows one onion through all turns that were taken.
    fn follow(&self, place: usize, revealed: &Revealed) -> Option<Fault> {
        let digests = self.round.build(&revealed.seed, place)?.digests;
        if Claim::Onion(digests[0]) != self.onions[place].1.claim {
            return Some(Fault::BadOnion);
        }
        let is_lost = |turn: &usize| {
            self.batches[turn + 1]
                .binary_search(&digests[turn + 1])
                .is_err()
        };
        (0..self.turns.len()).find(is_lost).map(Fault::LostIn)
    }

    /// Every one of these onions came through whole, so whoever stopped the round had no cause.
    fn groundless(&self, revealed: &[(usize, &Revealed)]) -> Option<(usize, Proof)> {
        match (&self.complaint, revealed) {
            (Some(complaint), _) if revealed.len() == self.round.receivers() => Some((
                self.round.mixers[self.turns.len()],
                Proof::FalseComplaint {
                    complaint: complaint.clone(),
                    seeds: revealed.iter().map(|(_, revealed)| revealed.seed).collect(),
                },
            )),
            (None, [(place, revealed)]) if self.is_no_go(*place, &revealed.statement) => Some((
                *place,
                Proof::FalseNoGo {
                    no_go: revealed.statement.clone(),
                    list: self.batches.last()?.clone(),
                },
            )),
            _ => None,
        }
    }

    fn is_no_go(&self, place: usize, statement: &Bytes) -> bool {
        matches!(
            self.round.verify(statement, &self.parties[place]),
            Ok(Statement {
                claim: Claim::NoGo(..),
                ..
            })
        )
    }
}

#[derive(Clone, Copy)]
enum Fault {
    BadOnion,
    /// The onion was in the batch before this turn, and its inside is not in the one after.
    LostIn(usize),
}
