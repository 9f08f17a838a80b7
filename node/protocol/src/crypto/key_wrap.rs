//! The draw, and the wrapping of a content key for each drawn key.

use crate::{AnycastId, SecureRng, crypto::submission::Key, domain, ids::MessageId};
use aes_gcm::{AeadInPlace, Aes256Gcm, KeyInit, Nonce};
use hkdf::Hkdf;
use rand::seq::SliceRandom;
use sha2::Sha256;
use subtle::{Choice, ConditionallySelectable};

/// The content key and a tag, under one drawn key.
pub type WrappedKey = [u8; 48];

pub(crate) type Tag = [u8; 16];

/// Keeps `count` of the items: each subset equally likely, in each order.
pub(crate) fn draw<T>(mut items: Vec<T>, count: usize, rng: &mut impl SecureRng) -> Vec<T> {
    items.shuffle(rng);
    items.truncate(count);
    items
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

pub(crate) fn cipher(key: &Key) -> Aes256Gcm {
    Aes256Gcm::new(key.expose().into())
}

pub(crate) fn encrypt(cipher: &Aes256Gcm, header: &[u8], buffer: &mut [u8]) -> Tag {
    cipher
        .encrypt_in_place_detached(&Nonce::default(), header, buffer)
        .expect("AES-GCM takes far more than the largest message")
        .into()
}

pub(crate) fn decrypt(cipher: &Aes256Gcm, header: &[u8], buffer: &mut [u8], tag: &[u8]) -> bool {
    cipher
        .decrypt_in_place_detached(&Nonce::default(), header, buffer, tag.into())
        .is_ok()
}

/// Binds a deposit to the wrapped keys that will open it.
pub fn commitment(wrapped_keys: &[WrappedKey]) -> super::body::Digest {
    blake3::derive_key(domain::TRIGGER_COMMITMENT, wrapped_keys.as_flattened())
}
