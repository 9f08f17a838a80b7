//! The sender's side of a waiting round.
//!
//! It follows from a [`RoundSecret`] and the receivers' replies, in their order. So a driver stores
//! just those, and plays the replies again after a restart.

use std::{mem, sync::Arc, time::Duration};

use bytes::Bytes;
use zeroize::Zeroizing;

use crate::{
    Abort, AnycastId, Identity, PublicIdentity, Rejection, SecretBytes, SecureRng, ShuffleSettings,
    codec::{Reader, put_count},
    crypto::{
        onion::{LayerKey, LayerSecret, is_layer_key},
        submission::Key,
    },
    domain,
    keys::KeySet,
    limits::{MAX_MIXERS, MAX_RECEIVERS},
    request::{Answer, PeerRequest, RequestKind, VisitKey},
    shuffle::{self, Coordinator, Round, Step},
    wire::{
        message::{Message, Route},
        shuffle::{ShuffleMessage, View},
    },
};

/// The first byte of a stored [`RoundSecret`].
const FORMAT: u8 = 1;

/// All that the sender chooses for one round. With the replies, it gives every receiver's key.
pub struct RoundSecret {
    seed: Key,
    is_open: bool,
    /// They are drawn before anyone answers, so that being online first gains nobody a turn.
    mixers: Vec<usize>,
}

impl RoundSecret {
    /// For a new round among so many receivers.
    pub fn generate(
        receivers: usize,
        settings: &ShuffleSettings,
        rng: &mut impl SecureRng,
    ) -> Self {
        Self {
            seed: Key::random(rng),
            is_open: settings.is_open,
            mixers: settings.draw_mixers(receivers, rng),
        }
    }

    /// The round's id.
    pub fn id(&self) -> AnycastId {
        shuffle::id_for(&self.layer().public())
    }

    /// Whether both rounds have the same kind of group, and as many mixers.
    pub fn has_settings_of(&self, other: &Self) -> bool {
        (self.is_open, self.mixers.len()) == (other.is_open, other.mixers.len())
    }

    /// The stored form.
    pub fn to_bytes(&self) -> SecretBytes {
        let mut head = vec![FORMAT, self.is_open.into()];
        put_count(&mut head, self.mixers.len());
        self.mixers
            .iter()
            .for_each(|place| put_count(&mut head, *place));
        [&head[..], self.seed.expose()].concat().into()
    }

    /// Reads the stored form.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(bytes.strip_prefix(&[FORMAT])?);
        let is_open = reader.byte().ok()? != 0;
        let mixers = (0..reader.count(MAX_MIXERS).ok()?)
            .map(|_| reader.count(MAX_RECEIVERS).ok())
            .collect::<Option<_>>()?;
        Some(Self {
            seed: Key::copy_of(reader.rest().try_into().ok()?),
            is_open,
            mixers,
        })
    }

    fn layer(&self) -> LayerSecret {
        LayerSecret::derive(&Zeroizing::new(blake3::derive_key(
            domain::WAITING_LAYER,
            self.seed.expose(),
        )))
    }

    fn visit_key(&self, place: usize) -> VisitKey {
        let material =
            Zeroizing::new([&self.seed.expose()[..], &(place as u64).to_be_bytes()].concat());
        VisitKey(blake3::derive_key(domain::VISIT_KEY, &material).into())
    }
}

/// The sender's state for one waiting round.
pub struct WaitingRound {
    id: AnycastId,
    identity: Arc<Identity>,
    receivers: Vec<PublicIdentity>,
    secret: RoundSecret,
    stage: Stage,
    /// The step that each receiver has yet to answer.
    due: Vec<Option<Bytes>>,
}

enum Stage {
    /// The places that have offered a layer key, in the order in which they did.
    Offers(Vec<(usize, LayerKey)>),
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
        let (id, count) = (secret.id(), receivers.len());
        let request = Message::KeyRequest {
            receivers: count,
            timeout: Duration::ZERO,
            route: Route::Shuffle(secret.layer().public()),
        };
        Self {
            id,
            due: vec![Some(request.sign(id, &identity)); count],
            identity,
            receivers,
            secret,
            stage: Stage::Offers(Vec::new()),
        }
    }

    /// The places of those who must be visited now. There are none once the round has ended.
    pub fn awaited(&self) -> Vec<usize> {
        (0..self.due.len())
            .filter(|place| self.due[*place].is_some())
            .collect()
    }

    /// Whether the visits that are due are the receivers' first.
    pub fn is_at_offers(&self) -> bool {
        matches!(self.stage, Stage::Offers(_))
    }

    /// What to ask of the receiver at `place`, until it answers.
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
        let sign =
            |message: ShuffleMessage| Some(Message::Shuffle(message).sign(self.id, &self.identity));
        let outcome = match step {
            Step::Wait => return,
            Step::Send(to, message) => return self.due[to] = sign(message),
            Step::Broadcast(message) | Step::Vote(message) => return self.due.fill(sign(message)),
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
            Stage::Offers(_) => Err(Abort::Silent { receivers }),
            Stage::Shuffling(relay) => Err(relay.on_timeout()),
            Stage::Ended(outcome) => outcome,
        }
    }

    fn take(&mut self, from: usize, frame: &Bytes) -> Result<Step, Rejection> {
        let (id, message) = Message::verify(frame, &self.receivers[from])?;
        match (&mut self.stage, message) {
            _ if id != self.id => Err(Rejection::UnknownAnycast),
            (_, Message::Answer(_, Answer::Refused(refusal))) => Ok(Step::Failed(Abort::Refused {
                receiver: from,
                refusal,
            })),
            (Stage::Offers(offers), Message::Shuffle(ShuffleMessage::Offer { layer_key, .. })) => {
                // Its first owner would find the key twice in the view, drop out, and be named.
                if !is_layer_key(&layer_key) || offers.iter().any(|other| other.1 == layer_key) {
                    return Err(Rejection::Malformed);
                }
                offers.push((from, layer_key));
                if offers.len() < self.receivers.len() {
                    return Ok(Step::Wait);
                }
                let offers = mem::take(offers);
                Ok(self.begin_shuffle(offers))
            }
            (Stage::Shuffling(relay), Message::Shuffle(message)) => {
                relay.on_message(from, message, frame)
            }
            _ => Err(Rejection::OutOfTurn),
        }
    }

    /// The mixers take their turns in the order in which they first came online. People who keep
    /// their habits then all have their turn on one pass.
    fn begin_shuffle(&mut self, mut offers: Vec<(usize, LayerKey)>) -> Step {
        let places = offers.iter().map(|offer| offer.0);
        let mixers = places
            .filter(|place| self.secret.mixers.contains(place))
            .collect();
        offers.sort_unstable();
        let view = View {
            layer_keys: offers.iter().map(|offer| offer.1).collect(),
            mixers,
            members: if self.secret.is_open {
                self.receivers.clone()
            } else {
                Vec::new()
            },
        };
        let layer = self.secret.layer();
        let Ok(round) = Round::new(self.identity.public(), layer.public(), view.clone()) else {
            return Step::Failed(Abort::ShuffleFailed);
        };
        self.stage = Stage::Shuffling(Box::new(Coordinator::new(
            round,
            layer,
            self.receivers.clone(),
        )));
        Step::Broadcast(ShuffleMessage::View(view))
    }
}
