//! A receiver's side of one anycast.

use std::{mem, time::Duration};

use bytes::Bytes;
use rand::Rng;

use super::notice::Notice;
use crate::{
    AnycastId, Identity, PublicIdentity, Refusal, Rejection, Sealed, SecretBytes, SecureRng,
    collection::{self, Outgoing, Submitter},
    crypto::{
        onion::LayerKey,
        ring::{Ring, RingSecret},
        submission::{Context, Key},
    },
    ids::MessageId,
    keys::HeldKey,
    limits::{MAX_DEDICATED_MIXERS, MAX_SHUFFLE_RECEIVERS},
    request::Answer,
    secret_tap::{Exposure, Secret},
    shuffle::{self, Answered, DedicatedMixer, Member, Round, Scrutiny},
    wire::{
        message::{Message, Route},
        shuffle::ShuffleMessage,
        view::View,
    },
};

/// How long beyond 2 T a key is kept, since a large message to many receivers is slow to go round.
const DISTRIBUTION_ALLOWANCE: Duration = Duration::from_secs(3600);

/// What the driver must do with a frame that was accepted.
pub enum Response {
    /// Send this frame back, and expect the sender's next one within `patience`.
    Reply {
        /// The signed reply.
        frame: Bytes,
        /// How long the sender may take over its next frame.
        patience: Duration,
    },
    /// Send these bytes to `address` on the anonymous channel, and keep the link open.
    Submit {
        /// The sender's address on that channel.
        address: String,
        /// This receiver's key, under a ring signature.
        submission: SecretBytes,
    },
    /// Send this frame back and close the link. Only then open the ciphertext, which is absent when
    /// it came before.
    Close {
        /// The signed acknowledgement.
        frame: Bytes,
        /// The ciphertext, with the key to try on it.
        sealed: Option<Sealed>,
    },
}

/// When a submission is to leave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Delay {
    /// It is ready once it is signed, and no sooner than this after the ring came.
    pub wait: Duration,
    /// It then stays for this long. Nobody else must learn this time.
    pub hold: Duration,
    /// The most that the hold could have been.
    pub longest_hold: Duration,
}

pub(super) enum State {
    /// It has made its offer.
    AwaitingRing(Offered),
    /// Its submission has left, and the way of collecting has one more message for it.
    Collecting(Box<dyn Submitter>, Key),
    /// It has signed ahead of the round. This is what it will do at the start.
    Signed(Box<Response>, Delay, HeldKey),
    Shuffling(Box<Member>),
    /// It is no receiver of this anycast.
    Mixing(DedicatedMixer),
    AwaitingDistribution(HeldKey),
    Acknowledged(MessageId),
    /// Kept so that a replay of the key request is recognised.
    Abandoned,
}

pub(super) struct Offered {
    receivers: usize,
    secret: RingSecret,
    submitter: Box<dyn Submitter>,
    /// The sender's layer key, if the sender knows the accountable shuffle.
    accountable: Option<LayerKey>,
}

pub(super) struct Entry {
    pub(super) id: AnycastId,
    /// How long the sender may take over its next frame.
    pub(super) patience: Duration,
    timeout: Duration,
    pub(super) expires: Duration,
    pub(super) state: State,
}

/// What an entry needs of its receiver.
pub(super) struct ReceiverContext<'a> {
    pub(super) identity: &'a Identity,
    pub(super) sender: &'a PublicIdentity,
    pub(super) scrutiny: Scrutiny<'a>,
    pub(super) exposure: &'a Exposure,
    pub(super) notice: &'a mut Option<Notice>,
    /// Is set for a submission that must not leave at once.
    pub(super) delay: &'a mut Option<Delay>,
}

