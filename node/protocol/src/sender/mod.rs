//! The sender's side of one anycast.
//!
//! Feed events in with the `on_` methods, and after each call [`Anycast::poll`] until it returns
//! nothing. Poll again at [`Anycast::deadline`].

mod ahead;
mod distribution;
mod keys;
mod offer;
mod order;
mod prepared;
mod shuffling;

use std::{collections::VecDeque, mem, sync::Arc, time::Duration};

use bytes::Bytes;

use self::offer::Offer;
pub use self::order::{Order, OrderError};
pub use crate::collection::Channel;
use crate::{
    Abort, AnycastId, Identity, KeyTiming, Rejection, SecureRng,
    collection::{self, Collector},
    crypto::{
        hybrid::HybridSecret,
        keys::KeySet,
        submission::{Context, Submissions},
    },
    ids::MessageId,
    replies::Replies,
    request::Answer,
    secret_tap::Exposure,
    shuffle::{self, Coordinator, Recruiter},
    wire::message::{Message, Route},
};

/// What the driver must do next.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Send this frame to every receiver.
    Broadcast(Bytes),
    /// Send a frame to one receiver, or to a dedicated mixer.
    Send {
        /// Its position in the order. The mixers have those after the last receiver.
        to: usize,
        /// The signed frame.
        frame: Bytes,
    },
    /// The link broke during distribution. Dial again, and send this same frame.
    Redial {
        /// The receiver's position in the order.
        to: usize,
        /// The signed frame.
        frame: Bytes,
    },
    /// A phase has ended. A driver that measures notes the time.
    Reached(Milestone),
    /// The anycast is over, and nothing follows.
    Finished(Result<(), Abort>),
}

/// The end of a phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Milestone {
    /// Every receiver has offered its keys, and the ring or the shuffle's view is on its way to them.
    RingSent,
    /// Every submission is in.
    KeysArrived,
    /// Every submission has passed the checks, or every receiver has said go.
    KeysVerified,
}

/// A ring that every receiver has signed over, and whose keys have yet to leave.
#[doc(hidden)]
pub struct SignedRing {
    collector: Box<dyn Collector>,
    context: Context,
    /// How long the keys will wait, which comes on top of T.
    allowance: Duration,
}

enum State {
    AwaitingOffers(Box<dyn Collector>, Replies<Offer>),
    Recruiting(Box<Recruiter>),
    Shuffling(Box<Coordinator>),
    AwaitingSigned(Box<SignedRing>, Replies<()>),
    Collecting(Box<dyn Collector>, Context),
    ReadyToVerify(Context, Submissions),
    ReadyToDraw(KeySet),
    AwaitingKept(KeySet, Replies<()>),
    Delivering(Box<Delivering>),
    Finished,
}

/// A ciphertext on its way to the receivers.
struct Delivering {
    /// The whole ciphertext, or the request that announces its `body`.
    frame: Bytes,
    message_id: MessageId,
    body: Option<Bytes>,
    /// For each receiver, whether the body has gone out on its present link.
    has_body: Vec<bool>,
    replies: Replies<()>,
}

/// The sender's state for one anycast.
pub struct Anycast {
    id: AnycastId,
    identity: Arc<Identity>,
    order: Order,
    /// Whether it stops before the draw.
    prepares: bool,
    /// Whether it stops before the keys leave.
    signs_ahead: bool,
    signed: Option<SignedRing>,
    streams: bool,
    /// Whether the body follows its request at once.
    is_eager: bool,
    timing: KeyTiming,
    /// For each receiver, when its key request could leave.
    asked: Vec<Duration>,
    exposure: Exposure,
    prepared: Option<KeySet>,
    /// The mixers' places, if it has offered the accountable shuffle.
    mixers: Option<Vec<usize>>,
    /// The secret for the innermost layer, until the receivers' offers show whether all can use it.
    hybrid: Option<HybridSecret>,
    outdated: Vec<usize>,
    classical: Vec<usize>,
    state: State,
    deadline: Duration,
    actions: VecDeque<Action>,
}

