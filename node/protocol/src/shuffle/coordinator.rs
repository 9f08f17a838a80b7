//! The sender's side, from the view until every receiver has said go.

use bytes::Bytes;

use super::{
    blame::{Record, Revealed},
    round::Round,
};
use crate::{
    Abort, PublicIdentity, Rejection,
    crypto::{
        identity::SIGNATURE_LENGTH,
        onion::{LayerSecret, peel_each},
        seed::{self, Digest, digest_of_list, onion_size, sorted_digests},
        submission::{Key, all_distinct},
    },
    keys::KeySet,
    replies::Replies,
    wire::shuffle::{Claim, ShuffleMessage},
};

pub(crate) struct Coordinator {
    layer: LayerSecret,
    record: Record,
    stage: Stage,
}

enum Stage {
    /// Nothing moves until all are in, so delaying one tells nothing about whose it is.
    Onions(Replies<(Bytes, Bytes)>),
    Turn(usize),
    Votes(Vec<Key>, Replies<[u8; SIGNATURE_LENGTH]>),
    Certificates(Vec<Key>, Replies<()>),
    /// Those whose link is lost count as having answered with nothing.
    Seeds(Vec<Option<Revealed>>, Replies<()>),
}

/// What follows at the sender from one event.
pub(crate) enum Step {
    Wait,
    Send(usize, ShuffleMessage),
    Broadcast(ShuffleMessage),
    /// The keys are in, and everyone is to vote on this list.
    Vote(ShuffleMessage),
    Done(KeySet),
    Failed(Abort),
}

impl Coordinator {
    pub(crate) fn new(round: Round, layer: LayerSecret, receivers: Vec<PublicIdentity>) -> Self {
        Self {
            stage: Stage::Onions(Replies::new(receivers.len())),
            record: Record::new(round, receivers),
            layer,
        }
    }

    /// `frame` is the one that `message` came in, with its signature checked.
    pub(crate) fn on_message(
        &mut self,
        from: usize,
        message: ShuffleMessage,
        frame: &Bytes,
    ) -> Result<Step, Rejection> {
        let Record {
            round, receivers, ..
        } = &self.record;
        let claim_in = |statement: &Bytes| match round.verify(statement, &receivers[from])? {
            (place, claim) if place == from => Ok(claim),
            _ => Err(Rejection::BadStatement),
        };
        match (&mut self.stage, message) {
            (Stage::Onions(replies), ShuffleMessage::Onion { statement, onion }) => {
                if onion.len() != onion_size(round.turns())
                    || claim_in(&statement)? != Claim::Onion(seed::digest(&onion))
                {
                    return Err(Rejection::BadStatement);
                }
                let all = replies.answer(from, (Bytes::copy_from_slice(&statement), onion))?;
                Ok(all.map_or(Step::Wait, |all| self.begin_turns(all)))
            }
            (Stage::Turn(turn), ShuffleMessage::Peeled { statement, batch })
                if round.view.mixers[*turn] == from =>
            {
                let (turn, claim) = (*turn, claim_in(&statement)?);
                self.end_turn(turn, claim, &statement, batch)
            }
            (_, ShuffleMessage::Statement(statement))
                if (statement.view, statement.place) == (round.hash, from) =>
            {
                self.on_claim(from, statement.claim, frame)
            }
            (Stage::Certificates(keys, replies), ShuffleMessage::Certified) => Ok(replies
                .answer(from, ())?
                .map_or(Step::Wait, |_| Step::Done(KeySet(std::mem::take(keys))))),
            _ => Err(Rejection::OutOfTurn),
        }
    }

    fn on_claim(&mut self, from: usize, claim: Claim, frame: &Bytes) -> Result<Step, Rejection> {
        let (round, latest) = (&self.record.round, self.record.latest_digest);
        let revealed = |seed: [u8; 32]| {
            Some(Revealed {
                seed,
                statement: Bytes::copy_from_slice(frame),
            })
        };
        Ok(match (&mut self.stage, claim) {
            (Stage::Turn(turn), Claim::Complaint(got))
                if round.view.mixers[*turn] == from && got == latest =>
            {
                self.record.complaint = Some(frame.clone());
                self.ask_for_seeds()
            }
            (Stage::Votes(keys, replies), Claim::Go(list)) if list == latest => {
                let signature = frame.last_chunk().ok_or(Rejection::Malformed)?;
                let Some(signatures) = replies.answer(from, *signature)? else {
                    return Ok(Step::Wait);
                };
                let keys = std::mem::take(keys);
                if round.view.members.is_empty() {
                    return Ok(Step::Done(KeySet(keys)));
                }
                self.stage = Stage::Certificates(keys, Replies::new(round.receivers()));
                Step::Broadcast(ShuffleMessage::Certificate(signatures))
            }
            (Stage::Votes(..), Claim::NoGo(list, seed)) if list == latest => {
                let seeds =
                    (0..round.receivers()).map(|place| revealed(seed).filter(|_| place == from));
                Step::Failed(
                    self.record
                        .blame(&seeds.collect::<Vec<_>>())
                        .unwrap_or(Abort::ShuffleFailed),
                )
            }
            (Stage::Seeds(seeds, replies), Claim::Seed(seed)) => {
                let is_complete = replies.answer(from, ())?.is_some();
                seeds[from] = revealed(seed);
                if is_complete {
                    Step::Failed(self.on_timeout())
                } else {
                    Step::Wait
                }
            }
            _ => return Err(Rejection::OutOfTurn),
        })
    }

