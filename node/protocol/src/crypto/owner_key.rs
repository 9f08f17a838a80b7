//! What a sender derives from its identity, so that any copy of its home derives the same. For
//! `panini-node`: not a stable interface.

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::{
    body::Digest,
    derived::DerivedRng,
    disarming::{Token, TokenLock},
    identity::Identity,
    visit_key::VisitKey,
};
use crate::{AnycastId, SecretBytes, SecureRng, domain};

/// A sender's secret for one anycast or switch.
pub struct OwnerKey(Zeroizing<[u8; 32]>);

impl OwnerKey {
    /// The same identity and id always give the same key.
    pub fn new(identity: &Identity, id: AnycastId) -> Self {
        let key = identity.derive_key(domain::OWNER_KEY);
        Self(Zeroizing::new(blake3::keyed_hash(&key, &id.0).into()))
    }

    /// The randomness for a draw from these keys, or for sharing this trigger. A restored home that
    /// does it again gets the same. Nobody else can foresee it, not even one who knows `subject`.
    pub fn randomness_for(&self, subject: &[u8]) -> impl SecureRng + use<> {
        DerivedRng::new(domain::DRAW, &*self.0, subject)
    }

    /// The token of a switch without a keeper, which has no passphrase.
    pub fn token(&self) -> Token {
        Token(self.derive(domain::DISARMING_TOKEN))
    }

    /// The lock for the token with this digest.
    pub fn lock(&self, digest: Digest) -> TokenLock {
        TokenLock {
            digest,
            voucher: blake3::keyed_hash(&self.derive(domain::VOUCHER), &digest).into(),
        }
    }

    /// Whether a peer has shown this switch's own token.
    pub fn recognises(&self, token: &Token, voucher: &Digest) -> bool {
        self.lock(token.digest()).voucher.ct_eq(voucher).into()
    }

    /// Encrypts what the owner leaves for herself. Nobody else can read or alter it.
    pub fn encrypt(&self, purpose: &str, note: &[u8], rng: &mut impl SecureRng) -> Vec<u8> {
        VisitKey(self.derive(domain::OWNER_NOTE)).encrypt(purpose.as_bytes(), note, rng)
    }

    /// Nothing, unless [`Self::encrypt`] made these bytes for this purpose.
    pub fn decrypt(&self, purpose: &str, bytes: &[u8]) -> Option<SecretBytes> {
        VisitKey(self.derive(domain::OWNER_NOTE)).decrypt(purpose.as_bytes(), bytes)
    }

    fn derive(&self, context: &str) -> Zeroizing<[u8; 32]> {
        blake3::derive_key(context, &*self.0).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{keys::KeySet, tests::simulation::rng};

    #[test]
    fn a_voucher_and_a_note_hold_for_one_owner_and_one_switch() {
        let [owner, other] = [1, 2].map(|seed| Identity::generate(&mut rng(seed)));
        let key = |identity, id| OwnerKey::new(identity, AnycastId([id; 16]));
        let token = Token([7; 32].into());
        let lock = key(&owner, 1).lock(token.digest());
        let note = key(&owner, 1).encrypt("note", b"text", &mut rng(3));
        assert!(token.opens(&lock) && key(&owner, 1).recognises(&token, &lock.voucher));
        assert_eq!(*key(&owner, 1).decrypt("note", &note).unwrap(), b"text");
        assert!(!key(&owner, 1).recognises(&Token([8; 32].into()), &lock.voucher));
        assert!(key(&owner, 1).decrypt("token", &note).is_none());
        for wrong in [key(&owner, 2), key(&other, 1)] {
            assert!(!wrong.recognises(&token, &lock.voucher));
            assert!(wrong.decrypt("note", &note).is_none());
        }
    }

    #[test]
    fn a_set_always_gives_the_same_pick_and_sets_pick_evenly() {
        let (identity, mut counts) = (Identity::generate(&mut rng(1)), [0_f64; 5]);
        let stored = Vec::from_iter([1].into_iter().chain((0..5 * 32).map(|at| at / 32)));
        for number in 0..10_000_u128 {
            let pick = || {
                let keys = KeySet::from_bytes(&stored, 5).unwrap();
                let key = OwnerKey::new(&identity, AnycastId(number.to_be_bytes()));
                let mut rng = key.randomness_for(&stored);
                keys.draw(1, &mut rng).to_bytes()[1]
            };
            assert_eq!(pick(), pick());
            counts[usize::from(pick())] += 1.0;
        }
        let chi_squared: f64 = counts.iter().map(|n| (n - 2000.0).powi(2) / 2000.0).sum();
        // The 99.9th percentile for four degrees of freedom.
        assert!(chi_squared < 18.47, "{counts:?}");
    }
}
