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
        innermost::InnermostSecret,
        onion::peel_each,
        seed::{self, Digest, digest_of_list, sorted_digests},
        submission::{Key, all_distinct},
    },
    keys::KeySet,
    replies::Replies,
    wire::shuffle::{Claim, ShuffleMessage, Statement},
};

pub(crate) struct Coordinator {
    innermost: InnermostSecret,
    record: Record,
    stage: Stage,
}

enum Stage {
    /// Nothing moves until all are in, so delaying one tells nothing about whose it is.
    Onions(Replies<((Bytes, Statement), Bytes)>),
    Turn(usize),
    Votes(Vec<Key>, Replies<[u8; SIGNATURE_LENGTH]>),
    Certificates(Vec<Key>, Replies<()>),
    /// Those whose link is lost count as having answered with nothing.
    Seeds(Vec<Option<Revealed>>, Replies<()>),
}

/// What follows at the sender from one event.
pub(crate) enum Step {
    Wait,
    /// Each to the party at its place.
    Send(Vec<(usize, ShuffleMessage)>),
    /// To every receiver.
    Broadcast(ShuffleMessage),
    /// The keys are in, and everyone is to vote on this list.
    Vote(ShuffleMessage),
    Done(KeySet),
    Failed(Abort),
}

impl Coordinator {
    pub(crate) fn new(
        round: Round,
        innermost: InnermostSecret,
        receivers: Vec<PublicIdentity>,
    ) -> Self {
        Self {
            stage: Stage::Onions(Replies::new(receivers.len())),
            record: Record::new(round, receivers),
            innermost,
        }
    }

    /// `frame` is the one that `message` came in, with its signature checked.
    pub(crate) fn on_message(
        &mut self,
        from: usize,
        message: ShuffleMessage,
        frame: &Bytes,
    ) -> Result<Step, Rejection> {
        let Record { round, parties, .. } = &self.record;
        let read = |signed: &Bytes| {
            let statement = round.verify(signed, &parties[from])?;
            (statement.place == from)
                .then_some(statement)
                .ok_or(Rejection::BadStatement)
        };
        match (&mut self.stage, message) {
            (
                Stage::Onions(replies),
                ShuffleMessage::Onion {
                    statement: signed,
                    onion,
                },
            ) => {
                let statement = read(&signed)?;
                if onion.len() != round.onion_size(0)
                    || statement.claim != Claim::Onion(seed::digest(&onion))
                {
                    return Err(Rejection::BadStatement);
                }
                let all =
                    replies.answer(from, ((Bytes::copy_from_slice(&signed), statement), onion))?;
                Ok(all.map_or(Step::Wait, |all| self.begin_turns(all)))
            }
            (Stage::Turn(turn), ShuffleMessage::Peeled { statement, batch })
                if round.mixers[*turn] == from =>
            {
                let (turn, claim) = (*turn, read(&statement)?.claim);
                self.end_turn(turn, claim, &statement, batch)
            }
            (_, ShuffleMessage::Statement(statement))
                if (statement.view, statement.place) == (round.hash, from) =>
            {
                // A seed of another run convicts nobody, and a go with a run fits no certificate.
                let run = match statement.claim {
                    Claim::Seed(_) | Claim::NoGo(..) => {
                        self.record.onions.get(from).and_then(|onion| onion.1.run)
                    }
                    _ => None,
                };
                if statement.run != run {
                    return Err(Rejection::BadStatement);
                }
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
                if round.mixers[*turn] == from && got == latest =>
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

    fn begin_turns(&mut self, replies: Vec<((Bytes, Statement), Bytes)>) -> Step {
        let onions: Vec<Bytes>;
        (self.record.onions, onions) = replies.into_iter().unzip();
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
            self.record.round.onion_size(turn + 1),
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
        if let Some(mixer) = round.mixers.get(turn) {
            self.stage = Stage::Turn(turn);
            let batch = match round.dedicated_mixers() {
                [] => ShuffleMessage::Batch(batch),
                _ => ShuffleMessage::MixerBatch(round.view.clone(), batch),
            };
            return Step::Send(vec![(*mixer, batch)]);
        }
        let open = |onion: &[u8]| {
            let key = self.innermost.open(seed::label(&round.hash), onion)?;
            Some(Key::copy_of(key.as_slice().try_into().ok()?))
        };
        let onions: Vec<&[u8]> = batch.chunks(round.onion_size(turn)).collect();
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

    /// Whether no onion has been mixed yet.
    pub(crate) fn awaits_onions(&self) -> bool {
        matches!(self.stage, Stage::Onions(_))
    }

    /// The keys of a closed group, while its receivers vote on them.
    pub(crate) fn keys_under_vote(&self) -> Option<KeySet> {
        match &self.stage {
            Stage::Votes(keys, _) if self.record.round.view.members.is_empty() => Some(KeySet(
                keys.iter().map(|key| Key::copy_of(key.expose())).collect(),
            )),
            _ => None,
        }
    }

    /// Whether this is a dedicated mixer whose turn is over, or will not come.
    pub(crate) fn has_released(&self, party: usize) -> bool {
        let turn = party.checked_sub(self.record.round.receivers());
        turn.is_some_and(|turn| match self.stage {
            Stage::Onions(_) => false,
            Stage::Turn(current) => turn < current,
            _ => true,
        })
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
            Stage::Turn(turn) => vec![self.record.round.mixers[*turn]],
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