    fn begin_turns(&mut self, onions: Vec<(Bytes, Bytes)>) -> Step {
        let (statements, onions): (Vec<Bytes>, Vec<Bytes>) = onions.into_iter().unzip();
        self.record.onions = statements
            .into_iter()
            .zip(onions.iter().map(|onion| seed::digest(onion)))
            .collect();
        self.record
            .add_batch(sorted_digests(onions.iter().map(|onion| &onion[..])));
        self.pass_on(0, onions.concat().into())
    }

    fn end_turn(
        &mut self,
        turn: usize,
        claim: Claim,
        statement: &Bytes,
        batch: Bytes,
    ) -> Result<Step, Rejection> {
        let (size, receivers) = (
            onion_size(self.record.round.turns() - turn - 1),
            self.record.round.receivers(),
        );
        if !batch.len().is_multiple_of(size) || batch.len() > size * receivers {
            return Err(Rejection::BadBatch);
        }
        let digests = sorted_digests(batch.chunks(size));
        if claim != Claim::Turn(self.record.latest_digest, digest_of_list(&digests)) {
            return Err(Rejection::BadStatement);
        }
        // A slice would keep the whole batch in memory.
        self.record.turns.push(Bytes::copy_from_slice(statement));
        self.record.add_batch(digests);
        Ok(if batch.len() < size * receivers {
            self.ask_for_seeds()
        } else {
            self.pass_on(turn + 1, batch)
        })
    }

    /// Passes the batch to the mixer of this turn, or opens it once all have had theirs.
    fn pass_on(&mut self, turn: usize, batch: Bytes) -> Step {
        let round = &self.record.round;
        if let Some(mixer) = round.view.mixers.get(turn) {
            self.stage = Stage::Turn(turn);
            return Step::Send(*mixer, ShuffleMessage::Batch(batch));
        }
        let open = |onion: &[u8]| {
            let key = self.layer.open_innermost(seed::label(&round.hash), onion)?;
            Some(Key::copy_of(key.as_slice().try_into().ok()?))
        };
        let onions: Vec<&[u8]> = batch.chunks(onion_size(0)).collect();
        match peel_each(&onions, open) {
            Some(keys) if all_distinct(keys.iter().map(Key::expose)) => {
                let list: Vec<Digest> = self.record.batches[turn].clone();
                self.stage = Stage::Votes(keys, Replies::new(list.len()));
                Step::Vote(ShuffleMessage::List(list))
            }
            _ => self.ask_for_seeds(),
        }
    }

    fn ask_for_seeds(&mut self) -> Step {
        let receivers = self.record.round.receivers();
        self.stage = Stage::Seeds(
            (0..receivers).map(|_| None).collect(),
            Replies::new(receivers),
        );
        Step::Broadcast(ShuffleMessage::SeedRequest)
    }

    /// While seeds are collected, the others may still prove who cheated.
    pub(crate) fn on_link_lost(&mut self, receiver: usize, reason: String) -> Step {
        match &mut self.stage {
            Stage::Seeds(_, replies) => match replies.answer(receiver, ()) {
                Ok(Some(_)) => Step::Failed(self.on_timeout()),
                _ => Step::Wait,
            },
            _ => Step::Failed(Abort::LinkLost { receiver, reason }),
        }
    }

    /// Why the round ends, now that nothing more will come.
    pub(crate) fn on_timeout(&self) -> Abort {
        let receivers: Vec<usize> = match &self.stage {
            Stage::Onions(replies) => replies.missing(),
            Stage::Turn(turn) => vec![self.record.round.view.mixers[*turn]],
            Stage::Votes(_, replies) => replies.missing(),
            Stage::Certificates(_, replies) => replies.missing(),
            Stage::Seeds(seeds, _) => match self.record.blame(seeds) {
                Some(cheated) => return cheated,
                None => (0..seeds.len())
                    .filter(|place| seeds[*place].is_none())
                    .collect(),
            },
        };
        if receivers.is_empty() {
            Abort::ShuffleFailed
        } else {
            Abort::Silent { receivers }
        }
    }
}
