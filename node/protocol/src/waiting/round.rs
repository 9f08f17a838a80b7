//! The sender's side of a waiting round.
//!
//! It follows from a [`RoundSecret`] and the receivers' replies, in their order. So a driver stores
//! just those, and plays the replies again after a restart.

use std::{mem, sync::Arc, time::Duration};

use bytes::Bytes;

use super::secret::RoundSecret;
use crate::{
    Abort, AnycastId, Identity, PublicIdentity, Rejection,
    crypto::{
        innermost::InnermostSecret,
        onion::{LayerKey, is_layer_key},
    },
    keys::KeySet,
    request::{Answer, PeerRequest, RequestKind},
    shuffle::{self, Coordinator, Recruiter, Round, Step, Terms},
    wire::{
        message::{Message, Route},
        shuffle::ShuffleMessage,
        view::{Mixers, View},
    },
};

/// The sender's state for one waiting round. The places of dedicated mixers follow the receivers'.
pub struct WaitingRound {
    id: AnycastId,
    identity: Arc<Identity>,
    receivers: Vec<PublicIdentity>,
    secret: RoundSecret,
    stage: Stage,
    /// The step that each party has yet to answer.
    due: Vec<Option<Bytes>>,
    classical: Vec<usize>,
}

enum Stage {
    /// The places that have offered a layer key, in the order in which they did.
    Offers(Vec<(usize, LayerKey)>),
    Recruiting(Box<Recruiter>),
    Shuffling(Box<Coordinator>),
    Ended(Result<KeySet, Abort>),
}

impl WaitingRound {
    /// The round at its beginning. The receivers must keep the limits of an order.
    pub fn new(
        identity: Arc<Identity>,
        receivers: Vec<PublicIdentity>,
        secret: RoundSecret,
    ) -> Self {
        let (senders_key, count) = (secret.layer().public(), receivers.len());
        let mut round = Self {
            id: shuffle::id_for(&senders_key),
            due: vec![None; count + secret.dedicated_mixers().len()],
            identity,
            receivers,
            secret,
            stage: Stage::Offers(Vec::new()),
            classical: Vec::new(),
        };
        if round.secret.dedicated_mixers().is_empty() {
            let timeout = match round.secret.is_hybrid {
                true => shuffle::hybrid_timeout(&senders_key, Duration::ZERO),
                false => Duration::ZERO,
            };
            let request = Message::KeyRequest {
                receivers: count,
                timeout,
                route: Route::Shuffle(senders_key),
            };
            round
                .due
                .fill(Some(request.sign(round.id, &round.identity)));
            return round;
        }
        let (recruiter, requests) = Recruiter::new(Terms {
            sender: round.identity.public(),
            senders_key,
            innermost: round.secret.hybrid_layer(),
            receivers: round.receivers.clone(),
            mixers: round.secret.dedicated_mixers().into(),
            is_open: round.secret.is_open,
            timeout: Duration::ZERO,
        });
        round.stage = Stage::Recruiting(Box::new(recruiter));
        round.follow(requests);
        round
    }

    /// The places of those who must be visited now. There are none once the round has ended.
    pub fn awaited(&self) -> Vec<usize> {
        (0..self.due.len())
            .filter(|place| self.due[*place].is_some())
            .collect()
    }

    /// Whether the visits that are due are the receivers' first.
    pub fn is_at_first_visits(&self) -> bool {
        match &self.stage {
            Stage::Offers(_) => true,
            Stage::Shuffling(coordinator) => {
                coordinator.awaits_onions() && !self.secret.dedicated_mixers().is_empty()
            }
            _ => false,
        }
    }

    /// The receivers who have shown that they do not know the hybrid layer, so that the round has none. In
    /// a round that an earlier release began, that is all of them.
    pub fn classical(&self) -> &[usize] {
        &self.classical
    }

    /// A copy of a closed group's keys, while its receivers vote. Nothing that one of them opens may leave
    /// the sender before the round has ended well: until then, a cheat may hold several.
    pub fn keys_under_vote(&self) -> Option<KeySet> {
        match &self.stage {
            Stage::Shuffling(coordinator) => coordinator.keys_under_vote(),
            _ => None,
        }
    }

    /// What to ask of the party at `place`, until it answers.
    pub fn visit(&self, place: usize) -> Option<PeerRequest> {
        let step = self.due.get(place)?.clone()?;
        Some(PeerRequest::about(
            self.id,
            RequestKind::Visit {
                key: self.secret.visit_key(place),
                step,
            },
        ))
    }

    /// Takes the frame of an [`Answer::Step`]. One that is not awaited changes nothing.
    pub fn on_reply(&mut self, from: usize, frame: &Bytes) {
        if self.due.get_mut(from).and_then(Option::take).is_none() {
            return;
        }
        let step = self.take(from, frame).unwrap_or_else(|rejection| {
            Step::Failed(Abort::BadMessage {
                receiver: from,
                rejection,
            })
        });
        self.follow(step);
    }

