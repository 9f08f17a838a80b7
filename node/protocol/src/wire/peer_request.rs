//! A request as a signed frame, and the answer to it.

use bytes::Bytes;

use super::{
    message::Message,
    request::{Answer, RequestKind},
};
use crate::{
    AnycastId, Identity, PublicIdentity, Rejection,
    crypto::{body::Body, distribution::Distribution, stream::Checksum},
    ids::MessageId,
};

/// One request about an anycast, or about one of its messages.
#[derive(Clone, Debug, PartialEq)]
pub struct PeerRequest {
    /// The anycast or switch that it is about.
    pub anycast: AnycastId,
    /// The message that it is about, or zeros.
    pub message: MessageId,
    /// What is asked.
    pub kind: RequestKind,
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

    /// The signed frame.
    pub fn sign(&self, identity: &Identity) -> Bytes {
        Message::PeerRequest(self.message, self.kind.clone()).sign(self.anycast, identity)
    }

    /// Checks a frame's signature, and reads the request in it.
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

    /// Checks a frame's signature, and that it answers this very request.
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

impl Distribution {
    /// The same delivery as a request with its body, which is how a disk takes it.
    pub(crate) fn into_request(self, anycast: AnycastId) -> (PeerRequest, Bytes) {
        let ciphertext = [&self.body[..], &self.tag].concat();
        let mut checksum = Checksum::default();
        checksum.update(&ciphertext);
        let kind = RequestKind::Deliver {
            body: Body {
                size: self.body.len() as u64,
                digest: checksum.finish(),
                chunked: false,
            },
            wrapped_keys: self.wrapped_keys,
        };
        (
            PeerRequest {
                anycast,
                message: self.message_id,
                kind,
            },
            ciphertext.into(),
        )
    }
}
