//! Onions that anyone can build again, layer by layer, from their author's seed.

use rand::{CryptoRng, RngCore};
use zeroize::Zeroizing;

use super::{
    innermost::InnermostKey,
    onion::{self, Label, LayerKey},
    submission::Key,
};
use crate::domain;

/// A BLAKE3 hash.
pub(crate) type Digest = [u8; 32];

/// The purposes of a seed's secrets. Those of the mixers' layers follow [`INNERMOST`], from the inside.
const KEY: u64 = 0;
const INNERMOST: u64 = 1;
const RUN: u64 = u64::MAX - 1;
/// The X25519 half of a hybrid layer. It must not follow from the ML-KEM half, or the two would fall
/// together.
const SECOND_HALF: u64 = u64::MAX;

pub(crate) fn digest(onion: &[u8]) -> Digest {
    blake3::derive_key(domain::ONION_DIGEST, onion)
}

/// The digests of a batch in ascending order, repeats included.
pub(crate) fn sorted_digests<'a>(onions: impl Iterator<Item = &'a [u8]>) -> Vec<Digest> {
    let mut digests: Vec<Digest> = onions.map(digest).collect();
    digests.sort_unstable();
    digests
}

pub(crate) fn digest_of_list(digests: &[Digest]) -> Digest {
    blake3::derive_key(domain::LIST_DIGEST, digests.as_flattened())
}

pub(crate) fn label(view: &Digest) -> Label<'_> {
    Label {
        info: domain::ACCOUNTABLE_LAYER,
        round: view,
    }
}

/// All that is random in one receiver's onion. No two places or views get the same from one seed.
pub(crate) struct Seed<'a> {
    pub(crate) secret: &'a [u8; 32],
    pub(crate) view: &'a Digest,
    pub(crate) place: usize,
}

/// An onion, and its digest before each turn and after the last.
pub(crate) struct Built {
    pub(crate) onion: Vec<u8>,
    pub(crate) digests: Vec<Digest>,
}

impl Seed<'_> {
    fn derive(&self, purpose: u64) -> Zeroizing<[u8; 32]> {
        let numbers = [self.place as u64, purpose].map(u64::to_be_bytes);
        let material =
            Zeroizing::new([&self.secret[..], self.view, numbers.as_flattened()].concat());
        Zeroizing::new(blake3::derive_key(domain::FROM_SEED, &material))
    }

    pub(crate) fn key(&self) -> Key {
        Key::copy_of(&self.derive(KEY))
    }

    /// A public tag, which tells this seed's statements from those of another under the same view.
    pub(crate) fn run(&self) -> Digest {
        *self.derive(RUN)
    }

    /// `mixers` has their keys in the order of their turns. It fails only for a key that nobody can
    /// seal for.
    pub(crate) fn build(&self, mixers: &[LayerKey], innermost: &InnermostKey) -> Option<Built> {
        let mut material = KeyMaterial(
            [INNERMOST, SECOND_HALF]
                .map(|purpose| self.derive(purpose))
                .into(),
        );
        let mut onion = innermost.seal(label(self.view), self.key().expose(), &mut material)?;
        let mut digests = vec![digest(&onion)];
        for (purpose, layer) in (INNERMOST + 1..).zip(mixers.iter().rev()) {
            let mut material = KeyMaterial([self.derive(purpose)].into());
            onion = onion::seal(label(self.view), &onion, layer, &mut material)?;
            digests.push(digest(&onion));
        }
        digests.reverse();
        Some(Built { onion, digests })
    }
}

/// `hpke` takes a layer's randomness from its generator: 32 bytes for RFC 9180's `DeriveKeyPair`, or 64
/// for X-Wing. This hands it those bytes.
struct KeyMaterial(Vec<Zeroizing<[u8; 32]>>);

impl RngCore for KeyMaterial {
    fn fill_bytes(&mut self, out: &mut [u8]) {
        // Should it ever ask for more, no byte comes twice.
        for chunk in out.chunks_mut(32) {
            let next = &mut self.0[0];
            chunk.copy_from_slice(&next[..chunk.len()]);
            **next = blake3::derive_key(domain::FROM_SEED, &**next);
            self.0.rotate_left(1);
        }
    }

    fn try_fill_bytes(&mut self, out: &mut [u8]) -> Result<(), rand::Error> {
        self.fill_bytes(out);
        Ok(())
    }

    fn next_u32(&mut self) -> u32 {
        self.next_u64() as u32
    }

    fn next_u64(&mut self) -> u64 {
        let mut bytes = [0; 8];
        self.fill_bytes(&mut bytes);
        u64::from_le_bytes(bytes)
    }
}

impl CryptoRng for KeyMaterial {}

#[cfg(test)]
mod tests {
    use hpke::{Kem as _, Serializable, kem::X25519HkdfSha256 as Kem};

    use super::*;
    use crate::{
        crypto::{hybrid::HybridSecret, onion::LayerSecret},
        tests::simulation::rng,
    };

    #[test]
    fn a_layers_ephemeral_key_is_the_one_that_the_standard_derives() {
        let layers = [1, 2].map(|seed| LayerSecret::generate(&mut rng(seed)));
        let seed = Seed {
            secret: &[1; 32],
            view: &[2; 32],
            place: 3,
        };
        let innermost = InnermostKey::Classical(layers[1].public());
        let built = seed.build(&[layers[0].public()], &innermost).unwrap();
        assert_eq!(
            built.onion[..32],
            Kem::derive_keypair(&*seed.derive(2)).1.to_bytes()[..]
        );
        let inside = layers[0]
            .open_outer(label(seed.view), &[&built.onion])
            .unwrap()
            .remove(0);
        assert_eq!(built.digests, [digest(&built.onion), digest(&inside)]);
        assert_eq!(
            *layers[1].open_innermost(label(seed.view), &inside).unwrap(),
            seed.key().expose()
        );
        assert_eq!(
            (built.onion.len(), inside.len()),
            (innermost.onion_size(1), innermost.onion_size(0))
        );
    }

    #[test]
    fn the_halves_of_a_hybrid_layer_come_from_secrets_of_their_own() {
        let secret = HybridSecret::generate(&mut rng(1));
        let seed = Seed {
            secret: &[1; 32],
            view: &[2; 32],
            place: 3,
        };
        let innermost = InnermostKey::Hybrid(secret.public());
        let onion = seed.build(&[], &innermost).unwrap().onion;
        let ephemeral =
            curve25519_dalek::MontgomeryPoint::mul_base_clamped(*seed.derive(SECOND_HALF));
        assert_eq!(onion[1088..1120], ephemeral.to_bytes());
        assert_eq!(onion.len(), innermost.onion_size(0));
        assert_eq!(
            *secret.open(label(seed.view), &onion).unwrap(),
            seed.key().expose()
        );
        // Neither half alone opens it.
        for at in [0, 1100] {
            let mut altered = onion.clone();
            altered[at] ^= 1;
            assert_eq!(secret.open(label(seed.view), &altered), None);
        }
    }
}
