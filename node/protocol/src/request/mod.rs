//! Requests that stand alone, after an anycast's keys are in: each is one signed frame, is
//! answered by one, and may be repeated. For `panini-node`: not a stable interface.

mod encoding;

use std::time::Duration;

use bytes::Bytes;

use crate::{
    AnycastId, Identity, PublicIdentity, Refusal, Rejection, SecureRng, domain,
    message::Message,
    passphrase::Proof,
    stream::{CHUNK, TAG},
};

/// Names one message of an anycast. A request about the anycast as a whole has zeros.
pub type MessageId = [u8; 16];

pub type Digest = [u8; 32];

/// The content key and a tag, under one drawn key.
pub type WrappedKey = [u8; 48];

#[derive(Clone, Debug, PartialEq)]
pub struct PeerRequest {
    pub anycast: AnycastId,
    pub message: MessageId,
    pub kind: RequestKind,
}

#[derive(Clone, Debug, PartialEq)]
pub enum RequestKind {
    /// Keep the key that you submitted until it is erased.
    Keep,
    /// Would you take a first message of this size? A key that is absent or spent is the last
    /// reason to refuse.
    Check {
        size: u64,
    },
    /// The body follows, from where the receiver asks for it.
    Deliver {
        body: Body,
        wrapped_keys: Vec<WrappedKey>,
    },
    /// Like `Deliver`, but the wrapped keys come later, and only from `keeper`. The commitment
    /// keeps anyone from spoiling the body with other ones.
    Deposit {
        body: Body,
        commitment: Digest,
        keeper: PublicIdentity,
    },
    Release {
        owner: PublicIdentity,
        wrapped_keys: Vec<WrappedKey>,
    },
    /// Drop a deposit that will not be released.
    Withdraw {
        owner: PublicIdentity,
    },
    Erase,
    Switch(SwitchRequest),
}

/// What a switch's owner asks of its keeper.
#[derive(Clone, Debug, PartialEq)]
pub enum SwitchRequest {
    /// Would you keep another?
    Ask,
    Entrust(Trigger),
    Status,
    CheckIn(Proof),
    Disarm(Proof),
    /// Which receivers would you release the trigger to, and at which addresses?
    Receivers,
    /// These receivers have moved. A key that is not among the switch's receivers is ignored.
    Readdress(Proof, Addresses),
}

/// Receivers' keys, each with its address, which is printable ASCII.
pub type Addresses = Vec<(PublicIdentity, String)>;

/// All that it takes to fire a switch.
#[derive(Clone, Debug, PartialEq)]
pub struct Trigger {
    pub after: Duration,
    /// What a [`Proof`] must open.
    pub lock: Digest,
    pub receivers: Addresses,
    pub wrapped_keys: Vec<WrappedKey>,
}

/// Describes a ciphertext that travels beside its request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Body {
    /// Of the message.
    pub size: u64,
    /// Of the ciphertext.
    pub digest: Digest,
    /// False for the body of an ordinary round, which is encrypted in one piece.
    pub chunked: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    Done,
    /// Send the body from this byte on, in frames. Another answer follows.
    SendFrom(u64),
    Standing(Standing),
    Refused(Refusal),
    /// The id of a switch's message, and the receivers that its keeper has yet to reach.
    Receivers(MessageId, Addresses),
}

/// Where a switch stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// It fires once this much time has passed without a check-in.
    Armed {
        left: Duration,
    },
    /// This many receivers have not acknowledged yet.
    Firing {
        waiting: usize,
    },
    /// All have answered. This many no longer had the body.
    Fired {
        missed: usize,
    },
    Disarmed,
    /// It was disarmed after it began to fire, so the message may have been delivered.
    Stopped,
}

pub fn random_message_id(rng: &mut impl SecureRng) -> MessageId {
    AnycastId::random(rng).0
}

pub fn commitment(wrapped_keys: &[WrappedKey]) -> Digest {
    blake3::derive_key(domain::TRIGGER_COMMITMENT, wrapped_keys.as_flattened())
}

impl Body {
    pub(crate) fn chunks(&self) -> u64 {
        match self.chunked {
            true => self.size / CHUNK as u64 + 1,
            false => 1,
        }
    }

    /// Bytes in the ciphertext.
    pub fn length(&self) -> u64 {
        self.size + self.chunks() * TAG as u64
    }
}

impl PeerRequest {
    /// A request about an anycast as a whole.
    pub fn about(anycast: AnycastId, kind: RequestKind) -> Self {
        Self {
            anycast,
            message: MessageId::default(),
            kind,
        }
    }

    pub fn sign(&self, identity: &Identity) -> Bytes {
        Message::PeerRequest(self.message, self.kind.clone()).sign(self.anycast, identity)
    }

    pub fn verify(frame: &Bytes, author: &PublicIdentity) -> Result<Self, Rejection> {
        match Message::verify(frame, author)? {
            (anycast, Message::PeerRequest(message, kind)) => Ok(Self {
                anycast,
                message,
                kind,
            }),
            _ => Err(Rejection::OutOfTurn),
        }
    }

    /// The signed answer. An ordinary round knows only one, the acknowledgement.
    pub fn answer(&self, answer: Answer, identity: &Identity) -> Bytes {
        let message = match (&self.kind, &answer) {
            (RequestKind::Deliver { body, .. }, Answer::Done) if !body.chunked => {
                Message::Acknowledgement(self.message)
            }
            _ => Message::Answer(self.message, answer),
        };
        message.sign(self.anycast, identity)
    }

    pub fn read_answer(&self, frame: &Bytes, author: &PublicIdentity) -> Result<Answer, Rejection> {
        match Message::verify(frame, author)? {
            (anycast, Message::Answer(message, answer))
                if (anycast, message) == (self.anycast, self.message) =>
            {
                Ok(answer)
            }
            _ => Err(Rejection::OutOfTurn),
        }
    }
}
