//! The key under which a receiver stores its part in a waiting round.
//!
//! The sender brings it on each visit, and the receiver never stores it. So a receiver's disk does
//! not show its seed, although it runs without a passphrase.

use std::fmt;

use aes_gcm::{AeadInPlace, Aes256Gcm, KeyInit, Nonce};
use zeroize::Zeroizing;

use crate::{SecretBytes, SecureRng};

const NONCE: usize = 12;

/// One receiver's key for one waiting round.
#[derive(Clone, PartialEq)]
pub struct VisitKey(pub(crate) Zeroizing<[u8; 32]>);

impl VisitKey {
    /// A random nonce, the ciphertext and its tag.
    pub(crate) fn encrypt(
        &self,
        context: &[u8],
        state: &[u8],
        rng: &mut impl SecureRng,
    ) -> Vec<u8> {
        let mut nonce = [0; NONCE];
        rng.fill_bytes(&mut nonce);
        let mut bytes = [&nonce, state, &[0; 16]].concat();
        let (body, tag) = bytes[NONCE..].split_at_mut(state.len());
        let made = self
            .cipher()
            .encrypt_in_place_detached(&nonce.into(), context, body);
        tag.copy_from_slice(&made.expect("AES-GCM takes far more than a batch"));
        bytes
    }

    pub(crate) fn decrypt(&self, context: &[u8], stored: &[u8]) -> Option<SecretBytes> {
        let (nonce, rest) = stored.split_at_checked(NONCE)?;
        let mut state = SecretBytes::new(rest.to_vec());
        self.cipher()
            .decrypt_in_place(Nonce::from_slice(nonce), context, &mut *state)
            .ok()?;
        Some(state)
    }

    fn cipher(&self) -> Aes256Gcm {
        Aes256Gcm::new((&*self.0).into())
    }
}

impl fmt::Debug for VisitKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("VisitKey(..)")
    }
}
