//! The one ciphertext that every possible receiver gets.
//!
//! The body is encrypted once under a fresh content key, which is wrapped for each drawn key.

use bytes::Bytes;
use zeroize::Zeroizing;

use crate::{
    AnycastId, SecretBytes, SecureRng,
    crypto::{
        key_wrap::{
            Tag, WrappedKey, cipher, decrypt, draw, encrypt, header, unwrap, wrap, wrapping_key,
        },
        keys::KeySet,
        submission::Key,
    },
    ids::{MessageId, random_message_id},
};

/// A message that is encrypted in one piece, with its wrapped keys.
#[derive(Clone, Debug, PartialEq)]
pub struct Distribution {
    pub(crate) message_id: MessageId,
    /// The content key and a tag, for each drawn key, in random order.
    pub(crate) wrapped_keys: Vec<WrappedKey>,
    pub(crate) tag: Tag,
    pub(crate) body: Bytes,
}

impl Distribution {
    /// Draws `actual` keys and encrypts for them. It consumes the keys, since a second draw from
    /// them would add readers.
    pub(crate) fn seal(
        id: AnycastId,
        keys: impl Into<KeySet>,
        actual: usize,
        mut message: SecretBytes,
        rng: &mut impl SecureRng,
    ) -> Self {
        let message_id = random_message_id(rng);
        let header = header(id, message_id);
        let content_key = Key::random(rng);
        let wrapped_keys = draw(keys.into().0, actual, rng)
            .iter()
            .map(|drawn| wrap(drawn, &header, &content_key))
            .collect();
        let tag = encrypt(&cipher(&content_key), &header, &mut message);
        let body = std::mem::take(&mut *message).into();
        Self {
            message_id,
            wrapped_keys,
            tag,
            body,
        }
    }
}

/// A ciphertext, with the key that this receiver submitted for it.
pub struct Sealed {
    pub(crate) id: AnycastId,
    pub(crate) key: Key,
    pub(crate) distribution: Distribution,
}

impl Sealed {
    /// The anycast that it belongs to.
    pub fn anycast(&self) -> AnycastId {
        self.id
    }

    /// The message's size in bytes, which every possible receiver learns.
    pub fn size(&self) -> usize {
        self.distribution.body.len()
    }

    /// Returns the message, if this receiver's key was drawn.
    ///
    /// It takes the same memory and the same passes over the body either way. Still, call it only
    /// once the link is closed, and away from threads that serve the network.
    pub fn open(self) -> Option<SecretBytes> {
        let header = header(self.id, self.distribution.message_id);
        let (content_key, drawn) = unwrap(
            &wrapping_key(&self.key, &header),
            &header,
            &self.distribution.wrapped_keys,
        );
        let content = cipher(&content_key);
        let mut body = Zeroizing::new(self.distribution.body.to_vec());
        if bool::from(drawn) {
            decrypt(&content, &header, &mut body, &self.distribution.tag).then_some(body)
        } else {
            // Decrypting under the dummy key would stop at the tag and skip the keystream.
            // Encrypting makes both passes, as a successful decryption does.
            std::hint::black_box(encrypt(&content, &header, &mut body));
            None
        }
    }
}

// The nonce is fixed because each key encrypts once: content keys are random, and wrapping keys
// depend on the random message id.