impl Entry {
    /// Answers the first frame of an anycast.
    pub(super) fn begin(
        id: AnycastId,
        message: Message,
        now: Duration,
        receiver: &mut ReceiverContext<'_>,
        rng: &mut impl SecureRng,
    ) -> Result<(Self, Response), Rejection> {
        match message {
            Message::KeyRequest {
                receivers,
                timeout,
                route,
            } => Self::offer(id, (receivers, timeout, route), now, receiver, rng),
            Message::Shuffle(ShuffleMessage::Invitation {
                timeout,
                senders_key,
                place,
                view,
            }) if shuffle::id_for(&senders_key) == id => {
                let (mut entry, round) = (
                    Self::new(id, timeout, now),
                    Round::new(*receiver.sender, senders_key, view)?,
                );
                let response = match receiver.scrutiny.check(&round, &receiver.identity.public()) {
                    Err(refusal) => entry.refuse(refusal, receiver),
                    Ok(()) => {
                        let (identity, knows_a_mixer) =
                            (receiver.identity, receiver.scrutiny.knows_a_mixer(&round));
                        let joined = Member::accept_invitation(
                            round,
                            place,
                            knows_a_mixer,
                            identity,
                            receiver.exposure,
                            rng,
                        )?;
                        entry.send_onion(joined, identity)
                    }
                };
                Ok((entry, response))
            }
            Message::Shuffle(ShuffleMessage::MixRequest {
                timeout,
                senders_key,
            }) if shuffle::id_for(&senders_key) == id => {
                let (mixer, offer) = DedicatedMixer::offer(*receiver.sender, senders_key, rng);
                receiver
                    .exposure
                    .show(Secret::Layer, || mixer.layer.expose());
                let mut entry = Self::new(id, timeout, now);
                // Before its turn come the other offers, the onions, and the other turns.
                entry.wait_for(timeout * (MAX_DEDICATED_MIXERS as u32 + 2));
                entry.state = State::Mixing(mixer);
                let response = entry.reply(&Message::Shuffle(offer), receiver.identity);
                Ok((entry, response))
            }
            _ => Err(Rejection::UnknownAnycast),
        }
    }

    fn new(id: AnycastId, timeout: Duration, now: Duration) -> Self {
        Self {
            id,
            patience: timeout * 2,
            timeout,
            expires: now + timeout * 2 + DISTRIBUTION_ALLOWANCE,
            state: State::Abandoned,
        }
    }

    /// Answers a key request.
    fn offer(
        id: AnycastId,
        (receivers, timeout, route): (usize, Duration, Route),
        now: Duration,
        receiver: &mut ReceiverContext<'_>,
        rng: &mut impl SecureRng,
    ) -> Result<(Self, Response), Rejection> {
        let accountable = match route {
            Route::Shuffle(key) if shuffle::id_for(&key) == id => Some(key),
            Route::Shuffle(_) if receivers > MAX_SHUFFLE_RECEIVERS => {
                return Err(Rejection::Malformed);
            }
            _ => None,
        };
        let hybrid_timeout =
            accountable.and_then(|key| shuffle::read_hybrid_timeout(&key, timeout));
        let mut entry = Self::new(id, hybrid_timeout.unwrap_or(timeout), now);
        if receiver.scrutiny.groups.is_some() && accountable.is_none() {
            let refusal = entry.refuse(Refusal::ClosedGroup, receiver);
            return Ok((entry, refusal));
        }
        let secret = RingSecret::generate(rng);
        let submitter = collection::submitter(route, receivers, rng);
        receiver.exposure.show(Secret::Ring, || secret.expose());
        submitter.expose(receiver.exposure);
        let offer = match (secret.public(), submitter.layer_key()) {
            (ring_key, Some(layer_key)) if accountable.is_some() => Message::Shuffle(
                ShuffleMessage::offer(ring_key, layer_key, hybrid_timeout.is_some()),
            ),
            (ring_key, layer_key) => Message::KeyOffer {
                ring_key,
                layer_key,
            },
        };
        entry.state = State::AwaitingRing(Offered {
            receivers,
            secret,
            submitter,
            accountable,
        });
        let response = entry.reply(&offer, receiver.identity);
        Ok((entry, response))
    }

    pub(super) fn expire(&mut self, now: Duration) {
        if now >= self.expires {
            self.state = State::Abandoned;
        }
    }

