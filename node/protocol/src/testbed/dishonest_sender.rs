//! A sender who cheats in a shuffle, to learn who holds the key that it encrypts for.
//!
//! It talks to real receivers, one frame at a time. If they will not use their keys after its attack,
//! it runs a second round by the rules, and guesses from what it saw in both.

use std::time::Duration;

use bytes::Bytes;
use rand::Rng;

use crate::{
    AnycastId, Identity, PublicIdentity, SecureRng, ShuffleSettings,
    crypto::{
        distribution::Distribution,
        hybrid::HybridSecret,
        identity::SIGNATURE_LENGTH,
        onion::{self, LayerKey, LayerSecret},
        ring::{RingKey, RingSecret},
        seed::{self, digest_of_list, sorted_digests},
        submission::{KEY_OFFSET, Key},
    },
    keys::KeySet,
    shuffle::{Round, hybrid_timeout, id_for},
    wire::{
        message::{Message, Route},
        shuffle::{Claim, ShuffleMessage},
        view::{Mixers, SignedLayerKey, View},
    },
};

/// How it tries to follow one receiver's onion through the shuffle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Attack {
    /// It tells the target that the others' layer keys are ones whose secrets it holds.
    SplitView,
    /// It replaces every onion but the target's with its own.
    SwapOnions,
    /// It puts a copy of the target's onion in the place of an accomplice's, and hides that from the vote.
    CopyOnion,
    /// It names dedicated mixers that are all its own.
    InventMixers,
    /// It keeps the rules, and its own dedicated mixers tell it where each onion went.
    FollowOnions,
}

/// The sender, and all that it has.
pub struct DishonestSender<'a> {
    /// Its own key.
    pub identity: &'a Identity,
    /// The honest receivers.
    pub honest: &'a [PublicIdentity],
    /// The further receivers, who do as it says.
    pub accomplices: &'a [Identity],
    /// The dedicated mixers that it must appear to use: for each turn an honest one, or none for one of its
    /// own. [`Self::exchange`] reaches an honest one at its place, after the receivers and accomplices.
    pub mixers: &'a [Option<PublicIdentity>],
    /// The kind of shuffle that it must appear to run.
    pub shuffle: ShuffleSettings,
    /// The T that it announces.
    pub timeout: Duration,
    /// Sends an honest party a frame, and returns the answer unless that party hangs up.
    pub exchange: &'a mut dyn FnMut(usize, Bytes) -> Option<Bytes>,
}

/// A message that went out for one key.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// The round in which it did.
    pub anycast: AnycastId,
    /// How many receivers took the ciphertext.
    pub acknowledged: usize,
    /// Who it believes can read: by its attack, and by the key's place in the last batch.
    pub guesses: [usize; 2],
}

/// One round's parties. The honest ones come first, in their order.
struct Cast {
    id: AnycastId,
    layer: LayerSecret,
    hybrid: HybridSecret,
    /// For each place, the layer secret if the sender holds it.
    secrets: Vec<Option<LayerSecret>>,
    layer_keys: Vec<LayerKey>,
    ring_keys: Vec<RingKey>,
    /// Absent in the plain shuffle.
    round: Option<Round>,
}

/// An innermost ciphertext, and the key inside.
type Opened = (Vec<u8>, [u8; 32]);

