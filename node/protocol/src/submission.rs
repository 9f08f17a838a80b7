//! A receiver's key under a ring signature, and the checks that the sender makes before it draws.
//!
//! A submission is `version | anycast id | key | ring signature`. Its length depends only on the
//! size of the ring.

use std::collections::HashSet;

use zeroize::Zeroizing;

use crate::{
    Abort, AnycastId, Rejection, SecretBytes, SecureRng,
    domain::VERSION,
    ring::{LinkingTag, Ring, RingSecret},
};

pub(crate) const KEY_OFFSET: usize = 1 + 16;
const SIGNATURE_OFFSET: usize = KEY_OFFSET + 32;

/// A 32-byte symmetric key. It is boxed, so that moving it leaves no copy behind.
pub(crate) struct Key(Box<Zeroizing<[u8; 32]>>);

impl Key {
    pub(crate) fn zero() -> Self {
        Self(Box::default())
    }

    pub(crate) fn random(rng: &mut impl SecureRng) -> Self {
        let mut key = Self::zero();
        rng.fill_bytes(key.expose_mut());
        key
    }

    pub(crate) fn expose(&self) -> &[u8; 32] {
        &self.0
    }

    pub(crate) fn expose_mut(&mut self) -> &mut [u8; 32] {
        &mut self.0
    }
}

/// All that a ring signature covers, besides the key.
pub(crate) struct Context {
    pub(crate) id: AnycastId,
    /// The sender's, from the ring message. A receiver's own clock would tell it from the others.
    pub(crate) timestamp: u64,
    pub(crate) ring: Ring,
}

impl Context {
    pub(crate) fn submit(
        &self,
        secret: &RingSecret,
        key: &Key,
        rng: &mut impl SecureRng,
    ) -> Result<SecretBytes, Rejection> {
        let signature = self.ring.sign(secret, &self.signed_part(key), rng)?;
        Ok(Zeroizing::new(
            [&[VERSION][..], &self.id.0, key.expose(), &signature].concat(),
        ))
    }

    pub(crate) fn verify(&self, submissions: &[SecretBytes]) -> Result<SignedKeys, Abort> {
        let mut keys = Vec::with_capacity(submissions.len());
        let mut signed = Vec::with_capacity(submissions.len());
        for submission in submissions {
            let (head, signature) = submission
                .split_at_checked(SIGNATURE_OFFSET)
                .filter(|_| AnycastId::of_submission(submission) == Some(self.id))
                .ok_or(Abort::InvalidSignature)?;
            let mut key = Key::zero();
            key.expose_mut().copy_from_slice(&head[KEY_OFFSET..]);
            signed.push((self.signed_part(&key), signature));
            keys.push(key);
        }
        let tags = self.ring.verify_all(signed.into_iter())?;
        Ok(SignedKeys { keys, tags })
    }

    fn signed_part(&self, key: &Key) -> SecretBytes {
        Zeroizing::new([&self.id.0[..], &self.timestamp.to_be_bytes(), key.expose()].concat())
    }
}

/// Keys whose signatures are valid.
pub(crate) struct SignedKeys {
    keys: Vec<Key>,
    tags: Vec<LinkingTag>,
}

impl SignedKeys {
    pub(crate) fn check_links(self) -> Result<VerifiedKeys, Abort> {
        if !all_distinct(self.keys.iter().map(Key::expose)) {
            return Err(Abort::DuplicateKey);
        }
        if !all_distinct(self.tags.iter()) {
            return Err(Abort::LinkedSignatures);
        }
        Ok(VerifiedKeys(self.keys))
    }
}

/// Distinct keys from distinct members of the ring. The draw accepts nothing else.
pub(crate) struct VerifiedKeys(Vec<Key>);

impl VerifiedKeys {
    pub(crate) fn into_keys(self) -> Vec<Key> {
        self.0
    }
}

pub(crate) fn all_distinct<T: Eq + std::hash::Hash>(
    mut items: impl ExactSizeIterator<Item = T>,
) -> bool {
    let mut seen = HashSet::with_capacity(items.len());
    items.all(|item| seen.insert(item))
}