    pub(super) fn advance(
        &mut self,
        message: Message,
        receiver: &mut ReceiverContext<'_>,
        rng: &mut impl SecureRng,
    ) -> Result<Response, Rejection> {
        let identity = receiver.identity;
        let is_ahead = matches!(message, Message::TimedRing { is_ahead: true, .. });
        let message = match message {
            // In a shuffle the ring then lacks its layer keys, and is refused.
            Message::TimedRing {
                timestamp,
                ring_keys,
                wait,
                hold,
                ..
            } => {
                if wait.saturating_add(hold) > self.timeout + Duration::from_millis(1) {
                    return Err(Rejection::Malformed);
                }
                *receiver.delay = Some(Delay {
                    wait,
                    hold: rng.gen_range(Duration::ZERO..=hold),
                    longest_hold: hold,
                });
                Message::Ring {
                    timestamp,
                    ring_keys,
                    layer_keys: Vec::new(),
                }
            }
            message => message,
        };
        match (mem::replace(&mut self.state, State::Abandoned), message) {
            (State::AwaitingRing(_), Message::Ring { .. })
                if receiver.scrutiny.groups.is_some() =>
            {
                Ok(self.refuse(Refusal::ClosedGroup, receiver))
            }
            (
                State::AwaitingRing(offered),
                Message::Ring {
                    timestamp,
                    ring_keys,
                    layer_keys,
                },
            ) => {
                if ring_keys.len() != offered.receivers {
                    return Err(Rejection::BadRing);
                }
                offered.submitter.check(&layer_keys)?;
                let context = Context {
                    id: self.id,
                    timestamp,
                    ring: Ring::new(ring_keys)?,
                };
                let submit = self.submit(offered, &context, &layer_keys, receiver, rng)?;
                match (
                    mem::replace(&mut self.state, State::Abandoned),
                    *receiver.delay,
                ) {
                    (State::AwaitingDistribution(key), Some(delay)) if is_ahead => {
                        self.state = State::Signed(Box::new(submit), delay, key);
                        Ok(Response::Close {
                            frame: Message::Signed.sign(self.id, identity),
                            sealed: None,
                        })
                    }
                    (state, _) => {
                        self.state = state;
                        Ok(submit)
                    }
                }
            }
            (State::Signed(submit, delay, key), Message::Start) => {
                (self.state, *receiver.delay) = (State::AwaitingDistribution(key), Some(delay));
                Ok(*submit)
            }
            (
                State::AwaitingRing(
                    offered @ Offered {
                        accountable: Some(senders_key),
                        ..
                    },
                ),
                Message::Shuffle(ShuffleMessage::View(view)),
            ) => self.join_shuffle(offered, senders_key, view, receiver, rng),
            (State::Shuffling(member), Message::Shuffle(message)) => {
                let reply;
                (self.state, reply) = match member.answer(message, identity, rng)? {
                    Answered::Waiting(member, reply) => (State::Shuffling(member), Some(reply)),
                    Answered::Done(key, reply) => (State::AwaitingDistribution(key), Some(reply)),
                    Answered::Left(reply) => (State::Abandoned, Some(reply)),
                    Answered::OutOfTurn(member) => (State::Shuffling(member), None),
                };
                Ok(self.reply(
                    &Message::Shuffle(reply.ok_or(Rejection::OutOfTurn)?),
                    identity,
                ))
            }
            (State::Mixing(mixer), Message::Shuffle(ShuffleMessage::MixerBatch(view, batch))) => {
                let reply = mixer.mix(*receiver.sender, view, &batch, identity, rng)?;
                Ok(Response::Close {
                    frame: Message::Shuffle(reply).sign(self.id, identity),
                    sealed: None,
                })
            }
            (State::Collecting(submitter, key), message) => {
                let reply = submitter.on_message(self.id, message, rng);
                match reply {
                    Ok(_) => self.state = State::AwaitingDistribution(key.into()),
                    Err(Rejection::OutOfTurn) => self.state = State::Collecting(submitter, key),
                    Err(_) => {}
                }
                Ok(self.reply(&reply?, identity))
            }
            (
                State::AwaitingDistribution(HeldKey { key, .. }),
                Message::Distribution(distribution),
            ) => {
                let message_id = distribution.message_id;
                Ok(self.close(
                    message_id,
                    Some(Sealed {
                        id: self.id,
                        key,
                        distribution,
                    }),
                    identity,
                ))
            }
            // The sender missed the acknowledgement, and is trying again.
            (State::Acknowledged(message_id), Message::Distribution(again))
                if again.message_id == message_id =>
            {
                Ok(self.close(message_id, None, identity))
            }
            (state, _) => {
                self.state = state;
                Err(Rejection::OutOfTurn)
            }
        }
    }

