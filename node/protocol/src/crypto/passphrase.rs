//! Passphrases: the one that a keeper asks for, and a home's. For `panini-node`: not a stable interface.
//!
//! The owner's machine stores only the salt, so whoever seizes it has nothing to test guesses
//! against. The keeper stores only the lock, and never sees the passphrase.

use std::fmt;

use argon2::{Algorithm, Argon2, Block, Params, Version};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::{PublicIdentity, crypto::body::Digest, domain};

/// Makes one passphrase give another proof for each switch.
pub type Salt = [u8; 16];

/// What a passphrase guards, which sets the cost of one guess.
#[derive(Clone, Copy)]
pub enum Guard {
    /// The second of the settings that RFC 9106 recommends: 64 MiB, three passes, four lanes.
    Switch,
    /// 40 MiB and twelve passes. A captor can guess offline, so it takes longer, and every command
    /// may need it, so it leaves the program room within 64 MiB.
    Home,
}

/// Shows a keeper that the passphrase was typed.
#[derive(Clone, PartialEq)]
pub struct Proof(#[doc(hidden)] pub Zeroizing<[u8; 32]>);

impl Proof {
    /// Stretches a switch's passphrase with Argon2id.
    pub fn derive(passphrase: &[u8], salt: &Salt) -> Option<Self> {
        Self::stretch(passphrase, salt, Guard::Switch)
    }

    /// Stretches a passphrase with Argon2id.
    pub fn stretch(passphrase: &[u8], salt: &Salt, guard: Guard) -> Option<Self> {
        let (mebibytes, passes) = match guard {
            Guard::Switch => (64, 3),
            Guard::Home => (40, 12),
        };
        let settings = Params::new(mebibytes << 10, passes, 4, Some(32)).ok()?;
        let mut memory = Zeroizing::new(vec![Block::default(); settings.block_count()]);
        let mut proof = Zeroizing::new([0; 32]);
        Argon2::new(Algorithm::Argon2id, Version::V0x13, settings)
            .hash_password_into_with_memory(passphrase, salt, &mut *proof, &mut *memory)
            .ok()?;
        Some(Self(proof))
    }

    /// The proof for one of several keepers, which that keeper cannot show to another.
    pub fn for_keeper(&self, keeper: &PublicIdentity) -> Self {
        let mut material = Zeroizing::new(Vec::with_capacity(128));
        material.extend_from_slice(&*self.0);
        keeper.write(&mut material);
        Self(blake3::derive_key(domain::KEEPER_PROOF, &material).into())
    }

    /// What a keeper stores to recognise this proof.
    pub fn lock(&self) -> Digest {
        blake3::derive_key(domain::SWITCH_LOCK, &*self.0)
    }

    /// Whether this is the proof that `lock` was made from.
    pub fn opens(&self, lock: &Digest) -> bool {
        self.lock().ct_eq(lock).into()
    }
}

impl fmt::Debug for Proof {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Proof(..)")
    }
}
