//! From the offers of the receivers, or of dedicated mixers, to the keys, by the accountable shuffle.

use std::{mem, time::Duration};

use super::{Action, Anycast, Milestone, State, offer::Offer};
use crate::{
    Abort, SecureRng,
    crypto::{hybrid::HybridSecret, innermost::InnermostSecret, onion::LayerSecret},
    secret_tap::Secret,
    shuffle::{self, Coordinator, Recruiter, Round, Step, Terms},
    wire::{
        message::Message,
        shuffle::ShuffleMessage,
        view::{Mixers, SignedLayerKey, View},
    },
};

impl Anycast {
    pub(super) fn send_view(&mut self, offers: &[Offer], is_open: bool, now: Duration) {
        self.classical = (0..offers.len())
            .filter(|place| !offers[*place].is_hybrid)
            .collect();
        let layer = match mem::replace(&mut self.state, State::Finished) {
            State::AwaitingOffers(collector, _) => collector.into_layer(),
            _ => None,
        };
        let begun = layer.and_then(|layer| {
            let senders_key = layer.public();
            let innermost = match self.hybrid.take().filter(|_| self.classical.is_empty()) {
                Some(hybrid) => InnermostSecret::Hybrid(hybrid),
                None => InnermostSecret::Classical(layer),
            };
            self.exposure.show(Secret::Layer, || innermost.expose());
            let view = View {
                hybrid_key: innermost.hybrid_key(),
                mixers: Mixers::Receivers {
                    layer_keys: offers.iter().filter_map(|offer| offer.layer_key).collect(),
                    turns: self.mixers.take().unwrap_or_default(),
                },
                members: if is_open {
                    self.order.receivers.clone()
                } else {
                    Vec::new()
                },
            };
            let round = Round::new(self.identity.public(), senders_key, view.clone()).ok()?;
            let coordinator = Coordinator::new(round, innermost, self.order.receivers.clone());
            Some((coordinator, Step::Broadcast(ShuffleMessage::View(view))))
        });
        self.begin_shuffle(begun, now);
    }

    pub(super) fn recruit_mixers(&mut self, now: Duration, rng: &mut impl SecureRng) {
        let terms = Terms {
            sender: self.identity.public(),
            senders_key: LayerSecret::generate(rng).public(),
            innermost: HybridSecret::generate(rng),
            receivers: self.order.receivers.clone(),
            mixers: self.order.channel.dedicated_mixers().into(),
            is_open: self
                .order
                .channel
                .shuffle()
                .is_some_and(|shuffle| shuffle.is_open),
            timeout: self.order.timeout,
        };
        self.id = shuffle::id_for(&terms.senders_key);
        let (recruiter, requests) = Recruiter::new(terms);
        self.state = State::Recruiting(Box::new(recruiter));
        self.take_step(requests, now);
    }

    pub(super) fn send_invitations(&mut self, offers: Vec<SignedLayerKey>, now: Duration) {
        if let State::Recruiting(recruiter) = mem::replace(&mut self.state, State::Finished) {
            self.exposure
                .show(Secret::Layer, || recruiter.terms.innermost.expose());
            self.begin_shuffle(recruiter.invite(offers), now);
        }
    }

    fn begin_shuffle(&mut self, begun: Option<(Coordinator, Step)>, now: Duration) {
        let Some((coordinator, views)) = begun else {
            return self.finish(Err(Abort::ShuffleFailed));
        };
        self.state = State::Shuffling(Box::new(coordinator));
        self.take_step(views, now);
        self.actions.push_back(Action::Reached(Milestone::RingSent));
    }

    /// Whether this is a dedicated mixer that the round needs no more.
    pub(super) fn has_released(&self, party: usize) -> bool {
        match &self.state {
            State::Recruiting(_) => false,
            State::Shuffling(coordinator) => coordinator.has_released(party),
            _ => party >= self.order.receivers.len(),
        }
    }

    /// Each step gets a T of its own. With one T for all, a cheat could use it up, and have the next
    /// mixer named as silent.
    pub(super) fn take_step(&mut self, step: Step, now: Duration) {
        let sign =
            |message: ShuffleMessage| Message::Shuffle(message).sign(self.id, &self.identity);
        match step {
            Step::Wait => return,
            Step::Send(each) => {
                let send = |(to, message): (usize, ShuffleMessage)| Action::Send {
                    to,
                    frame: sign(message),
                };
                self.actions.extend(each.into_iter().map(send));
            }
            Step::Broadcast(message) => self.actions.push_back(Action::Broadcast(sign(message))),
            Step::Vote(list) => self.actions.extend([
                Action::Reached(Milestone::KeysArrived),
                Action::Broadcast(sign(list)),
            ]),
            Step::Done(keys) => {
                self.actions
                    .push_back(Action::Reached(Milestone::KeysVerified));
                self.state = State::ReadyToDraw(keys);
            }
            Step::Failed(abort) => self.finish(Err(abort)),
        }
        self.deadline = now + self.order.timeout;
    }

    pub(super) fn on_link_lost_in_shuffle(&mut self, receiver: usize, reason: String) {
        if let State::Shuffling(coordinator) = &mut self.state
            && let Step::Failed(abort) = coordinator.on_link_lost(receiver, reason)
        {
            self.finish(Err(abort));
        }
    }
}