impl Anycast {
    /// Checks the order, and begins. The first [`Self::poll`] gives the key request.
    pub fn start(
        identity: Arc<Identity>,
        order: Order,
        now: Duration,
        rng: &mut impl SecureRng,
    ) -> Result<Self, OrderError> {
        order.check()?;
        if order
            .channel
            .dedicated_mixers()
            .contains(&identity.public())
        {
            return Err(OrderError::SenderMixes);
        }
        let mut anycast = Self::new(identity, order, AnycastId::random(rng), now);
        match anycast.order.channel.dedicated_mixers() {
            [] => anycast.request_keys(rng),
            _ => anycast.recruit_mixers(now, rng),
        }
        Ok(anycast)
    }

    /// One that has yet to be given its first state.
    fn new(identity: Arc<Identity>, order: Order, id: AnycastId, now: Duration) -> Self {
        Self {
            actions: VecDeque::new(),
            state: State::Finished,
            deadline: now + order.timeout,
            id,
            identity,
            asked: vec![now; order.receivers.len()],
            order,
            prepares: false,
            signs_ahead: false,
            signed: None,
            streams: false,
            is_eager: false,
            timing: KeyTiming::default(),
            exposure: Exposure::default(),
            prepared: None,
            mixers: None,
            hybrid: None,
            outdated: Vec::new(),
            classical: Vec::new(),
        }
    }

    fn request_keys(&mut self, rng: &mut impl SecureRng) {
        let (receivers, mut timeout) = (self.order.receivers.len(), self.order.timeout);
        let collector = collection::collector(&self.order.channel, receivers, rng);
        let accountable = self
            .order
            .channel
            .shuffle()
            .filter(|shuffle| !shuffle.is_plain);
        if let (Some(shuffle), Route::Shuffle(key)) = (accountable, collector.route()) {
            (self.id, timeout) = (
                shuffle::id_for(&key),
                shuffle::hybrid_timeout(&key, timeout),
            );
            self.mixers = Some(shuffle.draw_mixers(receivers, rng));
            self.hybrid = Some(HybridSecret::generate(rng));
        }
        let request = Message::KeyRequest {
            receivers,
            timeout,
            route: collector.route(),
        };
        self.actions
            .push_back(Action::Broadcast(request.sign(self.id, &self.identity)));
        self.state = State::AwaitingOffers(collector, Replies::new(receivers));
    }

    /// Corrupts this sender, for an audit.
    #[doc(hidden)]
    #[cfg(feature = "testbed")]
    pub fn expose_to(&mut self, tap: &crate::secret_tap::SecretTap) {
        self.exposure = Exposure(Some(tap.clone()));
        if let State::AwaitingOffers(collector, _) | State::Collecting(collector, _) = &self.state {
            collector.expose(&self.exposure);
        }
    }

    /// Sets when the keys leave for an outside channel. The time that they wait comes on top of T.
    pub fn set_key_timing(&mut self, timing: KeyTiming) {
        self.timing = timing;
    }

    /// The link to `receiver` is ready for the key request. A driver that has to dial must say so, or
    /// [`KeyTiming::align`] would take the handshakes for distance.
    pub fn on_link_up(&mut self, receiver: usize, now: Duration) {
        if let Some(asked) = self.asked.get_mut(receiver) {
            *asked = now;
        }
    }

    /// The anycast's random id.
    pub fn id(&self) -> AnycastId {
        self.id
    }

    /// The receivers who offered only the plain shuffle of earlier releases. If there are any, the
    /// round is such a shuffle, in which a cheat cannot be named.
    pub fn outdated(&self) -> &[usize] {
        &self.outdated
    }

    /// The receivers who know the accountable shuffle, but not its hybrid layer. If there are any, whoever
    /// records the round can read its keys once X25519 is broken. That holds for a plain shuffle too.
    pub fn classical(&self) -> &[usize] {
        &self.classical
    }

    /// T after the start while keys are collected, or in a shuffle T after the latest step began.
    /// Distribution gets its own T, more for a large message, and at least T after each
    /// acknowledgement.
    pub fn deadline(&self) -> Duration {
        self.deadline
    }

