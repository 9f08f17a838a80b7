//! A receiver's key under a ring signature, and the checks that the sender makes before it draws.
//!
//! A submission is `version | anycast id | key | ring signature`. Its length depends only on the
//! size of the ring.

use std::{collections::HashSet, mem};

use rand::{rngs::OsRng, seq::SliceRandom};
use zeroize::Zeroizing;

use crate::{
    Abort, AnycastId, Rejection, SecretBytes, SecureRng,
    crypto::cores,
    crypto::ring::{LinkingTag, Ring, RingSecret},
    domain::VERSION,
};

pub(crate) const KEY_OFFSET: usize = 1 + 16;
const SIGNATURE_OFFSET: usize = KEY_OFFSET + 32;

/// A shorter batch has too few orders to keep its weights secret.
const LEAST_BATCH: usize = 12;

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

    #[cfg(test)]
    pub(crate) fn verify(&self, submissions: &[SecretBytes]) -> Result<SignedKeys, Abort> {
        self.verify_on(cores::available(), submissions)
    }

    #[cfg(any(test, feature = "testbed"))]
    pub(crate) fn verify_on(
        &self,
        threads: usize,
        submissions: &[SecretBytes],
    ) -> Result<SignedKeys, Abort> {
        self.verify_among(threads, submissions, submissions)
    }

    /// Each of up to `threads` threads verifies its share as one batch. `all` are those of the round.
    fn verify_among(
        &self,
        threads: usize,
        submissions: &[SecretBytes],
        all: &[SecretBytes],
    ) -> Result<SignedKeys, Abort> {
        cores::share(submissions, threads, |batch| self.verify_batch(batch, all))
            .into_iter()
            .try_fold(SignedKeys::default(), |all, batch| Ok(all.and(batch?)))
    }

    fn verify_batch(
        &self,
        submissions: &[SecretBytes],
        all: &[SecretBytes],
    ) -> Result<SignedKeys, Abort> {
        let (mut signed, mut places) = (Vec::new(), Vec::new());
        for (place, submission) in secret_order(submissions, all) {
            let (head, signature) = submission
                .split_at_checked(SIGNATURE_OFFSET)
                .filter(|_| AnycastId::of_submission(submission) == Some(self.id))
                .ok_or(Abort::InvalidSignature)?;
            let mut key = Key::zero();
            key.expose_mut().copy_from_slice(&head[KEY_OFFSET..]);
            signed.push((self.signed_part(&key), signature));
            places.push((place, key));
        }
        let mut verified: Vec<_> = places
            .into_iter()
            .zip(self.ring.verify_all(signed.into_iter())?)
            .collect();
        verified.retain(|((place, _), _)| place.is_some());
        verified.sort_by_key(|((place, _), _)| *place);
        let (keys, tags) = verified
            .into_iter()
            .map(|((_, key), tag)| (key, tag))
            .unzip();
        Ok(SignedKeys { keys, tags })
    }

    fn signed_part(&self, key: &Key) -> SecretBytes {
        Zeroizing::new([&self.id.0[..], &self.timestamp.to_be_bytes(), key.expose()].concat())
    }
}

/// A batch in a secret order, filled up with secret picks from `all`. The picks have no place.
///
/// Triptych derives a batch's weights from 64 bits of each proof, in their order. Whoever knows the
/// weights can make a proof that passes without a ring secret, and 2⁶⁴ tries would find one with the
/// right bits. So a cheat must not know the order.
fn secret_order<'a>(
    batch: &'a [SecretBytes],
    all: &'a [SecretBytes],
) -> Vec<(Option<usize>, &'a SecretBytes)> {
    let mut order: Vec<_> = batch
        .iter()
        .enumerate()
        .map(|(place, one)| (Some(place), one))
        .collect();
    let missing = if all.len() > 1 {
        LEAST_BATCH.saturating_sub(batch.len())
    } else {
        0
    };
    order.extend((0..missing).filter_map(|_| Some((None, all.choose(&mut OsRng)?))));
    order.shuffle(&mut OsRng);
    order
}

/// The submissions that have arrived, most of them verified while the slowest is still awaited.
///
/// A batch pays once for the whole ring, so they are not verified one by one. A batch is due when
/// as many wait as are still missing. The last few are not halved further, since a
/// short batch is filled up and costs no less. One more batch then leaves the last key alone.
pub(crate) struct Submissions {
    arrived: Vec<SecretBytes>,
    /// The first so many of `arrived`. A failure is kept for the end, so that the time of an abort
    /// does not tell which batch held the bad signature.
    ahead: Result<SignedKeys, Abort>,
}

impl Default for Submissions {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl From<Vec<SecretBytes>> for Submissions {
    fn from(arrived: Vec<SecretBytes>) -> Self {
        Self {
            arrived,
            ahead: Ok(SignedKeys::default()),
        }
    }
}

impl Submissions {
    pub(crate) fn arrived(&self) -> &[SecretBytes] {
        &self.arrived
    }

    pub(crate) fn push(&mut self, context: &Context, submission: SecretBytes) {
        self.arrived.push(submission);
        let Ok(signed) = &mut self.ahead else {
            return;
        };
        let waiting = &self.arrived[signed.keys.len()..];
        let missing = context.ring.keys().len().saturating_sub(self.arrived.len());
        // The last key is left to `verify`, where the driver times it.
        let is_half_in =
            (1..=waiting.len()).contains(&missing) && waiting.len() + missing > 2 * LEAST_BATCH;
        if is_half_in || missing == 1 && waiting.len() >= LEAST_BATCH {
            let threads = cores::available().min(waiting.len() / LEAST_BATCH);
            self.ahead = context
                .verify_among(threads, waiting, &self.arrived)
                .map(|batch| mem::take(signed).and(batch));
        }
    }

    /// Verifies those that are left, and returns the keys of all.
    pub(crate) fn verify(self, context: &Context) -> Result<SignedKeys, Abort> {
        let signed = self.ahead?;
        let rest = context.verify_among(
            cores::available(),
            &self.arrived[signed.keys.len()..],
            &self.arrived,
        )?;
        Ok(signed.and(rest))
    }
}

/// Keys whose signatures are valid.
#[derive(Default)]
pub(crate) struct SignedKeys {
    keys: Vec<Key>,
    tags: Vec<LinkingTag>,
}

impl SignedKeys {
    fn and(mut self, more: Self) -> Self {
        self.keys.extend(more.keys);
        self.tags.extend(more.tags);
        self
    }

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

#[cfg(test)]
mod tests;
