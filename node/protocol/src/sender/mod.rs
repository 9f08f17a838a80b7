//! The sender's side of one anycast.
//!
//! Feed events in with the `on_` methods, and after each call [`Anycast::poll`] until it returns
//! nothing. Poll again at [`Anycast::deadline`].

mod collection;
mod order;
mod prepared;
mod replies;

use std::{collections::VecDeque, mem, sync::Arc, time::Duration};

use bytes::Bytes;

pub use self::order::{Channel, Order, OrderError};
use self::replies::Replies;
use crate::{
    Abort, AnycastId, Identity, Rejection, SecureRng,
    distribution::Distribution,
    keys::KeySet,
    message::{Message, Route},
    request::MessageId,
    ring::{RingKey, is_ring_key},
    shuffle::{self, LayerKey, LayerSecret},
    submission::{Context, Submissions},
    testbed::{Secret, SecretTap},
};

/// Bytes a second. All links are written at once, so no acknowledgement comes until nearly all
/// bytes are out. Distribution gets the time that takes at this rate, on top of T.
const SLOWEST_UPLINK: f64 = 5e6;

/// What the driver must do next.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Send this frame to every receiver.
    Broadcast(Bytes),
    Send {
        to: usize,
        frame: Bytes,
    },
    /// The link broke during distribution. Dial again, and send this same frame.
    Redial {
        to: usize,
        frame: Bytes,
    },
    Reached(Milestone),
    /// The anycast is over, and nothing follows.
    Finished(Result<(), Abort>),
}

/// The end of a phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Milestone {
    RingSent,
    KeysArrived,
    KeysVerified,
}

enum State {
    AwaitingOffers(Replies<(RingKey, Option<LayerKey>)>),
    AwaitingSubmissions(Context, Submissions),
    AwaitingOnions(Context, Replies<Vec<u8>>),
    AwaitingPeel {
        context: Context,
        turn: usize,
    },
    ReadyToVerify(Context, Submissions),
    ReadyToDraw(KeySet),
    AwaitingKept(KeySet, Replies<()>),
    AwaitingAcknowledgements {
        frame: Bytes,
        message_id: MessageId,
        replies: Replies<()>,
    },
    Finished,
}

pub struct Anycast {
    id: AnycastId,
    identity: Arc<Identity>,
    order: Order,
    layer: Option<LayerSecret>,
    /// Whether it stops before the draw.
    prepares: bool,
    prepared: Option<KeySet>,
    state: State,
    deadline: Duration,
    actions: VecDeque<Action>,
}

impl Anycast {
    pub fn start(
        identity: Arc<Identity>,
        order: Order,
        now: Duration,
        rng: &mut impl SecureRng,
    ) -> Result<Self, OrderError> {
        order.check()?;
        let id = AnycastId::random(rng);
        let (route, layer) = match &order.channel {
            Channel::Address(address) => (Route::Address(address.clone()), None),
            Channel::Shuffle => {
                let layer = LayerSecret::generate(rng);
                (Route::Shuffle(layer.public()), Some(layer))
            }
        };
        let receivers = order.receivers.len();
        let request = Message::KeyRequest {
            receivers,
            timeout: order.timeout,
            route,
        };
        Ok(Self {
            actions: [Action::Broadcast(request.sign(id, &identity))].into(),
            state: State::AwaitingOffers(Replies::new(receivers)),
            deadline: now + order.timeout,
            id,
            identity,
            order,
            layer,
            prepares: false,
            prepared: None,
        })
    }

    /// Corrupts this sender, for an audit.
    #[doc(hidden)]
    pub fn expose_to(&self, secret_tap: &SecretTap) {
        self.layer
            .iter()
            .for_each(|layer| secret_tap(Secret::Layer, &layer.expose()));
    }

    pub fn id(&self) -> AnycastId {
        self.id
    }

    /// T after the start while keys are collected. Distribution gets its own T, more for a large
    /// message, and at least T after each acknowledgement.
    pub fn deadline(&self) -> Duration {
        self.deadline
    }

    /// A frame arrived on the authenticated link to receiver `from`.
    pub fn on_frame(&mut self, from: usize, frame: &Bytes, now: Duration) {
        self.expire(now);
        let Some(author) = self.order.receivers.get(from) else {
            return;
        };
        let outcome = Message::verify(frame, author).and_then(|(id, message)| {
            if id != self.id {
                return Err(Rejection::UnknownAnycast);
            }
            self.on_message(from, message, now)
        });
        // Once all keys are in, giving up would leave some receivers without the ciphertext.
        if let Err(rejection) = outcome
            && self.is_collecting()
        {
            self.finish(Err(Abort::BadMessage {
                receiver: from,
                rejection,
            }));
        }
    }

