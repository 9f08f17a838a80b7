//! Keys that outlive the round which collected them, and their stored form. For `panini-node`: not
//! a stable interface.
//!
//! Stored keys are a format byte and then 32 bytes for each key. A receiver's key from an open group
//! has a format of its own, in which the members follow it. One that has moved on is a third format
//! byte and its step, and then either of those.

use subtle::ConstantTimeEq;

use crate::{
    AnycastId, PublicIdentity, SecretBytes, SecureRng,
    codec::Reader,
    crypto::key_wrap::{self, WrappedKey, header},
    crypto::submission::{Key, VerifiedKeys},
    ids::MessageId,
    limits::MAX_MIXERS,
};

const FORMAT: u8 = 1;
const WITH_MEMBERS: u8 = 2;
const WITH_STEP: u8 = 3;

/// One verified key from each possible receiver, before the draw.
pub struct KeySet(pub(crate) Vec<Key>);

/// The keys of the actual receivers. Whose they are is not known.
pub struct DrawnKeys(pub(super) Vec<Key>);

/// The key that a receiver submitted to one anycast.
pub struct HeldKey {
    pub(crate) key: Key,
    /// The open group that all said go. It is empty after any other round.
    pub(crate) members: Vec<PublicIdentity>,
    /// How often it has [moved on](super::ratchet).
    pub(crate) step: u32,
}

/// What a [`HeldKey`] yields for one message. It opens no other, and the held key cannot be had from it.
pub struct OpeningKey(pub(crate) Key);

/// The key of one body.
pub struct ContentKey(pub(crate) Key);

impl From<VerifiedKeys> for KeySet {
    fn from(keys: VerifiedKeys) -> Self {
        Self(keys.into_keys())
    }
}

impl KeySet {
    /// It consumes the set, since a second draw would add readers.
    pub fn draw(self, actual: usize, rng: &mut impl SecureRng) -> DrawnKeys {
        DrawnKeys(key_wrap::draw(self.0, actual, rng))
    }

    /// The stored form.
    pub fn to_bytes(&self) -> SecretBytes {
        store(&self.0)
    }

    /// Reads the stored form, which must hold one key for each receiver.
    pub fn from_bytes(bytes: &[u8], receivers: usize) -> Option<Self> {
        load(bytes).filter(|keys| keys.len() == receivers).map(Self)
    }
}

impl DrawnKeys {
    /// The content key, wrapped once for each drawn key.
    pub fn wrap(&self, id: AnycastId, message: MessageId, content: &ContentKey) -> Vec<WrappedKey> {
        let header = header(id, message);
        self.0
            .iter()
            .map(|drawn| key_wrap::wrap(drawn, &header, &content.0))
            .collect()
    }

    /// The stored form.
    pub fn to_bytes(&self) -> SecretBytes {
        store(&self.0)
    }

    /// Reads the stored form.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        load(bytes).map(Self)
    }
}

impl From<Key> for HeldKey {
    fn from(key: Key) -> Self {
        Self {
            key,
            members: Vec::new(),
            step: 0,
        }
    }
}

impl HeldKey {
    /// Deriving this tries nothing, so it may be done before the acknowledgement.
    pub fn for_message(&self, id: AnycastId, message: MessageId) -> OpeningKey {
        OpeningKey(key_wrap::wrapping_key(&self.key, &header(id, message)))
    }

    /// Whether both come from one round.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.key.expose().ct_eq(other.key.expose()).into()
    }

    /// What may lie in the clear beside the sealed key: its open group, for
    /// [`GroupPolicy::check_label`](crate::GroupPolicy::check_label). It is never empty.
    pub fn label(&self) -> Vec<u8> {
        let mut label = Vec::new();
        PublicIdentity::write_list(&self.members, &mut label);
        label
    }

    pub(crate) fn copy(&self) -> Self {
        Self {
            key: Key::copy_of(self.key.expose()),
            members: self.members.clone(),
            step: self.step,
        }
    }

    /// The stored form.
    pub fn to_bytes(&self) -> SecretBytes {
        let key = match self.members.is_empty() {
            true => store(std::slice::from_ref(&self.key)),
            false => [&[WITH_MEMBERS][..], self.key.expose(), &self.label()]
                .concat()
                .into(),
        };
        match self.step {
            0 => key,
            step => [&[WITH_STEP][..], &step.to_be_bytes(), &key]
                .concat()
                .into(),
        }
    }

    /// Reads the stored form.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let Some(rest) = bytes.strip_prefix(&[WITH_STEP]) else {
            return Self::at_first_step(bytes);
        };
        let (step, key) = rest.split_first_chunk()?;
        Some(Self {
            step: Some(u32::from_be_bytes(*step)).filter(|step| *step > 0)?,
            ..Self::at_first_step(key)?
        })
    }

    fn at_first_step(bytes: &[u8]) -> Option<Self> {
        let Some(rest) = bytes.strip_prefix(&[WITH_MEMBERS]) else {
            return load_one(bytes).map(Self::from);
        };
        let (key, members) = rest.split_first_chunk()?;
        let mut reader = Reader::new(members);
        let members = PublicIdentity::read_list(&mut reader, MAX_MIXERS).ok()?;
        (reader.finish().is_ok() && !members.is_empty()).then(|| Self {
            key: Key::copy_of(key),
            members,
            step: 0,
        })
    }
}

impl OpeningKey {
    /// The stored form.
    pub fn to_bytes(&self) -> SecretBytes {
        store(std::slice::from_ref(&self.0))
    }

    /// Reads the stored form.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        load_one(bytes).map(Self)
    }
}

impl ContentKey {
    /// The stored form.
    pub fn to_bytes(&self) -> SecretBytes {
        store(std::slice::from_ref(&self.0))
    }

    /// Reads the stored form.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        load_one(bytes).map(Self)
    }
}

impl Key {
    pub(crate) fn copy_of(bytes: &[u8; 32]) -> Self {
        let mut key = Self::zero();
        key.expose_mut().copy_from_slice(bytes);
        key
    }
}

fn store(keys: &[Key]) -> SecretBytes {
    // A buffer that grew would leave keys behind.
    let mut bytes = SecretBytes::new(Vec::with_capacity(1 + 32 * keys.len()));
    bytes.push(FORMAT);
    keys.iter()
        .for_each(|key| bytes.extend_from_slice(key.expose()));
    bytes
}

fn load(bytes: &[u8]) -> Option<Vec<Key>> {
    match bytes.strip_prefix(&[FORMAT])?.as_chunks() {
        (keys @ [_, ..], []) => Some(keys.iter().map(Key::copy_of).collect()),
        _ => None,
    }
}

fn load_one(bytes: &[u8]) -> Option<Key> {
    load(bytes).filter(|keys| keys.len() == 1)?.pop()
}
