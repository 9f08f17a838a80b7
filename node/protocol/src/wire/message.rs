//! The messages of the authenticated channel, and the signed frames that carry them.
//!
//! A frame is `version | type | anycast id | body | signature`, signed over all that precedes the
//! signature. A [`Message`] can only be had from a frame by checking that signature, except in
//! the testbed.

use std::time::Duration;

use bytes::Bytes;

use crate::{
    Identity, PublicIdentity, Rejection,
    codec::{Reader, put_arrays, put_bytes, put_count},
    crypto::distribution::Distribution,
    crypto::identity::SIGNATURE_LENGTH,
    crypto::onion::{LayerKey, MAX_ONION},
    crypto::ring::RingKey,
    domain::VERSION,
    ids::{AnycastId, MessageId},
    limits::{MAX_ADDRESS, MAX_MESSAGE, MAX_RECEIVERS, MAX_SHUFFLE_RECEIVERS, MAX_TIMEOUT},
    wire::{
        request::{Answer, RequestKind},
        shuffle::ShuffleMessage,
    },
};

/// How submissions are to reach the sender.
#[derive(Clone, Debug, PartialEq)]
pub enum Route {
    /// Over an outside channel, to this address.
    Address(String),
    /// By the shuffle, whose innermost layer is sealed for this key.
    Shuffle(LayerKey),
}

/// What a frame says.
#[derive(Clone, Debug, PartialEq)]
pub enum Message {
    /// The number of receivers fixes the ring signature's parameters.
    KeyRequest {
        /// How many possible receivers there are.
        receivers: usize,
        /// The protocol's timeout T.
        timeout: Duration,
        /// How submissions are to reach the sender.
        route: Route,
    },
    /// A receiver's fresh public keys for this anycast.
    KeyOffer {
        /// Its key for the ring.
        ring_key: RingKey,
        /// Its key for its layer, in a shuffle.
        layer_key: Option<LayerKey>,
    },
    /// `layer_keys` is in the order of peeling, and empty without the shuffle.
    Ring {
        /// The sender's time, which every submission signs.
        timestamp: u64,
        /// All receivers' ring keys, sorted.
        ring_keys: Vec<RingKey>,
        /// All receivers' layer keys.
        layer_keys: Vec<LayerKey>,
    },
    /// A ring for an outside channel, which also says when the key is to leave.
    TimedRing {
        /// The sender's time, which every submission signs.
        timestamp: u64,
        /// All receivers' ring keys, sorted.
        ring_keys: Vec<RingKey>,
        /// The key leaves no sooner than this after the ring has come.
        wait: Duration,
        /// It is then held for a random time of up to this.
        hold: Duration,
        /// The round has yet to start. The receiver signs now, and both times count from the start.
        is_ahead: bool,
    },
    /// A receiver has signed over a ring that came ahead.
    Signed,
    /// The round of that ring starts.
    Start,
    /// A receiver's submission to a plain shuffle, inside one layer for every party.
    Onion(Vec<u8>),
    /// The onions, for one receiver's turn.
    Batch(Vec<Vec<u8>>),
    /// The same onions after that turn.
    Peeled(Vec<Vec<u8>>),
    /// The ciphertext, which every possible receiver gets.
    Distribution(Distribution),
    /// A receiver has the ciphertext.
    Acknowledgement(MessageId),
    /// A request that stands alone.
    PeerRequest(MessageId, RequestKind),
    /// The answer to such a request.
    Answer(MessageId, Answer),
    /// A step of the accountable shuffle.
    Shuffle(ShuffleMessage),
}

impl Message {
    /// The signed frame.
    pub fn sign(&self, id: AnycastId, identity: &Identity) -> Bytes {
        let mut frame = self.encode(id);
        let signature = identity.sign(&frame);
        frame.extend(signature);
        frame.into()
    }

    /// Checks a frame's signature, and only then reads it.
    pub fn verify(frame: &Bytes, author: &PublicIdentity) -> Result<(AnycastId, Self), Rejection> {
        let mut reader = Reader::new(frame);
        let signed = reader.take(frame.len().saturating_sub(SIGNATURE_LENGTH))?;
        let signature = reader.rest();
        let mut reader = Reader::new(signed);
        let version = reader.byte()?;
        if version != VERSION {
            return Err(Rejection::Version(version));
        }
        author.verify(signed, signature)?;
        Self::read(reader, frame)
    }

    /// Reads a frame without checking its signature, for a testbed that has recorded it.
    #[cfg(feature = "testbed")]
    pub fn read_recorded(frame: &Bytes) -> Result<(AnycastId, Self), Rejection> {
        let signed = frame.get(1..frame.len().saturating_sub(SIGNATURE_LENGTH));
        Self::read(Reader::new(signed.ok_or(Rejection::Malformed)?), frame)
    }

    fn read(mut reader: Reader<'_>, frame: &Bytes) -> Result<(AnycastId, Self), Rejection> {
        let kind = reader.byte()?;
        let id = AnycastId(reader.array()?);
        let message = Self::read_body(kind, &mut reader, frame)?;
        reader.finish()?;
        Ok((id, message))
    }

    /// A frame up to its signature.
    pub(crate) fn encode(&self, id: AnycastId) -> Vec<u8> {
        let mut frame = vec![VERSION, self.kind()];
        frame.extend(id.0);
        self.write_body(&mut frame);
        frame
    }