    /// The link to `receiver` could not be made, or broke.
    pub fn on_link_lost(&mut self, receiver: usize, reason: String) {
        match &self.state {
            State::AwaitingAcknowledgements { frame, replies, .. } if replies.awaits(receiver) => {
                self.actions.push_back(Action::Redial {
                    to: receiver,
                    frame: frame.clone(),
                });
            }
            State::AwaitingKept(_, replies) if !replies.awaits(receiver) => {}
            State::AwaitingAcknowledgements { .. } | State::Finished => {}
            // An honest receiver hangs up too, when someone else has spoilt the batch.
            State::AwaitingPeel { turn, .. } if *turn == receiver => {
                self.finish(Err(Abort::ShuffleFailed))
            }
            _ => self.finish(Err(Abort::LinkLost { receiver, reason })),
        }
    }

    /// The next thing to do. The last verifying and the encrypting happen in here, one step a call,
    /// so that the driver can time each.
    pub fn poll(&mut self, now: Duration, rng: &mut impl SecureRng) -> Option<Action> {
        self.expire(now);
        if self.actions.is_empty() {
            match mem::replace(&mut self.state, State::Finished) {
                State::ReadyToVerify(context, submissions) => self.verify(&context, submissions),
                State::ReadyToDraw(keys) if self.prepares => self.ask_to_keep(keys, now),
                State::ReadyToDraw(keys) => self.draw(keys, now, rng),
                waiting => self.state = waiting,
            }
        }
        self.actions.pop_front()
    }

    fn on_message(
        &mut self,
        from: usize,
        message: Message,
        now: Duration,
    ) -> Result<(), Rejection> {
        match (&mut self.state, message) {
            (
                State::AwaitingOffers(replies),
                Message::KeyOffer {
                    ring_key,
                    layer_key,
                },
            ) => {
                // A key that nobody can seal for would make the others drop out, and be named.
                let has_usable_layer = layer_key.as_ref().map(shuffle::is_layer_key);
                if !is_ring_key(&ring_key) || has_usable_layer != self.layer.as_ref().map(|_| true)
                {
                    return Err(Rejection::Malformed);
                }
                if let Some(offers) = replies.answer(from, (ring_key, layer_key))? {
                    self.send_ring(&offers);
                }
            }
            (State::AwaitingOnions(_, replies), Message::Onion(onion)) => {
                if let Some(batch) = replies.answer(from, onion)? {
                    self.relay(0, batch);
                }
            }
            (State::AwaitingPeel { turn, .. }, Message::Peeled(batch)) if *turn == from => {
                if batch.len() != self.order.receivers.len() {
                    return Err(Rejection::BadBatch);
                }
                self.relay(from + 1, batch);
            }
            (
                State::AwaitingAcknowledgements {
                    message_id,
                    replies,
                    ..
                },
                Message::Acknowledgement(got),
            ) if got == *message_id => {
                let complete = replies.answer(from, ())?.is_some();
                self.deadline = self.deadline.max(now + self.order.timeout);
                if complete {
                    self.finish(Ok(()));
                }
            }
            (_, Message::Answer(_, answer)) => self.on_kept(from, answer)?,
            _ => return Err(Rejection::OutOfTurn),
        }
        Ok(())
    }

    fn draw(&mut self, keys: KeySet, now: Duration, rng: &mut impl SecureRng) {
        let message = mem::take(&mut self.order.message);
        let distribution = Distribution::seal(self.id, keys, self.order.actual, message, rng);
        let message_id = distribution.message_id;
        let frame = Message::Distribution(distribution).sign(self.id, &self.identity);
        self.actions.push_back(Action::Broadcast(frame.clone()));
        let transfer = frame.len() as f64 * self.order.receivers.len() as f64 / SLOWEST_UPLINK;
        self.deadline = now + self.order.timeout + Duration::from_secs_f64(transfer);
        let replies = Replies::new(self.order.receivers.len());
        self.state = State::AwaitingAcknowledgements {
            frame,
            message_id,
            replies,
        };
    }

    fn is_collecting(&self) -> bool {
        matches!(
            self.state,
            State::AwaitingOffers(_)
                | State::AwaitingSubmissions(..)
                | State::AwaitingOnions(..)
                | State::AwaitingPeel { .. }
                | State::AwaitingKept(..)
        )
    }

    fn expire(&mut self, now: Duration) {
        if now < self.deadline {
            return;
        }
        let abort = match &self.state {
            State::AwaitingOffers(replies) => Abort::Silent {
                receivers: replies.missing(),
            },
            State::AwaitingOnions(_, replies) => Abort::Silent {
                receivers: replies.missing(),
            },
            State::AwaitingKept(_, replies) => Abort::Silent {
                receivers: replies.missing(),
            },
            State::AwaitingPeel { turn, .. } => Abort::Silent {
                receivers: vec![*turn],
            },
            State::AwaitingSubmissions(_, submissions) => Abort::KeysMissing {
                arrived: submissions.arrived().len(),
                expected: self.order.receivers.len(),
            },
            State::AwaitingAcknowledgements { replies, .. } => Abort::Unacknowledged {
                receivers: replies.missing(),
            },
            State::ReadyToVerify(..) | State::ReadyToDraw(_) | State::Finished => return,
        };
        self.finish(Err(abort));
    }

    fn finish(&mut self, outcome: Result<(), Abort>) {
        self.state = State::Finished;
        self.actions.clear();
        self.actions.push_back(Action::Finished(outcome));
    }
}