    /// A frame arrived on the authenticated link to the receiver or mixer at position `from`.
    pub fn on_frame(&mut self, from: usize, frame: &Bytes, now: Duration) {
        self.expire(now);
        let Some(author) = self.order.party(from).filter(|_| !self.has_released(from)) else {
            return;
        };
        let outcome = Message::verify(frame, author).and_then(|(id, message)| {
            if id != self.id {
                return Err(Rejection::UnknownAnycast);
            }
            self.on_message(from, message, frame, now)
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
        if self.has_released(receiver) {
            return;
        }
        match &mut self.state {
            State::Delivering(delivering) if delivering.replies.awaits(receiver) => {
                delivering.has_body[receiver] = false;
                self.actions.push_back(Action::Redial {
                    to: receiver,
                    frame: delivering.frame.clone(),
                });
            }
            State::AwaitingKept(_, replies) | State::AwaitingSigned(_, replies)
                if !replies.awaits(receiver) => {}
            State::Delivering(_) | State::Finished => {}
            State::Shuffling(_) => self.on_link_lost_in_shuffle(receiver, reason),
            State::Collecting(collector, _) => {
                let abort = collector.on_link_lost(receiver, reason);
                self.finish(Err(abort))
            }
            _ => self.finish(Err(Abort::LinkLost { receiver, reason })),
        }
    }

    /// The next thing to do. The last verifying and the encrypting happen in here, one step a call,
    /// so that the driver can time each.
    pub fn poll(&mut self, now: Duration, rng: &mut impl SecureRng) -> Option<Action> {
        self.expire(now);
        if self.actions.is_empty() {
            if let State::ReadyToDraw(keys) = &self.state {
                self.exposure
                    .show_fingerprints(self.id, keys.0.iter().map(|key| key.expose()));
            }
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
        frame: &Bytes,
        now: Duration,
    ) -> Result<(), Rejection> {
        match (&mut self.state, message) {
            (
                State::AwaitingOffers(..)
                | State::Recruiting(_)
                | State::Shuffling(_)
                | State::Collecting(..),
                Message::Answer(_, Answer::Refused(refusal)),
            ) => self.finish(Err(Abort::Refused {
                receiver: from,
                refusal,
            })),
            (State::AwaitingOffers(..), message) => self.on_offer(from, message, now)?,
            (State::Recruiting(recruiter), Message::Shuffle(message)) => {
                if let Some(offers) = recruiter.on_message(from, message, frame)? {
                    self.send_invitations(offers, now);
                }
            }
            (State::Shuffling(coordinator), Message::Shuffle(message)) => {
                let step = coordinator.on_message(from, message, frame)?;
                self.take_step(step, now);
            }
            (State::Collecting(collector, context), message) => {
                let progress = collector.on_message(context, from, message)?;
                self.follow(progress);
            }
            (State::AwaitingSigned(..), Message::Signed) => self.on_signed(from)?,
            (State::Delivering(_), message) => self.on_delivery_answer(from, message, now)?,
            (_, Message::Answer(_, answer)) => self.on_kept(from, answer)?,
            _ => return Err(Rejection::OutOfTurn),
        }
        Ok(())
    }

    fn is_collecting(&self) -> bool {
        matches!(
            self.state,
            State::AwaitingOffers(..)
                | State::Collecting(..)
                | State::Recruiting(_)
                | State::Shuffling(_)
                | State::AwaitingKept(..)
                | State::AwaitingSigned(..)
        )
    }

    fn expire(&mut self, now: Duration) {
        if now < self.deadline {
            return;
        }
        let abort = match &self.state {
            State::AwaitingOffers(_, replies) => Abort::Silent {
                receivers: replies.missing(),
            },
            State::Collecting(collector, _) => collector.on_timeout(),
            State::Recruiting(recruiter) => Abort::Silent {
                receivers: recruiter.missing(),
            },
            State::Shuffling(coordinator) => coordinator.on_timeout(),
            State::AwaitingKept(_, replies) | State::AwaitingSigned(_, replies) => Abort::Silent {
                receivers: replies.missing(),
            },
            State::Delivering(delivering) => Abort::Unacknowledged {
                receivers: delivering.replies.missing(),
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
