//! The draw, and the one ciphertext that every possible receiver gets.
//!
//! The body is encrypted once under a fresh content key, which is wrapped for each drawn key.

use aes_gcm::{AeadInPlace, Aes256Gcm, KeyInit, Nonce};
use bytes::Bytes;
use hkdf::Hkdf;
use rand::seq::SliceRandom;
use sha2::Sha256;
use subtle::{Choice, ConditionallySelectable};
use zeroize::Zeroizing;

use crate::{
    AnycastId, SecretBytes, SecureRng, domain,
    keys::KeySet,
    request::{Body, MessageId, PeerRequest, RequestKind, WrappedKey, random_message_id},
    stream::Checksum,
    submission::Key,
};

type Tag = [u8; 16];

#[derive(Clone, Debug, PartialEq)]
pub struct Distribution {
    pub(crate) message_id: MessageId,
    /// The content key and a tag, for each drawn key, in random order.
    pub(crate) wrapped_keys: Vec<WrappedKey>,
    pub(crate) tag: Tag,
    pub(crate) body: Bytes,
}

/// Keeps `count` of the items: each subset equally likely, in each order.
pub(crate) fn draw<T>(mut items: Vec<T>, count: usize, rng: &mut impl SecureRng) -> Vec<T> {
    items.shuffle(rng);
    items.truncate(count);
    items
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

/// A ciphertext, with the key that this receiver submitted for it.
pub struct Sealed {
    pub(crate) id: AnycastId,
    pub(crate) key: Key,
    pub(crate) distribution: Distribution,
}

impl Sealed {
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

pub(crate) fn header(id: AnycastId, message_id: MessageId) -> Vec<u8> {
    [id.0, message_id].concat()
}

pub(crate) fn wrap(drawn: &Key, header: &[u8], content_key: &Key) -> WrappedKey {
    let mut wrapped = [0; 48];
    let (key, tag) = wrapped.split_at_mut(32);
    key.copy_from_slice(content_key.expose());
    tag.copy_from_slice(&encrypt(&cipher(&wrapping_key(drawn, header)), header, key));
    wrapped
}

/// Tries every wrapped key. Returns the content key or zeros, and whether one fitted.
pub(crate) fn unwrap(
    wrapping_key: &Key,
    header: &[u8],
    wrapped_keys: &[WrappedKey],
) -> (Key, Choice) {
    let unwrapper = cipher(wrapping_key);
    let mut content_key = Key::zero();
    let mut drawn = Choice::from(0);
    for wrapped in wrapped_keys {
        let (key, tag) = wrapped.split_at(32);
        let mut candidate = Key::zero();
        candidate.expose_mut().copy_from_slice(key);
        let fits = decrypt(&unwrapper, header, candidate.expose_mut(), tag);
        let fits = Choice::from(u8::from(fits));
        for (kept, byte) in content_key.expose_mut().iter_mut().zip(candidate.expose()) {
            kept.conditional_assign(byte, fits);
        }
        drawn |= fits;
    }
    (content_key, drawn)
}

pub(crate) fn wrapping_key(drawn: &Key, header: &[u8]) -> Key {
    let mut key = Key::zero();
    Hkdf::<Sha256>::new(Some(header), drawn.expose())
        .expand(domain::KEY_WRAP, key.expose_mut())
        .expect("HKDF-SHA-256 yields far more than 32 bytes");
    key
}

fn cipher(key: &Key) -> Aes256Gcm {
    Aes256Gcm::new(key.expose().into())
}

// The nonce is fixed because each key encrypts once: content keys are random, and wrapping keys
// depend on the random message id.
fn encrypt(cipher: &Aes256Gcm, header: &[u8], buffer: &mut [u8]) -> Tag {
    cipher
        .encrypt_in_place_detached(&Nonce::default(), header, buffer)
        .expect("AES-GCM takes far more than the largest message")
        .into()
}

fn decrypt(cipher: &Aes256Gcm, header: &[u8], buffer: &mut [u8], tag: &[u8]) -> bool {
    cipher
        .decrypt_in_place_detached(&Nonce::default(), header, buffer, tag.into())
        .is_ok()
}
