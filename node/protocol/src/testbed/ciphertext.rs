//! A delivery's ciphertext, put together from the frames that a party has seen.

use bytes::Bytes;

use crate::{
    AnycastId, SecretBytes, SecureRng,
    crypto::{
        body::Body,
        key_wrap::{WrappedKey, header, unwrap},
        stream::Opener,
        submission::Key,
    },
    keys::HeldKey,
    request::{PeerRequest, RequestKind},
    wire::message::Message,
};

/// A request that delivers, and as much of its body as has come.
pub struct Ciphertext {
    request: PeerRequest,
    body: Body,
    wrapped_keys: Vec<WrappedKey>,
    bytes: Vec<u8>,
}

impl Ciphertext {
    /// Nothing, unless the request delivers.
    pub fn announced_by(request: PeerRequest) -> Option<Self> {
        let RequestKind::Deliver { body, wrapped_keys } = request.kind.clone() else {
            return None;
        };
        Some(Self {
            request,
            body,
            wrapped_keys,
            bytes: Vec::new(),
        })
    }

    /// Nothing, unless the message begins a delivery or is a whole one.
    pub fn in_message(anycast: AnycastId, message: Message) -> Option<Self> {
        let (request, bytes) = match message {
            Message::Distribution(whole) => whole.into_request(anycast),
            Message::PeerRequest(message, kind) => (
                PeerRequest {
                    anycast,
                    message,
                    kind,
                },
                Bytes::new(),
            ),
            _ => return None,
        };
        Some(Self {
            bytes: bytes.into(),
            ..Self::announced_by(request)?
        })
    }

    pub fn request(&self) -> &PeerRequest {
        &self.request
    }

    /// Takes the next piece, unless the body is whole already. Returns whether it is whole now.
    pub fn add(&mut self, piece: &[u8]) -> bool {
        if (self.bytes.len() as u64) < self.body.length() {
            self.bytes.extend_from_slice(piece);
        }
        self.bytes.len() as u64 >= self.body.length()
    }

    /// Whether these bytes are a key that was drawn.
    pub fn is_for(&self, key: &[u8]) -> bool {
        let (id, message) = (self.request.anycast, self.request.message);
        held(key).is_some_and(|key| {
            unwrap(
                &key.for_message(id, message).0,
                &header(id, message),
                &self.wrapped_keys,
            )
            .1
            .into()
        })
    }

    /// The message, if these bytes are a key that was drawn and the body is whole.
    pub fn open(&self, key: &[u8], rng: &mut impl SecureRng) -> Option<SecretBytes> {
        self.open_with(&held(key).filter(|_| self.is_for(key))?, rng)
    }

    pub fn open_with(&self, key: &HeldKey, rng: &mut impl SecureRng) -> Option<SecretBytes> {
        let (id, message) = (self.request.anycast, self.request.message);
        Opener::new(
            id,
            message,
            &self.body,
            &key.for_message(id, message),
            &self.wrapped_keys,
            rng,
        )
        .open_all(&self.bytes)
    }
}

fn held(key: &[u8]) -> Option<HeldKey> {
    Some(Key::copy_of(key.try_into().ok()?).into())
}
