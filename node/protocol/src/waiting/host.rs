//! A receiver's or a dedicated mixer's side of a waiting round: from its stored state and one step, to
//! its next state and its reply.

use bytes::Bytes;

use crate::{
    AnycastId, GroupPolicy, Identity, PublicIdentity, Refusal, Rejection, SecretBytes, SecureRng,
    codec::{Reader, put_bytes},
    crypto::{
        derived::DerivedRng,
        identity::SIGNATURE_LENGTH,
        onion::{LayerKey, LayerSecret},
        ring::RingSecret,
        seed::Digest,
    },
    domain,
    keys::HeldKey,
    limits::MAX_SENDER_FRAME,
    receiver::Notice,
    request::{Answer, VisitKey},
    secret_tap::Exposure,
    shuffle::{self, Answered, DedicatedMixer, Member, Round, Scrutiny},
    wire::{
        message::{Message, Route},
        shuffle::ShuffleMessage,
    },
};

/// The first byte of the stored state. The second format adds the states of a hybrid round and a mixer.
const FORMATS: [u8; 2] = [1, 2];

/// A receiver, on one visit.
pub struct Host<'a> {
    /// Its own key.
    pub identity: &'a Identity,
    /// The groups in which it takes part, if not in all.
    pub policy: Option<&'a GroupPolicy>,
    /// The dedicated mixers that it trusts, as for [`Receiver::trust_mixers`](crate::receiver::Receiver::trust_mixers).
    pub trusted_mixers: &'a [PublicIdentity],
    /// Who visits.
    pub sender: &'a PublicIdentity,
    /// The round.
    pub id: AnycastId,
    /// What the visit has brought.
    pub key: &'a VisitKey,
}

/// What a visit leads to. The driver must take the fields in order, and have each on its disk
/// before it goes on. Otherwise a crash could make a receiver mix twice, or keep a key whose seed
/// it would still reveal.
pub struct Visited {
    /// The state to store, unless it has not changed.
    pub state: Option<Vec<u8>>,
    /// The key to keep, and then the state to store, which no longer holds that key.
    pub key: Option<(HeldKey, Vec<u8>)>,
    /// What to tell the sender.
    pub answer: Answer,
    /// What its owner should hear.
    pub notice: Option<Notice>,
    /// For a step that was asked of a dedicated mixer: whether it was its turn, which is its last.
    pub mixers_turn: Option<bool>,
}

enum State {
    Offered {
        receivers: usize,
        senders_key: LayerKey,
        layer: LayerSecret,
    },
    Shuffling(Box<Member>),
    Mixing(DedicatedMixer),
    Done(HeldKey),
    Over,
}

impl State {
    /// The onion and the permutation follow from the layer's secret and the step. A home that was
    /// restored unnoticed then answers a step as it did before: a second onion would convict it.
    /// A batch in another order is another step, or the two answers would show the permutation.
    fn randomness_for(&self, step: &Digest) -> Option<DerivedRng> {
        let layer = match self {
            Self::Offered { layer, .. } => layer,
            Self::Shuffling(member) => member.layer()?,
            Self::Mixing(mixer) => &mixer.layer,
            Self::Done(_) | Self::Over => return None,
        };
        Some(DerivedRng::new(
            domain::VISIT_RANDOMNESS,
            &layer.expose(),
            step,
        ))
    }
}

/// The latest step, whose reply may have been lost. A repeat gets the same bytes.
struct Latest {
    step: Digest,
    reply: Bytes,
}

fn unchanged(refusal: Refusal) -> Visited {
    Visited {
        state: None,
        key: None,
        answer: Answer::Refused(refusal),
        notice: None,
        mixers_turn: None,
    }
}

