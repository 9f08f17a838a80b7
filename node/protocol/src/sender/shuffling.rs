//! From the receivers' offers to their keys, by the accountable shuffle.

use std::{mem, time::Duration};

use super::{Action, Anycast, Milestone, State, offer::Offer};
use crate::{
    Abort,
    crypto::onion::LayerSecret,
    shuffle::{Coordinator, Round, Step},
    wire::{
        message::Message,
        shuffle::{ShuffleMessage, View},
    },
};

impl Anycast {
    pub(super) fn send_view(&mut self, offers: &[Offer], is_open: bool, now: Duration) {
        let view = View {
            layer_keys: offers.iter().filter_map(|offer| offer.layer_key).collect(),
            mixers: self.mixers.take().unwrap_or_default(),
            members: if is_open {
                self.order.receivers.clone()
            } else {
                Vec::new()
            },
        };
        let layer = match mem::replace(&mut self.state, State::Finished) {
            State::AwaitingOffers(collector, _) => collector.into_layer(),
            _ => None,
        };
        let begin = |layer: LayerSecret| {
            let round = Round::new(self.identity.public(), layer.public(), view.clone()).ok()?;
            Some(Coordinator::new(round, layer, self.order.receivers.clone()))
        };
        match layer.and_then(begin) {
            Some(coordinator) => {
                self.state = State::Shuffling(Box::new(coordinator));
                self.take_step(Step::Broadcast(ShuffleMessage::View(view)), now);
                self.actions.push_back(Action::Reached(Milestone::RingSent));
            }
            None => self.finish(Err(Abort::ShuffleFailed)),
        }
    }

    /// Each step gets a T of its own. With one T for all, a cheat could use it up, and have the next
    /// mixer named as silent.
    pub(super) fn take_step(&mut self, step: Step, now: Duration) {
        let sign =
            |message: ShuffleMessage| Message::Shuffle(message).sign(self.id, &self.identity);
        match step {
            Step::Wait => return,
            Step::Send(to, message) => self.actions.push_back(Action::Send {
                to,
                frame: sign(message),
            }),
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