    fn follow(&mut self, step: Step) {
        let sign =
            |message: ShuffleMessage| Some(Message::Shuffle(message).sign(self.id, &self.identity));
        let outcome = match step {
            Step::Wait => return,
            Step::Send(each) => {
                return each
                    .into_iter()
                    .for_each(|(to, message)| self.due[to] = sign(message));
            }
            Step::Broadcast(message) | Step::Vote(message) => {
                return self.due[..self.receivers.len()].fill(sign(message));
            }
            Step::Done(keys) => Ok(keys),
            Step::Failed(abort) => Err(abort),
        };
        self.due.fill(None);
        self.stage = Stage::Ended(outcome);
    }

    /// The keys, or why there are none. Before the end that is [`Abort::Silent`], unless the seeds
    /// that have come so far prove a cheat.
    pub fn finish(self) -> Result<KeySet, Abort> {
        let receivers = self.awaited();
        match self.stage {
            Stage::Offers(_) | Stage::Recruiting(_) => Err(Abort::Silent { receivers }),
            Stage::Shuffling(coordinator) => Err(coordinator.on_timeout()),
            Stage::Ended(outcome) => outcome,
        }
    }

    fn take(&mut self, from: usize, frame: &Bytes) -> Result<Step, Rejection> {
        let mut parties = self.receivers.iter().chain(self.secret.dedicated_mixers());
        let (id, message) = Message::verify(frame, parties.nth(from).ok_or(Rejection::OutOfTurn)?)?;
        match (&mut self.stage, message) {
            _ if id != self.id => Err(Rejection::UnknownAnycast),
            (_, Message::Answer(_, Answer::Refused(refusal))) => Ok(Step::Failed(Abort::Refused {
                receiver: from,
                refusal,
            })),
            (Stage::Offers(offers), Message::Shuffle(offer))
                if let Some((_, layer_key, is_hybrid)) = offer.as_offer() =>
            {
                // Its first owner would find the key twice in the view, drop out, and be named.
                if !is_layer_key(&layer_key) || offers.iter().any(|other| other.1 == layer_key) {
                    return Err(Rejection::Malformed);
                }
                offers.push((from, layer_key));
                self.classical.extend((!is_hybrid).then_some(from));
                if offers.len() < self.receivers.len() {
                    return Ok(Step::Wait);
                }
                let offers = mem::take(offers);
                Ok(self.begin_shuffle(self.view_of(offers)))
            }
            (Stage::Recruiting(recruiter), Message::Shuffle(message)) => {
                let Some(offers) = recruiter.on_message(from, message, frame)? else {
                    return Ok(Step::Wait);
                };
                let begun = match mem::replace(&mut self.stage, Stage::Offers(Vec::new())) {
                    Stage::Recruiting(recruiter) => recruiter.invite(offers),
                    _ => None,
                };
                Ok(self.begin_shuffle(begun))
            }
            (Stage::Shuffling(coordinator), Message::Shuffle(message)) => {
                coordinator.on_message(from, message, frame)
            }
            _ => Err(Rejection::OutOfTurn),
        }
    }

    /// The mixers take their turns in the order in which they first came online. People who keep
    /// their habits then all have their turn on one pass.
    fn view_of(&self, mut offers: Vec<(usize, LayerKey)>) -> Option<(Coordinator, Step)> {
        let places = offers.iter().map(|offer| offer.0);
        let turns = places
            .filter(|place| self.secret.mixers.contains(place))
            .collect();
        offers.sort_unstable();
        let layer = self.secret.layer();
        let senders_key = layer.public();
        let innermost = match self.secret.is_hybrid && self.classical.is_empty() {
            true => InnermostSecret::Hybrid(self.secret.hybrid_layer()),
            false => InnermostSecret::Classical(layer),
        };
        let view = View {
            hybrid_key: innermost.hybrid_key(),
            mixers: Mixers::Receivers {
                layer_keys: offers.iter().map(|offer| offer.1).collect(),
                turns,
            },
            members: if self.secret.is_open {
                self.receivers.clone()
            } else {
                Vec::new()
            },
        };
        let round = Round::new(self.identity.public(), senders_key, view.clone()).ok()?;
        let coordinator = Coordinator::new(round, innermost, self.receivers.clone());
        Some((coordinator, Step::Broadcast(ShuffleMessage::View(view))))
    }

    fn begin_shuffle(&mut self, begun: Option<(Coordinator, Step)>) -> Step {
        let Some((coordinator, views)) = begun else {
            return Step::Failed(Abort::ShuffleFailed);
        };
        self.stage = Stage::Shuffling(Box::new(coordinator));
        views
    }
}
