//! A view that has been checked, with its hash. Receivers, mixers, the sender and a judge of evidence
//! all read a round through this.

use std::collections::BTreeSet;

use bytes::Bytes;

use super::signals::id_for;
use crate::{
    AnycastId, Identity, PublicIdentity, Rejection,
    codec::Reader,
    crypto::{
        innermost::InnermostKey,
        onion::LayerKey,
        seed::{Built, Digest, Seed},
        submission::all_distinct,
    },
    domain,
    limits::LEAST_MIXERS,
    wire::{
        message::Message,
        shuffle::{Claim, MAX_BATCH, ShuffleMessage, Statement},
        view::{Mixers, SignedLayerKey, View},
    },
};

#[derive(Clone)]
pub(crate) struct Round {
    pub(crate) id: AnycastId,
    pub(crate) sender: PublicIdentity,
    pub(crate) senders_key: LayerKey,
    pub(crate) view: View,
    pub(crate) hash: Digest,
    /// The mixers' places, in the order of their turns.
    pub(crate) mixers: Vec<usize>,
    /// Their keys, in that order.
    pub(crate) layers: Vec<LayerKey>,
    pub(crate) innermost: InnermostKey,
}

impl Round {
    pub(crate) fn new(
        sender: PublicIdentity,
        senders_key: LayerKey,
        view: View,
    ) -> Result<Self, Rejection> {
        let (mixers, layers): (Vec<usize>, Option<Vec<LayerKey>>) = match &view.mixers {
            Mixers::Receivers { layer_keys, turns } => (
                turns.clone(),
                turns
                    .iter()
                    .map(|place| layer_keys.get(*place).copied())
                    .collect(),
            ),
            Mixers::Dedicated { receivers, mixers } => (
                (*receivers..receivers + mixers.len()).collect(),
                mixers.iter().map(|signed| Some(signed.layer_key)).collect(),
            ),
        };
        let (innermost, context) = match view.hybrid_key.clone() {
            Some(key) => (InnermostKey::Hybrid(key), domain::HYBRID_VIEW),
            None => (InnermostKey::Classical(senders_key), domain::VIEW),
        };
        let mut round = Self {
            id: id_for(&senders_key),
            sender,
            senders_key,
            view,
            hash: Digest::default(),
            mixers,
            layers: layers.ok_or(Rejection::BadView)?,
            innermost,
        };
        if !round.is_sound() {
            return Err(Rejection::BadView);
        }
        let mut bytes = Vec::new();
        round.write(&mut bytes);
        round.hash = blake3::derive_key(context, &bytes);
        Ok(round)
    }

    fn is_sound(&self) -> bool {
        let (receivers, members, dedicated) = (
            self.receivers(),
            &self.view.members,
            self.dedicated_mixers(),
        );
        let has_mixers = match &self.view.mixers {
            Mixers::Receivers { .. } if members.is_empty() => {
                self.turns() >= receivers.min(LEAST_MIXERS)
            }
            Mixers::Receivers { .. } => self.turns() >= receivers,
            Mixers::Dedicated { .. } => {
                self.is_hybrid() && dedicated.iter().all(|signed| self.has_offered(signed))
            }
        };
        has_mixers
            && receivers.min(self.turns()) > 0
            && receivers * self.onion_size(0) <= MAX_BATCH
            && all_distinct(self.mixers.iter())
            && (members.is_empty() || members.len() == receivers)
            && BTreeSet::from_iter(
                members
                    .iter()
                    .chain(dedicated.iter().map(|signed| &signed.mixer)),
            )
            .len()
                == members.len() + dedicated.len()
    }

    /// Whether this mixer has signed this key for this round of this sender.
    fn has_offered(&self, signed: &SignedLayerKey) -> bool {
        let offer = ShuffleMessage::MixerOffer {
            sender: self.sender,
            layer_key: signed.layer_key,
        };
        let offer = Message::Shuffle(offer).encode(self.id);
        signed.mixer.verify(&offer, &signed.signature).is_ok()
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        self.sender.write(out);
        out.extend(self.senders_key);
        self.view.write(out);
    }

    pub(crate) fn read(reader: &mut Reader<'_>, is_hybrid: bool) -> Result<Self, Rejection> {
        Self::new(
            PublicIdentity::read(reader)?,
            reader.array()?,
            View::read(reader, is_hybrid)?,
        )
    }

    pub(crate) fn is_hybrid(&self) -> bool {
        self.view.hybrid_key.is_some()
    }

    pub(crate) fn receivers(&self) -> usize {
        match &self.view.mixers {
            Mixers::Receivers { layer_keys, .. } => layer_keys.len(),
            Mixers::Dedicated { receivers, .. } => *receivers,
        }
    }

    /// There are none where receivers mix.
    pub(crate) fn dedicated_mixers(&self) -> &[SignedLayerKey] {
        match &self.view.mixers {
            Mixers::Receivers { .. } => &[],
            Mixers::Dedicated { mixers, .. } => mixers,
        }
    }

    pub(crate) fn turns(&self) -> usize {
        self.mixers.len()
    }

    pub(crate) fn turn_of(&self, place: usize) -> Option<usize> {
        self.mixers.iter().position(|mixer| *mixer == place)
    }

    /// The bytes in an onion once so many turns have been taken.
    pub(crate) fn onion_size(&self, turns_taken: usize) -> usize {
        self.innermost.onion_size(self.turns() - turns_taken)
    }

    pub(crate) fn seed<'a>(&'a self, secret: &'a [u8; 32], place: usize) -> Seed<'a> {
        Seed {
            secret,
            view: &self.hash,
            place,
        }
    }

    /// The onion that the receiver at `place` must have sent, if this was its seed.
    pub(crate) fn build(&self, secret: &[u8; 32], place: usize) -> Option<Built> {
        self.build_after(0, secret, place)
    }

    /// What is left of that onion once so many turns have been taken.
    pub(crate) fn build_after(
        &self,
        turns_taken: usize,
        secret: &[u8; 32],
        place: usize,
    ) -> Option<Built> {
        self.seed(secret, place)
            .build(self.layers.get(turns_taken..)?, &self.innermost)
    }

    pub(crate) fn statement(&self, place: usize, claim: Claim) -> Statement {
        Statement {
            view: self.hash,
            place,
            claim,
            run: None,
        }
    }

    /// A receiver's statement of its onion, or of the seed that it made that from.
    pub(crate) fn statement_of_seed(
        &self,
        secret: &[u8; 32],
        place: usize,
        claim: Claim,
    ) -> Statement {
        let has_run = !self.dedicated_mixers().is_empty();
        Statement {
            run: has_run.then(|| self.seed(secret, place).run()),
            ..self.statement(place, claim)
        }
    }

    pub(crate) fn sign(&self, statement: Statement, identity: &Identity) -> Bytes {
        Message::Shuffle(ShuffleMessage::Statement(statement)).sign(self.id, identity)
    }

    /// What `author` has stated about this round in a signed frame.
    pub(crate) fn verify(
        &self,
        frame: &Bytes,
        author: &PublicIdentity,
    ) -> Result<Statement, Rejection> {
        match Message::verify(frame, author)? {
            (id, Message::Shuffle(ShuffleMessage::Statement(statement)))
                if (id, statement.view) == (self.id, self.hash)
                    && statement.place < self.receivers() + self.dedicated_mixers().len() =>
            {
                Ok(statement)
            }
            _ => Err(Rejection::BadStatement),
        }
    }
}