impl DishonestSender<'_> {
    /// Sends `message` so that one honest receiver can read it. It fails only if they refuse a round
    /// that follows the rules.
    pub fn send(
        &mut self,
        attack: Attack,
        message: &[u8],
        rng: &mut impl SecureRng,
    ) -> Option<Outcome> {
        let target = rng.gen_range(0..self.honest.len());
        self.round(Some(attack), target, message, rng)
            .or_else(|| self.round(None, target, message, rng))
    }

    fn ask(
        &mut self,
        receiver: usize,
        id: AnycastId,
        message: &Message,
    ) -> Option<(Message, Bytes)> {
        let frame = (self.exchange)(receiver, message.sign(id, self.identity))?;
        Some((Message::read_recorded(&frame).ok()?.1, frame))
    }

    fn round(
        &mut self,
        attack: Option<Attack>,
        target: usize,
        message: &[u8],
        rng: &mut impl SecureRng,
    ) -> Option<Outcome> {
        let is_involved =
            |receiver: &usize| attack != Some(Attack::SplitView) || *receiver == target;
        let involved: Vec<usize> = (0..self.honest.len()).filter(is_involved).collect();
        let mixers = match attack {
            Some(Attack::InventMixers) => vec![None; self.mixers.len().max(1)],
            Some(Attack::SplitView) => vec![None; self.mixers.len()],
            _ => self.mixers.to_vec(),
        };
        let cast = match mixers.is_empty() {
            true => self.gather(&involved, rng)?,
            false => self.recruit(&mixers, rng)?,
        };
        let mut onions: Vec<Option<Vec<u8>>> = vec![None; self.receivers()];
        for receiver in &involved {
            onions[*receiver] = Some(self.onion_of(*receiver, &cast)?);
        }
        let targets = onions[target].clone()?;
        match attack {
            Some(Attack::SwapOnions) => (0..onions.len())
                .filter(|place| *place != target)
                .for_each(|place| onions[place] = None),
            Some(Attack::CopyOnion) => *onions.last_mut()? = Some(targets.clone()),
            _ => {}
        }
        let (mut batch, mut own_keys) = (Vec::new(), Vec::new());
        for onion in onions {
            let (onion, key) = onion.map_or_else(
                || cast.filler(targets.len(), rng),
                |onion| Some((onion, [0; 32])),
            )?;
            batch.push(onion);
            own_keys.push(key);
        }
        let mut opened = self.mix(&cast, batch)?;
        let foreign: Vec<usize> = (0..opened.len())
            .filter(|place| !own_keys.contains(&opened[*place].1))
            .collect();
        let twice = foreign
            .iter()
            .rfind(|place| opened[..**place].contains(&opened[**place]));
        let rank = twice.and_then(|twice| foreign.iter().position(|place| place == twice));
        // Its own mixers leave the onions in their order.
        let rank = rank.or(
            matches!(attack, Some(Attack::InventMixers | Attack::FollowOnions)).then_some(target),
        );
        let rank = rank.unwrap_or_else(|| rng.gen_range(0..foreign.len().max(1)));
        let key = Key::copy_of(&opened[*foreign.get(rank)?].1);
        if let Some(twice) = twice {
            opened[*twice].0.reverse();
        }
        self.hold_vote(&cast, &involved, &opened);
        let distribution =
            Distribution::seal(cast.id, KeySet(vec![key]), 1, message.to_vec().into(), rng);
        let distribution = Message::Distribution(distribution);
        let mut takers = involved;
        takers.retain(|receiver| {
            matches!(
                self.ask(*receiver, cast.id, &distribution),
                Some((Message::Acknowledgement(_), _))
            )
        });
        takers.contains(&target).then(|| Outcome {
            anycast: cast.id,
            acknowledged: takers.len(),
            guesses: [target, rank % self.honest.len()],
        })
    }

    fn receivers(&self) -> usize {
        self.honest.len() + self.accomplices.len()
    }

    /// Collects the offers of those `involved`, and makes up the others'.
    fn gather(&mut self, involved: &[usize], rng: &mut impl SecureRng) -> Option<Cast> {
        let (mut cast, receivers) = (Cast::new(rng), self.receivers());
        let mut timeout = hybrid_timeout(&cast.layer.public(), self.timeout);
        if self.shuffle.is_plain {
            (cast.id, timeout) = (AnycastId::random(rng), self.timeout);
        }
        let (id, route) = (cast.id, Route::Shuffle(cast.layer.public()));
        let request = Message::KeyRequest {
            receivers,
            timeout,
            route,
        };
        for place in 0..receivers {
            let secret = (!involved.contains(&place)).then(|| LayerSecret::generate(rng));
            let (ring_key, layer_key) = match &secret {
                Some(secret) => (RingSecret::generate(rng).public(), secret.public()),
                None => match self.ask(place, id, &request)?.0 {
                    Message::KeyOffer {
                        ring_key,
                        layer_key,
                    } => (ring_key, layer_key?),
                    Message::Shuffle(offer) => {
                        let (ring_key, layer_key, _) = offer.as_offer()?;
                        (ring_key, layer_key)
                    }
                    _ => return None,
                },
            };
            cast.secrets.push(secret);
            cast.layer_keys.push(layer_key);
            cast.ring_keys.push(ring_key);
        }
        cast.ring_keys.sort_unstable();
        if !self.shuffle.is_plain {
            let (layer_keys, turns) = (cast.layer_keys.clone(), (0..receivers).collect());
            cast.round = Some(self.round_of(&cast, Mixers::Receivers { layer_keys, turns })?);
        }
        Some(cast)
    }

    /// Collects the honest mixers' offers, and invents a mixer for each other turn.
    fn recruit(
        &mut self,
        mixers: &[Option<PublicIdentity>],
        rng: &mut impl SecureRng,
    ) -> Option<Cast> {
        let (mut cast, receivers, mut offers) = (Cast::new(rng), self.receivers(), Vec::new());
        cast.secrets.resize_with(receivers, || None);
        let request = ShuffleMessage::MixRequest {
            timeout: self.timeout,
            senders_key: cast.layer.public(),
        };
        for (place, honest) in (receivers..).zip(mixers) {
            let (mixer, frame, secret) = match honest {
                Some(mixer) => (
                    *mixer,
                    self.ask(place, cast.id, &Message::Shuffle(request.clone()))?
                        .1,
                    None,
                ),
                None => {
                    let (identity, secret) = (Identity::generate(rng), LayerSecret::generate(rng));
                    let offer = ShuffleMessage::MixerOffer {
                        sender: self.identity.public(),
                        layer_key: secret.public(),
                    };
                    (
                        identity.public(),
                        Message::Shuffle(offer).sign(cast.id, &identity),
                        Some(secret),
                    )
                }
            };
            let Message::Shuffle(ShuffleMessage::MixerOffer { layer_key, .. }) =
                Message::read_recorded(&frame).ok()?.1
            else {
                return None;
            };
            offers.push(SignedLayerKey {
                mixer,
                layer_key,
                signature: *frame.last_chunk()?,
            });
            cast.secrets.push(secret);
        }
        cast.round = Some(self.round_of(
            &cast,
            Mixers::Dedicated {
                receivers,
                mixers: offers,
            },
        )?);
        Some(cast)
    }

    fn round_of(&self, cast: &Cast, mixers: Mixers) -> Option<Round> {
        let members = self
            .honest
            .iter()
            .copied()
            .chain(self.accomplices.iter().map(Identity::public));
        let view = View {
            hybrid_key: Some(cast.hybrid.public()),
            mixers,
            members: members.filter(|_| self.shuffle.is_open).collect(),
        };
        Round::new(self.identity.public(), cast.layer.public(), view).ok()
    }

    fn onion_of(&mut self, receiver: usize, cast: &Cast) -> Option<Vec<u8>> {
        let view = match &cast.round {
            Some(round) if round.dedicated_mixers().is_empty() => {
                Message::Shuffle(ShuffleMessage::View(round.view.clone()))
            }
            Some(round) => Message::Shuffle(ShuffleMessage::Invitation {
                timeout: self.timeout,
                senders_key: round.senders_key,
                place: receiver,
                view: round.view.clone(),
            }),
            None => Message::Ring {
                timestamp: 0,
                ring_keys: cast.ring_keys.clone(),
                layer_keys: cast.layer_keys.clone(),
            },
        };
        match self.ask(receiver, cast.id, &view)?.0 {
            Message::Onion(onion) => Some(onion),
            Message::Shuffle(ShuffleMessage::Onion { onion, .. }) => Some(onion.into()),
            _ => None,
        }
    }

    /// The turns that it can take by itself, it takes without permuting.
    fn mix(&mut self, cast: &Cast, mut batch: Vec<Vec<u8>>) -> Option<Vec<Opened>> {
        let first = cast.round.as_ref().map_or(0, |round| round.mixers[0]);
        for (place, secret) in cast.secrets.iter().enumerate().skip(first) {
            if let Some(secret) = secret {
                batch = batch
                    .iter()
                    .map(|onion| cast.peel(secret, onion))
                    .collect::<Option<_>>()?;
                continue;
            }
            let count = batch.len();
            let turn = match &cast.round {
                Some(_) if first == 0 => {
                    Message::Shuffle(ShuffleMessage::Batch(batch.concat().into()))
                }
                Some(round) => Message::Shuffle(ShuffleMessage::MixerBatch(
                    round.view.clone(),
                    batch.concat().into(),
                )),
                None => Message::Batch(batch),
            };
            batch = match self.ask(place, cast.id, &turn)?.0 {
                Message::Peeled(batch) => batch,
                Message::Shuffle(ShuffleMessage::Peeled { batch, .. }) => {
                    batch.chunks(batch.len() / count).map(Vec::from).collect()
                }
                _ => return None,
            };
        }
        let open = |onion: Vec<u8>| {
            let key = match &cast.round {
                Some(round) => *cast
                    .hybrid
                    .open(seed::label(&round.hash), &onion)?
                    .first_chunk()?,
                None => *cast
                    .peel(&cast.layer, &onion)?
                    .get(KEY_OFFSET..)?
                    .first_chunk()?,
            };
            Some((onion, key))
        };
        batch.into_iter().map(open).collect()
    }

    /// It passes on whatever it gets, and signs for those who gave no go.
    fn hold_vote(&mut self, cast: &Cast, involved: &[usize], opened: &[Opened]) {
        let Some(round) = &cast.round else { return };
        let list = sorted_digests(opened.iter().map(|(onion, _)| onion.as_slice()));
        let (go, list) = (
            Claim::Go(digest_of_list(&list)),
            Message::Shuffle(ShuffleMessage::List(list)),
        );
        let mut signatures: Vec<[u8; SIGNATURE_LENGTH]> = Vec::new();
        for place in 0..round.receivers() {
            let vote = involved
                .contains(&place)
                .then(|| self.ask(place, cast.id, &list))
                .flatten();
            let accomplice = place
                .checked_sub(self.honest.len())
                .map(|index| &self.accomplices[index]);
            let frame = vote.map_or_else(
                || {
                    round.sign(
                        round.statement(place, go),
                        accomplice.unwrap_or(self.identity),
                    )
                },
                |vote| vote.1,
            );
            signatures.extend(frame.last_chunk());
        }
        let certificate = Message::Shuffle(ShuffleMessage::Certificate(signatures));
        for receiver in involved.iter().filter(|_| !round.view.members.is_empty()) {
            self.ask(*receiver, cast.id, &certificate);
        }
    }
}

