//! A possible receiver's side of all its anycasts.
//!
//! State belongs to a sender and an anycast id, not to a link, so a distribution that breaks off
//! can be resumed on a new one. Nothing in here knows whether the receiver was picked.

mod requests;

use std::{
    collections::{BTreeMap, VecDeque},
    mem,
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;

use crate::{
    AnycastId, Identity, PublicIdentity, Rejection, Sealed, SecretBytes, SecureRng,
    collection::{self, Outgoing, Submitter},
    crypto::{
        ring::{Ring, RingSecret},
        submission::{Context, Key},
    },
    ids::MessageId,
    limits::REMEMBERED_ANYCASTS,
    request::PeerRequest,
    secret_tap::{Exposure, Secret},
    wire::message::Message,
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

/// What the driver must do with a frame that was accepted.
#[doc(hidden)]
pub enum Step {
    Respond(Response),
    Carry(Job),
}

/// A request that needs a disk, or a body from the link.
#[doc(hidden)]
pub struct Job {
    pub request: PeerRequest,
    /// The anycast's key, if it is in memory.
    pub key: Option<crate::keys::HeldKey>,
    /// The whole body, if it came in the same frame.
    pub body: Option<Bytes>,
}

enum State {
    AwaitingRing {
        receivers: usize,
        secret: RingSecret,
        submitter: Box<dyn Submitter>,
    },
    /// Its submission has left, and the way of collecting has one more message for it.
    Collecting(Box<dyn Submitter>, Key),
    AwaitingDistribution(Key),
    Acknowledged(MessageId),
    /// Kept so that a replay of the key request is recognised.
    Abandoned,
}

struct Entry {
    id: AnycastId,
    timeout: Duration,
    expires: Duration,
    state: State,
}

/// The state of one possible receiver, for all its senders and anycasts.
pub struct Receiver {
    identity: Arc<Identity>,
    /// For each sender, oldest first.
    anycasts: BTreeMap<PublicIdentity, VecDeque<Entry>>,
    has_disk: bool,
    exposure: Exposure,
}

impl Receiver {
    /// A receiver that keeps everything in memory.
    pub fn new(identity: Arc<Identity>) -> Self {
        Self {
            identity,
            anycasts: BTreeMap::new(),
            has_disk: false,
            exposure: Exposure::default(),
        }
    }

    /// Corrupts this receiver, for an audit.
    #[doc(hidden)]
    #[cfg(feature = "testbed")]
    pub fn expose_to(&mut self, tap: Option<crate::secret_tap::SecretTap>) {
        self.exposure = Exposure(tap);
    }

    /// A frame arrived from `sender`, whom the driver has authenticated and trusts.
    ///
    /// A forged or replayed frame changes nothing. A bad ring or batch ends that anycast.
    pub fn on_frame(
        &mut self,
        sender: &PublicIdentity,
        frame: &Bytes,
        now: Duration,
        rng: &mut impl SecureRng,
    ) -> Result<Response, Rejection> {
        match self.accept(sender, frame, now, rng)? {
            Step::Respond(response) => Ok(response),
            Step::Carry(_) => Err(Rejection::OutOfTurn),
        }
    }

    /// Like [`Self::on_frame`], for a driver that also carries requests out.
    #[doc(hidden)]
    pub fn accept(
        &mut self,
        sender: &PublicIdentity,
        frame: &Bytes,
        now: Duration,
        rng: &mut impl SecureRng,
    ) -> Result<Step, Rejection> {
        let (anycast, message) = Message::verify(frame, sender)?;
        if let Some(entry) = self.entry(sender, anycast) {
            entry.expire(now);
        }
        match message {
            Message::PeerRequest(message, kind) => Ok(self.on_request(
                sender,
                PeerRequest {
                    anycast,
                    message,
                    kind,
                },
                None,
            )),
            Message::Distribution(distribution) if self.has_disk => {
                let (request, body) = distribution.into_request(anycast);
                Ok(self.on_request(sender, request, Some(body)))
            }
            message => self
                .on_message(sender, anycast, message, now, rng)
                .map(Step::Respond),
        }
    }

    fn on_message(
        &mut self,
        sender: &PublicIdentity,
        id: AnycastId,
        message: Message,
        now: Duration,
        rng: &mut impl SecureRng,
    ) -> Result<Response, Rejection> {
        let entries = self.anycasts.entry(*sender).or_default();
        if let Some(entry) = entries.iter_mut().rfind(|entry| entry.id == id) {
            return entry.advance(message, &self.identity, &self.exposure, rng);
        }
        let Message::KeyRequest {
            receivers,
            timeout,
            route,
        } = message
        else {
            return Err(Rejection::UnknownAnycast);
        };
        let secret = RingSecret::generate(rng);
        let submitter = collection::submitter(route, receivers, rng);
        self.exposure.show(Secret::Ring, || secret.expose());
        submitter.expose(&self.exposure);
        let offer = Message::KeyOffer {
            ring_key: secret.public(),
            layer_key: submitter.layer_key(),
        };
        if entries.len() == REMEMBERED_ANYCASTS {
            entries.pop_front();
        }
        let state = State::AwaitingRing {
            receivers,
            secret,
            submitter,
        };
        let entry = Entry {
            id,
            timeout,
            expires: now + timeout * 2 + DISTRIBUTION_ALLOWANCE,
            state,
        };
        let response = entry.reply(&offer, &self.identity);
        entries.push_back(entry);
        Ok(response)
    }

    /// Wipes the keys of anycasts whose sender never finished. Call it now and then.
    pub fn expire(&mut self, now: Duration) {
        self.anycasts
            .values_mut()
            .flatten()
            .for_each(|entry| entry.expire(now));
    }
}

impl Entry {
    fn expire(&mut self, now: Duration) {
        if now >= self.expires {
            self.state = State::Abandoned;
        }
    }

    fn advance(
        &mut self,
        message: Message,
        identity: &Identity,
        exposure: &Exposure,
        rng: &mut impl SecureRng,
    ) -> Result<Response, Rejection> {
        match (mem::replace(&mut self.state, State::Abandoned), message) {
            (
                State::AwaitingRing {
                    receivers,
                    secret,
                    submitter,
                },
                Message::Ring {
                    timestamp,
                    ring_keys,
                    layer_keys,
                },
            ) => {
                if ring_keys.len() != receivers {
                    return Err(Rejection::BadRing);
                }
                submitter.check(&layer_keys)?;
                let context = Context {
                    id: self.id,
                    timestamp,
                    ring: Ring::new(ring_keys)?,
                };
                let key = Key::random(rng);
                exposure.show(Secret::Key, || key.expose().to_vec().into());
                let submission = context.submit(&secret, &key, rng)?;
                Ok(
                    match submitter.submit(self.id, submission, &layer_keys, rng)? {
                        Outgoing::Reply(message) => {
                            self.state = State::Collecting(submitter, key);
                            self.reply(&message, identity)
                        }
                        Outgoing::Submit(address, submission) => {
                            self.state = State::AwaitingDistribution(key);
                            Response::Submit {
                                address,
                                submission,
                            }
                        }
                    },
                )
            }
            (State::Collecting(submitter, key), message) => {
                let reply = submitter.on_message(self.id, message, rng);
                match reply {
                    Ok(_) => self.state = State::AwaitingDistribution(key),
                    Err(Rejection::OutOfTurn) => self.state = State::Collecting(submitter, key),
                    Err(_) => {}
                }
                Ok(self.reply(&reply?, identity))
            }
            (State::AwaitingDistribution(key), Message::Distribution(distribution)) => {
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

    fn reply(&self, message: &Message, identity: &Identity) -> Response {
        Response::Reply {
            frame: message.sign(self.id, identity),
            patience: self.timeout * 2,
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