impl Host<'_> {
    /// `stored` is the state that the visit before this one left, if there was one.
    pub fn visit(&self, stored: Option<&[u8]>, step: &Bytes, rng: &mut impl SecureRng) -> Visited {
        self.take_step(stored, step, true, rng)
    }

    /// A visit in which even the permutation comes from `rng`, so that an audit can plant a leak.
    #[cfg(feature = "testbed")]
    pub fn visit_predictably(
        &self,
        stored: Option<&[u8]>,
        step: &Bytes,
        rng: &mut impl SecureRng,
    ) -> Visited {
        self.take_step(stored, step, false, rng)
    }

    fn take_step(
        &self,
        stored: Option<&[u8]>,
        step: &Bytes,
        derives: bool,
        rng: &mut impl SecureRng,
    ) -> Visited {
        let message = match Message::verify(step, self.sender) {
            Ok((id, message)) if id == self.id => message,
            _ => return unchanged(Refusal::NotAllowed),
        };
        let mixers_turn = match &message {
            Message::Shuffle(ShuffleMessage::MixRequest { .. }) => Some(false),
            Message::Shuffle(ShuffleMessage::MixerBatch(..)) => Some(true),
            _ => None,
        };
        let mut visited = self.answer(stored, (message, step), derives, rng);
        // A mixer is asked out of turn only by a sender that was restored. The round may have ended well
        // since, and a plain refusal would have that sender begin another, and draw twice.
        if mixers_turn.is_some() && stored.is_some() && matches!(visited.answer, Answer::Refused(_))
        {
            visited.answer = Answer::Refused(Refusal::Spent);
        }
        Visited {
            mixers_turn,
            ..visited
        }
    }

    fn answer(
        &self,
        stored: Option<&[u8]>,
        (message, step): (Message, &Bytes),
        derives: bool,
        rng: &mut impl SecureRng,
    ) -> Visited {
        // A sender that has restarted signs the same step anew.
        let step = blake3::derive_key(domain::STEP_DIGEST, &step[..step.len() - SIGNATURE_LENGTH]);
        let notice = match &message {
            Message::Shuffle(ShuffleMessage::View(view)) if view.hybrid_key.is_none() => {
                Some(Notice::ClassicalShuffle)
            }
            _ => None,
        };
        let outcome = match stored.map(|stored| self.load(stored)) {
            None => match self.begin(message, rng) {
                Err(Some(Refusal::NoKey)) => return unchanged(Refusal::NoKey),
                outcome => outcome,
            },
            Some(Err(_)) => return unchanged(Refusal::NotAllowed),
            Some(Ok((state, latest))) if latest.step == step => {
                return Visited {
                    state: None,
                    ..self.store(state, latest, rng)
                };
            }
            Some(Ok((state, _))) => match state.randomness_for(&step).filter(|_| derives) {
                Some(mut derived) => self.advance(state, message, &mut derived),
                None => self.advance(state, message, rng),
            },
        };
        match outcome {
            Ok((state, reply)) => {
                let reply = Message::Shuffle(reply).sign(self.id, self.identity);
                Visited {
                    notice,
                    ..self.store(state, Latest { step, reply }, rng)
                }
            }
            Err(None) => unchanged(Refusal::NotAllowed),
            Err(Some(refusal)) => {
                let reply = Message::Answer(Default::default(), Answer::Refused(refusal));
                let reply = reply.sign(self.id, self.identity);
                Visited {
                    notice: Some(Notice::Refused(refusal)),
                    ..self.store(State::Over, Latest { step, reply }, rng)
                }
            }
        }
    }

    fn scrutiny(&self) -> Scrutiny<'_> {
        Scrutiny {
            groups: self.policy,
            trusted_mixers: self.trusted_mixers,
        }
    }

    /// Takes a round's first step. Its errors are those of [`Self::advance`].
    fn begin(
        &self,
        message: Message,
        rng: &mut impl SecureRng,
    ) -> Result<(State, ShuffleMessage), Option<Refusal>> {
        let bad = |_: Rejection| Some(Refusal::NotAllowed);
        match message {
            Message::Shuffle(ShuffleMessage::Invitation {
                senders_key,
                place,
                view,
                ..
            }) if shuffle::id_for(&senders_key) == self.id => {
                let round = Round::new(*self.sender, senders_key, view).map_err(bad)?;
                self.scrutiny().check(&round, &self.identity.public())?;
                let knows_a_mixer = self.scrutiny().knows_a_mixer(&round);
                let joined = Member::accept_invitation(
                    round,
                    place,
                    knows_a_mixer,
                    self.identity,
                    &Exposure::default(),
                    rng,
                );
                let (member, onion) = joined.map_err(bad)?;
                Ok((State::Shuffling(member), onion))
            }
            Message::Shuffle(ShuffleMessage::MixRequest { senders_key, .. })
                if shuffle::id_for(&senders_key) == self.id =>
            {
                let (mixer, offer) = DedicatedMixer::offer(*self.sender, senders_key, rng);
                Ok((State::Mixing(mixer), offer))
            }
            Message::KeyRequest {
                receivers,
                timeout,
                route: Route::Shuffle(senders_key),
            } if shuffle::id_for(&senders_key) == self.id => {
                let layer = LayerSecret::generate(rng);
                let offer = ShuffleMessage::offer(
                    RingSecret::generate(rng).public(),
                    layer.public(),
                    shuffle::read_hybrid_timeout(&senders_key, timeout).is_some(),
                );
                Ok((
                    State::Offered {
                        receivers,
                        senders_key,
                        layer,
                    },
                    offer,
                ))
            }
            Message::KeyRequest { .. } => Err(None),
            _ => Err(Some(Refusal::NoKey)),
        }
    }

    /// An error with a refusal ends the round here. One without is a step out of turn, which
    /// changes nothing.
    fn advance(
        &self,
        state: State,
        message: Message,
        rng: &mut impl SecureRng,
    ) -> Result<(State, ShuffleMessage), Option<Refusal>> {
        let bad = |_: Rejection| Some(Refusal::NotAllowed);
        match (state, message) {
            (
                State::Offered {
                    receivers,
                    senders_key,
                    layer,
                },
                Message::Shuffle(ShuffleMessage::View(view)),
            ) => {
                let round = Round::new(*self.sender, senders_key, view).map_err(bad)?;
                if round.receivers() != receivers {
                    return Err(bad(Rejection::BadView));
                }
                self.scrutiny().check(&round, &self.identity.public())?;
                let (member, onion) =
                    Member::join(round, layer, self.identity, &Exposure::default(), rng)
                        .map_err(bad)?;
                Ok((State::Shuffling(member), onion))
            }
            (State::Shuffling(member), Message::Shuffle(message)) => {
                match member.answer(message, self.identity, rng).map_err(bad)? {
                    Answered::Waiting(member, reply) => Ok((State::Shuffling(member), reply)),
                    Answered::Done(key, reply) => Ok((State::Done(key), reply)),
                    Answered::Left(reply) => Ok((State::Over, reply)),
                    Answered::OutOfTurn(_) => Err(None),
                }
            }
            (State::Mixing(mixer), Message::Shuffle(ShuffleMessage::MixerBatch(view, batch))) => {
                let reply = mixer.mix(*self.sender, view, &batch, self.identity, rng);
                Ok((State::Over, reply.map_err(bad)?))
            }
            _ => Err(None),
        }
    }

    fn store(&self, state: State, latest: Latest, rng: &mut impl SecureRng) -> Visited {
        let stored = self.encode(&state, &latest, rng);
        let key = match state {
            State::Done(key) => Some((key, self.encode(&State::Over, &latest, rng))),
            _ => None,
        };
        Visited {
            state: Some(stored),
            key,
            answer: Answer::Step(latest.reply),
            notice: None,
            mixers_turn: None,
        }
    }

    fn encode(&self, state: &State, latest: &Latest, rng: &mut impl SecureRng) -> Vec<u8> {
        let (code, secret): (u8, SecretBytes) = match state {
            State::Offered {
                receivers,
                senders_key,
                layer,
            } => (
                1,
                [
                    &(*receivers as u64).to_be_bytes()[..],
                    senders_key,
                    &layer.expose(),
                ]
                .concat()
                .into(),
            ),
            State::Shuffling(member) if member.is_hybrid() => (5, member.to_bytes()),
            State::Shuffling(member) => (2, member.to_bytes()),
            State::Mixing(mixer) => (6, mixer.to_bytes()),
            State::Done(key) => (3, key.to_bytes()),
            State::Over => (4, SecretBytes::default()),
        };
        let mut head = latest.step.to_vec();
        put_bytes(&mut head, &latest.reply);
        let state = SecretBytes::new([&head[..], &[code], &secret].concat());
        [
            vec![FORMATS[usize::from(code > 4)]],
            self.key.encrypt(&self.id.0, &state, rng),
        ]
        .concat()
    }

    fn load(&self, stored: &[u8]) -> Result<(State, Latest), Rejection> {
        let bytes = stored
            .split_first()
            .filter(|(format, _)| FORMATS.contains(format))
            .and_then(|(_, rest)| self.key.decrypt(&self.id.0, rest));
        let bytes = bytes.ok_or(Rejection::Malformed)?;
        let mut reader = Reader::new(&bytes);
        let latest = Latest {
            step: reader.array()?,
            reply: Bytes::copy_from_slice(reader.bytes(MAX_SENDER_FRAME)?),
        };
        let state = match reader.byte()? {
            1 => State::Offered {
                receivers: reader.number()? as usize,
                senders_key: reader.array()?,
                layer: LayerSecret::from_exposed(reader.rest()).ok_or(Rejection::Malformed)?,
            },
            code @ (2 | 5) => State::Shuffling(Member::from_bytes(reader.rest(), code == 5)?),
            6 => State::Mixing(
                DedicatedMixer::from_bytes(reader.rest()).ok_or(Rejection::Malformed)?,
            ),
            3 => State::Done(HeldKey::from_bytes(reader.rest()).ok_or(Rejection::Malformed)?),
            4 => State::Over,
            _ => return Err(Rejection::Malformed),
        };
        Ok((state, latest))
    }
}