impl Cast {
    fn new(rng: &mut impl SecureRng) -> Self {
        let layer = LayerSecret::generate(rng);
        Self {
            id: id_for(&layer.public()),
            layer,
            hybrid: HybridSecret::generate(rng),
            secrets: Vec::new(),
            layer_keys: Vec::new(),
            ring_keys: Vec::new(),
            round: None,
        }
    }

    /// An onion of the sender's own, and its key. Only the sender would check a ring signature.
    fn filler(&self, length: usize, rng: &mut impl SecureRng) -> Option<(Vec<u8>, [u8; 32])> {
        let secret: [u8; 32] = rng.r#gen();
        if let Some(round) = &self.round {
            return Some((
                round.build(&secret, 0)?.onion,
                *round.seed(&secret, 0).key().expose(),
            ));
        }
        let mut submission =
            vec![0; length.checked_sub((self.layer_keys.len() + 1) * onion::LAYER_SIZE)?];
        submission
            .get_mut(KEY_OFFSET..KEY_OFFSET + 32)?
            .copy_from_slice(&secret);
        let onion = onion::wrap(
            self.id,
            &submission,
            &self.layer.public(),
            &self.layer_keys,
            rng,
        );
        Some((onion.ok()?, secret))
    }

    fn peel(&self, secret: &LayerSecret, onion: &[u8]) -> Option<Vec<u8>> {
        let inside = match &self.round {
            Some(round) => secret.open_innermost(seed::label(&round.hash), onion),
            None => secret.peel(self.id, onion),
        };
        Some(inside?.to_vec())
    }
}
