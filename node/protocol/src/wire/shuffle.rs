//! The messages of the accountable shuffle.

use std::time::Duration;

use bytes::Bytes;

use super::view::View;
use crate::{
    PublicIdentity, Rejection,
    codec::{Reader, put_arrays, put_bytes, put_count},
    crypto::{
        identity::SIGNATURE_LENGTH, innermost::hybrid_onion_size, onion::LayerKey, ring::RingKey,
        seed::Digest,
    },
    limits::{MAX_DEDICATED_MIXERS, MAX_MESSAGE, MAX_MIXED_RECEIVERS, MAX_MIXERS, MAX_TIMEOUT},
};

const MAX_ONION: usize = hybrid_onion_size(MAX_MIXERS);
pub(crate) const MAX_BATCH: usize = MAX_MESSAGE;

/// The longest is a no-go with its run, which has 215 bytes.
pub(crate) const MAX_STATEMENT: usize = 256;

/// What a frame of the shuffle says. A batch is its onions end to end, since all have one length.
#[derive(Clone, Debug, PartialEq)]
pub enum ShuffleMessage {
    /// A receiver's fresh public keys.
    Offer {
        /// It is used only if the round falls back to the plain shuffle.
        ring_key: RingKey,
        /// The key for its layer, by which it also finds its place.
        layer_key: LayerKey,
    },
    /// The same, from a receiver that can seal a hybrid innermost layer.
    HybridOffer {
        /// As in an [`Offer`](Self::Offer).
        ring_key: RingKey,
        /// The key for its layer.
        layer_key: LayerKey,
    },
    /// Who takes part, and who of them mixes.
    View(View),
    /// The sender asks a party to be a dedicated mixer.
    MixRequest {
        /// The protocol's timeout T.
        timeout: Duration,
        /// What the round's id is a hash of.
        senders_key: LayerKey,
    },
    /// That party's fresh key for its layer.
    MixerOffer {
        /// Whose round it is for.
        sender: PublicIdentity,
        /// The key.
        layer_key: LayerKey,
    },
    /// The first that a receiver hears of a round with dedicated mixers.
    Invitation {
        /// The protocol's timeout T.
        timeout: Duration,
        /// What the round's id is a hash of.
        senders_key: LayerKey,
        /// The receiver's place.
        place: usize,
        /// It is hybrid.
        view: View,
    },
    /// The onions for a dedicated mixer's turn, with the view that they were sealed under.
    MixerBatch(View, Bytes),
    /// A receiver's onion.
    Onion {
        /// A whole signed frame with a [`Claim::Onion`].
        statement: Bytes,
        /// Its key, inside a layer for each mixer and one for the sender.
        onion: Bytes,
    },
    /// The onions, for one mixer's turn.
    Batch(Bytes),
    /// The same onions after that turn.
    Peeled {
        /// A whole signed frame with a [`Claim::Turn`].
        statement: Bytes,
        /// The onions, each without its outer layer.
        batch: Bytes,
    },
    /// The round has failed, and the sender asks for the receiver's seed.
    SeedRequest,
    /// The digests of the innermost ciphertexts, for the vote.
    List(Vec<Digest>),
    /// A statement that stands alone.
    Statement(Statement),
    /// Each member's signature from its go, in the order of the view.
    Certificate(Vec<[u8; SIGNATURE_LENGTH]>),
    /// The receiver has checked the certificate.
    Certified,
}

/// What a party can be held to. It is small, and so is evidence.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Statement {
    /// The hash of its view.
    pub view: Digest,
    /// Its place in that.
    pub place: usize,
    /// What it says.
    pub claim: Claim,
    /// With dedicated mixers, the tag that ties a receiver's onion to the seed that it reveals. A view
    /// then holds nothing of the receiver's, so a sender could show it twice, and set the first onion
    /// against the second seed.
    pub run: Option<Digest>,
}

/// A batch or a list is named by the digest of its onions' sorted digests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Claim {
    /// Its onion has this digest.
    Onion(Digest),
    /// In its turn it got the first batch, and returned the second.
    Turn(Digest, Digest),
    /// This batch had an onion that did not open, or a repeat.
    Complaint(Digest),
    /// It has left the round, and this was its seed.
    Seed([u8; 32]),
    /// This list has its key.
    Go(Digest),
    /// This list lacks the key that follows from this seed.
    NoGo(Digest, [u8; 32]),
}

impl ShuffleMessage {
    pub(crate) fn offer(ring_key: RingKey, layer_key: LayerKey, is_hybrid: bool) -> Self {
        match is_hybrid {
            true => Self::HybridOffer {
                ring_key,
                layer_key,
            },
            false => Self::Offer {
                ring_key,
                layer_key,
            },
        }
    }

    /// What [`Self::offer`] was given, if this is an offer of either kind.
    pub(crate) fn as_offer(&self) -> Option<(RingKey, LayerKey, bool)> {
        match *self {
            Self::Offer {
                ring_key,
                layer_key,
            } => Some((ring_key, layer_key, false)),
            Self::HybridOffer {
                ring_key,
                layer_key,
            } => Some((ring_key, layer_key, true)),
            _ => None,
        }
    }