    fn submit(
        &mut self,
        Offered {
            secret, submitter, ..
        }: Offered,
        context: &Context,
        layer_keys: &[LayerKey],
        receiver: &mut ReceiverContext<'_>,
        rng: &mut impl SecureRng,
    ) -> Result<Response, Rejection> {
        let key = Key::random(rng);
        receiver
            .exposure
            .show(Secret::Key, || key.expose().to_vec().into());
        receiver
            .exposure
            .show_fingerprints(self.id, [key.expose()].into_iter());
        let submission = context.submit(&secret, &key, rng)?;
        Ok(
            match submitter.submit(self.id, submission, layer_keys, rng)? {
                Outgoing::Reply(message) => {
                    *receiver.notice = Some(Notice::PlainShuffle);
                    self.state = State::Collecting(submitter, key);
                    self.reply(&message, receiver.identity)
                }
                Outgoing::Submit(address, submission) => {
                    self.state = State::AwaitingDistribution(key.into());
                    Response::Submit {
                        address,
                        submission,
                    }
                }
            },
        )
    }

    fn join_shuffle(
        &mut self,
        offered: Offered,
        senders_key: LayerKey,
        view: View,
        receiver: &mut ReceiverContext<'_>,
        rng: &mut impl SecureRng,
    ) -> Result<Response, Rejection> {
        let round = Round::new(*receiver.sender, senders_key, view)?;
        let layer = offered
            .submitter
            .into_layer()
            .filter(|_| round.receivers() == offered.receivers);
        if let Err(refusal) = receiver.scrutiny.check(&round, &receiver.identity.public()) {
            return Ok(self.refuse(refusal, receiver));
        }
        if !round.is_hybrid() {
            *receiver.notice = Some(Notice::ClassicalShuffle);
        }
        let layer = layer.ok_or(Rejection::BadView)?;
        let joined = Member::join(round, layer, receiver.identity, receiver.exposure, rng)?;
        Ok(self.send_onion(joined, receiver.identity))
    }

    fn send_onion(
        &mut self,
        (member, onion): (Box<Member>, ShuffleMessage),
        identity: &Identity,
    ) -> Response {
        self.wait_for(member.patience(self.timeout));
        self.state = State::Shuffling(member);
        self.reply(&Message::Shuffle(onion), identity)
    }

    fn wait_for(&mut self, patience: Duration) {
        self.patience = patience;
        self.expires = self.expires.saturating_add(patience);
    }

    fn reply(&self, message: &Message, identity: &Identity) -> Response {
        Response::Reply {
            frame: message.sign(self.id, identity),
            patience: self.patience,
        }
    }

    fn refuse(&self, refusal: Refusal, receiver: &mut ReceiverContext<'_>) -> Response {
        *receiver.notice = Some(Notice::Refused(refusal));
        let answer = Message::Answer(MessageId::default(), Answer::Refused(refusal));
        Response::Close {
            frame: answer.sign(self.id, receiver.identity),
            sealed: None,
        }
    }

    fn close(
        &mut self,
        message_id: MessageId,
        sealed: Option<Sealed>,
        identity: &Identity,
    ) -> Response {
        self.state = State::Acknowledged(message_id);
        Response::Close {
            frame: Message::Acknowledgement(message_id).sign(self.id, identity),
            sealed,
        }
    }
}
