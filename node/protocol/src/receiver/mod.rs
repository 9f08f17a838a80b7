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

#[doc(hidden)]
pub use self::requests::{Job, Step};
use crate::{
    AnycastId, Identity, PublicIdentity, Rejection, Sealed, SecretBytes, SecureRng,
    limits::REMEMBERED_ANYCASTS,
    message::{Message, Route},
    request::{MessageId, PeerRequest},
    ring::{Ring, RingKey, RingSecret},
    shuffle::{self, LayerKey, LayerSecret},
    submission::{Context, Key},
    testbed::{Secret, SecretTap},
};

/// How long beyond 2 T a key is kept, since a large message to many receivers is slow to go round.
const DISTRIBUTION_ALLOWANCE: Duration = Duration::from_secs(3600);

/// What the driver must do with a frame that was accepted.
pub enum Response {
    /// Send this frame back, and expect the sender's next one within `patience`.
    Reply { frame: Bytes, patience: Duration },
    /// Send these bytes to `address` on the anonymous channel, and keep the link open.
    Submit {
        address: String,
        submission: SecretBytes,
    },
    /// Send this frame back and close the link. Only then open the ciphertext, which is absent when
    /// it came before.
    Close {
        frame: Bytes,
        sealed: Option<Sealed>,
    },
}

enum State {
    AwaitingRing {
        receivers: usize,
        route: Route,
        secret: RingSecret,
        layer: Option<LayerSecret>,
    },
    AwaitingBatch {
        receivers: usize,
        layer: LayerSecret,
        key: Key,
    },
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

pub struct Receiver {
    identity: Arc<Identity>,
    /// For each sender, oldest first.
    anycasts: BTreeMap<PublicIdentity, VecDeque<Entry>>,
    has_disk: bool,
    secret_tap: Option<SecretTap>,
}

// An audit's secret_tap is a closure, which would take these from every caller's receiver.
impl std::panic::UnwindSafe for Receiver {}
impl std::panic::RefUnwindSafe for Receiver {}

impl Receiver {
    pub fn new(identity: Arc<Identity>) -> Self {
        Self {
            identity,
            anycasts: BTreeMap::new(),
            has_disk: false,
            secret_tap: None,
        }
    }

    /// Corrupts this receiver, for an audit.
    #[doc(hidden)]
    pub fn expose_to(&mut self, secret_tap: Option<SecretTap>) {
        self.secret_tap = secret_tap;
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
            return entry.advance(message, &self.identity, self.secret_tap.as_ref(), rng);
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
        let layer = matches!(route, Route::Shuffle(_)).then(|| LayerSecret::generate(rng));
        if let Some(secret_tap) = &self.secret_tap {
            secret_tap(Secret::Ring, &secret.expose());
            layer
                .iter()
                .for_each(|layer| secret_tap(Secret::Layer, &layer.expose()));
        }
        let offer = Message::KeyOffer {
            ring_key: secret.public(),
            layer_key: layer.as_ref().map(LayerSecret::public),
        };
        if entries.len() == REMEMBERED_ANYCASTS {
            entries.pop_front();
        }
        let state = State::AwaitingRing {
            receivers,
            route,
            secret,
            layer,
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
        secret_tap: Option<&SecretTap>,
        rng: &mut impl SecureRng,
    ) -> Result<Response, Rejection> {
        match (mem::replace(&mut self.state, State::Abandoned), message) {
            (
                State::AwaitingRing {
                    receivers,
                    route,
                    secret,
                    layer,
                },
                Message::Ring {
                    timestamp,
                    ring_keys,
                    layer_keys,
                },
            ) => {
                check_membership(receivers, &ring_keys, layer.as_ref(), &layer_keys)?;
                let context = Context {
                    id: self.id,
                    timestamp,
                    ring: Ring::new(ring_keys)?,
                };
                let key = Key::random(rng);
                secret_tap.inspect(|secret_tap| secret_tap(Secret::Key, key.expose()));
                let submission = context.submit(&secret, &key, rng)?;
                match (route, layer) {
                    (Route::Shuffle(sender), Some(layer)) => {
                        let onion = shuffle::wrap(self.id, &submission, &sender, &layer_keys, rng)?;
                        self.state = State::AwaitingBatch {
                            receivers,
                            layer,
                            key,
                        };
                        Ok(self.reply(&Message::Onion(onion), identity))
                    }
                    (Route::Address(address), _) => {
                        self.state = State::AwaitingDistribution(key);
                        Ok(Response::Submit {
                            address,
                            submission,
                        })
                    }
                    (Route::Shuffle(_), None) => Err(Rejection::BadRing),
                }
            }
            (
                State::AwaitingBatch {
                    receivers,
                    layer,
                    key,
                },
                Message::Batch(batch),
            ) => {
                let peeled = layer.take_turn(self.id, &batch, receivers, rng)?;
                self.state = State::AwaitingDistribution(key);
                Ok(self.reply(&Message::Peeled(peeled), identity))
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

/// The ring has the announced size, and in a shuffle this receiver gets a turn.
fn check_membership(
    receivers: usize,
    ring_keys: &[RingKey],
    layer: Option<&LayerSecret>,
    layer_keys: &[LayerKey],
) -> Result<(), Rejection> {
    let layers = if layer.is_some() { receivers } else { 0 };
    if ring_keys.len() != receivers || layer_keys.len() != layers {
        return Err(Rejection::BadRing);
    }
    match layer {
        Some(layer) if !layer_keys.contains(&layer.public()) => Err(Rejection::NotInRing),
        _ => Ok(()),
    }
}