    fn kind(&self) -> u8 {
        match self {
            Self::KeyRequest { .. } => 1,
            Self::KeyOffer { .. } => 2,
            Self::Ring { .. } => 3,
            Self::Distribution(_) => 4,
            Self::Acknowledgement(_) => 5,
            Self::Onion(_) => 6,
            Self::Batch(_) => 7,
            Self::Peeled(_) => 8,
            Self::PeerRequest(..) => 9,
            Self::Answer(..) => 10,
            Self::TimedRing {
                is_ahead: false, ..
            } => 21,
            Self::TimedRing { .. } => 29,
            Self::Signed => 30,
            Self::Start => 31,
            Self::Shuffle(message) => message.kind(),
        }
    }

    fn write_body(&self, out: &mut Vec<u8>) {
        match self {
            Self::KeyRequest {
                receivers,
                timeout,
                route,
            } => {
                put_count(out, *receivers);
                out.extend(
                    u64::try_from(timeout.as_millis())
                        .unwrap_or(u64::MAX)
                        .to_be_bytes(),
                );
                match route {
                    Route::Address(address) => {
                        out.push(0);
                        put_bytes(out, address.as_bytes());
                    }
                    Route::Shuffle(key) => {
                        out.push(1);
                        out.extend(key);
                    }
                }
            }
            Self::KeyOffer {
                ring_key,
                layer_key,
            } => {
                out.extend(ring_key);
                put_arrays(out, layer_key.as_slice());
            }
            Self::Ring {
                timestamp,
                ring_keys,
                layer_keys,
            } => {
                out.extend(timestamp.to_be_bytes());
                put_arrays(out, ring_keys);
                put_arrays(out, layer_keys);
            }
            Self::TimedRing {
                timestamp,
                ring_keys,
                wait,
                hold,
                ..
            } => {
                out.extend(timestamp.to_be_bytes());
                put_arrays(out, ring_keys);
                for time in [wait, hold] {
                    out.extend(
                        u64::try_from(time.as_micros())
                            .unwrap_or(u64::MAX)
                            .to_be_bytes(),
                    );
                }
            }
            Self::Signed | Self::Start => {}
            Self::Onion(onion) => put_bytes(out, onion),
            Self::Batch(onions) | Self::Peeled(onions) => {
                put_count(out, onions.len());
                onions.iter().for_each(|onion| put_bytes(out, onion));
            }
            Self::Distribution(distribution) => {
                out.extend(distribution.message_id);
                put_arrays(out, &distribution.wrapped_keys);
                out.extend(distribution.tag);
                // Room for the signature too, or appending it would copy up to 16 MiB.
                out.reserve_exact(4 + distribution.body.len() + SIGNATURE_LENGTH);
                put_bytes(out, &distribution.body);
            }
            Self::Acknowledgement(message_id) => out.extend(message_id),
            Self::PeerRequest(message_id, kind) => {
                out.extend(message_id);
                kind.write(out);
            }
            Self::Answer(message_id, answer) => {
                out.extend(message_id);
                answer.write(out);
            }
            Self::Shuffle(message) => message.write(out),
        }
    }

    fn read_body(kind: u8, reader: &mut Reader<'_>, frame: &Bytes) -> Result<Self, Rejection> {
        Ok(match kind {
            1 => read_key_request(reader)?,
            2 => Self::KeyOffer {
                ring_key: reader.array()?,
                layer_key: reader.arrays(1)?.pop(),
            },
            3 => Self::Ring {
                timestamp: reader.number()?,
                ring_keys: reader.arrays(MAX_RECEIVERS)?,
                layer_keys: reader.arrays(MAX_SHUFFLE_RECEIVERS)?,
            },
            4 => Self::Distribution(Distribution {
                message_id: reader.array()?,
                wrapped_keys: reader.arrays(MAX_RECEIVERS)?,
                tag: reader.array()?,
                body: frame.slice_ref(reader.bytes(MAX_MESSAGE)?),
            }),
            5 => Self::Acknowledgement(reader.array()?),
            6 => Self::Onion(reader.bytes(MAX_ONION)?.to_vec()),
            7 => Self::Batch(read_onions(reader)?),
            8 => Self::Peeled(read_onions(reader)?),
            9 => Self::PeerRequest(reader.array()?, RequestKind::read(reader)?),
            10 => Self::Answer(reader.array()?, Answer::read(reader)?),
            21 | 29 => Self::TimedRing {
                timestamp: reader.number()?,
                ring_keys: reader.arrays(MAX_RECEIVERS)?,
                wait: Duration::from_micros(reader.number()?),
                hold: Duration::from_micros(reader.number()?),
                is_ahead: kind == 29,
            },
            30 => Self::Signed,
            31 => Self::Start,
            _ => Self::Shuffle(ShuffleMessage::read(kind, reader, frame)?),
        })
    }
}

fn read_key_request(reader: &mut Reader<'_>) -> Result<Message, Rejection> {
    let receivers = reader.count(MAX_RECEIVERS)?;
    let timeout = Duration::from_millis(reader.number()?);
    let route = match reader.byte()? {
        0 => Route::Address(
            String::from_utf8(reader.bytes(MAX_ADDRESS)?.to_vec())
                .map_err(|_| Rejection::Malformed)?,
        ),
        1 => Route::Shuffle(reader.array()?),
        _ => return Err(Rejection::Malformed),
    };
    if receivers == 0 || timeout > MAX_TIMEOUT {
        return Err(Rejection::Malformed);
    }
    Ok(Message::KeyRequest {
        receivers,
        timeout,
        route,
    })
}

fn read_onions(reader: &mut Reader<'_>) -> Result<Vec<Vec<u8>>, Rejection> {
    (0..reader.count(MAX_SHUFFLE_RECEIVERS)?)
        .map(|_| reader.bytes(MAX_ONION).map(<[u8]>::to_vec))
        .collect()
}