    pub(super) fn kind(&self) -> u8 {
        match self {
            Self::Offer { .. } => 11,
            Self::HybridOffer { .. } => 22,
            Self::View(View {
                hybrid_key: None, ..
            }) => 12,
            Self::View(_) => 23,
            Self::MixRequest { .. } => 24,
            Self::MixerOffer { .. } => 25,
            Self::Invitation { .. } => 26,
            Self::MixerBatch(..) => 27,
            Self::Onion { .. } => 13,
            Self::Batch(_) => 14,
            Self::Peeled { .. } => 15,
            Self::SeedRequest => 16,
            Self::List(_) => 17,
            Self::Statement(Statement { run: None, .. }) => 18,
            Self::Statement(_) => 28,
            Self::Certificate(_) => 19,
            Self::Certified => 20,
        }
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Offer {
                ring_key,
                layer_key,
            }
            | Self::HybridOffer {
                ring_key,
                layer_key,
            } => out.extend([*ring_key, *layer_key].as_flattened()),
            Self::View(view) => view.write(out),
            Self::MixRequest {
                timeout,
                senders_key,
            } => put_opening(out, *timeout, senders_key),
            Self::MixerOffer { sender, layer_key } => {
                sender.write(out);
                out.extend(layer_key);
            }
            Self::Invitation {
                timeout,
                senders_key,
                place,
                view,
            } => {
                put_opening(out, *timeout, senders_key);
                put_count(out, *place);
                view.write(out);
            }
            Self::MixerBatch(view, batch) => {
                view.write(out);
                put_large(out, batch);
            }
            Self::Onion {
                statement,
                onion: bytes,
            }
            | Self::Peeled {
                statement,
                batch: bytes,
            } => {
                put_bytes(out, statement);
                put_large(out, bytes);
            }
            Self::Batch(batch) => put_large(out, batch),
            Self::List(digests) => put_arrays(out, digests),
            Self::Statement(statement) => statement.write(out),
            Self::Certificate(signatures) => put_arrays(out, signatures),
            Self::SeedRequest | Self::Certified => {}
        }
    }

    pub(super) fn read(
        kind: u8,
        reader: &mut Reader<'_>,
        frame: &Bytes,
    ) -> Result<Self, Rejection> {
        let mut bytes = |limit: usize| reader.bytes(limit).map(|bytes| frame.slice_ref(bytes));
        Ok(match kind {
            11 | 22 => Self::offer(reader.array()?, reader.array()?, kind == 22),
            12 | 23 => Self::View(View::read(reader, kind == 23)?),
            24 => Self::MixRequest {
                timeout: read_timeout(reader)?,
                senders_key: reader.array()?,
            },
            25 => Self::MixerOffer {
                sender: PublicIdentity::read(reader)?,
                layer_key: reader.array()?,
            },
            26 => Self::Invitation {
                timeout: read_timeout(reader)?,
                senders_key: reader.array()?,
                place: reader.count(MAX_MIXED_RECEIVERS)?,
                view: View::read(reader, true)?,
            },
            27 => Self::MixerBatch(
                View::read(reader, true)?,
                frame.slice_ref(reader.bytes(MAX_BATCH)?),
            ),
            13 => Self::Onion {
                statement: bytes(MAX_STATEMENT)?,
                onion: bytes(MAX_ONION)?,
            },
            14 => Self::Batch(bytes(MAX_BATCH)?),
            15 => Self::Peeled {
                statement: bytes(MAX_STATEMENT)?,
                batch: bytes(MAX_BATCH)?,
            },
            16 => Self::SeedRequest,
            17 => Self::List(reader.arrays(MAX_MIXED_RECEIVERS)?),
            18 | 28 => Self::Statement(Statement::read(reader, kind == 28)?),
            19 => Self::Certificate(reader.arrays(MAX_MIXERS)?),
            20 => Self::Certified,
            _ => return Err(Rejection::Malformed),
        })
    }
}

/// Makes room for the signature too, or appending it would copy megabytes.
fn put_large(out: &mut Vec<u8>, bytes: &[u8]) {
    out.reserve_exact(4 + bytes.len() + SIGNATURE_LENGTH);
    put_bytes(out, bytes);
}

fn put_opening(out: &mut Vec<u8>, timeout: Duration, senders_key: &LayerKey) {
    out.extend(
        u64::try_from(timeout.as_millis())
            .unwrap_or(u64::MAX)
            .to_be_bytes(),
    );
    out.extend(senders_key);
}

fn read_timeout(reader: &mut Reader<'_>) -> Result<Duration, Rejection> {
    let timeout = Duration::from_millis(reader.number()?);
    (timeout <= MAX_TIMEOUT)
        .then_some(timeout)
        .ok_or(Rejection::Malformed)
}

impl Statement {
    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.view);
        put_count(out, self.place);
        let (code, first, second) = match self.claim {
            Claim::Onion(onion) => (1, onion, None),
            Claim::Turn(got, returned) => (2, got, Some(returned)),
            Claim::Complaint(got) => (3, got, None),
            Claim::Seed(seed) => (4, seed, None),
            Claim::Go(list) => (5, list, None),
            Claim::NoGo(list, seed) => (6, list, Some(seed)),
        };
        out.push(code);
        out.extend(first.into_iter().chain(second.into_iter().flatten()));
        out.extend(self.run.iter().flatten());
    }

    fn read(reader: &mut Reader<'_>, has_run: bool) -> Result<Self, Rejection> {
        let view = reader.array()?;
        let place = reader.count(MAX_MIXED_RECEIVERS + MAX_DEDICATED_MIXERS)?;
        let claim = match (reader.byte()?, reader.array()?) {
            (1, onion) => Claim::Onion(onion),
            (2, got) => Claim::Turn(got, reader.array()?),
            (3, got) => Claim::Complaint(got),
            (4, seed) => Claim::Seed(seed),
            (5, list) => Claim::Go(list),
            (6, list) => Claim::NoGo(list, reader.array()?),
            _ => return Err(Rejection::Malformed),
        };
        let run = has_run.then(|| reader.array()).transpose()?;
        Ok(Self {
            view,
            place,
            claim,
            run,
        })
    }
}
